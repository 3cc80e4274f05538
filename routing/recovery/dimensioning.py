"""Computes the capacity needed to survive every single failure of a link or a router (table 3).

For each failure, the affected traffic is rerouted or put into bypasses. A link then needs its
highest load over all failures. The result is a planning figure, and affects no forwarding state.

The paper does not give its CSPF design method. Ours takes the failures one by one, and routes each
affected tunnel, largest first, where it needs the least capacity beyond what is already provided.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from routing.commodities import Floats
from routing.paths import PathFinder, Weights
from topologies.network import DirectedLink, Path, reverse

_SPARE_COST = 0.05  # the cost of using spare capacity, where adding capacity costs 1

Pair = tuple[str, str]


class _Load(NamedTuple):
    """A tunnel's rate in each direction. The reverse direction is co-routed."""

    bps: float = 0.0
    reverse_bps: float = 0.0

    def plus(self, other: "_Load") -> "_Load":
        return _Load(self.bps + other.bps, self.reverse_bps + other.reverse_bps)


class Sizer:
    """Computes the capacity that each link needs, in whichever direction needs more.

    Only links between `core` routers count. `reverse_bps` gives the reverse rate of each of the
    `demands`.
    """

    def __init__(
        self,
        finder: PathFinder,
        costs: Weights,
        demands: Sequence[tuple[str, str, float]],
        core: Collection[str],
        edge_to_edge: bool,
        cspf: bool,
        reverse_bps: Sequence[float] = (),
    ) -> None:
        self._finder = finder
        self._costs = costs
        self._core = core
        self._edge_to_edge = edge_to_edge
        self._cspf = cspf
        self._numbers = {dlink: i for i, dlink in enumerate(finder.network.directed_links)}
        self._in_core = np.array([self._is_core(dlink) for dlink in finder.network.directed_links])
        paths = finder.paths(costs, [(src, dst) for src, dst, _ in demands])
        rates_bps = zip_longest((bps for _, _, bps in demands), reverse_bps, fillvalue=0.0)
        self._demands = [
            (p, _Load(*rates))
            for p, rates in zip(paths, rates_bps, strict=True)
            if p and any(rates)
        ]
        self._no_failure_bps = np.zeros(len(self._numbers))
        self._over: dict[str, list[int]] = {link: [] for link in finder.network.links}
        for i, (path, load) in enumerate(self._demands):
            self._add(self._no_failure_bps, path, *load)
            for dlink in path:
                self._over[dlink.link].append(i)

    def _is_core(self, dlink: DirectedLink) -> bool:
        return dlink.src in self._core and dlink.dst in self._core

    def _add(self, loads_bps: Floats, path: Path, bps: float, reverse_bps: float = 0) -> None:
        for dlink in path:
            loads_bps[self._numbers[dlink]] += bps
        if reverse_bps:
            self._add(loads_bps, reverse(path), reverse_bps)

    def _by_link(self, loads_bps: Floats) -> Floats:
        return np.asarray((loads_bps * self._in_core).reshape(-1, 2).max(axis=1))

    def _failures(self) -> Iterator[tuple[set[str], list[tuple[Path, _Load]], Floats]]:
        """Yields each failure's links, the demands that it hits, and the other demands' load."""
        network = self._finder.network
        routers = [
            {dlink.link for dlink in network.outgoing[n]} for n in network.nodes if n in self._core
        ]
        for links in (*({link} for link in network.links), *routers):
            hit = [
                self._demands[i] for i in sorted({i for link in links for i in self._over[link]})
            ]
            loads_bps = self._no_failure_bps.copy()
            for path, load in hit:
                self._add(loads_bps, path, -load.bps, -load.reverse_bps)
            yield links, hit, loads_bps

    def for_rerouting(self) -> Floats:
        needs_bps = self._by_link(self._no_failure_bps)
        for links, hit, loads_bps in self._failures():
            costs, tunnels = self._finder.without(self._costs, links), dict[Pair, _Load]()
            paths = self._finder.paths(costs, [(path[0].src, path[-1].dst) for path, _ in hit])
            for path, (_, load) in zip(paths, hit, strict=True):
                tunnel = path if self._edge_to_edge else tuple(filter(self._is_core, path))
                if tunnel:
                    ends = tunnel[0].src, tunnel[-1].dst
                    tunnels[ends] = load.plus(tunnels.get(ends, _Load()))
            needs_bps = self._place(tunnels, costs, loads_bps, needs_bps)
        return needs_bps

    def for_bypasses(self, needs_bps: Floats, share: float) -> Floats:
        """Returns `needs_bps`, raised so that bypasses can carry `share` of the traffic."""
        for links, hit, loads_bps in self._failures():
            tunnels = dict[Pair, _Load]()
            # A bypass is unidirectional, so each direction has its own.
            streams = [(path, load.bps) for path, load in hit]
            streams += [(reverse(path), load.reverse_bps) for path, load in hit if load.reverse_bps]
            for path, bps in streams:
                lost = [i for i, dlink in enumerate(path) if dlink.link in links]
                self._add(loads_bps, path[: lost[0]], bps)
                ends = path[lost[0]].src, path[lost[-1]].dst
                if self._edge_to_edge or all(self._is_core(path[i]) for i in lost):
                    self._add(loads_bps, path[lost[-1] + 1 :], share * bps)
                    tunnels[ends] = _Load(share * bps).plus(tunnels.get(ends, _Load()))
            costs = self._finder.without(self._costs, links)
            needs_bps = self._place(tunnels, costs, loads_bps, needs_bps)
        return needs_bps

    def _place(
        self, tunnels: dict[Pair, _Load], costs: Weights, loads_bps: Floats, needs_bps: Floats
    ) -> Floats:
        finder = self._finder
        if not self._cspf:
            for path, load in zip(
                finder.paths(costs, list(tunnels)), tunnels.values(), strict=True
            ):
                self._add(loads_bps, path, *load)
        else:
            provided_bps = np.repeat(needs_bps, 2)
            for ends, load in sorted(tunnels.items(), key=lambda item: -max(item[1])):
                if not any(load):
                    break
                over_bps = loads_bps - provided_bps
                shortfall = np.clip(over_bps / max(load) + load.bps / max(load), 0, 1)
                if load.reverse_bps:
                    back_bps = over_bps.reshape(-1, 2)[:, ::-1].ravel() + load.reverse_bps
                    shortfall = np.clip(back_bps / max(load), shortfall, 1)
                weights = np.ceil(costs * np.where(self._in_core, _SPARE_COST + shortfall, 1))
                self._add(loads_bps, finder.path(weights, *ends), *load)
        return np.maximum(needs_bps, self._by_link(loads_bps))
