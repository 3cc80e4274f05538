"""Chooses a path for a new flow, or blocks the flow: algorithm 2 of the MPR paper.

A path qualifies if each of its links has enough residual capacity. MPR picks a qualifying path at
random. QMPR also predicts delay, jitter and loss with a queueing model, and picks the cheapest path
that meets the limits of the flow's class. admission_controller.py supplies the loads and keeps
track of the flows.
"""

import math
import random
from collections.abc import Mapping
from typing import NamedTuple

from topologies.network import DirectedLink, Network, Path, reverse
from traffic.classes import Profile


class Quality(NamedTuple):
    delay_s: float
    jitter_s: float
    loss: float


def queueing(load: float, queue_packets: float, sending_s: float) -> Quality:
    """Returns the quality of an M/M/1 queue, as in the paper, limited to `queue_packets`.

    Jitter is the standard deviation of the delay, which in M/M/1 equals its mean.
    """
    load = min(max(load, 1e-9), 1 - 1e-5)
    full = load**queue_packets
    loss = (1 - load) * full / (1 - load * full)
    held = load / (1 - load) - (queue_packets + 1) * load * full / (1 - load * full)
    delay_s = sending_s * held / (load * (1 - loss))
    return Quality(delay_s, delay_s, loss)


def streams_on(path: Path, rate_bps: float, reverse_bps: float) -> list[tuple[Path, float]]:
    """Returns the path and the rate of each direction in which a flow sends."""
    if not reverse_bps:
        return [(path, rate_bps)]
    return [(each, bps) for each, bps in ((path, rate_bps), (reverse(path), reverse_bps)) if bps]


class Admission:
    """Chooses paths as QMPR does if `by_quality`, and otherwise as MPR does."""

    def __init__(
        self,
        network: Network,
        capacity_bps: Mapping[DirectedLink, float],
        by_quality: bool,
        seed: int,
    ) -> None:
        self._network = network
        self._by_quality = by_quality
        self._rng = random.Random(seed)
        self.capacity_bps = capacity_bps
        self.load_bps = dict.fromkeys(network.directed_links, 0.0)

    def book(self, path: Path, rate_bps: float, reverse_bps: float = 0.0) -> None:
        for direction, bps in streams_on(path, rate_bps, reverse_bps):
            for dlink in direction:
                self.load_bps[dlink] += bps

    def choose(
        self,
        paths: Mapping[str, Path],
        rate_bps: float,
        frame_bytes: int,
        profile: Profile,
        reverse_bps: float = 0.0,
    ) -> str | None:
        """Returns the role of the path for a new flow, or None if the flow is blocked.

        A flow with reverse traffic must fit, and meet its class's limits, in both directions.
        """
        streams = {role: streams_on(path, rate_bps, reverse_bps) for role, path in paths.items()}
        capacity_bps, load_bps = self.capacity_bps, self.load_bps
        feasible = [
            role
            for role, directions in streams.items()
            if all(capacity_bps[d] - load_bps[d] > bps for path, bps in directions for d in path)
        ]
        if not self._by_quality:
            return feasible[int(self._rng.random() * len(feasible))] if feasible else None
        costs = {
            role: max(self._cost(*stream, frame_bytes, profile) for stream in streams[role])
            for role in feasible
        }
        fit = {role: cost for role, cost in costs.items() if cost < math.inf}
        return min(fit, key=fit.__getitem__, default=None)

    def _cost(self, path: Path, rate_bps: float, frame_bytes: int, profile: Profile) -> float:
        """Returns the cost of equation 16, or infinity if the path breaks a limit of the class."""
        delay_s, jitter_s, loss = self.quality(path, frame_bytes, rate_bps)
        used = delay_s / profile.delay_s, jitter_s / profile.jitter_s, loss / profile.loss
        if max(used) > 1:
            return math.inf
        tightest = min(path, key=lambda dlink: self.capacity_bps[dlink] - self.load_bps[dlink])
        capacity_bps = self.capacity_bps[tightest]
        return sum(used) + capacity_bps / (capacity_bps - self.load_bps[tightest] - rate_bps)

    def quality(self, path: Path, frame_bytes: int, more_bps: float = 0.0) -> Quality:
        """Returns a path's delay, jitter and loss. As in the paper, each adds up over links."""
        delay_s = jitter_s = loss = 0.0
        for dlink in path:
            link, capacity_bps = self._network.links[dlink.link], self.capacity_bps[dlink]
            size = self._network.queue(dlink)
            queue_packets = size.limit / (frame_bytes if size.unit == "bytes" else 1)
            load = (self.load_bps[dlink] + more_bps) / capacity_bps
            queue = queueing(load, queue_packets, 8 * frame_bytes / capacity_bps)
            delay_s += queue.delay_s + link.delay_s
            jitter_s += queue.jitter_s
            loss += queue.loss + link.loss
        return Quality(delay_s, jitter_s, loss)
