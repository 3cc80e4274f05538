"""The moments at which modelled weather is evaluated. Times are seconds of weather time.

They are the multiples of the step, and whatever more it takes for no weather to fall between two
of those: the start and end of a cell or a radar frame, and a finer series for a brief or fast cell.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.network import Point
from topologies.weather.cells import Cell
from topologies.weather.radar import Radar

_SAMPLES_AT_ONCE = 256
_SAMPLES_A_LIFE = 8
"""The least for a cell that swells and dies. It is even, so that one sample falls on the peak."""
_SIZES_A_SAMPLE = 0.5
"""How far a cell may move between two samples, in sigmas or radii."""
_RANDOM_SIZES_A_STEP = 2.0
"""Regular samples of random cells are unbiased, so only one that can skip a link needs more."""
_FINE_SAMPLES_ALLOWED = 500_000
"""Or as many as there are steps, if that is more."""

Floats = NDArray[np.float64]


class _Series(NamedTuple):
    """Evenly spaced samples, from the start to the end inclusive."""

    start_s: float
    end_s: float
    intervals: int


class Sampling:
    def __init__(
        self,
        cells: Sequence[Cell],
        radar: Radar | None,
        sites: Sequence[Point],
        span_s: float,
        step_s: float,
    ) -> None:
        """`sites` are the ends of the links. Only cells that have a centre need them."""
        self._step_s = step_s
        self._steps = max(math.ceil(span_s / step_s - 1e-9), 1)
        self._bounds = [(min(axis), max(axis)) for axis in zip(*sites, strict=True)]
        self.needed_step_s: float | None = None
        """If too many cells need finer samples for all to get them, the step that would serve."""

        placed = [cell for cell in cells if not cell.swelling]
        extras = [np.array([t for cell in placed for t in (cell.start_s, cell.end_s)])]
        if radar:
            extras += [radar.times_s, np.array([radar.end_s])]
        allowed = max(_FINE_SAMPLES_ALLOWED, self._steps)
        for cell in (*placed, *(cell for cell in cells if cell.swelling)):
            longest_step_s = _longest_step_s(cell)
            if longest_step_s >= step_s or not (series := self._series(cell, span_s)):
                continue
            if series.intervals < allowed:
                allowed -= series.intervals + 1
                extras.append(np.linspace(series.start_s, series.end_s, series.intervals + 1))
            else:
                self.needed_step_s = min(self.needed_step_s or step_s, longest_step_s)
        times_s = np.unique(np.concatenate(extras))
        self._extras_s = times_s[(times_s > 0) & (times_s < span_s)]

    def _series(self, cell: Cell, span_s: float) -> _Series | None:
        """Covers the part of the cell's life in which it is within reach of the links' bounds."""
        start_s, end_s = cell.start_s, min(cell.end_s, math.inf if cell.swelling else span_s)
        spacing_s = _spacing_s(cell, _SIZES_A_SAMPLE)
        for at_m, speed, (low_m, high_m) in zip(
            cell.centre or (), cell.velocity, self._bounds, strict=False
        ):
            offsets_m = low_m - cell.reach_m - at_m, high_m + cell.reach_m - at_m
            if speed:
                enters_s, leaves_s = sorted(cell.start_s + each / speed for each in offsets_m)
                start_s, end_s = (
                    max(start_s, enters_s - spacing_s),
                    min(end_s, leaves_s + spacing_s),
                )
            elif not offsets_m[0] <= 0 <= offsets_m[1]:
                return None
        if start_s >= end_s:
            return None
        return _Series(start_s, end_s, max(math.ceil((end_s - start_s) / spacing_s - 1e-9), 1))

    def batches(self) -> Iterator[Floats]:
        """Yields all the times in order, a few hundred at once."""
        for first in range(0, self._steps, _SAMPLES_AT_ONCE):
            last = min(first + _SAMPLES_AT_ONCE, self._steps)
            times_s: Floats = np.arange(first, last, dtype=float) * self._step_s
            until_s = last * self._step_s if last < self._steps else math.inf
            low, high = self._extras_s.searchsorted([times_s[0], until_s])
            if low < high:
                times_s = np.union1d(times_s, self._extras_s[low:high])
            for i in range(0, len(times_s), _SAMPLES_AT_ONCE):
                yield times_s[i : i + _SAMPLES_AT_ONCE]


def _longest_step_s(cell: Cell) -> float:
    """The longest step at which the cell needs no finer samples."""
    return _spacing_s(cell, _RANDOM_SIZES_A_STEP if cell.swelling else _SIZES_A_SAMPLE)


def _spacing_s(cell: Cell, sizes: float) -> float:
    """The time in which the cell moves by so many sizes, or swells by one sample, if less."""
    speed = math.hypot(*cell.velocity) if cell.centre else 0
    moves_s = sizes * cell.size_m / speed if speed else math.inf
    return min(
        moves_s, (cell.end_s - cell.start_s) / _SAMPLES_A_LIFE if cell.swelling else math.inf
    )
