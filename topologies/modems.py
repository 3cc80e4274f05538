"""Adaptive modulation: the received signal level chooses the mode, and the mode the capacity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Mode:
    name: str
    threshold_dbm: float
    capacity_bps: float


@dataclass(frozen=True)
class Modem:
    """Modes in rising order of threshold. Below the first threshold nothing gets through."""

    name: str
    modes: tuple[Mode, ...]

    @property
    def best_bps(self) -> float:
        return self.modes[-1].capacity_bps

    def capacities_bps(self, levels_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """A level exactly on a threshold holds that mode."""
        thresholds = [mode.threshold_dbm for mode in self.modes]
        capacities = np.array([0.0, *(mode.capacity_bps for mode in self.modes)])
        return capacities[np.searchsorted(thresholds, levels_dbm, side="right")]

    def capacity_bps(self, level_dbm: float) -> float:
        return float(self.capacities_bps(np.array([level_dbm]))[0])
