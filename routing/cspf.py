"""Constrained shortest path first, with the tie-breaks of section IV.A."""

import math
import random
from collections.abc import Mapping
from functools import cache

import numpy as np

from routing.paths import PathFinder, Weights
from topologies.network import DirectedLink, Path


def cspf(
    finder: PathFinder,
    weights: Weights,
    src: str,
    dst: str,
    free_bps: Mapping[DirectedLink, float],
    wanted_bps: float = 0.0,
    seed: str = "",
    reverse_bps: float = 0.0,
    needs_room: bool = True,
) -> Path | None:
    """The cheapest path with room for `wanted_bps`, and for `reverse_bps` on its way back.

    Of several, the one with the most room; then the one with the fewest hops; then one at random.
    Without `needs_room`, room only breaks ties.
    """
    if reverse_bps:  # a hop then has the room that its tighter direction would be left with
        free_bps = {
            dlink: min(
                free_bps[dlink] - wanted_bps if wanted_bps else math.inf,
                free_bps[dlink.back] - reverse_bps,
            )
            for dlink in finder.network.directed_links
        }
        wanted_bps = 0
    if needs_room and (wanted_bps or reverse_bps):
        roomy = [free_bps[dlink] >= wanted_bps for dlink in finder.network.directed_links]
        weights = np.where(roomy, weights, np.inf)
    tree = finder.trees(weights, [dst])[dst]
    if src not in tree:
        return None

    @cache
    def room_bps(node: str) -> float:
        rooms = (min(free_bps[dlink], room_bps(dlink.dst)) for dlink in tree.get(node, ()))
        return max(rooms, default=math.inf)

    def widest(node: str) -> list[DirectedLink]:
        return [h for h in tree[node] if min(free_bps[h], room_bps(h.dst)) >= room_bps(src)]

    @cache
    def length(node: str) -> int:
        return 0 if node == dst else 1 + min(length(dlink.dst) for dlink in widest(node))

    draw, path, node = random.Random(seed).random, [], src
    while node != dst:
        equals = [dlink for dlink in widest(node) if length(dlink.dst) < length(node)]
        path.append(equals[int(draw() * len(equals))])
        node = path[-1].dst
    return tuple(path)
