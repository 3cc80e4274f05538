"""The mean rain along each path, from the cell that wets it most.

Taking the worst cell, and not the sum of all, has two uses. A cell that is too weak by itself can
be skipped, and that is nearly every cell. And `rarity` can compute the distribution exactly.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from topologies.climate.draws import Floats
from topologies.climate.storms import Places, Storm

Integers = NDArray[np.int64]


class Paths(NamedTuple):
    """Straight paths, as complex numbers of metres."""

    middles: Places
    headings: Places
    """A unit vector along each path."""
    lengths_m: Floats


class Wet(NamedTuple):
    """The samples at which a path has at least its floor of rain, in order of time."""

    steps: Integers
    rain: Floats


def share_of_peak(along_m: Floats, lengths_m: Floats | float, sigmas_m: Floats) -> Floats:
    """Returns a cell's mean over a path, if it is on the path's line, `along_m` off its middle."""
    scale_m = math.sqrt(2) * sigmas_m
    both = erf((lengths_m / 2 + along_m) / scale_m) + erf((lengths_m / 2 - along_m) / scale_m)
    return np.asarray(both * scale_m * math.sqrt(math.pi) / 2 / lengths_m)


def path_rain(
    storms: Iterable[Storm],
    life_s: float,
    paths: Paths,
    floors: Floats,
    start_s: float,
    step_s: float,
    steps: int,
) -> Iterator[tuple[int, Wet]]:
    """Yields the number and the rain of each path that gets wet. Sample i is at start + i steps."""
    found = [_of_storm(storm, life_s, paths, floors, start_s, step_s, steps) for storm in storms]
    if not any(len(keys) for keys, _ in found):
        return
    keys, rain = (np.concatenate(each) for each in zip(*found, strict=True))
    order = keys.argsort()
    keys, firsts = np.unique(keys[order], return_index=True)
    rain = np.maximum.reduceat(rain[order], firsts)
    numbers, firsts = np.unique(keys // steps, return_index=True)
    parts = (np.split(each, firsts[1:]) for each in (keys % steps, rain))
    yield from zip(numbers.tolist(), map(Wet, *parts), strict=True)


def _of_storm(
    storm: Storm,
    life_s: float,
    paths: Paths,
    floors: Floats,
    start_s: float,
    step_s: float,
    steps: int,
) -> tuple[Integers, Floats]:
    """Returns the rain of each cell on each path at each sample, keyed by path and then sample."""
    cells, numbers = _encounters(storm, life_s, paths, floors)
    middles_s = storm.middles_s[cells, None] - start_s
    firsts = np.maximum(np.ceil((middles_s - life_s / 2) / step_s), 0).astype(np.int64)
    samples = firsts + np.arange(min(math.ceil(life_s / step_s), steps))
    ages_s = samples * step_s - middles_s
    sigmas_m, lengths_m = storm.sigmas_m[cells], paths.lengths_m[numbers]
    # These are in each path's own frame: the real part is along it, and the other across it.
    turns = paths.headings[numbers, None].conj()
    centres = (storm.centres[cells] - paths.middles[numbers])[:, None] * turns
    winds = storm.wind * turns
    across = (centres.imag + winds.imag * ages_s) / sigmas_m[:, None]
    rain = (
        storm.peaks[cells, None] * np.cos(np.pi / life_s * ages_s) ** 2 * np.exp(-(across**2) / 2)
    )
    needed = floors[numbers] / share_of_peak(np.zeros(1), lengths_m, sigmas_m)
    pairs, k = np.nonzero((rain >= needed[:, None]) & (ages_s < life_s / 2) & (samples < steps))
    along_m = centres.real[pairs, 0] + winds.real[pairs, 0] * ages_s[pairs, k]
    means = rain[pairs, k] * share_of_peak(along_m, lengths_m[pairs], sigmas_m[pairs])
    wet = means >= floors[numbers[pairs]]
    return (numbers[pairs] * steps + samples[pairs, k])[wet], means[wet]


def _encounters(
    storm: Storm, life_s: float, paths: Paths, floors: Floats
) -> tuple[Integers, Integers]:
    """Returns each pair of a cell and a path to which the cell might bring its floor of rain."""
    (strong,) = np.nonzero(storm.peaks >= floors.min())
    # These are in the wind's frame: the real part is along it, and the other across it.
    speed = abs(storm.wind)
    turn = speed / storm.wind
    halves = paths.headings * paths.lengths_m / 2 * turn
    centres, middles = storm.centres[strong, None] * turn, paths.middles * turn
    along_m = np.abs(centres.real - middles.real) - np.abs(halves.real) - speed * life_s / 2
    across_m = np.abs(centres.imag - middles.imag) - np.abs(halves.imag)
    squares = np.maximum(along_m, 0) ** 2 + np.maximum(across_m, 0) ** 2
    sigmas_m, peaks = storm.sigmas_m[strong, None], storm.peaks[strong, None]
    cells, numbers = np.nonzero(squares <= 2 * sigmas_m**2 * (np.log(peaks) - np.log(floors)))
    cells = strong[cells]
    most = share_of_peak(np.zeros(1), paths.lengths_m[numbers], storm.sigmas_m[cells])
    enough = storm.peaks[cells] * most >= floors[numbers]
    return cells[enough], numbers[enough]
