"""The searches behind `PathFinder.disjoint_pair` and `PathFinder.avoiding`.

The shortest path alone may block every second path. Suurballe's algorithm therefore lets the second
path undo links of the first by crossing them backwards, and the two are untangled afterwards. It
runs on a graph in which each node is an edge, so that the paths can be node-disjoint too.
"""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import networkx as nx

from routing.srlgs import NO_ROUTE, Links, Route
from topologies.network import DirectedLink, Network, Path


class DisjointSearch:
    def __init__(self, network: Network, weights: Mapping[str, int]) -> None:
        self._network = network
        self._weights = weights

    def links_of_pair(self, src: str, dst: str) -> list[DirectedLink] | None:
        """Returns the links of the lightest disjoint pair, which shares a node only if it must."""
        if self._components[src] != self._components[dst]:
            return None
        graph = self._graph
        start, goal = (src, "out"), (dst, "in")
        search: Any = nx.dijkstra_predecessor_and_distance
        before, distance = search(graph, start, weight=lambda a, b, edge: edge["forward"])
        taken: set[tuple[Hashable, Hashable]] = set()
        vertex = goal
        while vertex != start:
            taken.add((before[vertex][0], vertex))
            vertex = before[vertex][0]

        def residual(sharing: bool, a: Hashable, b: Hashable, edge: dict[str, Any]) -> int | None:
            if edge["forward"] is None:
                return 0 if (b, a) in taken else None
            if (a, b) in taken and not (sharing and edge["is_node"]):
                return None
            return int(edge["forward"] + distance[a] - distance[b])

        for sharing in (False, True):
            with suppress(nx.NetworkXNoPath):
                second = set(
                    pairwise(nx.dijkstra_path(graph, start, goal, partial(residual, sharing)))
                )
                used = [
                    b
                    for a, b in taken ^ second
                    if (b, a) not in taken | second and isinstance(b, DirectedLink)
                ]
                return sorted(used)
        return None

    @cached_property
    def _graph(self) -> "nx.DiGraph[Hashable]":
        """The search graph, in which each node is an edge and each directed link a vertex.

        Directed links need vertices of their own because links may be parallel.
        """
        graph: nx.DiGraph[Hashable] = nx.DiGraph()
        edges: list[tuple[Hashable, Hashable, int]] = [
            ((n, "in"), (n, "out"), 0) for n in self._network.nodes
        ]
        for dlink in self._network.directed_links:
            edges += [
                ((dlink.src, "out"), dlink, self._weights[dlink.link]),
                (dlink, (dlink.dst, "in"), 0),
            ]
        for i, (a, b, weight) in enumerate(edges):
            graph.add_edge(a, b, forward=weight, is_node=i < len(self._network.nodes))
            graph.add_edge(b, a, forward=None)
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
