"""Times how long routed streams are black-holed or looping, as in the convergence paper."""

import numpy as np

from testbed.results.recording import LossTimes
from testbed.simulator.fluid import Flags


class LossClock:
    """Adds up each stream's loss time, which runs while any of its flows is affected."""

    def __init__(self, streams: int) -> None:
        self._since_s = 0.0
        self._flags = np.zeros((3, streams), bool)  # black-holed, looping, either
        self._totals_s = np.zeros((3, streams))
        self._spell_s, self._longest_s = np.zeros(streams), np.zeros(streams)

    def _advance(self, now_s: float) -> None:
        passed_s, self._since_s = now_s - self._since_s, now_s
        if passed_s:
            self._totals_s += self._flags * passed_s
            self._spell_s = (self._spell_s + passed_s) * self._flags[2]
            self._longest_s = np.maximum(self._longest_s, self._spell_s)

    def update(self, now_s: float, black_holed: Flags, looping: Flags) -> None:
        self._advance(now_s)
        self._flags = np.array([black_holed, looping, black_holed | looping])

    def times(self, now_s: float) -> list[LossTimes]:
        self._advance(now_s)
        return [
            LossTimes(*each)
            for each in np.vstack([self._totals_s, self._longest_s]).T.round(6).tolist()
        ]
