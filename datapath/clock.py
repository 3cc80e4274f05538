"""The frames that drive the kernel's timed work: clocks on one CPU, and heartbeats on others.

Each frame circulates through a veth pair whose token bucket lets it pass once a period. The
kernel's timer and its softirq are both per-CPU, so a frame stays on the CPU where it was started.
One clock drives the BFD fast path. The other drives the delay lines, and runs once there is one.

A late heartbeat shows that its CPU is stalled, and bpf/clock.h then stops lab time. Only a CPU that
forwards the lab's frames can hold up CC packets, so no other is watched.
"""

import os
import time
from collections.abc import Iterable

from datapath.backplane import SHORTEST_FRAME, Backplane
from datapath.layout import Layout, Pair
from datapath.netns import Namespace
from datapath.resolution import DELAY_TICK_S
from datapath.tables import Tables
from topologies.network import ETHERNET_MTU

_EXPERIMENTAL_ETHERTYPE = b"\x88\xb5"
_STOPPED_AFTER_NS = 50_000_000
_WATCHED_FOR_NS = 1_000_000_000


class CpusInUse:
    """The lab's own CPUs, and any other on which a program has lately sent frames through it."""

    def __init__(self, own: Iterable[int]) -> None:
        self._own = frozenset(own)
        self._forwarded_ns: dict[int, int] = {}

    def update(self, forwarding: Iterable[int], now_ns: int) -> frozenset[int]:
        """Takes the CPUs that have forwarded since the last call, and returns all now in use."""
        self._forwarded_ns |= dict.fromkeys(forwarding, now_ns)
        since_ns = now_ns - _WATCHED_FOR_NS
        return self._own | {cpu for cpu, at_ns in self._forwarded_ns.items() if at_ns > since_ns}


class Clock:
    def __init__(
        self,
        layout: Layout,
        kernel: Tables,
        home: Namespace,
        tick_s: float,
        cpu: int,
        lab_cpus: Iterable[int],
    ) -> None:
        self._layout = layout
        self._kernel = kernel
        self._home = home
        self._backplane = Backplane(layout)
        self._cpu = cpu
        self._tick_s = tick_s
        self._other_cpus = {i: kernel.cpus[i] for i in sorted(os.sched_getaffinity(0) - {cpu})}
        self._in_use = CpusInUse(lab_cpus)
        self._with_veths: set[int] = set()
        self._restart_after_ns = _STOPPED_AFTER_NS + 2 * kernel.lab.longest_step_ns
        self._has_delay_clock = False
        if not layout.sessions:
            return
        kernel.lab.cpus = len(kernel.cpus)
        self._build(layout.clock_pair(cpu), "on_clock", tick_s)

    def _build(self, pair: Pair, program: str, period_s: float) -> None:
        home = self._home
        home.add_veth(pair, home, ETHERNET_MTU)
        home.attach(pair.far, self._kernel.bpf.program_fd(program))
        # pyroute2 rounds the burst down to whole microseconds, and it must hold one frame.
        bucket = {"rate": round(SHORTEST_FRAME / period_s), "burst": SHORTEST_FRAME + 1}
        home.netlink.tc("add", "tbf", pair.near.ifindex, 0x1_0000, limit=SHORTEST_FRAME, **bucket)

    def run_delay_clock(self) -> None:
        """Starts the delay clock, unless it has been started."""
        if not self._has_delay_clock:
            self._has_delay_clock = True
            self._build(self._layout.delay_clock, "on_delay_clock", DELAY_TICK_S)
            self._kernel.lab.last_delay_tick_ns = time.monotonic_ns()
            self._start(self._cpu, self._layout.delay_clock)

    def ensure_running(self) -> None:
        """Starts each frame that is not circulating. An overloaded host may have dropped one."""
        now_ns, lab = time.monotonic_ns(), self._kernel.lab
        if self._has_delay_clock and lab.last_delay_tick_ns < now_ns - _STOPPED_AFTER_NS:
            self._start(self._cpu, self._layout.delay_clock)
        if not self._layout.sessions:
            return
        self._watch_cpus(now_ns)
        if lab.last_tick_ns < now_ns - self._restart_after_ns:
            self._start(self._cpu, self._layout.clock_pair(self._cpu))

    def _watch_cpus(self, now_ns: int) -> None:
        forwarding = (cpu for cpu, entry in self._other_cpus.items() if entry.has_forwarded)
        in_use = self._in_use.update(forwarding, now_ns)
        for cpu, entry in self._other_cpus.items():
            entry.has_forwarded = False
            if cpu not in in_use:
                entry.watched = False
            elif not entry.watched or entry.heartbeat_ns < now_ns - self._restart_after_ns:
                self._start_heartbeat(cpu)

    def _start_heartbeat(self, cpu: int) -> None:
        pair, entry = self._layout.clock_pair(cpu), self._other_cpus[cpu]
        if cpu not in self._with_veths:
            self._with_veths.add(cpu)
            slow_s = min(self._kernel.lab.longest_step_ns / 1e9, 0.1)
            self._build(pair, "on_heartbeat", self._tick_s if entry.ticks else slow_s)
        if not entry.watched:
            entry.heartbeat_ns, entry.watched = time.monotonic_ns(), True
        self._start(cpu, pair)

    def _start(self, cpu: int, pair: Pair) -> None:
        frame = b"\xff" * 6 + cpu.to_bytes(6) + _EXPERIMENTAL_ETHERTYPE
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {cpu})
        self._backplane.send_on(pair.near.name, frame)
        os.sched_setaffinity(0, allowed)
