"""Multipath fades in time: brief notches, at random, and independent from one hop to the next.

The deeper a fade, the less of a notch lies beyond it. That time and P.530's share of the year give
the number of notches that reach each depth. They are drawn from the deepest up, so a link with more
margin meets the same notches, only fewer of them.
"""

import math
from collections.abc import Sequence

import numpy as np

from topologies.climate.draws import Draws, Floats
from topologies.climate.multipath import Multipath
from topologies.climate.storms import MONTH_S
from topologies.weather.reception import Fade

DURATION_S = 410.0
"""A fade beyond A dB is assumed to last this times 10^(-A/20) on average: 4.1 s at 40 dB."""

_JUST_BEYOND_DB = 0.01


class Notches:
    """The notches of one carrier. They are resolved only at the depths at which its modem acts."""

    def __init__(
        self, multipath: Multipath, margins_db: Sequence[float], seed: int, hop: str
    ) -> None:
        self._key = "multipath", seed, hop
        self._depths_db = np.sort([each for each in margins_db if each > 0])
        self._durations_s = DURATION_S * 10 ** (-self._depths_db / 20)
        shares = np.array([multipath.percent(each) / 100 for each in self._depths_db.tolist()])
        # Notches may overlap, so they must last longer in all than the share that they cover.
        counts = -np.log1p(-shares) * MONTH_S / self._durations_s
        self._counts = np.maximum.accumulate(counts[::-1])[::-1]

    def over(self, start_s: float, end_s: float) -> Fade:
        """Returns the fades of a period, with times that count from its start."""
        times_s: list[Floats] = [np.zeros(1)]
        levels: list[Floats] = [np.zeros(1)]
        longest_s = 40 * DURATION_S
        first, last = (math.floor(t / MONTH_S) for t in (start_s - longest_s, end_s + longest_s))
        for month in range(first, last + 1) if self._counts.size else ():
            ranks = Draws(*self._key, month, "depths").arrivals(self._counts[0])
            moments, lengths = Draws(*self._key, month).uniform(len(ranks), 2).T
            notch, depth = np.nonzero(ranks[:, None] < self._counts)
            middles_s = (month + moments[notch]) * MONTH_S - start_s
            halves_s = -np.log(lengths[notch]) * self._durations_s[depth] / 2
            times_s.append(np.append(middles_s - halves_s, middles_s + halves_s))
            levels.append(np.append(depth + 1.0, -depth - 1.0))
        return self._deepest(np.concatenate(times_s), np.concatenate(levels), end_s - start_s)

    def _deepest(self, times_s: Floats, levels: Floats, span_s: float) -> Fade:
        """Returns the deepest fade in force. A level of i starts the i-th depth, and -i ends it."""
        order = times_s.argsort(kind="stable")
        times_s, levels, db = times_s[order], levels[order], np.zeros(len(times_s))
        for i, depth_db in enumerate(self._depths_db.tolist(), start=1):
            db[np.cumsum(1 * (levels == i) - (levels == -i)) > 0] = depth_db + _JUST_BEYOND_DB
        within = (times_s >= 0) & (times_s < span_s)
        return Fade(times_s[within], db[None, within])
