"""Tells a link that is switched off from one that is faded, by how long it receives nothing."""

import numpy as np
from numpy.typing import NDArray

IDLE_AFTER_S = 12 * 3600.0
"""No rain keeps a link down for this long without a break."""


def dark_stretch_s(
    times_s: NDArray[np.float64],
    levels_dbm: NDArray[np.float64],
    threshold_dbm: float,
    window_s: tuple[float, float],
) -> float:
    """Returns how long the signal stays below the threshold, if it does for the whole window.

    The result is 0 if the signal is up at some time in the window, and infinite if it is never up
    in all the data. A missing sample keeps the state before it.
    """
    known = ~np.isnan(levels_dbm)
    times_s, is_up = times_s[known], levels_dbm[known] >= threshold_dbm
    if not is_up.any():
        return np.inf if is_up.size else 0.0
    first = int(times_s.searchsorted(window_s[0], side="right")) - 1
    last = int(times_s.searchsorted(window_s[1]))
    if first < 0 or is_up[first:last].any():
        return 0.0
    up_before, up_after = np.flatnonzero(is_up[:first]), last + np.flatnonzero(is_up[last:])
    start_s = times_s[up_before[-1] + 1 if up_before.size else 0]
    return float(times_s[up_after[0] if up_after.size else -1] - start_s)
