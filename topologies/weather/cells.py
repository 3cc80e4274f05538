"""Rain cells and fog banks that drift with the wind. Times are seconds of weather time.

A `Cell` is a Gaussian or a disc that moves in a straight line, and gives an intensity at any time
and point. A scenario places cells itself, or has `Arrivals` draw them at random. `fades` adds up
their intensities along each link.
"""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from topologies.network import Point

# Table 1 of the backup-routes paper: the harder it rains, the smaller the cell.
_PEAKS_MM_H = (20, 30, 40, 50, 60)
_SIZES_M = (5000, 3500, 2500, 1800, 1200)

WIDTH = 0.8
"""A cell's sigma, as a share of its size in the table.

Equation 2 of the backup-routes paper is garbled in our copy. We read it as
R(d) = Rmax * exp(-0.5 * (d / (0.8 size))**2). It also has a stray 3, but a cell a third as wide
could take no link down, and section II's cell takes down three.
"""

_REACH_SIGMAS = 4.0


def sigma_for_peak_m(peak_mm_h: float, width: float = WIDTH) -> float:
    return width * float(np.interp(peak_mm_h, _PEAKS_MM_H, _SIZES_M))


@dataclass(frozen=True)
class Cell:
    """A rain cell or a fog bank.

    For rain, `peak` is in mm/h. For fog it is 1 / visibility in metres, so that overlapping banks
    add up as rain does. `centre` is the position at `start_s`. A cell with no centre is uniform.
    """

    peak: float
    centre: Point | None = None
    size_m: float = 0.0
    """A Gaussian's sigma, or a disc's radius."""
    disc: bool = False
    velocity: tuple[float, float] = (0.0, 0.0)
    start_s: float = 0.0
    end_s: float = math.inf
    swelling: bool = False
    """Whether the cell grows from nothing and dies away, rather than staying at its peak."""

    @property
    def reach_m(self) -> float:
        return self.size_m * (1 if self.disc else _REACH_SIGMAS)

    def centres(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.outer(times_s - self.start_s, self.velocity) + (self.centre or (0, 0)))

    def intensity(
        self, times_s: NDArray[np.float64], points: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Returns the intensity, indexed by time and point. The times must be within its life."""
        centres = self.centres(times_s)
        squares = (centres[:, :1] - points[:, 0]) ** 2 + (centres[:, 1:] - points[:, 1]) ** 2
        return self._at_distances(times_s, squares)

    def greatest(
        self, times_s: NDArray[np.float64], low: NDArray[np.float64], high: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Returns the greatest intensity by time and box, given the boxes' opposite corners."""
        x, y = (
            at[:, None] - np.clip(at[:, None], low[:, axis], high[:, axis])
            for axis, at in enumerate(self.centres(times_s).T)
        )
        return self._at_distances(times_s, x * x + y * y)

    def _at_distances(
        self, times_s: NDArray[np.float64], squares: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        peaks = np.full((len(times_s), 1), self.peak, float)
        if self.swelling:
            peaks *= (
                np.sin(np.pi * (times_s[:, None] - self.start_s) / (self.end_s - self.start_s)) ** 2
            )
        if self.centre is None:
            return np.repeat(peaks, squares.shape[1], axis=1)
        shape = 1.0 if self.disc else np.exp(-0.5 * squares / self.size_m**2)
        return np.where(squares <= self.reach_m**2, peaks * shape, 0.0)


@dataclass(frozen=True)
class Arrivals:
    """A source of random cells: a Poisson process, uniform over the network's bounding box.

    Strengths are exponentially distributed, and each cell drifts in its own random direction.
    """

    seed: int
    every_s: float
    lifetime_s: float
    wind_m_per_s: float

    def storms(
        self, sites: Sequence[Point], span_s: float, peak_mm_h: float, width: float
    ) -> Iterator[Cell]:
        for strength, centre, velocity, start_s in self._arrivals(sites, span_s):
            peak = peak_mm_h * strength
            size_m = sigma_for_peak_m(peak, width)
            yield Cell(
                peak, centre, size_m, False, velocity, start_s, start_s + self.lifetime_s, True
            )

    def fog_banks(
        self, sites: Sequence[Point], span_s: float, visibility_m: float, radius_m: float
    ) -> Iterator[Cell]:
        for strength, centre, velocity, start_s in self._arrivals(sites, span_s):
            peak = strength / visibility_m
            yield Cell(
                peak, centre, radius_m, True, velocity, start_s, start_s + self.lifetime_s, True
            )

    def _arrivals(
        self, sites: Sequence[Point], span_s: float
    ) -> Iterator[tuple[float, Point, tuple[float, float], float]]:
        # Python promises that random() alone gives the same numbers in every version.
        draw = random.Random(self.seed).random
        low, high = np.min(sites, axis=0), np.max(sites, axis=0)
        start_s = -self.lifetime_s  # so that the first moment is as wet as any other
        while (start_s := start_s - self.every_s * math.log(1 - draw())) < span_s:
            strength, heading = -math.log(1 - draw()), math.tau * draw()
            velocity = self.wind_m_per_s * math.cos(heading), self.wind_m_per_s * math.sin(heading)
            at_its_peak = low + (high - low) * (draw(), draw())
            x, y = at_its_peak - np.multiply(velocity, self.lifetime_s / 2)
            yield strength, Point(float(x), float(y)), velocity, start_s
