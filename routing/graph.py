"""Shortest-path trees, many at a time. Arrays run over `network.directed_links` and `network.nodes`.

Weights are whole numbers, so that ties are exact. A hop that cannot be used weighs infinity.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from routing.forwarding import Tree
from routing.risks import NO_ROUTE, Links, Route
from topologies.network import DirectedLink, Network, Path

Weights = NDArray[np.float64]

_STEPS = 1000  # in the cost of the fastest link


class Graph:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.index = {node: i for i, node in enumerate(network.nodes)}
        self.tails = np.array([self.index[dlink.src] for dlink in network.directed_links], np.int32)
        self.heads = np.array([self.index[dlink.dst] for dlink in network.directed_links], np.int32)
        # The matrix is of the hops reversed, and parallel ones share an entry.
        size = len(self.index)
        pairs, self._entries = np.unique(self.heads * size + self.tails, return_inverse=True)
        self._matrix = csr_array((np.ones(len(pairs)), divmod(pairs, size)), shape=(size, size))
        self._dlinks_of = {name: [2 * i, 2 * i + 1] for i, name in enumerate(network.links)}

    def hop_counts(self) -> Weights:
        """Every hop weighs 1, unless the network has a metric, which then sets the weights."""
        return (
            self.inverse_capacities()
            if self.network.metric
            else np.ones(len(self.network.directed_links))
        )

    def inverse_capacities(self, now_bps: Mapping[DirectedLink, float] | None = None) -> Weights:
        """OSPF's costs: a link's own `cost`, or else the fastest link's capacity over its own.

        If the network's metric is `hops`, a link with no `cost` costs 1 instead. With `now_bps`,
        a cost grows as the capacity has shrunk, whatever the metric.
        """
        links = [self.network.links[dlink.link] for dlink in self.network.directed_links]
        costs = np.repeat(np.array([*self.network.costs("inverse-capacity").values()], float), 2)
        if now_bps is not None:
            with np.errstate(divide="ignore"):
                costs *= [link.capacity_bps for link in links]
                costs /= [now_bps[dlink] for dlink in self.network.directed_links]
        weights: Weights = np.maximum(np.round(costs * _STEPS), 1)
        return weights

    def without(self, weights: Weights, links: Collection[str], weight: float = np.inf) -> Weights:
        """With a finite `weight`, the links are used only where nothing else will do."""
        changed = weights.copy()
        changed[[i for link in links for i in self._dlinks_of[link]]] += weight
        return changed

    def on_shortest_paths(self, weights: Weights, dsts: Sequence[str]) -> NDArray[np.bool_]:
        """By destination and hop: whether the hop is on a shortest path from its own node."""
        self._matrix.data[:] = np.inf
        np.minimum.at(self._matrix.data, self._entries, weights)
        distances = dijkstra(self._matrix, indices=[self.index[dst] for dst in dsts])
        before = distances[:, self.tails]
        on_path: NDArray[np.bool_] = (before == weights + distances[:, self.heads]) & (
            before < np.inf
        )
        return on_path

    def next_hops(self, weights: Weights, dsts: Sequence[str]) -> NDArray[np.int64]:
        """By destination and node: the number of one next hop, or -1."""
        next_hops = np.full((len(dsts), len(self.index)), -1)
        rows, dlinks = np.nonzero(self.on_shortest_paths(weights, dsts))
        next_hops[rows, self.tails[dlinks]] = dlinks
        return next_hops

    def paths(self, weights: Weights, pairs: Sequence[tuple[str, str]]) -> list[Path]:
        """A shortest one for each, which is empty if there is none."""
        dsts = list(dict.fromkeys(dst for _, dst in pairs))
        next_hops = (
            dict(zip(dsts, self.next_hops(weights, dsts).tolist(), strict=True)) if dsts else {}
        )
        found = []
        for node, dst in pairs:
            path = []
            while (i := next_hops[dst][self.index[node]]) >= 0:
                path.append(self.network.directed_links[i])
                node = path[-1].dst
            found.append(tuple(path))
        return found

    def path(self, weights: Weights, src: str, dst: str) -> Path:
        return self.paths(weights, [(src, dst)])[0]

    def route(self, weights: Weights, src: str, dst: str) -> Route:
        """Returns the shortest path as a function of the links that it must avoid."""

        def avoiding(links: Links) -> tuple[float, Path]:
            path = self.path(self.without(weights, links), src, dst)
            cost = sum(weights[self.network.port_ids[dlink] - 1] for dlink in path)
            return (cost, path) if path else NO_ROUTE

        return avoiding

    def trees(self, weights: Weights, dsts: Sequence[str], split: bool = True) -> dict[str, Tree]:
        """Without `split`, a node keeps only the first of its equal next hops."""
        alone = [(dlink,) for dlink in self.network.directed_links]
        trees: dict[str, Tree] = {}
        for dst, row in zip(dsts, self.on_shortest_paths(weights, dsts), strict=True):
            tree: dict[str, tuple[DirectedLink, ...]] = {}
            for i in np.flatnonzero(row).tolist():
                node = alone[i][0].src
                if split or node not in tree:
                    tree[node] = tree.get(node, ()) + alone[i]
            trees[dst] = tree
        return trees
