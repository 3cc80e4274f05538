"""The capacity that it takes to survive every single failure of a link or a router (table 3).

The paper does not give its CSPF design method. Ours takes the failures in turn, and puts each
tunnel that must move, largest first, where it needs least capacity beyond what is there already.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from routing.commodities import Floats
from routing.graph import Graph, Weights
from topologies.network import Hop, Path

_PLAIN_USE = 0.05  # the cost of spare capacity, against that of adding more

Pair = tuple[str, str]


class Sizer:
    """Needs are by link, in whichever direction needs more. Only the `core`'s links count."""

    def __init__(
        self,
        graph: Graph,
        costs: Weights,
        demands: Sequence[tuple[str, str, float]],
        core: Collection[str],
        edge_to_edge: bool,
        cspf: bool,
    ) -> None:
        self._graph = graph
        self._costs = costs
        self._core = core
        self._edge_to_edge = edge_to_edge
        self._cspf = cspf
        self._numbers = {hop: i for i, hop in enumerate(graph.network.hops)}
        self._inner = np.array([self._is_inner(hop) for hop in graph.network.hops])
        paths = graph.paths(costs, [(src, dst) for src, dst, _ in demands])
        self._demands = [
            (p, bps) for p, (_, _, bps) in zip(paths, demands, strict=True) if p and bps
        ]
        self._usual_bps = np.zeros(len(self._numbers))
        self._over: dict[str, list[int]] = {link: [] for link in graph.network.links}
        for i, (path, bps) in enumerate(self._demands):
            self._add(self._usual_bps, path, bps)
            for hop in path:
                self._over[hop.link].append(i)

    def _is_inner(self, hop: Hop) -> bool:
        return hop.src in self._core and hop.dst in self._core

    def _add(self, loads_bps: Floats, path: Path, bps: float) -> None:
        for hop in path:
            loads_bps[self._numbers[hop]] += bps

    def _by_link(self, loads_bps: Floats) -> Floats:
        return np.asarray((loads_bps * self._inner).reshape(-1, 2).max(axis=1))

    def _failures(self) -> Iterator[tuple[set[str], list[tuple[Path, float]], Floats]]:
        """The links that each takes, the demands that it hits, and the load of the others."""
        network = self._graph.network
        routers = [
            {hop.link for hop in network.hops_from[n]} for n in network.nodes if n in self._core
        ]
        for links in (*({link} for link in network.links), *routers):
            hit = [
                self._demands[i] for i in sorted({i for link in links for i in self._over[link]})
            ]
            loads_bps = self._usual_bps.copy()
            for path, bps in hit:
                self._add(loads_bps, path, -bps)
            yield links, hit, loads_bps

    def for_rerouting(self) -> Floats:
        needs_bps = self._by_link(self._usual_bps)
        for links, hit, loads_bps in self._failures():
            costs, tunnels = self._graph.without(self._costs, links), dict[Pair, float]()
            paths = self._graph.paths(costs, [(path[0].src, path[-1].dst) for path, _ in hit])
            for path, (_, bps) in zip(paths, hit, strict=True):
                tunnel = path if self._edge_to_edge else tuple(filter(self._is_inner, path))
                if tunnel:
                    ends = tunnel[0].src, tunnel[-1].dst
                    tunnels[ends] = tunnels.get(ends, 0) + bps
            needs_bps = self._place(tunnels, costs, loads_bps, needs_bps)
        return needs_bps

    def for_bypasses(self, needs_bps: Floats, share: float) -> Floats:
        """With what it takes besides to carry a share of the traffic round each failure at once."""
        for links, hit, loads_bps in self._failures():
            tunnels = dict[Pair, float]()
            for path, bps in hit:
                lost = [i for i, hop in enumerate(path) if hop.link in links]
                self._add(loads_bps, path[: lost[0]], bps)
                ends = path[lost[0]].src, path[lost[-1]].dst
                if self._edge_to_edge or all(self._is_inner(path[i]) for i in lost):
                    self._add(loads_bps, path[lost[-1] + 1 :], share * bps)
                    tunnels[ends] = tunnels.get(ends, 0) + share * bps
            costs = self._graph.without(self._costs, links)
            needs_bps = self._place(tunnels, costs, loads_bps, needs_bps)
        return needs_bps

    def _place(
        self, tunnels: dict[Pair, float], costs: Weights, loads_bps: Floats, needs_bps: Floats
    ) -> Floats:
        graph = self._graph
        if not self._cspf:
            for path, bps in zip(graph.paths(costs, list(tunnels)), tunnels.values(), strict=True):
                self._add(loads_bps, path, bps)
        else:
            there_bps = np.repeat(needs_bps, 2)
            for ends in sorted(filter(tunnels.get, tunnels), key=lambda ends: -tunnels[ends]):
                lacking = np.clip((loads_bps - there_bps) / tunnels[ends] + 1, 0, 1)
                weights = np.ceil(costs * np.where(self._inner, _PLAIN_USE + lacking, 1))
                self._add(loads_bps, graph.path(weights, *ends), tunnels[ends])
        return np.maximum(needs_bps, self._by_link(loads_bps))
