"""Traffic as a fluid: rates that hold from one event to the next, and queues that fill and drain.

A directed link serves its classes in strict priority, and shares a class among flows in proportion
to what they offer, as a FIFO does. What a queue takes in counts as delivered at once, as far as the
rest of its path allows, and does not load later links when it drains. That misplaces at most one
queue's worth of traffic for each fade. Traffic crosses its path at once, and transit.py adds the
time that this takes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_TOLERANCE = 1e-7
_MAX_ROUNDS = 200
_UNDAMPED_ROUNDS = 16
_EPSILON = 1.0
_NOTHING = 1e-20
"""This stands for a share of 0, which has no logarithm."""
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
        self._limits_bits = limits_bits[:, None]
        self.delays_s = delays_s
        self._dlinks = self._queues = self._lengths = np.zeros(0, int)
        self.starts = np.zeros(0, int)
        """The paths of all flows lie end to end in one array. This is where each one starts."""

        self.offered_bps = np.zeros(0)
        self.accepted = np.zeros(0)
        """For each flow, 1 if the far end delivers what arrives, and 0 if it discards that."""
        self.capacity_bps = np.full(dlinks, 1e18)
        """The capacity that each directed link has for user traffic."""
        self.pass_ratio = np.ones(dlinks)
        """The share of what each directed link sends that arrives."""

        shape = dlinks, self._ranks
        self.backlog_bits, self.dropped_bits = np.zeros(shape), np.zeros(shape)
        self.inflow_bps = self._served_bps = self.growth_bps = self._dropping_bps = np.zeros(shape)
        self.loads_bps = np.zeros(0)
        """The rate that each flow offers to each link of its path, from its place in `starts`."""
        self.flowing = np.zeros(0, bool)
        """Whether anything reaches each flow's end."""
        self.arriving_bps = np.zeros(0)
        self.sending_bps = np.zeros(dlinks)
        self._queueing = self._backlogs_move = False
        self._flow_waits_s: Floats | None = None
        """Each flow's time in queues, if it is known for the present backlogs and rates."""

        self.offered_bits = np.zeros(0)
        self.arrived_bits, self.delivered_bits = np.zeros(0), np.zeros(0)
        self.delay_bit_s, self.longest_delay_s = np.zeros(0), np.zeros(0)
        self.carried_bits, self.lost_bits = np.zeros(dlinks), np.zeros(dlinks)
        self.extend(flows)

    def extend(self, flows: Sequence[Flow]) -> None:
        """Adds flows, which offer nothing yet. None may have a rank beyond those of the first."""
        self._flow_waits_s = None
        lengths = np.array([len(flow.dlinks) for flow in flows], int)
        dlinks = np.array([dlink for flow in flows for dlink in flow.dlinks], int)
        ranks = np.array([flow.rank for flow in flows], int).repeat(lengths)
        self._lengths = np.append(self._lengths, lengths)
        self._dlinks = np.append(self._dlinks, dlinks)
        self._queues = np.append(self._queues, dlinks * self._ranks + ranks)
        self.starts = self._lengths.cumsum() - self._lengths
        self.path_delays_s = np.add.reduceat(self.delays_s[self._dlinks], self.starts)
        self.accepted = np.append(self.accepted, np.ones(len(flows)))
        self.loads_bps = np.append(self.loads_bps, np.zeros(len(dlinks)))
        for name in _PER_FLOW_ARRAYS:
            old = getattr(self, name)
            setattr(self, name, np.append(old, np.zeros(len(flows), old.dtype)))

    def set_delay(self, dlink: int, delay_s: float) -> None:
        self.delays_s[dlink] = delay_s
        self.path_delays_s = np.add.reduceat(self.delays_s[self._dlinks], self.starts)

    def lose_in_flight(self, dlink: int) -> None:
        """Counts what is crossing a directed link, as it is cut, among that link's losses."""
        crossing_bits = self.sending_bps[dlink] * self.pass_ratio[dlink] * self.delays_s[dlink]
        self.lost_bits[dlink] += min(crossing_bits, self.carried_bits[dlink])

    def delays_from_blocks_s(self) -> tuple[Floats, Floats]:
        """Returns each flow's delay to its end from behind its last block, and before its first.

        A block is a link that passes nothing, or the queue of a class that is not served. A flow
        that has none gets infinity and 0.
        """
        hop_s, cut = self.delays_s[self._dlinks], self.pass_ratio[self._dlinks] == 0
        starved = (self.inflow_bps - self._served_bps > _EPSILON) & (self._served_bps <= _EPSILON)
        blocked, so_far_s = cut | starved.take(self._queues), hop_s.cumsum()
        beyond_s = so_far_s[self.starts + self._lengths - 1].repeat(self._lengths) - so_far_s
        return (
            np.minimum.reduceat(np.where(blocked, beyond_s + hop_s * ~cut, np.inf), self.starts),
            np.maximum.reduceat(np.where(blocked, beyond_s + hop_s, 0), self.starts),
        )

    def solve(self) -> None:
        """Computes all rates from the inputs.

        A link's load depends on the links upstream, and in a ring theirs depends on it, so this
        iterates.
        """
        (active,) = self.offered_bps.nonzero()
        (hops,) = (self.offered_bps != 0).repeat(self._lengths).nonzero()
        lengths, queues = self._lengths[active], self._queues[hops]
        starts, offered_bps = lengths.cumsum() - lengths, self.offered_bps[active]
        firsts, sent_bps = starts.repeat(lengths), offered_bps.repeat(lengths)
        capacity_bps, pass_ratio = self.capacity_bps[:, None], self.pass_ratio[:, None]
        through, has_backlog = np.ones_like(self.backlog_bits), self.backlog_bits > 0
        sums = np.zeros(len(hops) + 1)
        for round_ in range(_MAX_ROUNDS):
            # A running sum of logarithms gives the product along each path, however long they are.
            np.log(np.maximum(through * pass_ratio, _NOTHING)).take(queues).cumsum(out=sums[1:])
            loads_bps = sent_bps * np.exp(sums[:-1] - sums[firsts])
            inflow: Floats = np.bincount(queues, loads_bps, through.size).astype(float).round(3)
            inflow = inflow.reshape(through.shape)
            wanted = np.where(has_backlog, capacity_bps, inflow)
            served = np.minimum(
                np.maximum(capacity_bps - wanted.cumsum(axis=1) + wanted, 0), wanted
            )
            excess = inflow - served > _EPSILON
            new = np.divide(served, inflow, out=np.ones_like(through), where=excess)
            if np.abs(new - through).max() < _TOLERANCE:
                break
            through = new if round_ < _UNDAMPED_ROUNDS else (through + new) / 2

        overflowing = excess & (self.backlog_bits >= self._limits_bits)
        surplus = np.where(np.abs(inflow - served) > _EPSILON, inflow - served, 0)
        self.inflow_bps, self._served_bps, self.sending_bps = inflow, served, served.sum(axis=1)
        self._dropping_bps = surplus * overflowing
        self.growth_bps = surplus - self._dropping_bps
        self._queueing = bool(surplus.any() or has_backlog.any())
        self._backlogs_move, self._flow_waits_s = bool(self.growth_bps.any()), None

        def at_the_ends_bps(shares: Floats) -> Floats:
            rates_bps = np.zeros_like(self.offered_bps)
            rates_bps[active] = offered_bps * np.multiply.reduceat(shares.take(queues), starts)
            return rates_bps

        self.loads_bps = np.zeros_like(self.loads_bps)
        self.loads_bps[hops] = loads_bps.round(3)
        self.arriving_bps = at_the_ends_bps(np.where(overflowing, through, 1) * pass_ratio)
        self.flowing = at_the_ends_bps(through * pass_ratio) > _EPSILON

    def severed(self) -> Flags:
        """Returns whether each flow crosses a directed link that passes nothing."""
        return np.asarray(np.minimum.reduceat(self.pass_ratio[self._dlinks], self.starts) == 0)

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
        delays_s = worst_s = self.path_delays_s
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
            self._flow_waits_s = np.add.reduceat(waits_s.ravel()[self._queues], self.starts)
        return self._flow_waits_s

    def discard_queued(self, flow: int) -> None:
        """Counts the flow's queued bits as undelivered, now that its far end will discard them."""
        if not self._queueing:
            return
        hops = slice(self.starts[flow], self.starts[flow] + self._lengths[flow])
        queues = self._queues[hops]
        shares = self.loads_bps[hops] / np.maximum(self.inflow_bps.ravel()[queues], _EPSILON)
        queued_bits = float((self.backlog_bits.ravel()[queues] * shares).sum())
        self.delivered_bits[flow] -= min(queued_bits, self.delivered_bits[flow])
