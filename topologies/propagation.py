"""Attenuation by free space, gases, rain and fog. Frequencies are in Hz, lengths in metres.

These are pure formulas, from the ITU-R recommendations and from Kim's fog model. `budgets` uses
free-space and gas loss for the clear-sky level. `weather.fades` integrates the specific attenuation
(dB/km) of rain and fog along each link. The yearly statistics of P.530 give a link's availability
without playing any weather.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LIGHT_M_PER_S = 299_792_458

# dB/km of oxygen and water vapour at sea level (1013.25 hPa, 15 C, 7.5 g/m3), by GHz: the
# line-by-line method of ITU-R P.676-12, as ITU-Rpy evaluates it.
_GAS = {
    1: 0.00544, 2: 0.00692, 4: 0.00809, 6: 0.00946, 8: 0.0114, 10: 0.0142, 12: 0.0182, 14: 0.0245,
    16: 0.0353, 18: 0.0575, 19: 0.0779, 20: 0.109, 21: 0.15, 22: 0.187, 23: 0.194, 24: 0.173,
    25: 0.146, 26: 0.125, 28: 0.102, 30: 0.0938, 32: 0.0936, 35: 0.101, 38: 0.117, 40: 0.131,
    42: 0.15, 44: 0.176, 46: 0.214, 48: 0.274, 50: 0.388, 51: 0.505, 52: 0.737, 53: 1.25, 54: 2.34,
    55: 4.32, 56: 7.19, 57: 10.2, 58: 12.5, 59: 13.8, 60: 14.8, 61: 15.2, 62: 14.2, 63: 11.0,
    64: 7.02, 65: 3.99, 66: 2.15, 67: 1.23, 68: 0.805, 69: 0.612, 70: 0.514, 72: 0.419, 74: 0.375,
    76: 0.354, 78: 0.345, 80: 0.342, 83: 0.347, 86: 0.359, 90: 0.381, 95: 0.416, 100: 0.458,
    105: 0.51, 110: 0.588,
}  # fmt: skip


class _Fit(NamedTuple):
    """One of tables 1 to 4 of ITU-R P.838-3: Gaussian terms (a, b, c) on a straight line."""

    terms: tuple[tuple[float, float, float], ...]
    slope: float
    offset: float

    def at(self, frequency_hz: float) -> float:
        x = math.log10(frequency_hz / 1e9)
        gaussians = sum(a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in self.terms)
        return gaussians + self.slope * x + self.offset


# fmt: off
_LOG_K_H = _Fit(
    ((-5.33980, -0.10008, 1.13098), (-0.35351, 1.26970, 0.45400), (-0.23789, 0.86036, 0.15354),
     (-0.94158, 0.64552, 0.16817)), -0.18961, 0.71147)
_LOG_K_V = _Fit(
    ((-3.80595, 0.56934, 0.81061), (-3.44965, -0.22911, 0.51059), (-0.39902, 0.73042, 0.11899),
     (0.50167, 1.07319, 0.27195)), -0.16398, 0.63297)
_ALPHA_H = _Fit(
    ((-0.14318, 1.82442, -0.55187), (0.29591, 0.77564, 0.19822), (0.32177, 0.63773, 0.13164),
     (-5.37610, -0.96230, 1.47828), (16.1721, -3.29980, 3.43990)), 0.67849, -1.95537)
_ALPHA_V = _Fit(
    ((-0.07771, 2.33840, -0.76284), (0.56727, 0.95545, 0.54039), (-0.20238, 1.14520, 0.26809),
     (-48.2991, 0.791669, 0.116226), (48.5833, 0.791459, 0.116479)), -0.053739, 0.83433)
# fmt: on

RAREST_PERCENT, COMMONEST_PERCENT = 0.001, 1.0
"""The range of percentages of a year in which P.530's method is valid."""
WET_PERCENT = 3.0
"""The percentage of a year in which rain is taken to fade a link at all."""


def free_space_db(frequency_hz: float, length_m: float) -> float:
    return 20 * math.log10(4 * math.pi * length_m * frequency_hz / LIGHT_M_PER_S)


def gas_db_per_km(frequency_hz: float) -> float:
    return math.exp(np.interp(frequency_hz / 1e9, list(_GAS), np.log(list(_GAS.values()))))


