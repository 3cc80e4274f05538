"""The path engine: every scheme gets its link weights and its shortest paths from here.

A set of weights is an array over `network.directed_links`. Weights are whole numbers, so that ties
are exact, and a link that cannot be used weighs infinity. One SPF computation serves two kinds of
question, which differ in how they break ties:

- `trees`, `next_hops` and `path` answer as hop-by-hop routers would, for any weights.
- `shortest`, `avoiding` and `disjoint_pair` answer as a planner of explicit paths would. They use
  the network's own metric, and prefer the physically shorter of two paths that cost the same.

CSPF (cspf.py) and the search for SRLG-disjoint paths (srlgs.py) build on these answers.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from routing.forwarding import Tree
from routing.srlgs import (
    NO_ROUTE,
    Kind,
    Links,
    Pair,
    Route,
    common_srlgs,
    most_diverse,
    pinned,
    with_fewer_srlgs,
)
from topologies.network import DirectedLink, Network, Path, nodes_of

if TYPE_CHECKING:
    from routing.disjoint import DisjointSearch

Floats = NDArray[np.float64]
Weights = Floats

_STEPS = 1000  # the weight of the fastest link
_COST_UNIT = 10**12  # leaves room for a path's length in metres beneath its cost
_REMEMBERED_SPFS = 256
_AVOID: tuple[Kind, ...] = "link", "risk", "node"


def preload_spf() -> None:
    """Imports what SPF needs. That takes 0.1 s, which a live reroute must not wait for."""
    import scipy.sparse.csgraph  # noqa: F401


class PathFinder:
    """Finds paths in one network, which may have parallel links.

    `shortest`, `avoiding` and `disjoint_pair` are public: docs/plugins.md describes them.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.index = {node: i for i, node in enumerate(network.nodes)}
        self.tails = np.array([self.index[d.src] for d in network.directed_links], np.int32)
        self.heads = np.array([self.index[d.dst] for d in network.directed_links], np.int32)
        self._dlinks_of = {name: [2 * i, 2 * i + 1] for i, name in enumerate(network.links)}
        self._spfs: dict[tuple[bytes, str], Weights] = {}

    def shortest(
        self,
        src: str,
        dst: str,
        over: Iterable[DirectedLink] | None = None,
        cost: Callable[[DirectedLink], float] | None = None,
    ) -> Path | None:
        """Returns the cheapest path over the given directed links or over all, or else None.

        `cost` replaces the network's metric. A directed link that costs infinity is not used.
        """
        network = self.network
        dlinks = network.directed_links if over is None else list(over)
        numbers = np.arange(len(dlinks))
        if over is not None:
            numbers[:] = [network.port_ids[dlink] - 1 for dlink in dlinks]
        weights = np.array([*map(cost, dlinks)], float) if cost else self._explicit_weights[numbers]
        if not (weights >= 0).all():
            raise ValueError("the cost of a directed link must be a number that is not negative")
        # No link may be so light that rounding loses it from the weight of a path.
        weights = np.maximum(weights, 2 * np.spacing(weights[weights < np.inf].sum() or 1.0))
        reversed_weights = np.full(len(self.tails), np.inf)
        reversed_weights[numbers ^ 1] = weights
        (distances,) = self._distances(reversed_weights, [network.node(src).name])
        if distances[self.index[network.node(dst).name]] == np.inf:
            return None
        heads = self.heads[numbers]
        (tight,) = np.nonzero(distances[self.tails[numbers]] + weights == distances[heads])
        return self._first_found(src, dst, [dlinks[i] for i in tight.tolist()], distances)

    def avoiding(self, path: Path) -> Path | None:
        """Returns the cheapest path with the same ends that shares no link with `path`, or None.

        It shares as few SRLGs with `path` as it can, and then a node only if it must.
        """
        src, *between, dst = nodes_of(path)
        links = {dlink.link for dlink in path}
        other_links = [each for each in self.network.directed_links if each.link not in links]
        other_nodes = [each for each in other_links if each.dst not in between]
        other = self.shortest(src, dst, other_nodes) or self.shortest(src, dst, other_links)
        if not other or not self.network.srlg_links:
            return other
        choices = [(pinned(path), self._disjoint.route(src, dst))]
        return with_fewer_srlgs(self.network, (path, other), choices, _AVOID)[1]

    def disjoint_pair(self, src: str, dst: str) -> Pair | None:
        """Returns the link-disjoint pair of least total cost, the cheaper path first, or None.

        The pair shares as few SRLGs as any pair can, and then a node only if it must.
        """
        if not (used := self._disjoint.links_of_pair(src, dst)):
            return None
        first = self.shortest(src, dst, used)
        assert first
        onward = {each.src: each for each in used if each not in first}
        second = [onward[src]]
        while second[-1].dst != dst:
            second.append(onward[second[-1].dst])
        network, pair = self.network, (first, tuple(second))
        if not common_srlgs(network, pair):
            return pair
        route = self._disjoint.route(src, dst)
        # If the search gives up, one of the two paths may still have a better partner.
        one, other = most_diverse(network, route, route, _AVOID) or with_fewer_srlgs(
            network, pair, [(pinned(path), route) for path in pair], _AVOID
        )
        if len(common_srlgs(network, (one, other))) == len(common_srlgs(network, pair)):
            return pair
        weights = [sum(self._link_weights[each.link] for each in path) for path in (one, other)]
        return (one, other) if weights[0] <= weights[1] else (other, one)

    @cached_property
    def _link_weights(self) -> dict[str, int]:
        return {
            name: round(cost * _COST_UNIT + (self.network.length_m(name) or 0))
            for name, cost in self.network.costs("hops").items()
        }

    @cached_property
    def _explicit_weights(self) -> Weights:
        return np.repeat(np.array([*self._link_weights.values()], float), 2)

    @cached_property
    def _disjoint(self) -> "DisjointSearch":
        from routing.disjoint import DisjointSearch  # a lab's processes need no NetworkX

        return DisjointSearch(self.network, self._link_weights)

    def _first_found(
        self, src: str, dst: str, tight: Sequence[DirectedLink], distances: Weights
    ) -> Path:
        """Returns one path over the `tight` links, which are those on some shortest path.

        Of equal paths, the one that Dijkstra's algorithm reaches first wins: its previous node is
        nearer to `src`, or else its links come earlier in `tight`.
        """
        arriving: dict[str, list[int]] = {}
        for i, dlink in enumerate(tight):
            arriving.setdefault(dlink.dst, []).append(i)
        on_the_way, pending = {src}, [dst]
        while pending:
            if (node := pending.pop()) not in on_the_way:
                on_the_way.add(node)
                pending += (tight[i].src for i in arriving[node])
        ranks: dict[str, tuple[Any, ...]] = {src: (0,)}
        paths: dict[str, Path] = {src: ()}
        for distance, node in sorted((distances[self.index[n]], n) for n in on_the_way - {src}):
            rank, i = min((ranks[tight[i].src], i) for i in arriving[node])
            ranks[node], paths[node] = (distance, rank, i), (*paths[tight[i].src], tight[i])
        return paths[dst]

    @cached_property
    def _matrix(self) -> tuple[Any, NDArray[np.intp]]:
        """The graph with its links reversed, and the entry of each. Parallel links share one."""
        from scipy.sparse import csr_array  # a lab's processes seldom need SciPy

        size = len(self.index)
        pairs, entries = np.unique(self.heads * size + self.tails, return_inverse=True)
        return csr_array((np.ones(len(pairs)), divmod(pairs, size)), shape=(size, size)), entries

    def _distances(self, weights: Weights, dsts: Sequence[str]) -> Weights:
        """Runs SPF, and returns every node's distance to each destination.

        CSPF asks the same for one service after another, so single destinations are remembered.
        """
        if len(dsts) != 1:
            return self._spf(weights, dsts)
        if (key := (weights.tobytes(), dsts[0])) not in self._spfs:
            if len(self._spfs) == _REMEMBERED_SPFS:
                self._spfs.clear()
            self._spfs[key] = self._spf(weights, dsts)
        return self._spfs[key]

    def _spf(self, weights: Weights, dsts: Sequence[str]) -> Weights:
        from scipy.sparse.csgraph import dijkstra

        matrix, entries = self._matrix
        matrix.data[:] = np.inf
        np.minimum.at(matrix.data, entries, weights)
        distances: Weights = dijkstra(matrix, indices=[self.index[dst] for dst in dsts])
        return distances

    def hop_counts(self) -> Weights:
        """Returns a weight of 1 for every link, unless the network's metric sets the weights."""
        return self.inverse_capacities() if self.network.metric else np.ones(len(self.tails))

    def inverse_capacities(self, now_bps: Mapping[DirectedLink, float] | None = None) -> Weights:
        """Returns OSPF's costs: a link's `cost`, or else the fastest capacity over its own.

        If the network's metric is `hops`, a link with no `cost` costs 1 instead. With `now_bps`,
        a cost grows as the capacity has shrunk, whatever the metric.
        """
        costs = np.repeat(np.array([*self.network.costs("inverse-capacity").values()], float), 2)
        if now_bps is not None:
            with np.errstate(divide="ignore"):
                costs *= list(self.network.clear_sky_bps.values())
                costs /= [now_bps[dlink] for dlink in self.network.directed_links]
        weights: Weights = np.maximum(np.round(costs * _STEPS), 1)
        return weights

    def without(self, weights: Weights, links: Collection[str], weight: float = np.inf) -> Weights:
        """Returns weights that bar the links, or with a finite `weight` make them a last resort."""
        changed = weights.copy()
        changed[[i for link in links for i in self._dlinks_of[link]]] += weight
        return changed

    def on_shortest_paths(self, weights: Weights, dsts: Sequence[str]) -> NDArray[np.bool_]:
        """Tells, by destination and directed link, whether the link is a shortest next hop."""
        distances = self._distances(weights, dsts)
        before, after = distances[:, self.tails], distances[:, self.heads]
        on_path: NDArray[np.bool_] = (before == weights + after) & (before < np.inf)
        return on_path

    def next_hops(self, weights: Weights, dsts: Sequence[str]) -> NDArray[np.int64]:
        """Returns, by destination and node, the index of one next hop, or -1 if there is none."""
        next_hops = np.full((len(dsts), len(self.index)), -1)
        rows, dlinks = np.nonzero(self.on_shortest_paths(weights, dsts))
        next_hops[rows, self.tails[dlinks]] = dlinks
        return next_hops

    def paths(self, weights: Weights, pairs: Sequence[tuple[str, str]]) -> list[Path]:
        """Returns a shortest path for each pair of nodes. It is empty if there is no path."""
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

    def distances(self, weights: Weights, ends: NDArray[np.intp]) -> Weights:
        """Returns the weight of the shortest path between each two nodes, given by `index`."""
        dsts, rows = np.unique(ends[:, 1], return_inverse=True)
        nodes = list(self.index)
        return self._spf(weights, [nodes[i] for i in dsts.tolist()])[rows, ends[:, 0]]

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
        """Returns each destination's tree. Without `split`, a node has only one next hop."""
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
