"""Rounds the rates of the linear program to whole parts of streams, such as flows.

Each route first gets the whole parts that its rate calls for. Each part that is left then goes
where most of it gets through, counting only the traffic of its own rank and above. So a stream
never settles for a narrow route because less critical traffic fills a wider one. Limited
streams are improved by the same rule, one part at a time.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from routing.engineering.capacities import Limits
from routing.engineering.placements import (
    Allotment,
    Placement,
    Stream,
    is_limited,
    loads_bps,
    offered_bps,
)
from routing.path_model import Rates, Route
from routing.path_program import PathProgram
from routing.paths import Floats

_PRECISION = 1e-4
"""Rates that differ by less than this share of a part count as equal."""
_WORTHWHILE = 0.005
"""A part moves only to get this much more of itself through."""


def in_whole_parts(stream: Stream, rates_bps: Rates) -> Placement | None:
    """Returns the placement that has the proportions of these rates, if whole parts can."""
    if len(rates_bps) == 1:
        return dict.fromkeys(rates_bps, Allotment(stream.parts))
    part_bps = sum(rates_bps.values()) / stream.parts
    parts = {route: bps / part_bps for route, bps in rates_bps.items()}
    if len(parts) > stream.max_lsps or any(abs(n - round(n)) > _PRECISION for n in parts.values()):
        return None
    return {route: Allotment(round(n)) for route, n in parts.items() if round(n)}


class Rounder:
    """Rounds streams one after another, each in view of where the others are by then."""

    def __init__(
        self,
        program: PathProgram,
        streams: Sequence[Stream],
        limits: Limits,
        rates_bps: Mapping[int, Rates],
    ) -> None:
        self._program = program
        self._streams = streams
        self._limits = limits
        self._rates_bps = rates_bps
        by_rank: list[list[Rates]] = [[] for _ in range(1 + max(s.rank for s in streams))]
        for i, rates in rates_bps.items():
            by_rank[streams[i].rank].append(rates)
        self._loads_bps = np.array([loads_bps(each, len(limits.target_bps)) for each in by_rank])

    def round(self, number: int, demand_bps: float, present: Placement) -> tuple[Placement, float]:
        """Returns the stream's routes, and how much of its ideal rate finds no room on them."""
        stream, rates_bps = self._streams[number], self._rates_bps[number]
        room_bps = self._limits.capacity_bps - self._loads_bps.sum(axis=0)
        room_bps += loads_bps([rates_bps], len(room_bps))
        part_bps, own_bps = demand_bps / stream.parts, self._loads_bps[stream.rank]
        carried_part_bps = sum(rates_bps.values()) / stream.parts
        parts = {}
        for i, route in enumerate(sorted(rates_bps, key=rates_bps.__getitem__, reverse=True)):
            whole = int(rates_bps[route] / carried_part_bps + _PRECISION) * (i < stream.max_lsps)
            own_bps[list(route)] -= max(rates_bps[route] - whole * part_bps, 0)
            if whole:
                parts[route] = whole
        for _ in range(stream.parts - sum(parts.values())):
            kept = (route for route, each in present.items() if each.parts > parts.get(route, 0))
            route, passing_bps = self._best_route(number, part_bps, parts, set(kept))
            parts[route] = parts.get(route, 0) + 1
            own_bps[list(route)] += passing_bps
        placement = {route: Allotment(count) for route, count in parts.items()}
        carried_bps = loads_bps([offered_bps(placement, sum(rates_bps.values()))], len(room_bps))
        return placement, float((carried_bps - np.maximum(room_bps, 0)).max())

    def improve(self, demand_bps: Floats, placements: Sequence[Placement]) -> dict[int, Placement]:
        """Returns new routes for the limited streams that could get more through elsewhere."""
        improved, limited = {}, [i for i, each in enumerate(placements) if is_limited(each)]
        for rank in sorted({self._streams[i].rank for i in limited}):
            members = [i for i in limited if self._streams[i].rank == rank]
            least_bps = _WORTHWHILE * min(demand_bps[i] / self._streams[i].parts for i in members)
            room_bps = self._limits.capacity_bps - self._loads_bps[: rank + 1].sum(axis=0)
            weights = np.where(room_bps > least_bps, self._program.lengths, np.inf)
            for i, route in zip(members, self._program.shortest(weights, members), strict=True):
                if route and (better := self._improved(i, demand_bps.item(i), placements[i])):
                    improved[i] = better
        return improved

    def _improved(self, number: int, demand_bps: float, placement: Placement) -> Placement | None:
        stream = self._streams[number]
        part_bps, own_bps = demand_bps / stream.parts, self._loads_bps[stream.rank]
        parts, has_moved = Counter({route: each.parts for route, each in placement.items()}), False
        for old, (count, limit_bps) in placement.items():
            for left in reversed(range(count if limit_bps < math.inf else 0)):
                had_bps = min(max(limit_bps - left * part_bps, 0), part_bps)
                own_bps[list(old)] -= had_bps
                parts[old] -= 1
                new, passing_bps = self._best_route(number, part_bps, +parts, {old})
                if passing_bps < had_bps + _WORTHWHILE * part_bps:
                    new, passing_bps = old, had_bps
                own_bps[list(new)] += passing_bps
                parts[new] += 1
                if new == old:
                    break
                has_moved = True
        return {route: Allotment(n) for route, n in (+parts).items()} if has_moved else None

    def _best_route(
        self, number: int, part_bps: float, parts: Mapping[Route, int], kept: set[Route]
    ) -> tuple[Route, float]:
        """Returns the route for one more part, and the rate of it that would get through.

        On the routes in `kept`, the part would not have to move.
        """
        stream, (capacity_bps, target_bps) = self._streams[number], self._limits
        rates_bps, total_bps = self._rates_bps[number], self._loads_bps.sum(axis=0)
        usable, lengths = capacity_bps > 0, self._program.lengths
        # A part may displace less critical traffic, but had better not, and better keep the target.
        above_bps = self._loads_bps[: stream.rank + 1].sum(axis=0)
        rooms_bps = capacity_bps - above_bps, capacity_bps - total_bps, target_bps - total_bps

        def fit(route: Route, room_bps: Floats) -> int:
            return round(min(max(room_bps[list(route)].min() / part_bps, 0), 1) / _PRECISION)

        def merit(route: Route) -> tuple[float, ...]:
            wanted = rates_bps.get(route, 0) / (sum(rates_bps.values()) or 1) * stream.parts
            fits = (fit(route, room_bps) for room_bps in rooms_bps)
            return (
                bool(usable[list(route)].all()),
                *fits,
                route in kept,
                wanted - parts.get(route, 0),
                -lengths[list(route)].sum(),
            )

        may_add = len(parts) < stream.max_lsps
        routes = [*parts, *rates_bps, *sorted(kept)] if may_add else parts
        best = max(routes, key=merit)
        for room_bps in rooms_bps[:2] if may_add else ():
            least = fit(best, room_bps)
            while least < 1 / _PRECISION:
                is_wider = usable & (room_bps >= (least + 1) * _PRECISION * part_bps)
                (wider,) = self._program.shortest(np.where(is_wider, lengths, np.inf), [number])
                if not wider:
                    break
                best, least = max(best, wider, key=merit), fit(wider, room_bps)
        return best, fit(best, rooms_bps[0]) * _PRECISION * part_bps
