"""Decides which links a drawn line stands for.

A line is a link between its ends. If it has vertices on named points, it is a link for each hop
between them, unless it is a straight path profile that only happens to pass one. A line that
returns to its start, and passes no point, is an outline or a mast.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

from topologies.importers.notes import Tally
from topologies.importers.spans import Place
from topologies.network import geocentric

Line = list[Place]
Hop = tuple[Place, Place]
_SAME_M = 0.5
_STRAIGHT = 1.002
"""A line is straight if its length is at most this times the distance between its ends."""


def apart_m(one: Place, other: Place) -> float:
    return math.dist(geocentric(one), geocentric(other))


class Tracer:
    def __init__(self, named_points: Iterable[Place], within_m: float, tally: Tally) -> None:
        self._points = list(dict.fromkeys(named_points))
        self._within_m = max(within_m, _SAME_M)
        self._tally = tally

    def hops(self, parts: Sequence[Line], label: str) -> list[Hop]:
        """Returns the links of one feature. Parts with the same ends, as of a beam, are one."""
        found: dict[frozenset[Place], Hop] = {}
        for line in _chained(parts):
            for hop in self._hops_of(line, label):
                found.setdefault(frozenset(hop), hop)
        if len(found) > 1:
            self._tally.add(
                "split {count} into a link for each part, or each hop between named points; these "
                "keep the line's attributes, except for its length and end names: {names}",
                label,
            )
        return list(found.values())

    def _hops_of(self, line: Line, label: str) -> list[Hop]:
        stops = [0, *self._stops(line), len(line) - 1]
        if 2 * (len(stops) - 2) < len(line) - 2 and _is_straight(line):
            stops = [0, len(line) - 1]
        pieces = [line[a : b + 1] for a, b in pairwise(stops)]
        links = [each for each in pieces if apart_m(each[0], each[-1]) > _SAME_M]
        if not links:
            self._tally.add("left out {count} with both ends in one place: {names}", label)
        elif not all(map(_is_straight, links)):
            self._tally.add(
                "joined the ends of {count} with bends directly; if a bend is a site, put a named "
                "point on it: {names}",
                label,
            )
        return [(each[0], each[-1]) for each in links]

    def _stops(self, line: Line) -> list[int]:
        """Returns the inner vertices that lie on points, with the nearest for each visit."""
        if len(line) < 3 or not self._points:
            return []
        distances_m, points = self._tree.query(
            [geocentric(each) for each in line], distance_upper_bound=self._within_m
        )
        visits: list[tuple[int, float, int]] = []
        for i, (point, distance_m) in enumerate(zip(points, distances_m, strict=True)):
            # An end is the vertex of its own visit, however near another vertex is.
            visit = (point, -1 if i in (0, len(line) - 1) else distance_m, i)
            if math.isinf(distance_m):
                continue
            if visits and visits[-1][0] == point:
                visits[-1] = min(visits[-1], visit)
            else:
                visits.append(visit)
        return [i for _, distance_m, i in visits if distance_m >= 0]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # imported late, as it is slow to import

        return KDTree([geocentric(each) for each in self._points])


def _chained(parts: Sequence[Line]) -> list[Line]:
    """Joins each part to the one before, if it goes on from there and does not just lead back."""
    lines: list[Line] = []
    for part in filter(None, parts):
        last = lines[-1] if lines else None
        goes_on = last and apart_m(last[-1], part[0]) <= _SAME_M
        if last and goes_on and (len(last) > 2 or apart_m(last[0], part[-1]) > _SAME_M):
            last += part[1:]
        else:
            lines.append(list(part))
    return lines


def _is_straight(line: Line) -> bool:
    length_m = sum(apart_m(*step) for step in pairwise(line))
    return length_m <= _STRAIGHT * apart_m(line[0], line[-1])
