"""Foresees where a large lab would exceed its host's CPU, or a limit of the kernel's."""

import math
from collections.abc import Iterator
from pathlib import Path

from routing.forwarding import ForwardingState
from routing.forwarding.bfd import MEAN_JITTER
from testbed.scenario.advice import less_cc_remedy
from testbed.scenario.scenario import Scenario

CC_FRAME_S = 1.3e-6
"""The CPU time in which a CC packet crosses one link, on the slower of the benchmarks' hosts."""
AMPLE_BACKLOG = 16_384

_BACKLOG = Path("/proc/sys/net/core/netdev_max_backlog")
_DEFAULT_BACKLOG = 1000


def backlog_limit() -> int:
    """Returns how many frames may wait for one CPU. Only the host's first namespace can tell."""
    try:
        return int(_BACKLOG.read_text())
    except OSError:
        return _DEFAULT_BACKLOG


def backlog_remedy(frames: int = 0) -> str:
    limit = max(AMPLE_BACKLOG, 2 * frames)
    return f"run `sudo sysctl -w net.core.netdev_max_backlog={limit}` on the host"


def largest_burst(state: ForwardingState) -> int:
    """Returns how many frames one tick of the BFD clock may queue for its CPU.

    After a stall the CC timers advance by half an interval, and every node also gets the tick.
    """
    ends = [end for session in state.bfd_sessions.values() for end in session.carrier.ends]
    return math.ceil(len(ends) / 2 / MEAN_JITTER) + len(set(ends))


def overloads(scenario: Scenario) -> Iterator[str]:
    state = scenario.planned
    if (cpus := state.cc_frames_per_s * CC_FRAME_S) > 1:
        yield (
            f"in a lab, BFD CC packets would take up to {cpus:.1f} CPUs, and one CPU must send "
            f"them all; {less_cc_remedy(state, scenario.scheme)}"
        )
    if (burst := largest_burst(state)) > (limit := backlog_limit()):
        yield (
            f"in a lab, BFD may send {burst:,} frames at once, and this kernel queues only "
            f"{limit:,}: {backlog_remedy(burst)}"
        )
