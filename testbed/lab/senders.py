"""The senders of all services in a lab, and their meters."""

import os
import time
from contextlib import ExitStack

from datapath.compiler import build_program
from datapath.layout import ServiceEnd
from datapath.netns import Namespace
from datapath.real_time import SENDER_PRIORITY, make_real_time
from testbed.lab.wiring import Wiring
from topologies.errors import MachineFault
from traffic import steady
from traffic.iperf import Iperf
from traffic.meters import Reading
from traffic.services import Sender, Service
from traffic.steady import Endpoint, SteadyTraffic

_LISTEN_WITHIN_S = 10.0


def _inside(host: Namespace) -> list[str]:
    return ["nsenter", f"--net=/proc/{host.pid}/ns/net"]


class Senders:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._layout = layout = wiring.kit.layout
        self._resources = ExitStack()
        streams = [
            (service, self._endpoint(service, service.src), self._endpoint(service, service.dst))
            for service in layout.services.values()
            if service.sender is Sender.STEADY
        ]
        self._has_streams = bool(streams)
        self.steady = SteadyTraffic(build_program(steady.SOURCE), streams)
        self._resources.callback(self.steady.close)
        self.iperfs: dict[str, Iperf] = {}
        for name, service in layout.services.items():
            if service.sender in (Sender.IPERF3_TCP, Sender.IPERF3_UDP):
                address = layout.addresses[ServiceEnd(service.dst, name)]
                self.iperfs[name] = Iperf(service, _inside(wiring.hosts[service.dst]), address)
                self._resources.callback(self.iperfs[name].close)
        # A server that never listens shows as its client's error.
        until_s = time.monotonic() + _LISTEN_WITHIN_S
        while time.monotonic() < until_s and not all(
            each.listening for each in self.iperfs.values()
        ):
            time.sleep(0.01)
        self._before = {name: self._counted(service) for name, service in layout.services.items()}

    def _endpoint(self, service: Service, node: str) -> Endpoint:
        address = self._layout.addresses[ServiceEnd(node, service.name)]
        return Endpoint(address, self._wiring.hosts[node].enter)

    def arm(self, start_s: float, duration_s: float) -> None:
        self._process = self.steady.start(start_s, duration_s) if self._has_streams else None
        if self._process:
            os.sched_setaffinity(self._process.pid, {self._wiring.sender_cpu})
            make_real_time(self._process.pid, SENDER_PRIORITY)

    def start_iperfs(self, duration_s: float) -> None:
        for name, iperf in self.iperfs.items():
            iperf.start(_inside(self._wiring.hosts[self._layout.services[name].src]), duration_s)

    def require_alive(self) -> None:
        if self._process and self._process.poll():
            raise MachineFault("the traffic sender died")

    def _counted(self, service: Service) -> tuple[int, int, int, int]:
        """By the label switches at the two ends, for senders that do not number their packets."""
        end = self._wiring.kit.switch.end
        overhead = self._layout.state.connections[service.name].overhead_bytes
        delivered = end(ServiceEnd(service.dst, service.name)).delivered
        received_packets, received_bytes = delivered.packets, delivered.bytes
        sent = end(ServiceEnd(service.src, service.name)).sent
        return (
            sent.packets,
            received_packets,
            sent.bytes - overhead * sent.packets,
            received_bytes - overhead * received_packets,
        )

    def reading(self, service: Service) -> Reading:
        if service.sender is Sender.STEADY:
            return self.steady.reading(service.name)
        counts = zip(self._counted(service), self._before[service.name], strict=True)
        return Reading(*(now - before for now, before in counts))

    def close(self) -> None:
        self._resources.close()
