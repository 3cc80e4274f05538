"""Foresees where a large lab would exceed its host's CPU, or a limit of the kernel's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from routing.forwarding import ForwardingState
from routing.forwarding.bfd import MEAN_JITTER
from testbed.lab.cpus import CC_FRAME_S, CLOCK_SHARE
from testbed.lab.finding import Finding
from testbed.scenario.advice import less_cc_remedy
from testbed.scenario.scenario import Scenario


class KernelLimit(NamedTuple):
    """A sysctl that all namespaces share, and which a lab therefore leaves alone."""

    name: str
    default: int
    ample: int = 16_384

    @property
    def value(self) -> int:
        """The default stands in where the value is hidden, as it is in a container."""
        try:
            return int(Path("/proc/sys", *self.name.split(".")).read_text())
        except OSError:
            return self.default

    def remedy(self, needed: int = 0) -> str:
        return f"run `sudo sysctl -w {self.name}={max(self.ample, 2 * needed)}` on the host"


BACKLOG = KernelLimit("net.core.netdev_max_backlog", 1000)
NEIGHBOURS = KernelLimit("net.ipv4.neigh.default.gc_thresh3", 1024)


def limit_findings() -> Iterator[Finding]:
    for limit, purpose in [
        (BACKLOG, "over 400 services with their own BFD"),
        (NEIGHBOURS, "OSPF on over 250 links"),
    ]:
        what = f"{limit.name} above its default, for {purpose}"
        yield Finding(what, limit.value > limit.default, limit.remedy(), needed=False)


def largest_burst(state: ForwardingState) -> int:
    """Returns how many frames one tick of the BFD clock may queue for its CPU.

    After a stall the CC timers advance by half an interval, and every node also gets the tick.
    """
    ends = [end for session in state.bfd_sessions.values() for end in session.carrier.ends]
    return math.ceil(len(ends) / 2 / MEAN_JITTER) + len(set(ends))


def learnt_neighbours(scenario: Scenario) -> int:
    """Returns how many ARP entries are not static, and so count against the kernel's limit."""
    if scenario.planned.igp:  # each port learns its peer, and OSPF's multicast group
        return 2 * len(scenario.network.directed_links)
    return 2 * len(scenario.services) * scenario.planned.routes.external


def overloads(scenario: Scenario) -> Iterator[str]:
    state = scenario.planned
    shares = [frames * CC_FRAME_S for frames in state.cc_frames_per_s.values()]
    # One CPU sends all of a node's CC packets.
    if sum(shares) > CLOCK_SHARE * (os.cpu_count() or 1) or max(shares, default=0) > CLOCK_SHARE:
        yield (
            f"in a lab, BFD CC packets would take about {sum(shares):.1f} CPUs, which is more than "
            f"this host can give them; {less_cc_remedy(state, scenario.scheme)}"
        )
    if (burst := largest_burst(state)) > (limit := BACKLOG.value):
        yield (
            f"in a lab, BFD may send {burst:,} frames at once, and this kernel queues only "
            f"{limit:,}: {BACKLOG.remedy(burst)}"
        )
    if (entries := learnt_neighbours(scenario)) > (limit := NEIGHBOURS.value):
        yield (
            f"a lab would learn {entries:,} neighbours, and this kernel keeps only {limit:,}: "
            f"{NEIGHBOURS.remedy(entries)}"
        )
