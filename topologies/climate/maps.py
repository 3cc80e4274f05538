"""Reads the climate of a place from ITU's maps, which the optional package `itur` brings."""

import importlib.util
from collections.abc import Sequence
from functools import cache

import numpy as np

from topologies.climate.multipath import Terrain

Place = tuple[float, float]

_LEAST_MM_H = 0.01
"""Where the map has no rain at all, P.530's formulas still need some."""


def are_installed() -> bool:
    return importlib.util.find_spec("itur") is not None


def rain_mm_h(places: Sequence[Place]) -> list[float]:
    """Returns the rate exceeded for 0.01 % of the year at each place, by ITU-R P.837-7."""
    from itur.models import itu837

    rates = np.atleast_1d(itu837.rainfall_rate(*np.array(places).T, 0.01).value)
    return [max(round(each, 1), _LEAST_MM_H) for each in rates.tolist()]


@cache
def terrain(place: Place) -> Terrain:
    """Returns what multipath depends on, by ITU-R P.453 and P.530's map of roughness."""
    from itur.models import itu453, itu530

    lat, lon = np.array([place[0]]), np.array([place[1] % 360])
    roughness_m = itu530._ITU530_17_.s_a(lat, lon)  # itur has no public function for this
    gradient = itu453.DN65(*place, 1).value
    return Terrain(round(float(gradient), 1), round(float(roughness_m[0]), 1), place[0])
