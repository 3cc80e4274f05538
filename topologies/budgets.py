"""Link budgets: the signal level that a link's far end receives under a clear sky."""

from dataclasses import dataclass

from topologies.propagation import free_space_db, gas_db_per_km

TILTS_DEG = {"H": 0.0, "V": 90.0, "circular": 45.0}


@dataclass(frozen=True)
class Radio:
    """The radio equipment of an RF link, which is the same at both ends."""

    frequency_hz: float
    polarization: str
    tx_power_dbm: float
    antenna_gain_dbi: float
    losses_db: float = 0.0

    @property
    def tilt_deg(self) -> float:
        return TILTS_DEG[self.polarization]

    def clear_level_dbm(self, length_m: float) -> float:
        path_db = free_space_db(self.frequency_hz, length_m)
        path_db += gas_db_per_km(self.frequency_hz) * length_m / 1e3
        return self.tx_power_dbm + 2 * self.antenna_gain_dbi - self.losses_db - path_db


@dataclass(frozen=True)
class Optics:
    """The equipment of a free-space optical (FSO) link. Levels are relative to a clear sky."""

    wavelength_m: float

    def clear_level_dbm(self, length_m: float) -> float:
        return 0.0