@lru_cache(maxsize=1024)
def rain_coefficients(
    frequency_hz: float, tilt_deg: float, elevation_deg: float = 0
) -> tuple[float, float]:
    """Returns k and alpha of ITU-R P.838-3: rain of R mm/h attenuates by k * R**alpha dB/km.

    `tilt_deg` is the polarization's tilt: 0 for horizontal, 90 for vertical.
    """
    k_h, k_v = 10 ** _LOG_K_H.at(frequency_hz), 10 ** _LOG_K_V.at(frequency_hz)
    h, v = k_h * _ALPHA_H.at(frequency_hz), k_v * _ALPHA_V.at(frequency_hz)
    w = math.cos(math.radians(elevation_deg)) ** 2 * math.cos(math.radians(2 * tilt_deg))
    k = (k_h + k_v + (k_h - k_v) * w) / 2
    return k, (h + v + (h - v) * w) / (2 * k)


def yearly_fade_db(
    frequency_hz: float, tilt_deg: float, length_m: float, rain_mm_h: float, percent: float
) -> float:
    """Returns the rain fade that is exceeded for `percent` of a year (ITU-R P.530-17 s2.4.1).

    `rain_mm_h` is the rain rate that is exceeded for 0.01 % of the year.
    """
    return float(_yearly_fades_db(frequency_hz, tilt_deg, length_m, rain_mm_h, np.array(percent)))


def _yearly_fades_db(
    frequency_hz: float,
    tilt_deg: float,
    length_m: float,
    rain_mm_h: float,
    percents: NDArray[np.float64],
) -> NDArray[np.float64]:
    k, alpha = rain_coefficients(frequency_hz, tilt_deg)
    km, ghz = length_m / 1e3, frequency_hz / 1e9
    inverse_distance_factor = 0.477 * km**0.633 * rain_mm_h ** (0.073 * alpha) * ghz**0.123
    inverse_distance_factor -= 10.579 * (1 - math.exp(-0.024 * km))
    # The fade that is exceeded for 0.01 % of a year.
    a001_db = k * rain_mm_h**alpha * km / max(inverse_distance_factor, 0.4)
    # Implementations differ on where the power of 0.8 goes. This is ITU-Rpy's reading.
    c0 = 0.12 + (0.4 * math.log10(ghz / 10) ** 0.8 if ghz >= 10 else 0)
    c1 = 0.07**c0 * 0.12 ** (1 - c0)
    c2, c3 = 0.855 * c0 + 0.546 * (1 - c0), 0.139 * c0 + 0.043 * (1 - c0)
    return np.asarray(a001_db * c1 * percents ** -(c2 + c3 * np.log10(percents)))


class FadeCurve(NamedTuple):
    """A link's rain fades over a year: rising depths, and the logarithms of their percentages.

    Within P.530's range this is `yearly_fade_db`. Rarer fades continue its last slope, and commoner
    ones dwindle to nothing at `WET_PERCENT`. Both extensions are our own.
    """

    fades_db: NDArray[np.float64]
    log_percents: NDArray[np.float64]

    @classmethod
    def of(
        cls, frequency_hz: float, tilt_deg: float, length_m: float, rain_mm_h: float
    ) -> "FadeCurve":
        percents = np.geomspace(COMMONEST_PERCENT, RAREST_PERCENT, 121)
        fades_db = _yearly_fades_db(frequency_hz, tilt_deg, length_m, rain_mm_h, percents)
        further = np.arange(1, 17) * 10  # in steps like those of `percents`, to four decades on
        return cls(
            np.concatenate(
                [[0], fades_db, fades_db[-1] * (fades_db[-1] / fades_db[-2]) ** further]
            ),
            np.log(
                [WET_PERCENT, *percents, *percents[-1] * (percents[1] / percents[0]) ** further]
            ),
        )

    def percent(self, fade_db: float) -> float:
        """Returns the percentage of a year in which the fade is deeper."""
        return math.exp(np.interp(fade_db, self.fades_db, self.log_percents))

    def db(self, percents: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(-np.log(percents), -self.log_percents, self.fades_db)


def wet_antenna_db(rain_mm_h: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns the loss of a link's two wet antennas (Pastorek and others, 2021)."""
    return np.asarray(-14 * np.expm1(-0.1 * rain_mm_h**0.55))


def fog_db_per_km(visibility_m: NDArray[np.float64], wavelength_m: float) -> NDArray[np.float64]:
    """Returns the specific attenuation of fog by Kim's model (Kim, McArthur and Korevaar, 2001)."""
    km = visibility_m / 1e3
    q = np.select([km > 50, km > 6, km > 1, km > 0.5], [1.6, 1.3, 0.16 * km + 0.34, km - 0.5], 0)
    return np.asarray(4.343 * 3.91 / km * (wavelength_m / 550e-9) ** -q)
