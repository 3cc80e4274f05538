"""The paper's view of a network: one span for each pair of twin links, and demands on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from routing.commodities import Floats
from routing.paths import PathFinder
from topologies.budgets import Optics
from topologies.network import DirectedLink, Network, Path


class Demand(NamedTuple):
    src: str
    dst: str
    rate_bps: float
    criticality: float = 1.0


Shares = list[dict[Path, float]]
"""For each demand, the rate on each of its paths."""

Key = tuple[bool, Path]
"""An LSP is known by whether it is protected, and by its path."""


class Spans:
    """A hybrid link goes by its optical side. Arrays run over `finder.network.directed_links`.

    A link with no twin is a span too. Fog cannot touch a radio or a cable, so all of its capacity
    can be protected, and none of an optical link's.
    """

    def __init__(self, network: Network) -> None:
        radios = {link.rf_link for link in network.links.values()}
        links = {name: link for name, link in network.links.items() if name not in radios}
        self.finder = PathFinder(replace(network, links=links))
        self.dlinks = self.finder.network.directed_links
        self.numbers = {dlink: i for i, dlink in enumerate(self.dlinks)}
        self.costs = PathFinder(network).hop_counts()[
            [network.port_ids[dlink] - 1 for dlink in self.dlinks]
        ]
        """The paper counts hops. Under a common metric, a span costs what its optical side does."""
        self.rf_links = {
            dlink: dlink._replace(link=rf_link)
            for dlink in self.dlinks
            if (rf_link := links[dlink.link].rf_link)
        }
        self.own_bps = np.array([links[dlink.link].capacity_bps for dlink in self.dlinks])
        self._rf_bps = np.array(
            [
                network.links[self.rf_links.get(dlink, dlink).link].capacity_bps
                for dlink in self.dlinks
            ]
        )
        self._hybrid = np.array([dlink in self.rf_links for dlink in self.dlinks])
        optical = np.array([isinstance(links[dlink.link].budget, Optics) for dlink in self.dlinks])
        self.safe_bps = np.minimum(self.own_bps, self._rf_bps) * (self._hybrid | ~optical)
        """What can be reserved with protection."""

    def loads_bps(self, shares: Sequence[Mapping[Path, float]]) -> Floats:
        loads_bps = np.zeros(len(self.dlinks))
        for paths in shares:
            for path, rate_bps in paths.items():
                loads_bps[[self.numbers[dlink] for dlink in path]] += rate_bps
        return loads_bps

    def residual_bps(self, protected: Shares) -> Floats:
        """What is unreserved on both sides together."""
        reserved_bps = self.loads_bps(protected)
        left_bps: Floats = (
            self.own_bps - reserved_bps + self._hybrid * (self._rf_bps - reserved_bps)
        )
        return np.maximum(left_bps, 0)

    def reachable(self, demands: Sequence[Demand], capacity_bps: Floats) -> list[bool]:
        dsts = list(dict.fromkeys(demand.dst for demand in demands))
        trees = self.finder.trees(np.where(capacity_bps > 0, 1.0, np.inf), dsts, split=False)
        return [demand.src in trees[demand.dst] for demand in demands]

    def both_sides(self, path: Path) -> dict[DirectedLink, DirectedLink]:
        """The twin of each of its hops that has one, in both directions."""
        return {
            h: self.rf_links[h] for dlink in path for h in (dlink, dlink.back) if h in self.rf_links
        }


def weighted_bps(demands: Sequence[Demand]) -> Floats:
    """Each rate times its criticality, of which the highest counts as 1."""
    top = max((demand.criticality for demand in demands), default=1)
    return np.array([demand.rate_bps * demand.criticality / top for demand in demands])


def totals_bps(shares: Shares) -> Floats:
    return np.array([sum(paths.values()) for paths in shares], float)


@dataclass(frozen=True)
class Reservations:
    protected: Shares
    unprotected: Shares

    def fairness(self, demands: Sequence[Demand], counted: Sequence[bool]) -> float:
        """Equation 2, over the demands that can be protected at all."""
        kept = [demand for demand, counts in zip(demands, counted, strict=True) if counts]
        shares = totals_bps(self.protected)[np.array(counted, bool)] / weighted_bps(kept)
        return float(shares.min()) if kept else 0.0
