"""Traffic as a fluid: rates that hold from one event to the next, and queues that fill and drain.

A directed link serves its classes in strict priority, and shares a class among flows in proportion
to what they offer, as a FIFO does. What a queue takes in counts as delivered at once, as far as the
rest of its path allows, and does not load later links when it drains. That misplaces at most one
queue's worth of traffic for each fade.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TOLERANCE = 1e-7
_MAX_ROUNDS = 200
_EPSILON = 1.0
_PER_FLOW_ARRAYS = (
    "offered_bps",
    "flowing",
    "arriving_bps",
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
    """The priority of the flow's class among the classes in use. Rank 0 is served first."""


class Fluid:
    """The rates, queues and counters of all flows and directed links, as arrays.

    The caller writes the four inputs: `offered_bps` and `accepted` for each flow, and
    `capacity_bps` and `pass_ratio` for each directed link. `solve` then computes the rates, and
    `advance` lets time pass.
    """

    def __init__(self, flows: Sequence[Flow], limits_bits: Floats, delays_s: Floats) -> None:
        dlinks, self._ranks = len(limits_bits), 1 + max((flow.rank for flow in flows), default=0)
        self._limits_bits = np.append(limits_bits, 0)[:, None]
        self._delays_s = np.append(delays_s, 0)
        self._dlinks, self._flow_ranks = np.zeros((0, 1), int), np.zeros(0, int)

        self.offered_bps = np.zeros(0)
        self.accepted = np.zeros(0)
        """For each flow, 1 if the far end delivers what arrives, and 0 if it discards that."""
        self.capacity_bps = np.full(dlinks + 1, 1e18)
        """The capacity that each directed link has for user traffic."""
        self.pass_ratio = np.ones(dlinks + 1)
        """The share of what each directed link sends that arrives."""

        shape = dlinks + 1, self._ranks
        self.backlog_bits, self.dropped_bits = np.zeros(shape), np.zeros(shape)
        self.inflow_bps = self._served_bps = self.growth_bps = self._dropping_bps = np.zeros(shape)
        self.loads_bps = np.zeros((0, 1))
        """The rate that each flow offers to each link of its path."""
        self.flowing = np.zeros(0, bool)
        """Whether anything reaches each flow's end."""
        self.arriving_bps = np.zeros(0)
        self.sending_bps = np.zeros(dlinks + 1)
        self._queueing = self._backlogs_move = False
        self._flow_waits_s: Floats | None = None
        """Each flow's time in queues, if it is known for the present backlogs and rates."""

        self.offered_bits = np.zeros(0)
        self.arrived_bits, self.delivered_bits = np.zeros(0), np.zeros(0)
        self.delay_bit_s, self.longest_delay_s = np.zeros(0), np.zeros(0)
        self.carried_bits, self.lost_bits = np.zeros(dlinks + 1), np.zeros(dlinks + 1)
        self.extend(flows)

    def extend(self, flows: Sequence[Flow]) -> None:
        """Adds flows, which offer nothing yet. None may have a rank beyond those of the first."""
        self._flow_waits_s = None
        known, longest = self._dlinks.shape
        longest = max([longest, *(len(flow.dlinks) for flow in flows)])
        # Short paths are padded with an extra, imaginary link that passes everything.
        dlinks = np.full((known + len(flows), longest), len(self.pass_ratio) - 1)
        dlinks[:known, : self._dlinks.shape[1]] = self._dlinks
        for i, flow in enumerate(flows, known):
            dlinks[i, : len(flow.dlinks)] = flow.dlinks
        ranks = np.append(self._flow_ranks, np.array([flow.rank for flow in flows], int))
        self._dlinks, self._flow_ranks = dlinks, ranks
        self._queues = dlinks * self._ranks + ranks[:, None]
        self._path_delays_s = self._delays_s[self._dlinks].sum(axis=1)
        padding = 0, len(flows)
        self.accepted = np.pad(self.accepted, padding, constant_values=1)
        self.loads_bps = np.pad(self.loads_bps, (padding, (0, longest - self.loads_bps.shape[1])))
        for name in _PER_FLOW_ARRAYS:
            setattr(self, name, np.pad(getattr(self, name), padding))

    def solve(self) -> None:
        """Computes all rates from the inputs.

        A link's load depends on the links upstream, and in a ring theirs depends on it, so this
        iterates.
        """
        capacity_bps, pass_ratio = self.capacity_bps[:, None], self.pass_ratio[self._dlinks]
        through, has_backlog = np.ones_like(self.backlog_bits), self.backlog_bits > 0
        self.loads_bps[:, 0] = self.offered_bps
        for round_ in range(_MAX_ROUNDS):
            passing = through.ravel()[self._queues] * pass_ratio if round_ else pass_ratio
            passed = passing.cumprod(axis=1)
            np.multiply(self.offered_bps[:, None], passed[:, :-1], out=self.loads_bps[:, 1:])
            inflow: Floats = np.bincount(  # type: ignore[assignment]
                self._queues.ravel(), self.loads_bps.ravel(), through.size
            ).reshape(through.shape)
            wanted = np.where(has_backlog, capacity_bps, inflow)
            served = np.minimum(
                np.maximum(capacity_bps - wanted.cumsum(axis=1) + wanted, 0), wanted
            )
            served[-1] = inflow[-1]
            excess = inflow - served > _EPSILON
            new = np.divide(served, inflow, out=np.ones_like(through), where=excess)
            if np.abs(new - through).max() < _TOLERANCE:
                break
            through = new if round_ < self._dlinks.shape[1] else (through + new) / 2

        overflowing = excess & (self.backlog_bits >= self._limits_bits)
        surplus = np.where(np.abs(inflow - served) > _EPSILON, inflow - served, 0)
        self.inflow_bps, self._served_bps, self.sending_bps = inflow, served, served.sum(axis=1)
        self._dropping_bps = surplus * overflowing
        self.growth_bps = surplus - self._dropping_bps
        self._queueing = bool(surplus.any() or has_backlog.any())
        self._backlogs_move, self._flow_waits_s = bool(self.growth_bps.any()), None
        if overflowing.any():
            surviving = np.where(overflowing, through, 1).ravel()[self._queues] * pass_ratio
        else:
            surviving = pass_ratio
        self.arriving_bps = self.offered_bps * surviving.prod(axis=1)
        self.flowing = self.offered_bps * passed[:, -1] > _EPSILON

    def severed(self) -> NDArray[np.bool_]:
        """Returns whether each flow crosses a directed link that passes nothing."""
        return np.asarray((self.pass_ratio[self._dlinks] == 0).any(axis=1))

    def until_queue_limit_s(self) -> float:
        """Returns how long the solution holds, which is until some queue becomes full or empty."""
        if not self._backlogs_move:
            return math.inf
        moving = self.growth_bps != 0
        to_go = np.where(
            self.growth_bps > 0, self._limits_bits - self.backlog_bits, -self.backlog_bits
        )
        return float((to_go[moving] / self.growth_bps[moving]).min())

    def advance(self, seconds: float) -> None:
        arrived = self.arriving_bps * seconds
        delivered = arrived * self.accepted
        self.offered_bits += self.offered_bps * seconds
        self.arrived_bits += arrived
        self.delivered_bits += delivered
        sent = self.sending_bps * seconds
        self.carried_bits += sent * self.pass_ratio
        self.lost_bits += sent * (1 - self.pass_ratio)
        delays_s = worst_s = self._path_delays_s
        if self._queueing:
            before_s = self._waits_s()
            self.advance_queues(seconds)
            after_s = self._waits_s()
            worst_s = delays_s + np.maximum(before_s, after_s)
            delays_s = delays_s + (before_s + after_s) / 2
        self.delay_bit_s += delivered * delays_s
        self.longest_delay_s = np.maximum(self.longest_delay_s, worst_s * (delivered > 0))

    def advance_queues(self, seconds: float) -> None:
        """Lets time pass for the queues alone, which is enough for the next solution."""
        if not self._queueing:
            return
        self.dropped_bits += self._dropping_bps * seconds
        if not self._backlogs_move:
            return
        self._flow_waits_s = None
        self.backlog_bits += self.growth_bps * seconds
        # Rounding must not leave a queue just short of full or empty, however late the clock.
        slack = _EPSILON + np.abs(self.growth_bps) * 1e-6
        self.backlog_bits[(self.growth_bps < 0) & (self.backlog_bits < slack)] = 0
        full = (self.growth_bps > 0) & (self.backlog_bits > self._limits_bits - slack)
        self.backlog_bits = np.where(full, self._limits_bits, self.backlog_bits)

    def _waits_s(self) -> Floats:
        if self._flow_waits_s is None:
            waits_s = np.zeros_like(self.backlog_bits)
            is_served = self._served_bps > _EPSILON
            np.divide(self.backlog_bits, self._served_bps, out=waits_s, where=is_served)
            self._flow_waits_s = waits_s.ravel()[self._queues].sum(axis=1)
        return self._flow_waits_s

    def discard_queued(self, flow: int) -> None:
        """Counts the flow's queued bits as undelivered, now that its far end will discard them."""
        if not self._queueing:
            return
        queues = self._queues[flow]
        shares = self.loads_bps[flow] / np.maximum(self.inflow_bps.ravel()[queues], _EPSILON)
        queued_bits = float((self.backlog_bits.ravel()[queues] * shares).sum())
        self.delivered_bits[flow] -= min(queued_bits, self.delivered_bits[flow])
