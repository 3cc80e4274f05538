"""Generators run a lab's senders. One generator serves all the streams that share a program.

traffic/senders.py describes each kind of sender, and the generator here starts and stops its
program in the customer hosts. `Senders` drives all of a run's generators through the `Generator`
interface.
"""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

from datapath.compiler import build_program
from datapath.layout import ServiceEnd
from datapath.real_time import SENDER_PRIORITY, make_real_time
from testbed.lab.wiring import Wiring
from topologies.errors import MachineFault
from topologies.scheduler import Scheduler
from traffic import iperf, steady
from traffic.iperf import Iperf, IperfResult
from traffic.meters import Meter
from traffic.services import Service, StreamId
from traffic.steady import Endpoint, SteadyTraffic
from traffic.streaming import Streaming
from traffic.video import VideoResult

_LISTEN_WITHIN_S = 10.0


class Generator:
    """A run calls `arm` shortly before it begins, follows the `timetable`, and may call `stop`."""

    meter: Meter | None = None
    """The generator's own meter. Without one, the customer ports meter its streams."""

    def __init__(self, wiring: Wiring, streams: Sequence[Service], resources: ExitStack) -> None:
        """Prepares the streams, and leaves whatever must be released on `resources`."""
        self._wiring = wiring
        self._layout = wiring.context.layout
        self.timetable = Scheduler(size=len(streams))
        """What must be done at a run time, for a program that cannot keep time itself."""

    def arm(self, start_s: float, duration_s: float) -> None:
        """Schedules traffic to begin at `start_s`, on the monotonic clock."""

    def stop(self, at_s: float) -> None:
        """Ends the traffic early, at this run time."""

    def require_alive(self) -> None:
        """Raises MachineFault if the program has died."""

    @property
    def running(self) -> bool:
        """Whether the program has yet to deliver its results."""
        return False

    def interrupt_overdue(self) -> None:
        """Asks a program that has outlasted the run for whatever results it has."""

    def write_intervals_s(self) -> Mapping[StreamId, float]:
        """Returns the usual time between each stream's writes, which is not an outage."""
        return {}

    def iperf_results(self) -> Mapping[StreamId, IperfResult]:
        return {}

    def video_results(self) -> Mapping[StreamId, VideoResult]:
        return {}

    def sink_drops(self) -> int:
        """Returns how many packets crossed the network and then found their socket full."""
        return 0

    @property
    def worst_stall_s(self) -> float:
        return 0.0


class SteadyGenerator(Generator):
    def __init__(self, wiring: Wiring, streams: Sequence[Service], resources: ExitStack) -> None:
        super().__init__(wiring, streams, resources)
        ends = [(s, self._endpoint(s, s.src), self._endpoint(s, s.dst)) for s in streams]
        self.meter = self._traffic = SteadyTraffic(build_program(steady.SOURCE), ends)
        resources.callback(self._traffic.close)
        self._process: subprocess.Popen[bytes] | None = None

    def _endpoint(self, stream: Service, node: str) -> Endpoint:
        address = self._layout.addresses[ServiceEnd(node, stream.name)]
        return Endpoint(address, self._wiring.hosts[node].enter)

    def arm(self, start_s: float, duration_s: float) -> None:
        self._process = self._traffic.start(start_s, duration_s)
        os.sched_setaffinity(self._process.pid, {self._wiring.cpus.sender})
        make_real_time(self._process.pid, SENDER_PRIORITY)

    def stop(self, at_s: float) -> None:
        self._traffic.stop_sending(at_s)

    def require_alive(self) -> None:
        if self._process and self._process.poll():
            raise MachineFault("the traffic sender died")

    def sink_drops(self) -> int:
        return self._traffic.sink_drops()

    @property
    def worst_stall_s(self) -> float:
        return self._traffic.worst_stall_s


