"""The traffic of one run: a generator for each program in use, and a meter for each stream."""

import math
from collections.abc import Mapping
from contextlib import ExitStack

from datapath.meters import StreamMeters
from testbed.lab.generators import GENERATORS, Generator
from testbed.lab.tcp_meters import TcpMeters
from testbed.lab.wiring import Wiring
from traffic.iperf import IperfResult
from traffic.meters import Meter, Outage, Reading
from traffic.services import StreamId
from traffic.video import VideoResult


class Senders:
    def __init__(self, wiring: Wiring) -> None:
        layout = wiring.context.layout
        self._resources = ExitStack()
        self.streams = {each.id: each for s in layout.services.values() for each in s.streams}
        self._generators: list[Generator] = []
        self._own_meters: dict[StreamId, Meter] = {}
        for program, generator_type in GENERATORS.items():
            if streams := [s for s in self.streams.values() if s.active_sender.program == program]:
                self._generators.append(generator_type(wiring, streams, self._resources))
                if meter := self._generators[-1].meter:
                    self._own_meters |= {stream.id: meter for stream in streams}
        others = [each for key, each in self.streams.items() if key not in self._own_meters]
        self._port_meters = StreamMeters(layout, wiring.context.switch, others)
        self._resources.callback(self._port_meters.close)
        self.tcp = TcpMeters(wiring, self.streams.values(), self._resources)
        self._meters = [self._port_meters, *dict.fromkeys(self._own_meters.values())]

    def arm(self, start_s: float, duration_s: float) -> None:
        intervals_s = {
            k: s for each in self._generators for k, s in each.write_intervals_s().items()
        }
        self._port_meters.arm(start_s, duration_s, intervals_s)
        for generator in self._generators:
            generator.arm(start_s, duration_s)

    @property
    def due_s(self) -> float:
        """The run time at which a generator next has something to start or stop."""
        times_s = (generator.timetable.next_s for generator in self._generators)
        return min((each for each in times_s if each is not None), default=math.inf)

    def act(self, now_s: float) -> None:
        for generator in self._generators:
            generator.timetable.run_until(now_s)

    def sample_tcp(self, now_s: float, readings: Mapping[StreamId, Reading]) -> None:
        sending = (key for key, reading in readings.items() if reading.sent_packets)
        self.tcp.sample({key for key in sending if now_s <= self.streams[key].stop_s})

    def stop(self, at_s: float) -> None:
        self._port_meters.stop(at_s)
        for generator in self._generators:
            generator.stop(at_s)

    def require_alive(self) -> None:
        for generator in self._generators:
            generator.require_alive()

    @property
    def running(self) -> bool:
        return any(generator.running for generator in self._generators)

    def interrupt_overdue(self) -> None:
        for generator in self._generators:
            generator.interrupt_overdue()

    def reading(self, stream: StreamId) -> Reading:
        return self._own_meters.get(stream, self._port_meters).reading(stream)

    def numbered_packets_received(self) -> int:
        """Returns a count that stops rising once the network has drained."""
        return sum(meter.reading(key).received_packets for key, meter in self._own_meters.items())

    def collect_outages(self) -> None:
        for meter in self._meters:
            meter.collect_outages()

    def outages(self, stream: StreamId) -> list[Outage]:
        return self._own_meters.get(stream, self._port_meters).outages(stream)

    def iperf_results(self) -> dict[StreamId, IperfResult]:
        return {
            k: result for each in self._generators for k, result in each.iperf_results().items()
        }

    def video_results(self) -> dict[StreamId, VideoResult]:
        return {k: video for each in self._generators for k, video in each.video_results().items()}

    def sink_drops(self) -> int:
        return sum(generator.sink_drops() for generator in self._generators)

    @property
    def worst_stall_s(self) -> float:
        return max((generator.worst_stall_s for generator in self._generators), default=0.0)

    def close(self) -> None:
        self._resources.close()
