"""Constrained shortest path first, with the tie-breaks of section IV.A."""

import math
import random
from collections.abc import Mapping
from functools import cache

import numpy as np

from routing.graph import Graph, Weights
from topologies.network import Hop, Path


def cspf(
    graph: Graph,
    weights: Weights,
    src: str,
    dst: str,
    free_bps: Mapping[Hop, float],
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
            hop: min(
                free_bps[hop] - wanted_bps if wanted_bps else math.inf,
                free_bps[hop.back] - reverse_bps,
            )
            for hop in graph.network.hops
        }
        wanted_bps = 0
    if needs_room and (wanted_bps or reverse_bps):
        roomy = [free_bps[hop] >= wanted_bps for hop in graph.network.hops]
        weights = np.where(roomy, weights, np.inf)
    tree = graph.trees(weights, [dst])[dst]
    if src not in tree:
        return None

    @cache
    def room_bps(node: str) -> float:
        rooms = (min(free_bps[hop], room_bps(hop.dst)) for hop in tree.get(node, ()))
        return max(rooms, default=math.inf)

    def widest(node: str) -> list[Hop]:
        return [h for h in tree[node] if min(free_bps[h], room_bps(h.dst)) >= room_bps(src)]

    @cache
    def length(node: str) -> int:
        return 0 if node == dst else 1 + min(length(hop.dst) for hop in widest(node))

    draw, path, node = random.Random(seed).random, [], src
    while node != dst:
        equals = [hop for hop in widest(node) if length(hop.dst) < length(node)]
        path.append(equals[int(draw() * len(equals))])
        node = path[-1].dst
    return tuple(path)
