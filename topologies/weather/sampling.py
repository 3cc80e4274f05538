"""Chooses the times at which modelled weather is evaluated, in seconds of weather time.

The regular samples are the multiples of the scenario's step. Weather could fall between two of them
and be missed, so there are extra samples: at the start and end of each placed cell and radar frame,
and in a finer series for each brief or fast cell. They come in windows, to bound memory.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.network import Point
from topologies.weather.cells import Cell
from topologies.weather.radar import Radar

_WINDOW_SIZE = 32_768
_MIN_SAMPLES_PER_LIFE = 8
"""The fewest samples of a cell that swells and dies. It is even, so that one falls on the peak."""
_SIZES_PER_SAMPLE = 0.5
"""How far a cell may move between two samples, in sigmas or radii."""
_RANDOM_SIZES_PER_STEP = 2.0
"""How far a random cell may move in a step, in sigmas or radii, before it needs finer samples.

Regular samples of random cells are unbiased, so only a cell that can skip a link needs more.
"""
_FINE_SAMPLES_ALLOWED = 500_000
"""The limit on finer samples. If the run has more steps than this, their number is the limit."""

Floats = NDArray[np.float64]


class Window(NamedTuple):
    """Consecutive samples. The last one holds until `end_s`."""

    times_s: Floats
    end_s: float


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
        self._span_s = span_s
        self._steps = max(math.ceil(span_s / step_s - 1e-9), 1)
        self._bounds = [(min(axis), max(axis)) for axis in zip(*sites, strict=True)]
        self.needed_step_s: float | None = None
        """The step that would resolve every cell, if the limit on finer samples was exceeded."""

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
        """Returns samples for the time in which the cell can reach the links' bounding box."""
        start_s, end_s = cell.start_s, min(cell.end_s, math.inf if cell.swelling else span_s)
        spacing_s = _spacing_s(cell, _SIZES_PER_SAMPLE)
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

    def windows(self) -> Iterator[Window]:
        """Yields all the times in order."""
        for first in range(0, self._steps, _WINDOW_SIZE):
            last = min(first + _WINDOW_SIZE, self._steps)
            times_s: Floats = np.arange(first, last, dtype=float) * self._step_s
            end_s = last * self._step_s if last < self._steps else self._span_s
            low, high = self._extras_s.searchsorted([times_s[0], end_s])
            if low < high:
                times_s = np.union1d(times_s, self._extras_s[low:high])
            yield Window(times_s, end_s)


def _longest_step_s(cell: Cell) -> float:
    """Returns the longest step at which the cell needs no finer samples."""
    return _spacing_s(cell, _RANDOM_SIZES_PER_STEP if cell.swelling else _SIZES_PER_SAMPLE)


def _spacing_s(cell: Cell, sizes: float) -> float:
    """Returns the time in which the cell moves by `sizes` times its size.

    For a cell that swells, the result is capped so that its life gets enough samples.
    """
    speed = math.hypot(*cell.velocity) if cell.centre else 0
    moves_s = sizes * cell.size_m / speed if speed else math.inf
    return min(
        moves_s, (cell.end_s - cell.start_s) / _MIN_SAMPLES_PER_LIFE if cell.swelling else math.inf
    )
