"""The distribution of multipath fades on a hop in clear air, by ITU-R P.530-17 section 2.3."""

import math
from dataclasses import dataclass

SHORTEST_M = 5000.0
"""Multipath is negligible on a shorter hop."""

_GREATEST_OCCURRENCE = 2000.0
"""Beyond this occurrence factor, in %, the curve for shallow fades no longer falls steadily."""


@dataclass(frozen=True)
class Terrain:
    gradient: float
    """dN1: the refractivity gradient of the lowest 65 m not exceeded for 1 % of a year, in N/km."""
    roughness_m: float
    """The standard deviation of the terrain's height, over 110 km by 110 km."""
    latitude: float


@dataclass(frozen=True)
class Multipath:
    occurrence_percent: float
    """p0, the multipath occurrence factor of the worst month."""
    year_by_worst_month: float

    @classmethod
    def of(
        cls,
        terrain: Terrain,
        frequency_hz: float,
        length_m: float,
        altitudes_m: tuple[float, float],
    ) -> "Multipath":
        km, ghz = length_m / 1e3, frequency_hz / 1e9
        inclination = 1 + abs(altitudes_m[0] - altitudes_m[1]) / km
        geoclimatic = 10 ** (-4.4 - 0.0027 * terrain.gradient) * (10 + terrain.roughness_m) ** -0.46
        occurrence = geoclimatic * km**3.4 * inclination**-1.03 * ghz**0.8
        occurrence *= 10 ** (-0.00076 * min(altitudes_m))
        cosine = abs(math.cos(math.radians(2 * terrain.latitude))) ** 0.7
        conversion_db = 10.5 - 2.7 * math.log10(km) + 1.7 * math.log10(inclination)
        conversion_db -= 5.6 * math.log10(
            1.1 + (cosine if abs(terrain.latitude) <= 45 else -cosine)
        )
        return cls(min(occurrence, _GREATEST_OCCURRENCE), 10 ** (-min(conversion_db, 10.8) / 10))

    def worst_month_percent(self, depth_db: float) -> float:
        return _exceeded_percent(self.occurrence_percent, depth_db)

    def percent(self, depth_db: float) -> float:
        """Returns the percentage of a year in which the fade is deeper.

        As in section 2.3.4, deep fades are converted to the year, and then shallow ones are
        interpolated from those.
        """
        transition_db = _transition_db(self.occurrence_percent)
        yearly_percent = self.occurrence_percent * self.year_by_worst_month
        return _exceeded_percent(yearly_percent, depth_db, transition_db)


def _transition_db(occurrence_percent: float) -> float:
    return 25 + 1.2 * math.log10(occurrence_percent)


def _exceeded_percent(p0: float, depth_db: float, transition_db: float | None = None) -> float:
    """Follows section 2.3.2: deep fades are Rayleigh's, and shallow ones are interpolated."""
    at_db = transition_db or _transition_db(p0)
    if depth_db >= at_db:
        return p0 * 10 ** (-depth_db / 10)

    def scale(db: float) -> float:
        return (1 + 0.3 * 10 ** (-db / 20)) * 10 ** (-0.016 * db)

    def shift(db: float) -> float:
        return 4.3 * (10 ** (-db / 20) + db / 800)

    q_at = -20 * math.log10(-math.log1p(-p0 * 10 ** (-at_db / 10) / 100)) / at_db
    q = 2 + scale(depth_db) * ((q_at - 2) / scale(at_db) - shift(at_db) + shift(depth_db))
    return -100 * math.expm1(-(10 ** (-q * depth_db / 20)))
