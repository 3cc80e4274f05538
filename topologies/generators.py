"""Synthetic networks. Each is connected, and the same for the same seed in every release."""

import math
import random
from dataclasses import dataclass
from itertools import combinations

import networkx as nx

from topologies.network import Point


@dataclass(frozen=True)
class Shape:
    points: list[Point]
    edges: list[tuple[int, int]]


def ring(nodes: int, hop_m: float) -> Shape:
    radius_m = hop_m / 2 / math.sin(math.pi / nodes)
    angles = (math.tau * i / nodes for i in range(nodes))
    points = [Point(radius_m * math.sin(angle), radius_m * math.cos(angle)) for angle in angles]
    return Shape(points, [(i, (i + 1) % nodes) for i in range(nodes)])


def meshed_tree(nodes: int, hop_m: float, fanout: int) -> Shape:
    """Returns a tree laid out in circles about its root, with neighbours in a circle joined."""
    points, edges, first, depth = [Point(0, 0)], [], 1, 1
    while first < nodes:
        circle = range(first, min(first + fanout**depth, nodes))
        for i in circle:
            angle = math.tau * (i - first + 0.5) / fanout**depth
            points.append(Point(depth * hop_m * math.sin(angle), depth * hop_m * math.cos(angle)))
            edges.append(((i - 1) // fanout, i))
        edges += [(i, i + 1) for i in circle[:-1]]
        first, depth = circle.stop, depth + 1
    return Shape(points, edges)


def geometric(nodes: int, hop_m: float, links: int, seed: int) -> Shape:
    """Returns random sites, joined by a minimum spanning tree and then the next shortest links."""
    points = _scatter(random.Random(seed), nodes, hop_m)
    lengths = {(a, b): math.dist(points[a], points[b]) for a, b in combinations(range(nodes), 2)}
    return Shape(points, _best_edges(lengths, links))


def waxman(nodes: int, hop_m: float, links: int, seed: int, alpha: float) -> Shape:
    """Returns random sites, with links drawn by weight exp(-length / (alpha * longest length))."""
    rng = random.Random(seed)
    points = _scatter(rng, nodes, hop_m)
    lengths = {(a, b): math.dist(points[a], points[b]) for a, b in combinations(range(nodes), 2)}
    reach_m = alpha * max(lengths.values())
    # Sorting by an exponential draw divided by the weight is weighted sampling without replacement.
    # Each key is the logarithm of that quotient.
    keys = {
        edge: math.log(1e-300 - math.log(1 - rng.random())) + m / reach_m
        for edge, m in lengths.items()
    }
    return Shape(points, _best_edges(keys, links))


def _scatter(rng: random.Random, nodes: int, hop_m: float) -> list[Point]:
    """Returns random points in a square whose area is `hop_m` squared for each node."""
    side_m = hop_m * math.sqrt(nodes)
    return [Point(side_m * rng.random(), side_m * rng.random()) for _ in range(nodes)]


def _best_edges(keys: dict[tuple[int, int], float], links: int) -> list[tuple[int, int]]:
    """Returns the minimum spanning tree by key, plus the next lowest edges, `links` in all."""
    components: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    tree, rest = [], []
    for a, b in sorted(keys, key=keys.__getitem__):
        if components[a] == components[b]:
            rest.append((a, b))
        else:
            components.union(a, b)
            tree.append((a, b))
    return sorted(tree + rest[: max(links - len(tree), 0)])
