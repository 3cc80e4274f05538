"""Shortest paths and disjoint pairs, on networks that may have parallel links.

A path is shorter when its links cost less in sum (1 each by default). Distance breaks ties.
"""

from collections.abc import Hashable, Iterable
from itertools import pairwise

import networkx as nx

from topologies.network import Hop, Network, Path, nodes_of

_COST_UNIT = 10**12  # whole numbers keep ties exact; this leaves room for the metres below it


class PathFinder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._weights = {
            name: round((link.cost or 1) * _COST_UNIT + (network.length_m(name) or 0))
            for name, link in network.links.items()
        }

    def shortest(self, src: str, dst: str, over: Iterable[Hop] | None = None) -> Path | None:
        """The shortest path over the given hops, or over all."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from((src, dst))
        hops = self._network.hops if over is None else over
        for hop in sorted(hops, key=lambda hop: self._weights[hop.link]):
            if not graph.has_edge(hop.src, hop.dst):  # of parallel links, the lightest
                graph.add_edge(hop.src, hop.dst, weight=self._weights[hop.link], hop=hop)
        try:
            return tuple(graph[a][b]["hop"] for a, b in pairwise(nx.dijkstra_path(graph, src, dst)))
        except nx.NetworkXNoPath:
            return None

    def avoiding(self, path: Path) -> Path | None:
        """The shortest path that shares no node with `path`, or failing that, no link."""
        src, *between, dst = nodes_of(path)
        links = {hop.link for hop in path}
        other_links = [hop for hop in self._network.hops if hop.link not in links]
        other_nodes = [hop for hop in other_links if hop.dst not in between]
        return self.shortest(src, dst, other_nodes) or self.shortest(src, dst, other_links)

    def disjoint_pair(self, src: str, dst: str) -> tuple[Path, Path] | None:
        """The pair of least total weight, shorter first. It shares a node only if it must.

        The shortest path alone may block every second one, so this is a flow of two units.
        """
        return self._two_units(src, dst, node_capacity=1) or self._two_units(src, dst, 2)

    def _two_units(self, src: str, dst: str, node_capacity: int) -> tuple[Path, Path] | None:
        graph: nx.MultiDiGraph[Hashable] = nx.MultiDiGraph()
        for node in self._network.nodes:
            graph.add_edge((node, "in"), (node, "out"), capacity=node_capacity)
        for hop in self._network.hops:
            ends = (hop.src, "out"), (hop.dst, "in")
            graph.add_edge(*ends, key=hop.link, capacity=1, weight=self._weights[hop.link])
        graph.nodes[src, "out"]["demand"] = -2
        graph.nodes[dst, "in"]["demand"] = 2
        try:
            _, flow = nx.network_simplex(graph)
        except nx.NetworkXUnfeasible:
            return None
        used = [hop for hop in self._network.hops if flow[hop.src, "out"][hop.dst, "in"][hop.link]]
        first = self.shortest(src, dst, used)
        assert first
        second = self.shortest(src, dst, (hop for hop in used if hop not in first))
        assert second
        return first, second
