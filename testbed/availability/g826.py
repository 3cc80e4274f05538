"""Unavailable time by the rule of ITU-T G.826, for a stream whose loss is a step function.

A second is severely errored (SES) if a set share of its frames is lost. Unavailable time starts
with the first of 10 SES in a row, and ends with the first of 10 seconds in a row that are not SES.
Only the seconds in which the loss changes are looked at one by one.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from topologies.periods import Period

Floats = NDArray[np.float64]

RUN_S = 10
_ROUNDING = 1e-6


def severely_errored(times_s: Floats, losses: Floats, end_s: float, severe: float) -> list[Period]:
    """Returns the runs of SES. Each loss holds from its time, and the first time is 0."""
    if losses.max() < severe - _ROUNDING:
        return []
    moments_s = np.append(times_s, end_s)
    lost_s = np.append(0, np.cumsum(losses * np.diff(moments_s)))
    # Between two of these bounds, there is either one second or a steady loss.
    bounds_s = np.union1d(np.floor(moments_s), np.minimum(np.floor(times_s) + 1, np.floor(end_s)))
    ratios = np.diff(np.interp(bounds_s, moments_s, lost_s)) / np.diff(bounds_s)
    edges = np.diff((ratios >= severe - _ROUNDING).astype(int), prepend=0, append=0)
    return list(zip(bounds_s[edges == 1].tolist(), bounds_s[edges == -1].tolist(), strict=True))


def unavailable(severe_runs: Iterable[Period]) -> list[Period]:
    periods: list[Period] = []
    for start_s, end_s in severe_runs:
        if periods and start_s - periods[-1][1] < RUN_S:
            periods[-1] = periods[-1][0], end_s
        elif end_s - start_s >= RUN_S:
            periods.append((start_s, end_s))
    return periods
