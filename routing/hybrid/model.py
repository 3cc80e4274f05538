"""The hybrid paper's model of a network: spans, the demands on them, and their reservations.

A span is an FSO link together with its RF link, so path searches see the two as one. A protected
rate takes capacity on both links. Every reservation algorithm in this package takes `Spans` and
`Demand`s, and yields `Reservations`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from routing.paths import Floats, PathFinder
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
"""Identifies one of a service's LSPs: whether it is protected, and its path."""


class Spans:
    """The network's spans, each named after its FSO link. Arrays are indexed like `dlinks`.

    A link that is not part of a hybrid pair is a span too. Fog does not affect a radio or a cable,
    so all of its capacity can be protected. None of a lone FSO link's capacity can.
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
        """Each span's cost: 1 as in the hybrid paper, or its FSO link's under a `metric`."""
        self.rf_links = {
            dlink: dlink._replace(link=rf_link)
            for dlink in self.dlinks
            if (rf_link := links[dlink.link].rf_link)
        }
        self.own_bps = np.array([network.clear_sky_bps[dlink] for dlink in self.dlinks])
        self._rf_bps = np.array(
            [network.clear_sky_bps[self.rf_links.get(dlink, dlink)] for dlink in self.dlinks]
        )
        self._hybrid = np.array([dlink in self.rf_links for dlink in self.dlinks])
        optical = np.array([isinstance(links[dlink.link].budget, Optics) for dlink in self.dlinks])
        self.protectable_bps = np.minimum(self.own_bps, self._rf_bps) * (self._hybrid | ~optical)
        """The capacity of each span that can be reserved with protection."""

    def loads_bps(self, shares: Sequence[Mapping[Path, float]]) -> Floats:
        loads_bps = np.zeros(len(self.dlinks))
        for paths in shares:
            for path, rate_bps in paths.items():
                loads_bps[[self.numbers[dlink] for dlink in path]] += rate_bps
        return loads_bps

    def residual_bps(self, protected: Shares) -> Floats:
        """Returns the capacity that `protected` leaves on each span's FSO and RF links together."""
        reserved_bps = self.loads_bps(protected)
        left_bps: Floats = (
            self.own_bps - reserved_bps + self._hybrid * (self._rf_bps - reserved_bps)
        )
        return np.maximum(left_bps, 0)

    def reachable(self, demands: Sequence[Demand], capacity_bps: Floats) -> list[bool]:
        dsts = list(dict.fromkeys(demand.dst for demand in demands))
        trees = self.finder.trees(np.where(capacity_bps > 0, 1.0, np.inf), dsts, split=False)
        return [demand.src in trees[demand.dst] for demand in demands]

    def rf_links_along(self, path: Path) -> dict[DirectedLink, DirectedLink]:
        """Maps each hybrid span on the path to its RF link, in both directions."""
        both_directions = (each for dlink in path for each in (dlink, dlink.back))
        return {dlink: self.rf_links[dlink] for dlink in both_directions if dlink in self.rf_links}


def weighted_bps(demands: Sequence[Demand]) -> Floats:
    """Returns each demand's rate times its criticality, scaled so that the highest is 1."""
    top = max((demand.criticality for demand in demands), default=1)
    return np.array([demand.rate_bps * demand.criticality / top for demand in demands])


def totals_bps(shares: Shares) -> Floats:
    return np.array([sum(paths.values()) for paths in shares], float)


@dataclass(frozen=True)
class Reservations:
    protected: Shares
    unprotected: Shares

    def fairness(self, demands: Sequence[Demand], counted: Sequence[bool]) -> float:
        """Returns the fairness of equation 2, over the `counted` demands: the protectable ones."""
        protectable = [demand for demand, counts in zip(demands, counted, strict=True) if counts]
        shares = totals_bps(self.protected)[np.array(counted, bool)] / weighted_bps(protectable)
        return float(shares.min()) if protectable else 0.0
