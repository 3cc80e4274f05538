"""Shortest paths and disjoint pairs, on networks that may have parallel links.

A path is shorter when its links cost less in sum. A link costs 1, unless it or the network's
metric says otherwise. Distance breaks ties.
"""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any

import networkx as nx

from routing.risks import (
    NO_ROUTE,
    Kind,
    Links,
    Route,
    common_risks,
    most_diverse,
    pinned,
    with_fewer_risks,
)
from topologies.network import DirectedLink, Network, Path, nodes_of

_COST_UNIT = 10**12  # whole numbers keep ties exact; this leaves room for the metres below it
_AVOID: tuple[Kind, ...] = "link", "risk", "node"


class PathFinder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._weights = {
            name: round(cost * _COST_UNIT + (network.length_m(name) or 0))
            for name, cost in network.costs("hops").items()
        }

    def shortest(
        self, src: str, dst: str, over: Iterable[DirectedLink] | None = None
    ) -> Path | None:
        """The shortest path over the given hops, or over all."""
        graph = self._whole if over is None else self._of_dlinks(over)
        try:
            return tuple(graph[a][b]["dlink"] for a, b in pairwise(nx.dijkstra_path(graph, src, dst)))
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return None

    def _of_dlinks(self, dlinks: Iterable[DirectedLink]) -> "nx.DiGraph[str]":
        graph: nx.DiGraph[str] = nx.DiGraph()
        for dlink in sorted(dlinks, key=lambda dlink: self._weights[dlink.link]):
            if not graph.has_edge(dlink.src, dlink.dst):  # of parallel links, the lightest
                graph.add_edge(dlink.src, dlink.dst, weight=self._weights[dlink.link], dlink=dlink)
        return graph

    @cached_property
    def _whole(self) -> "nx.DiGraph[str]":
        return self._of_dlinks(self._network.directed_links)

    @cached_property
    def _rings(self) -> dict[str, int]:
        """Nodes have the same number if no single link's failure parts them."""
        graph: Any = nx.MultiGraph()
        graph.add_nodes_from(self._network.nodes)
        graph.add_edges_from(link.ends for link in self._network.links.values())
        graph.remove_edges_from(list(nx.bridges(graph)))
        return {node: i for i, part in enumerate(nx.connected_components(graph)) for node in part}

    @cached_property
    def _multigraph(self) -> Any:
        return nx.MultiGraph([(*link.ends, name, {}) for name, link in self._network.links.items()])

    def _route(self, src: str, dst: str) -> Route:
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

    def _weight(self, path: Path) -> int:
        return sum(self._weights[dlink.link] for dlink in path)

    def avoiding(self, path: Path) -> Path | None:
        """The shortest that shares with `path` no link, fewest SRLGs and if possible no node."""
        src, *between, dst = nodes_of(path)
        links = {dlink.link for dlink in path}
        other_links = [dlink for dlink in self._network.directed_links if dlink.link not in links]
        other_nodes = [dlink for dlink in other_links if dlink.dst not in between]
        other = self.shortest(src, dst, other_nodes) or self.shortest(src, dst, other_links)
        if not other or not self._network.risk_groups:
            return other
        choices = [(pinned(path), self._route(src, dst))]
        return with_fewer_risks(self._network, (path, other), choices, _AVOID)[1]

    def disjoint_pair(self, src: str, dst: str) -> tuple[Path, Path] | None:
        """The link-disjoint pair of least total weight, shorter first.

        It shares as few SRLGs as any pair can, and then a node only if it must.
        """
        network, pair = self._network, self._lightest_pair(src, dst)
        if not pair or not common_risks(network, pair):
            return pair
        route = self._route(src, dst)
        # If the search gives up, one of the two paths may still have a better partner.
        one, other = most_diverse(network, route, route, _AVOID) or with_fewer_risks(
            network, pair, [(pinned(path), route) for path in pair], _AVOID
        )
        if len(common_risks(network, (one, other))) == len(common_risks(network, pair)):
            return pair
        return (one, other) if self._weight(one) <= self._weight(other) else (other, one)

    def _lightest_pair(self, src: str, dst: str) -> tuple[Path, Path] | None:
        """The same without regard to SRLGs.

        The shortest path alone may block every second one. So the second may undo hops of the
        first by going back along them, and the two are then untangled (Suurballe and Tarjan).
        """
        if self._rings[src] != self._rings[dst]:
            return None
        graph = self._graph
        start, goal = (src, "out"), (dst, "in")
        distance: Any
        routes: Any
        distance, routes = nx.single_source_dijkstra(
            graph, start, weight=lambda a, b, edge: edge["forward"]
        )
        taken = set(pairwise(routes.get(goal, [])))

        def residual(sharing: bool, a: Hashable, b: Hashable, edge: dict[str, Any]) -> int | None:
            if edge["forward"] is None:
                return 0 if (b, a) in taken else None
            if (a, b) in taken and not (sharing and edge["is_node"]):
                return None
            return int(edge["forward"] + distance[a] - distance[b])

        for sharing in (False, True) if taken else ():
            with suppress(nx.NetworkXNoPath):
                second = set(
                    pairwise(nx.dijkstra_path(graph, start, goal, partial(residual, sharing)))
                )
                used = [
                    b
                    for a, b in taken ^ second
                    if (b, a) not in taken | second and isinstance(b, DirectedLink)
                ]
                return self._untangle(src, dst, sorted(used))
        return None

    @cached_property
    def _graph(self) -> "nx.DiGraph[Hashable]":
        """A node is an edge, so that it can be used up. A hop is a vertex, as it may have twins."""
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

    def _untangle(self, src: str, dst: str, used: list[DirectedLink]) -> tuple[Path, Path]:
        first = self.shortest(src, dst, used)
        assert first
        second = self.shortest(src, dst, (dlink for dlink in used if dlink not in first))
        assert second
        return first, second
