"""Finds the critical rain cell: the strongest that disconnects the network nowhere.

As in section II of the backup-routes paper, Gaussian cells of rising peak rain rate are tried at
many random positions, until one cuts the network apart. Each radio link is then rated by its
capacity with the last harmless cell at its midpoint. `backup-phy` routes its backup paths on those
capacities. A user who states the critical cell skips the search.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, QhullError
from scipy.special import erf

from topologies.budgets import Radio
from topologies.errors import BadInput, some
from topologies.network import Network, islands
from topologies.propagation import rain_coefficients
from topologies.weather.cells import sigma_for_peak_m

Floats = NDArray[np.float64]

TABLED_MM_H = 60
"""The highest peak in the paper's table 1. Far stronger cells are small, and harm links alike."""


@dataclass(frozen=True)
class CriticalCell:
    peak_mm_h: float | None
    """The cell's peak rain rate, or None if no cell that was tried disconnects the network."""
    worst_bps: dict[str, float]
    """Each radio link's capacity with the critical cell at its midpoint.

    If there is no critical cell, this is the link's lowest capacity under any up to `TABLED_MM_H`.
    """


class CellFades:
    """The fades that one Gaussian cell causes on the links that have a radio budget.

    Arrays have an element for each carrier, so a link of several carriers is in `links` as often.
    """

    def __init__(self, network: Network) -> None:
        carriers = [
            (link, modem, radio)
            for link in network.links.values()
            for modem, radio in link.carriers
            if isinstance(radio, Radio)
        ]
        self.links = [link for link, _, _ in carriers]
        self.modems = [modem for _, modem, _ in carriers]
        ends = [[network.nodes[end].position for end in link.ends] for link in self.links]
        if unplaced := {x.name: None for x, at in zip(self.links, ends, strict=True) if None in at}:
            raise BadInput(f"a rain cell needs the positions of the ends of {some(list(unplaced))}")
        starts, stops = (np.array(ends, float).reshape(-1, 2, 2) @ [1, 1j]).T
        self._starts = starts
        self._spans_m = np.maximum(np.abs(stops - starts), 1)
        self._headings = np.exp(1j * np.angle(stops - starts))
        self._lengths_km = np.array([network.length_m(x.name) for x in self.links], float) / 1e3
        coefficients = [rain_coefficients(r.frequency_hz, r.tilt_deg) for _, _, r in carriers]
        self._k, self._alpha = np.array(coefficients).reshape(-1, 2).T
        self.clear_dbm = np.array(
            [r.clear_level_dbm(network.length_m(link.name) or 0) for link, _, r in carriers]
        )

    def exposures(self, centres: Floats | None, sigma_m: float) -> Floats:
        """Returns the mean of (rain / peak) ** alpha along each link, indexed by centre and link.

        If `centres` is None, each link has the cell at its own midpoint.
        """
        if centres is None:
            offsets = self._spans_m / 2 + 0j
        else:
            offsets = ((centres @ [1, 1j])[:, None] - self._starts) / self._headings
        reach_m = sigma_m * np.sqrt(2 / self._alpha)
        along = erf((self._spans_m - offsets.real) / reach_m) + erf(offsets.real / reach_m)
        across = np.exp(-((offsets.imag / reach_m) ** 2))
        means: Floats = across * along * reach_m * math.sqrt(math.pi) / 2 / self._spans_m
        return means

    def levels_dbm(self, peak_mm_h: float, exposures: Floats) -> Floats:
        levels: Floats = (
            self.clear_dbm - self._k * peak_mm_h**self._alpha * self._lengths_km * exposures
        )
        return levels

    def capacities_bps(self, levels_dbm: Floats) -> dict[str, float]:
        totals_bps = dict.fromkeys((link.name for link in self.links), 0.0)
        for link, modem, level in zip(self.links, self.modems, levels_dbm.tolist(), strict=True):
            totals_bps[link.name] += modem.capacity_bps(level)
        return totals_bps


def within_hull(network: Network, count: int, seed: int) -> Floats:
    """Returns points drawn uniformly from the convex hull of the nodes."""
    sites = np.array([node.position for node in network.nodes.values() if node.position])
    rng = np.random.RandomState(seed)  # NumPy guarantees that this stream never changes
    try:
        corners = sites[Delaunay(sites).simplices]
    except QhullError:  # the nodes are collinear
        first, *_, last = np.array(sorted(sites.tolist()))
        return np.asarray(first + rng.random_sample((count, 1)) * (last - first))
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    chosen = corners[rng.choice(len(areas), count, p=areas / areas.sum())]
    return np.asarray(np.einsum("ij,ijk->ik", rng.dirichlet([1, 1, 1], count), chosen))


def stated_critical_cell(network: Network, peak_mm_h: float, width: float) -> CriticalCell:
    """Returns the cell of this peak, whether or not it can disconnect the network."""
    fades = CellFades(network)
    exposures = fades.exposures(None, sigma_for_peak_m(peak_mm_h, width))
    return CriticalCell(peak_mm_h, fades.capacities_bps(fades.levels_dbm(peak_mm_h, exposures)))


def lowest_capacities_bps(network: Network, strongest_mm_h: int, width: float) -> dict[str, float]:
    """Returns each radio link's lowest capacity under any cell up to this peak."""
    fades = CellFades(network)
    levels_dbm = (
        fades.levels_dbm(peak, fades.exposures(None, sigma_for_peak_m(peak, width)))
        for peak in range(1, strongest_mm_h + 1)
    )
    return fades.capacities_bps(np.min([fades.clear_dbm, *levels_dbm], axis=0))


def find_critical_cell(
    network: Network, positions: int, strongest_mm_h: int, width: float, seed: int
) -> CriticalCell:
    """Returns the critical cell, found by trying every peak rain rate from the lowest up.

    Cells shrink as they strengthen, so a stronger one may do less harm than a weaker one. Bisection
    could therefore miss the first that disconnects the network.
    """
    fades = CellFades(network)
    if not fades.links:
        return CriticalCell(None, {})
    centres = within_hull(network, positions, seed)
    floors_dbm = np.array([modem.modes[0].threshold_dbm for modem in fades.modems])
    parts = len(network.islands)
    harmless: set[frozenset[str]] = {frozenset()}

    def disconnects(lost: frozenset[str]) -> bool:
        if lost not in harmless:
            left = (link.ends for name, link in network.links.items() if name not in lost)
            if len(islands(network.nodes, left)) > parts:
                return True
            harmless.add(lost)
        return False

    sigma_m, exposures = 0.0, np.empty(0)
    latest_dbm = fades.clear_dbm
    for peak in range(1, strongest_mm_h + 1):
        if sigma_m != (sigma_m := sigma_for_peak_m(peak, width)):
            exposures = fades.exposures(centres, sigma_m)
        dead = fades.levels_dbm(peak, exposures) < floors_dbm
        for row in dead[dead.any(axis=1)]:
            carriers = Counter(fades.links[i].name for i in np.flatnonzero(row))
            lost = (name for name, n in carriers.items() if n == len(network.links[name].carriers))
            if disconnects(frozenset(lost)):
                return CriticalCell(peak - 1, fades.capacities_bps(latest_dbm))
        latest_dbm = fades.levels_dbm(peak, fades.exposures(None, sigma_m))
    tabled_mm_h = min(strongest_mm_h, TABLED_MM_H)
    return CriticalCell(None, lowest_capacities_bps(network, tabled_mm_h, width))
