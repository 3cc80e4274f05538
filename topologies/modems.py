"""Adaptive coding and modulation: the signal level sets the ACM mode, and so the capacity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class AcmMode:
    name: str
    threshold_dbm: float
    capacity_bps: float


@dataclass(frozen=True)
class Modem:
    """A table of ACM modes, in rising order of threshold. Below the first, the capacity is 0.

    A level exactly on a threshold keeps that mode. Stepping up to it takes `hysteresis_db` more.
    """

    name: str
    modes: tuple[AcmMode, ...]
    hysteresis_db: float = 0.0

    @property
    def best_bps(self) -> float:
        return self.modes[-1].capacity_bps

    @cached_property
    def _mode_table(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        thresholds = np.array([mode.threshold_dbm for mode in self.modes])
        return thresholds, np.array([0.0, *(mode.capacity_bps for mode in self.modes)])

    def capacity_bps(self, level_dbm: float) -> float:
        """Returns the capacity of the highest ACM mode that the level sustains."""
        thresholds, capacities = self._mode_table
        return float(capacities[thresholds.searchsorted(level_dbm, side="right")])

    def headroom_db(self, level_dbm: float) -> float:
        """Returns how far the level can fall, and still bring the modem back to the same mode."""
        reached = [mode.threshold_dbm for mode in self.modes if mode.threshold_dbm <= level_dbm]
        return max(level_dbm - reached[-1] - self.hysteresis_db, 0) if reached else 0

    def follow(self, levels_dbm: NDArray[np.float64], start_bps: float) -> NDArray[np.float64]:
        """Returns the capacity after each of a series of levels, allowing for hysteresis."""
        thresholds, capacities = self._mode_table
        held = capacities[thresholds.searchsorted(levels_dbm, side="right")]
        if not self.hysteresis_db:
            return held
        reached = capacities[thresholds.searchsorted(levels_dbm - self.hysteresis_db, side="right")]
        # The capacity stays between `reached` and `held`, so it changes only where they do.
        moved = (np.diff(held, prepend=-1) != 0) | (np.diff(reached, prepend=-1) != 0)
        modes, now_bps = [], start_bps
        for least, most in zip(reached[moved].tolist(), held[moved].tolist(), strict=True):
            modes.append(now_bps := min(max(now_bps, least), most))
        followed: NDArray[np.float64] = np.array(modes)[np.cumsum(moved) - 1]
        return followed

    def scaled(self, scale: float) -> "Modem":
        modes = (replace(mode, capacity_bps=mode.capacity_bps * scale) for mode in self.modes)
        return replace(self, modes=tuple(modes))


def _modem(name: str, *rows: tuple[str, float, float]) -> Modem:
    return Modem(name, tuple(AcmMode(mode, dbm, mbit * 1e6) for mode, dbm, mbit in rows))


BUNDLED = {
    modem.name: modem
    for modem in (
        # These figures are assumed as typical of a 28 MHz channel, and are no particular product's.
        _modem(
            "microwave",
            ("4QAM", -85, 40),
            ("16QAM", -78, 85),
            ("64QAM", -71, 130),
            ("256QAM", -65, 175),
            ("512QAM", -62, 200),
        ),
        # The 80 GHz radio of the backup-routes paper (section I).
        _modem("e-band", ("10 Mbit/s", -88, 10), ("100 Mbit/s", -72, 100), ("1 Gbit/s", -59, 1000)),
        # The defaults of Terragraph's planner: each MCS's SNR over a noise power of -74 dBm.
        _modem(
            "terragraph",
            ("MCS 4", -69.5, 67.5),
            ("MCS 5", -69, 115),
            ("MCS 6", -68.5, 260),
            ("MCS 7", -66.5, 452.5),
            ("MCS 8", -65, 645),
            ("MCS 9", -62, 741.25),
            ("MCS 10", -60, 1030),
            ("MCS 11", -58, 1415),
            ("MCS 12", -56, 1800),
        ),
    )
}
