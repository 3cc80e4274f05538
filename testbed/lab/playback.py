"""One run of a scenario's traffic, and its measurements.

The supervisor creates a `Playback` for each run, and calls `advance` from its loop to take the
samples that are due. After the traffic stops, the playback waits for the network to drain, and
`end` returns the totals. A lab can play many times, so the totals are differences from the counters
at the start.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

import psutil

from datapath.layout import ServiceEnd
from testbed.lab.idle_polling import idle_polling
from testbed.lab.senders import Senders
from testbed.lab.wiring import Wiring
from testbed.results.recording import (
    Ending,
    HostHealth,
    LinkLoss,
    Sample,
    StreamRole,
    sample_period_s,
)
from topologies.network import DirectedLink
from traffic import iperf
from traffic.services import StreamId

LEAD_S = 0.2
"""A run begins after this delay, in which the sender starts and the radios get their script."""
_QUIET_S = 0.1
_LONGEST_DRAIN_S = 5.0


def _backlog_drops() -> int:
    """Returns the frames dropped from full per-CPU backlogs, which Linux counts only host-wide."""
    lines = Path("/proc/net/softnet_stat").read_text().splitlines()
    return sum(int(line.split()[1], 16) for line in lines)


class Playback:
    def __init__(self, wiring: Wiring, duration_s: float, on_sample: Callable[[Sample], None]):
        self._wiring = wiring
        self._layout = wiring.context.layout
        self._switch = wiring.context.switch
        self._on_sample = on_sample
        self._duration_s = duration_s
        self._period_s = sample_period_s(duration_s)
        self._senders = Senders(wiring)
        self._losses_before = self._losses()
        self._packets_before = self._path_packets()
        self._expired_before = self._expired()
        self._drops_before, self._backlog_drops_before = self._host_drops(), _backlog_drops()
        self._switch.tables.lab.longest_stall_ns = self._switch.tables.lab.longest_delay_step_ns = 0
        self._clocks_before = self._clocks_ns()
        self._resources = ExitStack()
        self._resources.callback(self._senders.close)
        self._resources.enter_context(idle_polling(wiring.cpus.all))
        psutil.cpu_times_percent()
        psutil.cpu_times_percent(percpu=True)

        self.start_s = time.monotonic() + LEAD_S
        self._senders.arm(self.start_s, duration_s)
        self._samples = 0
        self._complete = True
        self._received = -1
        self._quiet_since_s = 0.0

    @property
    def time_s(self) -> float:
        return time.monotonic() - self.start_s

    @property
    def deadline_s(self) -> float:
        return self.start_s + min(self._samples * self._period_s, self._senders.due_s)

    def stop(self) -> None:
        if self.time_s < self._duration_s:
            self._complete, self._duration_s = False, max(self.time_s, 0)
            self._senders.stop(self._duration_s)

    def advance(self) -> bool:
        """Takes any due sample. Returns False once traffic has ended and the network drained."""
        self._senders.require_alive()
        self._senders.collect_outages()
        now_s = self.time_s
        if now_s >= 0:
            self._senders.act(now_s)
        if now_s >= self._samples * self._period_s:
            self._samples = int(now_s / self._period_s) + 1
            self._on_sample(self.sample())
        over_s = now_s - self._duration_s
        if over_s < 0:
            return True
        flight_s = self._longest_flight_s()
        if self._senders.running:
            grace_s = iperf.GRACE_S + iperf.ONE_WAY_TRIPS * flight_s
            if over_s > grace_s:
                self._senders.interrupt_overdue()
            return over_s < grace_s + 1
        received = self._senders.numbered_packets_received()
        if received != self._received:
            self._received, self._quiet_since_s = received, now_s
        return now_s < self._quiet_since_s + _QUIET_S + flight_s and (
            over_s < _LONGEST_DRAIN_S + flight_s
        )

    def _longest_flight_s(self) -> float:
        """Returns a bound on the delay of any path, which crosses no node twice but a gateway."""
        delays_ns = sorted(air.shortest_ns + air.spread_ns for air in self._switch.tables.airs)
        hops = len(self._layout.nodes) - 1 if self._layout.planned.routes.gateway is None else 0
        return float(sum(delays_ns[-hops:]) / 1e9)

    def sample(self) -> Sample:
        layout, paths = self._layout, {}
        for key, stream in self._senders.streams.items():
            connection = layout.planned.connections[stream.name]
            for role in connection.roles_from(stream.src):
                arrived = self._switch.arrived(ServiceEnd(stream.dst, stream.name), role)
                overhead = connection.overhead_bytes * arrived.packets
                paths[StreamRole(key, role)] = arrived.bytes - overhead
        dlinks = layout.network.directed_links
        now_s, senders = self.time_s, self._senders
        readings = {key: senders.reading(key) for key in senders.streams}
        carried = {dlink: self._switch.port(dlink.back).received_bytes for dlink in dlinks}
        if now_s < self._duration_s + self._period_s / 2:
            senders.sample_tcp(now_s, readings)
        return Sample(now_s, readings, paths, carried, senders.tcp.readings)

    def _clocks_ns(self) -> tuple[int, int]:
        lab = self._switch.tables.lab
        return lab.last_tick_ns, lab.time_ns

    def _bfd_slow_percent(self) -> float:
        """Returns by how much lab time has fallen behind, which short stalls do unnoticed."""
        real_ns, lab_ns = (
            a - b for a, b in zip(self._clocks_ns(), self._clocks_before, strict=True)
        )
        return 100 * (1 - lab_ns / real_ns) if real_ns else 0

    def _host_drops(self) -> int:
        switches, lab = self._wiring.switches, self._switch.tables.lab
        in_ebpf = int(lab.lost_punts + lab.lost_in_delay_lines)
        return _backlog_drops() + in_ebpf + (switches.drops() if switches else 0)

    def _path_packets(self) -> dict[StreamRole, tuple[int, int]]:
        return {
            StreamRole(key, role): (
                self._switch.offered_packets(ServiceEnd(stream.src, stream.name), role),
                self._switch.arrived(ServiceEnd(stream.dst, stream.name), role).packets,
            )
            for key, stream in self._senders.streams.items()
            for role in self._layout.planned.connections[stream.name].transport.counted_roles
        }

    def _expired(self) -> dict[StreamId, int]:
        return {
            key: self._switch.end(ServiceEnd(stream.src, stream.name)).expired_packets
            for key, stream in self._senders.streams.items()
            if self._layout.planned.connections[stream.name].transport.can_loop
        }

    def _losses(self) -> dict[DirectedLink, LinkLoss]:
        return {
            dlink: LinkLoss(
                shaper.backlog().dropped_packets, self._switch.port(dlink.back).lost_packets
            )
            for dlink, shaper in self._wiring.context.shapers.items()
        }

    def end(
        self,
        agents_late_s: Mapping[str, float],
        radio_late_s: float,
        real_time: bool,
        run_fault: str | None,
    ) -> Ending:
        self._on_sample(self.sample())
        senders, lab, qdiscs = self._senders, self._switch.tables.lab, self._wiring.qdiscs
        senders.collect_outages()
        cpu, switches = psutil.cpu_times_percent(), self._wiring.switches
        each_cpu = psutil.cpu_times_percent(percpu=True)
        ending = Ending(
            complete=self._complete,
            played_s=self._duration_s,
            outages={key: senders.outages(key) for key in senders.streams},
            iperf=senders.iperf_results(),
            losses={
                dlink: LinkLoss(
                    *(a - b for a, b in zip(now, self._losses_before[dlink], strict=True))
                )
                for dlink, now in self._losses().items()
            },
            path_packets={
                lsp: (sent - self._packets_before[lsp][0], received - self._packets_before[lsp][1])
                for lsp, (sent, received) in self._path_packets().items()
            },
            expired={key: n - self._expired_before[key] for key, n in self._expired().items()},
            loss_times={},
            video=senders.video_results(),
            host=HostHealth(
                prio=qdiscs.prio,
                netem=qdiscs.netem,
                fq_codel=qdiscs.fq_codel,
                switch_in_kernel=switches.in_kernel if switches else None,
                run_fault=run_fault,
                real_time=real_time,
                cpu_percent=round(max(100 - cpu.idle - cpu.iowait - cpu.nice, 0), 1),
                stolen_percent=max(each_cpu[i].steal for i in self._wiring.cpus.all),
                dropped_packets=self._host_drops() - self._drops_before + senders.sink_drops(),
                overflowed_backlog=_backlog_drops() > self._backlog_drops_before,
                bfd_slow_percent=self._bfd_slow_percent(),
                lost_captures=lab.lost_captures,
                late_s={
                    "senders": senders.worst_stall_s,
                    "bfd_clock": lab.longest_stall_ns / 1e9,
                    **agents_late_s,
                    "radios": radio_late_s,
                    **({"delay_clock": lab.longest_delay_step_ns / 1e9} if lab.delay_lines else {}),
                },
            ),
        )
        self._resources.close()
        return ending
