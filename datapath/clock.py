"""The frames that drive the kernel's timed work: clocks on one CPU, and heartbeats on the rest.

Each frame circulates through a veth pair whose token bucket lets it pass once a period. The
kernel's timer and its softirq are both per-CPU, so a frame stays on the CPU where it was started.
One clock drives the BFD fast path. A late heartbeat shows that its CPU is stalled, and bpf/oam.h
then stops lab time. The other clock drives the delay lines, and runs only once there is one.
"""

import os
import time

from datapath.backplane import SHORTEST_FRAME, Backplane
from datapath.layout import Layout, Pair
from datapath.netns import Namespace
from datapath.resolution import DELAY_TICK_S
from datapath.tables import Tables
from topologies.network import ETHERNET_MTU

_EXPERIMENTAL_ETHERTYPE = b"\x88\xb5"
_STOPPED_AFTER_NS = 50_000_000


class Clock:
    def __init__(self, layout: Layout, kernel: Tables, home: Namespace, tick_s: float, cpu: int):
        self._layout = layout
        self._kernel = kernel
        self._home = home
        self._backplane = Backplane(layout)
        self._cpu = cpu
        self._heartbeat_cpus = sorted(os.sched_getaffinity(0) - {cpu})
        self._restart_after_ns = _STOPPED_AFTER_NS + 2 * kernel.lab.longest_step_ns
        self._has_delay_clock = False
        if not layout.sessions:
            return
        kernel.lab.heartbeat_cpus = len(self._heartbeat_cpus)
        self._build(layout.clock_pair(cpu), "on_clock", tick_s)
        heartbeat_s = min(kernel.lab.longest_step_ns / 1e9, 0.1)
        for other_cpu in self._heartbeat_cpus:
            self._build(layout.clock_pair(other_cpu), "on_heartbeat", heartbeat_s)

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
        stale_ns = now_ns - self._restart_after_ns
        for i, cpu in enumerate(self._heartbeat_cpus):
            if self._kernel.heartbeats[i] < stale_ns:
                self._start(cpu, self._layout.clock_pair(cpu), i)
        if lab.last_tick_ns < stale_ns:
            self._start(self._cpu, self._layout.clock_pair(self._cpu))

    def _start(self, cpu: int, pair: Pair, number: int = 0) -> None:
        frame = b"\xff" * 6 + number.to_bytes(6) + _EXPERIMENTAL_ETHERTYPE
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {cpu})
        self._backplane.send_on(pair.near.name, frame)
        os.sched_setaffinity(0, allowed)
