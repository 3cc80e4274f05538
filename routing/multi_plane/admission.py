"""Chooses a path for a new flow, or refuses it: algorithm 2 of the paper."""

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


def queueing(load: float, places: float, sending_s: float) -> Quality:
    """An M/M/1 queue, as in the paper, with room for so many packets.

    Jitter is the standard deviation of the delay, which in M/M/1 equals its mean.
    """
    load = min(max(load, 1e-9), 1 - 1e-5)
    full = load**places
    loss = (1 - load) * full / (1 - load * full)
    held = load / (1 - load) - (places + 1) * load * full / (1 - load * full)
    delay_s = sending_s * held / (load * (1 - loss))
    return Quality(delay_s, delay_s, loss)


def streams_on(path: Path, rate_bps: float, reverse_bps: float) -> list[tuple[Path, float]]:
    """Returns the hops and the rate of each direction that a flow uses."""
    if not reverse_bps:
        return [(path, rate_bps)]
    return [(way, bps) for way, bps in ((path, rate_bps), (reverse(path), reverse_bps)) if bps]


class Admission:
    """With `by_quality` this is QMPR, and otherwise MPR."""

    def __init__(
        self,
        network: Network,
        capacity_bps: Mapping[DirectedLink, float],
        by_quality: bool,
        seed: int,
    ) -> None:
        self._links = network.links
        self._by_quality = by_quality
        self._chance = random.Random(seed)
        self.capacity_bps = capacity_bps
        self.load_bps = dict.fromkeys(network.directed_links, 0.0)

    def book(self, path: Path, rate_bps: float, reverse_bps: float = 0.0) -> None:
        for way, bps in streams_on(path, rate_bps, reverse_bps):
            for dlink in way:
                self.load_bps[dlink] += bps

    def choose(
        self,
        paths: Mapping[str, Path],
        rate_bps: float,
        frame_bytes: int,
        profile: Profile,
        reverse_bps: float = 0.0,
    ) -> str | None:
        """A flow that also sends back needs room, and its class's limits, in both directions."""
        streams = {role: streams_on(path, rate_bps, reverse_bps) for role, path in paths.items()}
        capacity_bps, load_bps = self.capacity_bps, self.load_bps
        roomy = [
            role
            for role, ways in streams.items()
            if all(
                capacity_bps[dlink] - load_bps[dlink] > bps for way, bps in ways for dlink in way
            )
        ]
        if not self._by_quality:
            return roomy[int(self._chance.random() * len(roomy))] if roomy else None
        costs = {
            role: max(self._cost(*stream, frame_bytes, profile) for stream in streams[role])
            for role in roomy
        }
        fit = {role: cost for role, cost in costs.items() if cost < math.inf}
        return min(fit, key=fit.__getitem__, default=None)

    def _cost(self, path: Path, rate_bps: float, frame_bytes: int, profile: Profile) -> float:
        """Equation 16, or infinity for a path that breaks a limit."""
        delay_s, jitter_s, loss = self.quality(path, frame_bytes, rate_bps)
        used = delay_s / profile.delay_s, jitter_s / profile.jitter_s, loss / profile.loss
        if max(used) > 1:
            return math.inf
        tightest = min(path, key=lambda dlink: self.capacity_bps[dlink] - self.load_bps[dlink])
        capacity_bps = self.capacity_bps[tightest]
        return sum(used) + capacity_bps / (capacity_bps - self.load_bps[tightest] - rate_bps)

    def quality(self, path: Path, frame_bytes: int, more_bps: float = 0.0) -> Quality:
        """What a flow can expect. The paper takes all three to add up along a path."""
        delay_s = jitter_s = loss = 0.0
        for dlink in path:
            link, capacity_bps = self._links[dlink.link], self.capacity_bps[dlink]
            places = link.queue.limit / (frame_bytes if link.queue.unit == "bytes" else 1)
            load = (self.load_bps[dlink] + more_bps) / capacity_bps
            queue = queueing(load, places, 8 * frame_bytes / capacity_bps)
            delay_s += queue.delay_s + link.delay_s
            jitter_s += queue.jitter_s
            loss += queue.loss + link.loss
        return Quality(delay_s, jitter_s, loss)
