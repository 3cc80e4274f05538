"""Chooses the CPUs of a lab's BFD clocks, senders and agents.

A frame is forwarded on the CPU that sent it, and two CPUs that serve one queue can reorder its
frames. So one clock and the senders share a CPU, unless the CC packets need more. Each node's
sessions then belong to one of several clocks, which keeps most queues on one CPU.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

CC_FRAME_S = 1.4e-6
"""The CPU time in which a CC packet crosses one busy link, on the benchmarks' hosts."""
CLOCK_SHARE = 0.7
"""How much of a CPU one clock should take, so that it can catch up after a stall."""

_SHARED_CLOCK_SHARE = 0.16


@dataclass(frozen=True)
class Cpus:
    clock: int
    """The CPU whose clock keeps lab time, and drives the delay lines."""
    clock_of_node: Mapping[str, int]
    """The CPU that sends each node's CC packets."""
    sender: int
    agents: frozenset[int]
    """These avoid the CPUs of busy clocks, which would keep interrupting the agents."""

    @property
    def all(self) -> frozenset[int]:
        return self.agents | {self.clock, self.sender, *self.clock_of_node.values()}


def has_much_bfd(cc_frames_per_s: Mapping[str, float]) -> bool:
    return sum(cc_frames_per_s.values()) * CC_FRAME_S > _SHARED_CLOCK_SHARE


def choose_cpus(least_busy_first: Sequence[int], cc_frames_per_s: Mapping[str, float]) -> Cpus:
    """`cc_frames_per_s` has the link crossings of the CC packets that each node sends."""
    share = sum(cc_frames_per_s.values()) * CC_FRAME_S
    count = max(min(math.ceil(share / CLOCK_SHARE), len(cc_frames_per_s)), 1)
    loads = dict.fromkeys(least_busy_first[:count], 0.0)
    clock_of_node = {}
    for node in sorted(cc_frames_per_s, key=cc_frames_per_s.__getitem__, reverse=True):
        cpu = clock_of_node[node] = min(loads, key=loads.__getitem__)
        loads[cpu] += cc_frames_per_s[node]
    first = count if has_much_bfd(cc_frames_per_s) else 0
    others = least_busy_first[first : first + 2] or least_busy_first
    return Cpus(least_busy_first[0], clock_of_node, others[0], frozenset(others))
