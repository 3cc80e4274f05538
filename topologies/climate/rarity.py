"""For what share of all time a path has a given rain, computed from the storm model itself.

Within a storm, the number of cells that each bring a path some rain is a Poisson variable. Its mean
is their density times the area in which such a cell must lie. The number of storms that have such a
cell is a Poisson variable too. This neglects only that a path may lie across a storm's edge.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from topologies.climate.draws import Floats
from topologies.climate.path_rain import share_of_peak
from topologies.climate.storms import REACH_SIGMAS, StormModel

_STEP = 0.1
_LOG_RAIN = np.arange(-12, 12, _STEP)
_LENGTH_RATIO = 1.3
"""Distributions are computed for lengths this far apart, and interpolated between them."""


class Rarity(NamedTuple):
    """A path's distribution of rain, as logarithms: rising rain, and falling percentages."""

    log_rain: Floats
    log_percent: Floats

    def percent(self, rain: Floats) -> Floats:
        """Returns the percentage of all time in which the path has at least this rain."""
        return np.exp(np.interp(np.log(rain), self.log_rain, self.log_percent))

    def rain(self, percent: float) -> float:
        return math.exp(np.interp(-math.log(percent), -self.log_percent, self.log_rain))


def rarity(model: StormModel, length_m: float) -> Rarity:
    below, weight = divmod(math.log(max(length_m, 50), _LENGTH_RATIO), 1)
    shorter, longer = (_log_percents(model, _LENGTH_RATIO ** (below + i)) for i in (0, 1))
    return Rarity(_LOG_RAIN, shorter + weight * (longer - shorter))


@lru_cache(maxsize=256)
def _log_percents(model: StormModel, length_m: float) -> Floats:
    cells = _blurred(_cells_above(model, length_m), model.peak_spread)
    storms = model.cover * _blurred(-np.expm1(-cells), model.strength_spread)
    return np.asarray(np.log(-100 * np.expm1(-storms) + 1e-300))


def _cells_above(model: StormModel, length_m: float) -> Floats:
    """Returns the mean number of cells that bring a path each rain, if no peak were scattered."""
    edges = np.linspace(-4, 4, 33)
    sizes = model.sizes(ndtr((edges[1:] + edges[:-1]) / 2))[:, None]
    sigmas_m = model.sigma_m * sizes
    reaches_m = length_m / 2 + REACH_SIGMAS * sigmas_m
    along, ages = _midpoints(64), _midpoints(16)
    shares = share_of_peak(along * reaches_m, length_m, sigmas_m)
    # This is the rain of a cell on the path's line, by its size, its place and its age.
    on_line = (sizes**model.peak_by_size * shares)[..., None] * np.cos(np.pi / 2 * ages) ** 2
    areas_km2 = np.diff(ndtr(edges))[:, None] * 2 * reaches_m * 2 * sigmas_m / 1e6
    weights = np.broadcast_to(areas_km2[..., None] / len(along) / len(ages), on_line.shape)
    bins = np.append(_LOG_RAIN, _LOG_RAIN[-1] + _STEP)
    histogram, _ = np.histogram(np.log(on_line), bins, weights=weights)
    # Off the line, such a cell still brings a lesser rain for this many sigmas to either side.
    widths = np.sqrt(2 * np.maximum(_LOG_RAIN + _STEP / 2 - _LOG_RAIN[:, None], 0))
    return np.asarray(model.cells_per_km2 * widths @ histogram)


def _blurred(values: Floats, spread: float) -> Floats:
    """Returns the mean of a function of the rain, when a lognormal factor scatters the rain."""
    offsets = (_LOG_RAIN[:, None] - _LOG_RAIN) / spread
    weights = np.exp(-(offsets**2) / 2)
    return np.asarray(weights @ values / weights.sum(axis=1))


def _midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count
