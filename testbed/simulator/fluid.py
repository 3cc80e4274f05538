"""Traffic as a fluid: rates that hold from one event to the next, and queues that fill and drain.

A hop serves its classes in strict priority, and shares a class among flows in proportion to what
they offer, as a FIFO does. What a queue takes in counts as delivered at once, as far as the rest
of its path allows, and does not load later hops when it drains. That misplaces at most one
queue's worth of traffic for each fade.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SETTLED = 1e-7
_MAX_ROUNDS = 200
_A_BIT = 1.0
_BY_FLOW = (
    "offered_bps",
    "flowing",
    "_arriving_bps",
    "offered_bits",
    "arrived_bits",
    "delivered_bits",
    "delay_bit_s",
    "longest_delay_s",
)


@dataclass(frozen=True)
class Flow:
    dlinks: Sequence[int]
    rank: int
    """Of its class among those in use. 0 is served first."""


class Fluid:
    """The caller writes the four inputs, and then has them `solve`d."""

    def __init__(self, flows: Sequence[Flow], limits_bits: Floats, delays_s: Floats) -> None:
        dlinks, self._ranks = len(limits_bits), 1 + max((flow.rank for flow in flows), default=0)
        self._limits_bits = np.append(limits_bits, 0)[:, None]
        self._delays_s = np.append(delays_s, 0)
        self._flows: list[Flow] = []

        self.offered_bps = np.zeros(0)
        self.accepted = np.zeros(0)
        """1 where the far end delivers what arrives, and 0 where it discards it."""
        self.room_bps = np.full(dlinks + 1, 1e18)
        self.air = np.ones(dlinks + 1)
        """The share of what a hop sends that arrives."""

        shape = dlinks + 1, self._ranks
        self.backlog_bits, self.dropped_bits = np.zeros(shape), np.zeros(shape)
        self.inflow_bps = self._served_bps = self.growth_bps = self._dropping_bps = np.zeros(shape)
        self.loads_bps = np.zeros((0, 1))
        """What each flow offers to each of its hops."""
        self.flowing = np.zeros(0, bool)
        """Whether anything reaches each flow's end."""
        self._arriving_bps = np.zeros(0)
        self.sending_bps = np.zeros(dlinks + 1)
        self._queueing = False

        self.offered_bits = np.zeros(0)
        self.arrived_bits, self.delivered_bits = np.zeros(0), np.zeros(0)
        self.delay_bit_s, self.longest_delay_s = np.zeros(0), np.zeros(0)
        self.carried_bits, self.lost_bits = np.zeros(dlinks + 1), np.zeros(dlinks + 1)
        self.extend(flows)

    def extend(self, flows: Sequence[Flow]) -> None:
        """New flows offer nothing yet, and have no rank that the first ones lacked."""
        self._flows += flows
        longest = max((len(flow.dlinks) for flow in self._flows), default=1)
        # Short paths are padded with one more hop, which passes everything.
        self._dlinks = np.full((len(self._flows), longest), len(self.air) - 1)
        for i, flow in enumerate(self._flows):
            self._dlinks[i, : len(flow.dlinks)] = flow.dlinks
        ranks = np.array([flow.rank for flow in self._flows], int)
        self._queues = self._dlinks * self._ranks + ranks[:, None]
        self._path_delays_s = self._delays_s[self._dlinks].sum(axis=1)
        more = 0, len(flows)
        self.accepted = np.pad(self.accepted, more, constant_values=1)
        self.loads_bps = np.pad(self.loads_bps, (more, (0, longest - self.loads_bps.shape[1])))
        for name in _BY_FLOW:
            setattr(self, name, np.pad(getattr(self, name), more))

    def solve(self) -> None:
        """Load on a hop depends on the hops before it, and in a ring they on it: so iterate."""
        room_bps, air = self.room_bps[:, None], self.air[self._dlinks]
        through = np.ones_like(self.backlog_bits)
        for round_ in range(_MAX_ROUNDS):
            passed = np.cumprod(through.ravel()[self._queues] * air, axis=1)
            self.loads_bps[:, 0] = self.offered_bps
            self.loads_bps[:, 1:] = self.offered_bps[:, None] * passed[:, :-1]
            inflow: Floats = np.bincount(  # type: ignore[assignment]
                self._queues.ravel(), self.loads_bps.ravel(), through.size
            ).reshape(through.shape)
            wanted = np.where(self.backlog_bits > 0, room_bps, inflow)
            served = np.minimum(np.maximum(room_bps - wanted.cumsum(axis=1) + wanted, 0), wanted)
            served[-1] = inflow[-1]
            excess = inflow - served > _A_BIT
            new = np.divide(served, inflow, out=np.ones_like(through), where=excess)
            if np.abs(new - through).max() < _SETTLED:
                break
            through = new if round_ < self._dlinks.shape[1] else (through + new) / 2

        overflowing = excess & (self.backlog_bits >= self._limits_bits)
        surplus = np.where(np.abs(inflow - served) > _A_BIT, inflow - served, 0)
        self.inflow_bps, self._served_bps, self.sending_bps = inflow, served, served.sum(axis=1)
        self._dropping_bps = surplus * overflowing
        self.growth_bps = surplus - self._dropping_bps
        self._queueing = bool(surplus.any() or self.backlog_bits.any())
        kept = np.where(overflowing, through, 1).ravel()[self._queues] * air
        self._arriving_bps = self.offered_bps * kept.prod(axis=1)
        self.flowing = self.offered_bps * passed[:, -1] > _A_BIT

    def severed(self) -> NDArray[np.bool_]:
        """Whether each flow meets a hop that passes nothing."""
        return np.asarray((self.air[self._dlinks] == 0).any(axis=1))

    def until_queue_limit_s(self) -> float:
        """How long the solution holds: until some queue is full or empty."""
        moving = self.growth_bps != 0
        if not (self._queueing and moving.any()):
            return math.inf
        to_go = np.where(
            self.growth_bps > 0, self._limits_bits - self.backlog_bits, -self.backlog_bits
        )
        return float((to_go[moving] / self.growth_bps[moving]).min())

    def advance(self, seconds: float) -> None:
        arrived = self._arriving_bps * seconds
        delivered = arrived * self.accepted
        self.offered_bits += self.offered_bps * seconds
        self.arrived_bits += arrived
        self.delivered_bits += delivered
        sent = self.sending_bps * seconds
        self.carried_bits += sent * self.air
        self.lost_bits += sent * (1 - self.air)
        delays_s = worst_s = self._path_delays_s
        if self._queueing:
            before_s = self._waits_s()
            self.dropped_bits += self._dropping_bps * seconds
            self.backlog_bits += self.growth_bps * seconds
            # Rounding must not leave a queue a hair short of turning, however late the clock is.
            slack = _A_BIT + np.abs(self.growth_bps) * 1e-6
            self.backlog_bits[(self.growth_bps < 0) & (self.backlog_bits < slack)] = 0
            full = (self.growth_bps > 0) & (self.backlog_bits > self._limits_bits - slack)
            self.backlog_bits = np.where(full, self._limits_bits, self.backlog_bits)
            after_s = self._waits_s()
            delays_s, worst_s = (
                delays_s + (before_s + after_s) / 2,
                delays_s + np.maximum(before_s, after_s),
            )
        self.delay_bit_s += delivered * delays_s
        self.longest_delay_s = np.maximum(self.longest_delay_s, worst_s * (delivered > 0))

    def _waits_s(self) -> Floats:
        waits_s = np.zeros_like(self.backlog_bits)
        np.divide(self.backlog_bits, self._served_bps, out=waits_s, where=self._served_bps > _A_BIT)
        total_s: Floats = waits_s.ravel()[self._queues].sum(axis=1)
        return total_s

    def discard_queued(self, flow: int) -> None:
        """Takes back what the flow has in queues, now that its far end will not accept it."""
        queues = self._queues[flow]
        shares = self.loads_bps[flow] / np.maximum(self.inflow_bps.ravel()[queues], _A_BIT)
        queued_bits = float((self.backlog_bits.ravel()[queues] * shares).sum())
        self.delivered_bits[flow] -= min(queued_bits, self.delivered_bits[flow])
