"""Random numbers that are the same in every release, so that a saved storm stays the same storm.

NumPy may change how it samples a distribution, but not its seeding or its raw streams. So all that
is drawn here is uniform, and the inverse of a distribution function does the rest.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Draws:
    """A stream of its own for each key, so that no draw depends on which others were needed."""

    def __init__(self, *key: int | str) -> None:
        digest = hashlib.sha256(repr(key).encode()).digest()
        self._bits = np.random.PCG64(int.from_bytes(digest[:16]))

    def uniform(self, *shape: int) -> Floats:
        """Returns numbers between 0 and 1, and never either."""
        return ((self._bits.random_raw(shape) >> np.uint64(12)) + 0.5) / 2.0**52

    def arrivals(self, until: float) -> Floats:
        """Returns a Poisson process of rate 1. A later `until` only adds to the arrivals."""
        times = np.zeros(1)
        while times[-1] < until:
            gaps = -np.log(self.uniform(max(len(times), 32)))
            times = np.append(times, times[-1] + gaps.cumsum())
        return times[1 : times.searchsorted(until)]
