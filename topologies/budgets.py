"""Link budgets: the signal level that a link's far end receives under a clear sky."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.modems import Modem
from topologies.propagation import LIGHT_M_PER_S, free_space_db, gas_db_per_km

TILTS_DEG = {"H": 0.0, "V": 90.0, "circular": 45.0}


_DISH_EFFICIENCY = 0.55


def dish_gain_dbi(diameter_m: float, frequency_hz: float) -> float:
    wavelengths = diameter_m * frequency_hz / LIGHT_M_PER_S
    return 10 * math.log10(_DISH_EFFICIENCY * (math.pi * wavelengths) ** 2)


@dataclass(frozen=True)
class Atpc:
    """Automatic transmit power control: the far end sends only what this end's target needs."""

    target_dbm: float
    range_db: float
    """How far the transmitter can lower its power."""


@dataclass(frozen=True)
class Radio:
    """The radio equipment of an RF link, which is the same at both ends."""

    frequency_hz: float
    polarization: str
    tx_power_dbm: float
    antenna_gain_dbi: float
    losses_db: float = 0.0
    atpc: Atpc | None = None

    @property
    def tilt_deg(self) -> float:
        return TILTS_DEG[self.polarization]

    def clear_level_dbm(self, length_m: float) -> float:
        """Returns the level at full power, from which fade margins count."""
        path_db = free_space_db(self.frequency_hz, length_m)
        path_db += gas_db_per_km(self.frequency_hz) * length_m / 1e3
        return self.tx_power_dbm + 2 * self.antenna_gain_dbi - self.losses_db - path_db

    def received_dbm(self, at_full_power_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self.atpc:
            return at_full_power_dbm
        lowest_dbm = at_full_power_dbm - self.atpc.range_db
        return np.asarray(np.clip(self.atpc.target_dbm, lowest_dbm, at_full_power_dbm))


@dataclass(frozen=True)
class Optics:
    """The equipment of a free-space optical (FSO) link. Levels are relative to a clear sky."""

    wavelength_m: float

    def clear_level_dbm(self, length_m: float) -> float:
        return 0.0

    def received_dbm(self, at_full_power_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        return at_full_power_dbm


class Carrier(NamedTuple):
    """One of the channels of a link, which all take the same path."""

    modem: Modem
    budget: Radio | Optics
