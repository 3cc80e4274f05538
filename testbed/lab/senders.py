"""The senders of all services in a lab, and their meters."""

import os
import time
from contextlib import ExitStack

from datapath.compiler import build_program
from datapath.layout import ServiceEnd
from datapath.meters import StreamMeters
from datapath.netns import Namespace
from datapath.real_time import SENDER_PRIORITY, make_real_time
from testbed.lab.wiring import Wiring
from topologies.errors import MachineFault
from traffic import iperf, steady
from traffic.iperf import Iperf
from traffic.meters import Outage, Reading
from traffic.services import Sender, Service, StreamId
from traffic.steady import Endpoint, SteadyTraffic

_LISTEN_WITHIN_S = 10.0


def _inside(host: Namespace) -> list[str]:
    return ["nsenter", f"--net=/proc/{host.pid}/ns/net"]


class Senders:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._layout = layout = wiring.context.layout
        self._resources = ExitStack()
        self.streams = {each.id: each for s in layout.services.values() for each in s.streams}
        numbered = [
            (stream, self._endpoint(stream, stream.src), self._endpoint(stream, stream.dst))
            for stream in self.streams.values()
            if stream.active_sender is Sender.STEADY
        ]
        self.numbered = [stream.id for stream, _, _ in numbered]
        self.steady = SteadyTraffic(build_program(steady.SOURCE), numbered)
        self._resources.callback(self.steady.close)
        others = [each for each in self.streams.values() if each.active_sender is not Sender.STEADY]
        self._meters = StreamMeters(layout, wiring.context.switch, others)
        self._resources.callback(self._meters.close)
        self.iperfs: dict[StreamId, Iperf] = {}
        for stream in (each for each in others if each.active_sender is not Sender.NONE):
            sink = layout.services[stream.name].dst
            address = layout.addresses[ServiceEnd(sink, stream.name)]
            port = iperf.REVERSE_PORT if stream.is_reverse else iperf.PORT
            self.iperfs[stream.id] = Iperf(stream, _inside(wiring.hosts[sink]), address, port)
            self._resources.callback(self.iperfs[stream.id].close)
        # A server that never listens shows as its client's error.
        until_s = time.monotonic() + _LISTEN_WITHIN_S
        while time.monotonic() < until_s and not all(
            each.listening for each in self.iperfs.values()
        ):
            time.sleep(0.01)

    def _endpoint(self, service: Service, node: str) -> Endpoint:
        address = self._layout.addresses[ServiceEnd(node, service.name)]
        return Endpoint(address, self._wiring.hosts[node].enter)

    def arm(self, start_s: float, duration_s: float) -> None:
        intervals_s = {key: iperf.block_interval_s(self.streams[key]) for key in self.iperfs}
        self._meters.arm(start_s, duration_s, intervals_s)
        self._process = self.steady.start(start_s, duration_s) if self.numbered else None
        if self._process:
            os.sched_setaffinity(self._process.pid, {self._wiring.sender_cpu})
            make_real_time(self._process.pid, SENDER_PRIORITY)

    def start_iperfs(self, duration_s: float) -> None:
        for key, each in self.iperfs.items():
            source = self._layout.services[key.service].src
            each.start(_inside(self._wiring.hosts[source]), duration_s)

    def stop(self, at_s: float) -> None:
        self.steady.stop_sending(at_s)
        self._meters.stop(at_s)
        for each in self.iperfs.values():
            each.interrupt()

    def require_alive(self) -> None:
        if self._process and self._process.poll():
            raise MachineFault("the traffic sender died")

    def _meter(self, stream: StreamId) -> SteadyTraffic | StreamMeters:
        return self.steady if self.streams[stream].active_sender is Sender.STEADY else self._meters

    def reading(self, stream: StreamId) -> Reading:
        return self._meter(stream).reading(stream)

    def collect_outages(self) -> None:
        self.steady.collect_outages()
        self._meters.collect_outages()

    def outages(self, stream: StreamId) -> list[Outage]:
        return self._meter(stream).outages(stream)

    def close(self) -> None:
        self._resources.close()
