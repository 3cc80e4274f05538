"""Storms and their rain cells, as a Poisson cluster process in space and time.

A storm is a wide disc that drifts with its own wind, and has its own strength. Gaussian cells are
born at random within it, drift with it, swell and die. Positions are complex numbers of metres.

Storms are drawn for each month and each tile of the plane, and cells for each storm. So the rain at
a place and time depends only on the seed, and not on the network or the period that is asked for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from topologies.climate.draws import Draws, Floats
from topologies.units import YEAR_S

Places = NDArray[np.complex128]

MONTH_S = YEAR_S / 12
SIZE_SPREADS = 2.5
"""A cell's size is within this many standard deviations of the median, on a logarithmic scale."""
REACH_SIGMAS = 4.0

_TILE_M = 600e3
_GRID_M = 2000.0
"""Places are rounded to this grid, so that a dense network is no slower to search around."""


@dataclass(frozen=True)
class StormModel:
    """The statistics of storms. A `spread` is the standard deviation of a natural logarithm.

    The defaults are fitted to rain gauges, as docs/climate.md describes. Changing any of them
    would change every saved storm.
    """

    cover: float = 0.055
    """The mean number of storms over a place."""
    month_spread: float = 0.65
    """How much that number varies from month to month."""
    radius_m: float = 45e3
    duration_s: float = 4.5 * 3600.0
    strength_spread: float = 0.85
    wind_m_per_s: float = 7.0
    """The median speed of a storm and its cells."""
    wind_spread: float = 0.4
    cells_per_km2: float = 0.04
    """The mean number of living cells in each square kilometre of a storm."""
    cell_life_s: float = 960.0
    sigma_m: float = 500.0
    """The median size of a cell."""
    sigma_spread: float = 1.03
    peak_by_size: float = -0.55
    """A cell's peak goes with its size to this power, so small cells rain hardest."""
    peak_spread: float = 0.62

    def sizes(self, quantiles: Floats) -> Floats:
        """Returns the sizes of cells at these quantiles, as multiples of the median."""
        normal = ndtri(quantiles).clip(-SIZE_SPREADS, SIZE_SPREADS)
        return np.asarray(np.exp(self.sigma_spread * normal))


class Storm(NamedTuple):
    """The cells of one storm that come near the network."""

    wind: complex
    """The velocity of every cell, in m/s."""
    centres: Places
    """Where each cell is in the middle of its life."""
    middles_s: Floats
    sigmas_m: Floats
    peaks: Floats
    """Each cell's greatest rain rate, in a unit that only `rarity` gives a meaning."""


