"""The frames that drive the BFD fast path: the clock on one CPU, and a heartbeat on each other.

Each frame circulates through a veth pair whose token bucket lets it pass once a period. The
kernel's timer and its softirq are both per-CPU, so a frame stays on the CPU where it was started. A
late heartbeat shows that its CPU is stalled, and bpf/oam.h then stops lab time.
"""

import os
import time

from datapath.backplane import SHORTEST_FRAME, Backplane
from datapath.layout import Layout
from datapath.netns import Namespace
from datapath.tables import Tables

_EXPERIMENTAL_ETHERTYPE = b"\x88\xb5"
_STOPPED_AFTER_NS = 50_000_000


class Clock:
    def __init__(self, layout: Layout, kernel: Tables, home: Namespace, tick_s: float, cpu: int):
        self._layout = layout
        self._kernel = kernel
        self._backplane = Backplane(layout)
        self._cpu = cpu
        self._heartbeat_cpus = sorted(os.sched_getaffinity(0) - {cpu})
        self._restart_after_ns = _STOPPED_AFTER_NS + 2 * kernel.lab.longest_step_ns
        if not layout.sessions:
            return
        kernel.lab.heartbeat_cpus = len(self._heartbeat_cpus)
        self._build(home, cpu, "on_clock", tick_s)
        for other_cpu in self._heartbeat_cpus:
            self._build(home, other_cpu, "on_heartbeat", min(kernel.lab.longest_step_ns / 1e9, 0.1))

    def _build(self, home: Namespace, cpu: int, program: str, period_s: float) -> None:
        pair = self._layout.clock_pair(cpu)
        home.add_veth(pair, home, mtu=1500)
        home.attach(pair.far, self._kernel.bpf.program_fd(program))
        # pyroute2 rounds the burst down to whole microseconds, and it must hold one frame.
        bucket = {"rate": round(SHORTEST_FRAME / period_s), "burst": SHORTEST_FRAME + 1}
        home.netlink.tc("add", "tbf", pair.near.ifindex, 0x1_0000, limit=SHORTEST_FRAME, **bucket)

    def ensure_running(self) -> None:
        """Starts each frame that is not circulating. An overloaded host may have dropped one."""
        if not self._layout.sessions:
            return
        stale_ns = time.monotonic_ns() - self._restart_after_ns
        for i, cpu in enumerate(self._heartbeat_cpus):
            if self._kernel.heartbeats[i] < stale_ns:
                self._start(cpu, i)
        if self._kernel.lab.last_tick_ns < stale_ns:
            self._start(self._cpu, 0)

    def _start(self, cpu: int, number: int) -> None:
        frame = b"\xff" * 6 + number.to_bytes(6) + _EXPERIMENTAL_ETHERTYPE
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {cpu})
        self._backplane.send_on(self._layout.clock_pair(cpu).near.name, frame)
        os.sched_setaffinity(0, allowed)
