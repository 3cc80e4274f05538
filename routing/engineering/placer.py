"""Finds the best placement of all streams, given the links' limits and the demands.

The linear program gives the ideal rates, as if streams could be divided at will. A basic solution
splits only a few of them, and those are rounded to whole flows. If a stream then does not fit, as
may a single flow, it is pinned and the program solved again, so that the others make way. Streams
whose move the rounding has made needless stay where they were. Last, if the routes cannot carry
everything, the program sets the limits on those fixed routes, and limited flows move to any route
on which more of them gets through.

With many flows the result is all but optimal. With few it is a heuristic, since placing whole flows
is NP-hard, so the present routes are kept unless the new ones are better.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from routing.engineering.capacities import Limits
from routing.engineering.placements import (
    Allotment,
    Placement,
    Stream,
    admitted_bps,
    crosses,
    is_limited,
    loads_bps,
    offered_bps,
)
from routing.engineering.rounding import Rounder, in_whole_parts
from routing.path_model import MOVE_COST, Problem, Rates
from routing.path_program import PathProgram
from routing.paths import Floats, PathFinder

_MISFIT = 0.02
"""A stream is pinned if its rounding overloads a link by more than this share of the stream."""
_MAX_ROUNDS, _ROUNDS_TIMES_STREAMS = 8, 1000
"""A large network gets fewer rounds of pinning. Each takes longer there, and gains less."""
_MAX_IMPROVEMENTS = 10
_NEGLIGIBLE = 1e-5
"""A stream that loses less than this share is not limited."""
_INDIFFERENT = 1e-3
"""Two placements are equal in an aim if they differ by less than this share of the least demand."""
_SHORTENING_COST = 1e-4


class Placer:
    def __init__(self, finder: PathFinder, streams: Sequence[Stream], demand_bps: Floats) -> None:
        self._streams = streams
        self._ranks = np.array([each.rank for each in streams])
        self._parts = np.array([each.parts for each in streams])
        self._is_policed = np.array([each.is_policed for each in streams], bool)
        pairs = [(each.service.src, each.service.dst) for each in streams]
        self._program = PathProgram(finder, pairs, self._ranks.tolist(), demand_bps)

    def place(
        self,
        limits: Limits,
        demand_bps: Floats,
        present: Sequence[Placement],
        shorten: bool = False,
    ) -> list[Placement]:
        """Returns each stream's placement. To `shorten` routes, it moves any amount of traffic."""
        # Of equal amounts it is better to move small flows, which fit, and less critical ones.
        biases = demand_bps / self._parts / (demand_bps.max() or 1) - self._ranks / 4 / len(present)
        problem = Problem(
            limits.capacity_bps,
            demand_bps,
            limits.target_bps,
            _offers_bps(present, demand_bps),
            move_costs=_SHORTENING_COST if shorten else MOVE_COST * (1 + biases / 5),
        )
        rounded, had_misfits = self._route(problem, limits, present)
        staying = self._off_closed_links(limits, demand_bps, present)
        routed = [rounded.get(i, each) for i, each in enumerate(staying)]
        if not shorten:
            self._undo_needless_moves(limits, demand_bps, routed, staying, present)
        placed = self._limited(problem, routed)
        if (had_misfits or shorten) and any(present):
            unmoved = self._limited(problem, staying)
            aims = (self._aims(limits, demand_bps, each, shorten) for each in (placed, unmoved))
            gains = np.subtract(*aims) / demand_bps[demand_bps > 0].min(initial=np.inf)
            if next((gain for gain in gains if abs(gain) > _INDIFFERENT), 0) >= 0:
                placed = unmoved
        return self._improved(problem, limits, placed)

    def _improved(
        self, problem: Problem, limits: Limits, placed: list[Placement]
    ) -> list[Placement]:
        """Moves limited flows to where more of them gets through, for as long as any can."""
        for _ in range(_MAX_IMPROVEMENTS * any(map(is_limited, placed))):
            rates_bps = dict(enumerate(map(admitted_bps, placed, problem.demand_bps.tolist())))
            rounder = Rounder(self._program, self._streams, limits, rates_bps)
            if not (better := rounder.improve(problem.demand_bps, placed)):
                break
            routed = [better.get(i) or _unlimited(each) for i, each in enumerate(placed)]
            placed = self._limited(problem, routed)
        return placed

    def _route(
        self, problem: Problem, limits: Limits, present: Sequence[Placement]
    ) -> tuple[dict[int, Placement], bool]:
        """Returns the routes of each stream that gets any rate, and whether any did not fit."""
        pins: dict[int, Placement] = {}
        rounds = _ROUNDS_TIMES_STREAMS // (np.count_nonzero(problem.demand_bps) or 1)
        for _ in range(min(max(rounds, 1), _MAX_ROUNDS)):
            rates_bps = self._program.solve(problem)
            placements, misfits = self._rounded(problem, limits, rates_bps, present)
            if not misfits:
                break
            pins |= {i: placements[i] for i in misfits}
            offers_bps = {i: offered_bps(pins[i], problem.demand_bps[i]) for i in misfits}
            present_bps = {**problem.present_bps, **offers_bps}
            problem = replace(problem, present_bps=present_bps, pinned=frozenset(pins))
        return placements | pins, bool(pins)

    def _rounded(
        self,
        problem: Problem,
        limits: Limits,
        rates_bps: Mapping[int, Rates],
        present: Sequence[Placement],
    ) -> tuple[dict[int, Placement], list[int]]:
        """Returns the streams' routes in whole parts, and the streams that do not fit."""
        streams, demand_bps = self._streams, problem.demand_bps
        placements, uneven, misfits = {}, [], []
        for i in rates_bps.keys() - problem.pinned:
            if placement := in_whole_parts(streams[i], rates_bps[i]):
                placements[i] = placement
            else:
                uneven.append(i)
        if not uneven:
            return placements, []
        rounder = Rounder(self._program, streams, limits, rates_bps)
        for i in sorted(
            uneven, key=lambda i: (streams[i].rank, -demand_bps[i] / self._parts[i], i)
        ):
            placements[i], misfit_bps = rounder.round(i, demand_bps.item(i), present[i])
            if misfit_bps > _MISFIT * demand_bps[i]:
                misfits.append(i)
        return placements, misfits

    def _off_closed_links(
        self, limits: Limits, demand_bps: Floats, present: Sequence[Placement]
    ) -> list[Placement]:
        """Returns the present routes without their limits.

        A stream that no policer holds back may send at any time, even if the program gives it
        nothing. If it crosses a link that is out of use, it takes its shortest route instead.
        """
        closed = limits.closed
        placements = list(map(_unlimited, present))
        is_free = ~self._is_policed | (demand_bps == 0)
        astray = [
            i
            for i, each in enumerate(present)
            if not each or (is_free[i] and crosses(each, closed))
        ]
        lengths = self._program.lengths
        weights = lengths + lengths.sum() * (limits.target_bps == 0)  # those are a last resort
        routes = self._program.shortest(np.where(limits.capacity_bps > 0, weights, np.inf), astray)
        for i, route in zip(astray, routes, strict=True):
            if route:
                placements[i] = {route: Allotment(self._streams[i].parts)}
        return placements

    def _undo_needless_moves(
        self,
        limits: Limits,
        demand_bps: Floats,
        placements: list[Placement],
        staying: Sequence[Placement],
        present: Sequence[Placement],
    ) -> None:
        """Leaves on its present routes each stream that still fits there, the largest first."""
        dlinks, offers_bps = len(limits.target_bps), _offers_bps(placements, demand_bps)
        room_bps = limits.target_bps - loads_bps(offers_bps.values(), dlinks)
        moved = [i for i in offers_bps if present[i] and placements[i] != staying[i]]
        for i in sorted(moved, key=lambda i: -demand_bps[i]):
            old_bps = loads_bps([offered_bps(staying[i], demand_bps[i])], dlinks)
            freed_bps = room_bps + loads_bps([offers_bps[i]], dlinks)
            if (old_bps <= np.maximum(freed_bps, 0)).all():
                placements[i], room_bps = staying[i], freed_bps - old_bps

    def _limited(self, problem: Problem, placements: list[Placement]) -> list[Placement]:
        """Returns the placements with the limits that leave no link overloaded."""
        offers_bps = _offers_bps(placements, problem.demand_bps)
        load_bps = loads_bps(offers_bps.values(), len(problem.capacity_bps))
        if not (overloaded := load_bps > problem.capacity_bps * (1 + _NEGLIGIBLE)).any():
            return placements
        # The other streams cannot meet a shortage, and only add to the load of links with room.
        full = set(np.flatnonzero(overloaded).tolist())
        rivals = {i: each for i, each in offers_bps.items() if crosses(each, full)}
        demand_bps = problem.demand_bps * np.isin(np.arange(len(placements)), list(rivals))
        fixed = Problem(problem.capacity_bps, demand_bps, None, rivals, frozenset(rivals))
        rates_bps, limited = self._program.solve(fixed), list(placements)
        for i, offers in rivals.items():
            allotments = limited[i] = {}
            for route, offer_bps in offers.items():
                bps = rates_bps.get(i, {}).get(route, 0.0)
                is_whole = bps > offer_bps * (1 - _NEGLIGIBLE)
                allotments[route] = Allotment(
                    placements[i][route].parts, math.inf if is_whole else bps
                )
        return limited

    def _aims(
        self, limits: Limits, demand_bps: Floats, placements: Sequence[Placement], shorten: bool
    ) -> Floats:
        """Returns the figures to minimise, the most important first."""
        lengths = self._program.lengths
        rates_bps = list(map(admitted_bps, placements, demand_bps.tolist()))
        lost_bps = demand_bps - [sum(each.values()) for each in rates_bps]
        unfair_bps = lost_bps**2 / np.maximum(demand_bps, 1) / 10
        by_rank = [np.bincount(self._ranks, each) for each in (lost_bps, unfair_bps)]
        load_bps = loads_bps(rates_bps, len(lengths))
        excess_bps = np.maximum(load_bps - limits.target_bps, 0).sum()
        return np.append(np.ravel(by_rank, "F"), [excess_bps, shorten * (load_bps @ lengths)])


def _offers_bps(placements: Sequence[Placement], demand_bps: Floats) -> dict[int, Rates]:
    return {i: offered_bps(placements[i], bps) for i, bps in enumerate(demand_bps.tolist()) if bps}


def _unlimited(placement: Placement) -> Placement:
    if not is_limited(placement):
        return placement
    return {route: Allotment(each.parts) for route, each in placement.items()}