class Storms:
    def __init__(self, model: StormModel, seed: int, places: Places, within_m: float) -> None:
        """Only cells that come `within_m` of one of the `places` are wanted."""
        self.model = model
        self._seed = seed
        self._places = places = np.unique((places / _GRID_M).round()) * _GRID_M
        self._within_m = within_m = within_m + _GRID_M / math.sqrt(2)
        self._cell_reach_m = REACH_SIGMAS * model.sigma_m * float(model.sizes(np.ones(1))[0])
        fastest = model.wind_m_per_s * math.exp(SIZE_SPREADS * model.wind_spread)
        drift_m = fastest * (model.duration_s + model.cell_life_s) / 2
        reach_m = within_m + self._cell_reach_m + model.radius_m + drift_m

        def tiles(at_m: float) -> range:
            first, last = (round((at_m + each) / _TILE_M) for each in (-reach_m, reach_m))
            return range(first, last + 1)

        self._tiles = sorted(
            {tile for at in places.tolist() for tile in product(tiles(at.real), tiles(at.imag))}
        )

    def during(self, start_s: float, end_s: float) -> Iterator[Storm]:
        """Yields the storms that have a living cell near the network at some time in the period."""
        half_s = (self.model.duration_s + self.model.cell_life_s) / 2
        first, last = (math.floor(t / MONTH_S) for t in (start_s - half_s, end_s + half_s))
        for month, tile in product(range(first, last + 1), self._tiles):
            yield from self._of_tile(month, tile, start_s - half_s, end_s + half_s)

    def _of_tile(
        self, month: int, tile: tuple[int, int], from_s: float, to_s: float
    ) -> Iterator[Storm]:
        """Yields the storms that are over the tile in the middle of their lives."""
        model, draws = self.model, Draws("storms", self._seed, month, *tile)
        volume = math.pi * model.radius_m**2 * model.duration_s
        wetness = float(ndtri(Draws("month", self._seed, month).uniform(1))[0])
        cover = model.cover * math.exp(model.month_spread * (wetness - model.month_spread / 2))
        count = len(draws.arrivals(cover * _TILE_M**2 * MONTH_S / volume))
        x, y, t, heading, speed, strength = draws.uniform(6, count)
        centres = _TILE_M * (complex(*tile) + x - 0.5 + 1j * (y - 0.5))
        middles_s = (month + t) * MONTH_S
        speeds = model.wind_m_per_s * np.exp(
            model.wind_spread * ndtri(speed).clip(-SIZE_SPREADS, SIZE_SPREADS)
        )
        headings = np.exp(1j * math.tau * heading)
        strengths = np.exp(model.strength_spread * ndtri(strength))
        (due,) = np.nonzero((middles_s > from_s) & (middles_s < to_s))
        # This is each place's offset from each storm's track, along the wind and across it.
        offsets = (self._places - centres[due, None]) / headings[due, None]
        tracks_m = speeds[due, None] * (model.duration_s + model.cell_life_s) / 2
        apart_m = np.hypot(np.maximum(np.abs(offsets.real) - tracks_m, 0), offsets.imag)
        near = apart_m < model.radius_m + self._cell_reach_m + self._within_m
        for row in np.flatnonzero(near.any(axis=1)):
            draws = Draws("cells", self._seed, month, *tile, i := int(due[row]))
            storm = self._cells(draws, speeds[i], middles_s[i], offsets[row, near[row]])
            if storm.peaks.size:
                yield storm._replace(
                    wind=complex(speeds[i] * headings[i]),
                    centres=centres[i] + storm.centres * headings[i],
                    peaks=storm.peaks * strengths[i],
                )

    def _cells(self, draws: Draws, speed: float, middle_s: float, places: Places) -> Storm:
        """Returns a storm of strength 1 that crosses the origin eastwards, near the places."""
        model = self.model
        alive = model.cells_per_km2 * 4 * model.radius_m**2 / 1e6
        x, y, t, size, peak = draws.uniform(5, round(alive * model.duration_s / model.cell_life_s))
        x, y, ages_s = 2 * x - 1, 2 * y - 1, (t - 0.5) * model.duration_s
        east_m, north_m = x * model.radius_m + speed * ages_s, y * model.radius_m
        drift_m = speed * model.cell_life_s / 2
        gaps_m = np.maximum(_outside(east_m, places.real) - drift_m, _outside(north_m, places.imag))
        gaps_m -= self._within_m
        kept = np.flatnonzero((x * x + y * y < 1) & (gaps_m < self._cell_reach_m))
        sizes = model.sizes(size[kept])
        reaches = gaps_m[kept] < REACH_SIGMAS * model.sigma_m * sizes
        kept, sizes = kept[reaches], sizes[reaches]
        return Storm(
            complex(speed),
            east_m[kept] + 1j * north_m[kept],
            middle_s + ages_s[kept],
            model.sigma_m * sizes,
            sizes**model.peak_by_size * np.exp(model.peak_spread * ndtri(peak[kept])),
        )


def _outside(values: Floats, others: Floats) -> Floats:
    """Returns how far each value is outside the range of the others. Within it, that is below 0."""
    return np.asarray(np.maximum(others.min() - values, values - others.max()))