class IperfGenerator(Generator):
    def __init__(self, wiring: Wiring, streams: Sequence[Service], resources: ExitStack) -> None:
        super().__init__(wiring, streams, resources)
        self._streams = streams
        self._tests: dict[StreamId, Iperf] = {}
        for stream in streams:
            sink = self._layout.services[stream.name].dst
            address = self._layout.addresses[ServiceEnd(sink, stream.name)]
            port = iperf.REVERSE_PORT if stream.is_reverse else iperf.PORT
            self._tests[stream.id] = Iperf(stream, wiring.hosts[sink].nsenter_prefix, address, port)
            resources.callback(self._tests[stream.id].close)
        # A server that never listens shows as its client's error.
        until_s, tests = time.monotonic() + _LISTEN_WITHIN_S, self._tests.values()
        while time.monotonic() < until_s and not all(test.listening for test in tests):
            time.sleep(0.01)

    def arm(self, start_s: float, duration_s: float) -> None:
        for stream in self._streams:
            test, length_s = self._tests[stream.id], min(stream.stop_s, duration_s) - stream.start_s
            if length_s <= 0:
                del self._tests[stream.id]
                continue
            host = self._wiring.hosts[self._layout.services[stream.name].src].nsenter_prefix
            self.timetable.timer(partial(test.start, host, length_s)).set(stream.start_s)
            if stream.stop_s < duration_s and not round(length_s, 6).is_integer():
                self.timetable.timer(test.stop).set(stream.stop_s)

    def stop(self, at_s: float) -> None:
        self.timetable = Scheduler()
        self._tests = {key: test for key, test in self._tests.items() if test.has_started}
        for test in self._tests.values():
            test.interrupt()

    @property
    def running(self) -> bool:
        return any(test.running for test in self._tests.values())

    def interrupt_overdue(self) -> None:
        for test in self._tests.values():
            test.interrupt(overdue=True)

    def write_intervals_s(self) -> Mapping[StreamId, float]:
        return {stream.id: iperf.block_interval_s(stream) for stream in self._streams}

    def iperf_results(self) -> Mapping[StreamId, IperfResult]:
        return {key: test.result() for key, test in self._tests.items()}


class VideoGenerator(Generator):
    def __init__(self, wiring: Wiring, streams: Sequence[Service], resources: ExitStack) -> None:
        super().__init__(wiring, streams, resources)
        self._streams = streams
        self._sessions: dict[StreamId, Streaming] = {}
        for stream in streams:
            assert stream.video
            server, player = (self._place(stream, node) for node in (stream.src, stream.dst))
            self._sessions[stream.id] = Streaming(stream.video, *server, *player)
            resources.callback(self._sessions[stream.id].close)
        until_s = time.monotonic() + _LISTEN_WITHIN_S + len(streams)
        while not all(each.ready for each in self._sessions.values()):
            if time.monotonic() > until_s:
                raise MachineFault("a video server or player did not start")
            time.sleep(0.01)

    def _place(self, stream: Service, node: str) -> tuple[list[str], str]:
        address = self._layout.addresses[ServiceEnd(node, stream.name)]
        return self._wiring.hosts[node].nsenter_prefix, address

    def arm(self, start_s: float, duration_s: float) -> None:
        for stream in self._streams:
            session, stop_s = self._sessions[stream.id], min(stream.stop_s, duration_s)
            session.schedule(start_s, stream.start_s, stop_s)
            self.timetable.timer(partial(session.stop, stop_s)).set(stop_s)

    def stop(self, at_s: float) -> None:
        for session in self._sessions.values():
            session.stop(at_s)

    def require_alive(self) -> None:
        for session in self._sessions.values():
            session.require_alive()

    def video_results(self) -> Mapping[StreamId, VideoResult]:
        return {key: session.result() for key, session in self._sessions.items()}


GENERATORS: Mapping[str, type[Generator]] = {
    "steady": SteadyGenerator,
    "iperf3": IperfGenerator,
    "video": VideoGenerator,
}
"""The generator of each sender's `program`."""
