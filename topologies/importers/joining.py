"""Joins sites that lie close together, since each antenna on a mast tends to be surveyed by itself.

The nearest pairs are joined first. The two ends of a link are never joined, however short it is,
and a chain of near sites cannot stretch one site beyond twice the distance.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from topologies.importers.spans import Place
from topologies.network import geocentric

_NEIGHBOURS = 8
Position = tuple[float, ...]


def in_space(place: Place, planar: bool) -> Position:
    """Returns a position in metres, among which short distances are straight lines."""
    return (place[0] * 1e3, place[1] * 1e3) if planar else geocentric(place)


def near_pairs(positions: Mapping[str, Position], within_m: float) -> list[tuple[float, str, str]]:
    """Returns each site with its nearest few within the distance, with the nearest pair first."""
    from scipy.spatial import KDTree  # imported late, as it is slow to import

    at: dict[Position, list[str]] = {}
    for key, position in positions.items():
        at.setdefault(position, []).append(key)
    # A tree is slow with many equal points, so those are paired apart from it.
    pairs = [(0.0, keys[0], key) for keys in at.values() for key in keys[1:]]
    if len(at) > 1:
        points, firsts = np.array(list(at)), [keys[0] for keys in at.values()]
        apart_m, others = KDTree(points).query(
            points, k=_NEIGHBOURS, distance_upper_bound=within_m + 1e-6
        )
        pairs += [
            (float(apart_m[i, k]), firsts[i], firsts[others[i, k]])
            for i, k in zip(*np.nonzero(np.isfinite(apart_m)), strict=True)
            if others[i, k] != i
        ]
    return sorted(pairs, key=lambda pair: pair[0])


def clusters(
    positions: Mapping[str, Position], links: Iterable[tuple[str, str]], within_m: float
) -> Iterator[Sequence[str]]:
    """Yields each set of two or more sites that are one, in the order of `positions`."""
    order = {key: i for i, key in enumerate(positions)}
    members = {key: [key] for key in positions}
    leader = {key: key for key in positions}
    linked: dict[str, set[str]] = {key: set() for key in positions}
    for a, b in links:
        if a in linked and b in linked:
            linked[a].add(b)
            linked[b].add(a)
    for _, one, other in near_pairs(positions, within_m):
        small, large = sorted((leader[one], leader[other]), key=lambda key: len(members[key]))
        if (
            small != large
            and math.dist(positions[small], positions[large]) <= 2 * within_m
            and linked[large].isdisjoint(members[small])
        ):
            leader |= dict.fromkeys(members[small], large)
            members[large] += members.pop(small)
            linked[large] |= linked.pop(small)
    joined = (sorted(keys, key=order.__getitem__) for keys in members.values() if len(keys) > 1)
    yield from sorted(joined, key=lambda keys: order[keys[0]])
