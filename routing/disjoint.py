"""The searches behind `PathFinder.disjoint_pair` and `PathFinder.avoiding`.

The shortest path alone may block every second path. Suurballe's algorithm therefore lets the second
path undo links of the first by crossing them backwards, and the two are untangled afterwards. It
runs on a graph in which each node is an edge, so that the paths can be node-disjoint too.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any

import networkx as nx

from routing.srlgs import NO_ROUTE, Links, Route
from topologies.network import DirectedLink, Network, Path

_Graph = Sequence[Sequence[tuple[int, int]]]
"""For each vertex, the vertices that it leads to, each with the weight of the edge."""


class DisjointSearch:
    def __init__(self, network: Network, weights: Mapping[str, int]) -> None:
        self._network = network
        self._weights = weights
        # A node's vertices are its entry and, next to that, its exit. Directed links follow.
        self._entries = {node: 2 * i for i, node in enumerate(network.nodes)}
        self._first_dlink = 2 * len(network.nodes)
        self._trees: dict[int, tuple[list[int], list[float]]] = {}
        """The last shortest-path tree, by its root, since services often come by source."""

    def links_of_pair(self, src: str, dst: str) -> list[DirectedLink] | None:
        """Returns the links of the lightest disjoint pair, which shares a node only if it must."""
        if self._components[src] != self._components[dst]:
            return None
        start, goal = self._entries[src] + 1, self._entries[dst]
        if start not in self._trees:
            self._trees = {start: _dijkstra(self._graph, start, None, [0] * len(self._graph))}
        before, distances = self._trees[start]
        taken = _edges_to(goal, before)
        for sharing in (False, True):
            before, _ = _dijkstra(self._residual(taken, sharing), start, goal, distances)
            if second := _edges_to(goal, before):
                return sorted(
                    self._network.directed_links[b - self._first_dlink]
                    for a, b in taken ^ second
                    if b >= self._first_dlink and (b, a) not in taken and (b, a) not in second
                )
        return None

    def _residual(self, taken: set[tuple[int, int]], sharing: bool) -> _Graph:
        """Returns the graph with the taken edges reversed. If `sharing`, nodes stay passable."""
        graph = list(self._graph)
        for a, b in taken:
            is_node = max(a, b) < self._first_dlink
            back = a, -dict(self._graph[a])[b]
            if not (sharing and is_node):
                graph[a] = [edge for edge in graph[a] if edge[0] != b]
            is_entry = b < self._first_dlink and not is_node
            graph[b] = [*graph[b], back] if is_entry else [back, *graph[b]]
        return graph

    @cached_property
    def _graph(self) -> _Graph:
        """The search graph, in which each node is an edge and each directed link a vertex.

        Directed links need vertices of their own because links may be parallel.
        """
        graph: list[list[tuple[int, int]]] = []
        for entry in self._entries.values():
            graph += [(entry + 1, 0)], []
        for dlink in self._network.directed_links:
            graph[self._entries[dlink.src] + 1].append((len(graph), self._weights[dlink.link]))
            graph.append([(self._entries[dlink.dst], 0)])
        return graph

    @cached_property
    def _components(self) -> dict[str, int]:
        """Each node's 2-edge-connected component: no single link's failure splits a component."""
        graph: Any = nx.MultiGraph()
        graph.add_nodes_from(self._network.nodes)
        graph.add_edges_from(link.ends for link in self._network.links.values())
        graph.remove_edges_from(list(nx.bridges(graph)))
        return {node: i for i, part in enumerate(nx.connected_components(graph)) for node in part}

    @cached_property
    def _multigraph(self) -> Any:
        return nx.MultiGraph([(*link.ends, name, {}) for name, link in self._network.links.items()])

    def route(self, src: str, dst: str) -> Route:
        """Returns the lightest path as a function of the links that it must avoid.

        The SRLG search calls it thousands of times, so it searches from both ends.
        """
        graph, weights = self._multigraph, self._weights

        def avoiding(barred: Links) -> tuple[float, Path]:
            def weight(a: str, b: str, links: Iterable[str]) -> int | None:
                return min((weights[link] for link in links if link not in barred), default=None)

            try:
                cost, nodes = nx.bidirectional_dijkstra(graph, src, dst, weight)
            except nx.NetworkXNoPath:
                return NO_ROUTE
            return cost, tuple(
                DirectedLink(
                    min((k for k in graph[a][b] if k not in barred), key=weights.__getitem__), a, b
                )
                for a, b in pairwise(nodes)
            )

        return cache(avoiding)


def _dijkstra(
    graph: _Graph, start: int, goal: int | None, potentials: Sequence[float]
) -> tuple[list[int], list[float]]:
    """Returns each vertex's predecessor, or -1, and its distance. It stops at the goal.

    Vertices are visited in the order of their distance less their potential, which lets an edge
    have a negative weight. Of equal paths, the first one found wins. NetworkX's search takes
    several times as long, and a large network needs two searches for each service.
    """
    before, distances = [-1] * len(graph), [math.inf] * len(graph)
    distances[start], found = 0, 0
    heap: list[tuple[float, int, int, float]] = [(0, found, start, 0)]
    while heap:
        _, _, vertex, distance = heappop(heap)
        if vertex == goal:
            break
        if distance > distances[vertex]:
            continue
        for onward, weight in graph[vertex]:
            if (further := distance + weight) < distances[onward]:
                before[onward], distances[onward] = vertex, further
                found += 1
                heappush(heap, (further - potentials[onward], found, onward, further))
    return before, distances


def _edges_to(vertex: int, before: Sequence[int]) -> set[tuple[int, int]]:
    edges = set()
    while before[vertex] >= 0:
        edges.add((before[vertex], vertex))
        vertex = before[vertex]
    return edges
