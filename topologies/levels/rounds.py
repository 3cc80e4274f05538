"""Puts series that have their own times on one grid, without a row for every single sample.

A poller visits its links one after another, so no two samples may have the same time. Samples that
are close are therefore gathered in rounds, and each takes the time at which its round began. A
round never has two samples of one series, so none is lost and their order is kept. Between its own
samples, a series holds its last one.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from topologies.errors import BadInput
from topologies.levels.cleaning import Samples
from topologies.levels.series import MAX_SAMPLES, Floats

CLOSE_S = 30.0
"""Samples this close, and within a tenth of a step, are always in one round."""
SMALL_CELLS = 5_000_000
"""Irregular series keep their times if that takes no more cells than this."""
MAX_CELLS_PER_SAMPLE = 20
_ENOUGH_CELLS_PER_SAMPLE = 4


def on_one_grid(
    series: Mapping[str, Samples], notes: list[str]
) -> tuple[Floats, dict[str, Floats]]:
    """Returns the common times, and each series' level at each of them."""
    clocks = _distinct([each.times_s for each in series.values()])
    if len(clocks) == 1:
        return clocks[0], {name: each.levels_dbm for name, each in series.items()}
    samples = sum(len(each.times_s) for each in series.values())
    grid_s = _rounds(clocks, len(series), samples)
    limit = min(max(SMALL_CELLS, MAX_CELLS_PER_SAMPLE * samples), MAX_SAMPLES)
    if len(grid_s) * len(series) > limit:
        raise BadInput(
            f"the {len(series):,} series of levels have so few times in common that they need "
            f"{len(grid_s):,} rows, and the limit is {limit // len(series):,}; export them with "
            "one step, and for one period"
        )
    columns, moved_s, short = {}, 0.0, []
    for name, (times_s, levels_dbm) in series.items():
        rows = grid_s.searchsorted(times_s, side="right") - 1
        moved_s = max(moved_s, float((times_s - grid_s[rows]).max()))
        held = np.diff(rows, prepend=0, append=len(grid_s))
        columns[name] = np.repeat(np.append(np.nan, levels_dbm), held)
        if 2 * (times_s[-1] - times_s[0]) < grid_s[-1] - grid_s[0]:
            short.append(name)
    if moved_s:
        notes.append(
            f"gave the samples of each round of polling one time, which is up to {moved_s:.3g} s "
            "before their own"
        )
    if short:
        notes.append(
            "found series that cover under half of the period; each has no sample before its "
            f"first, and holds its last to the end: {', '.join(short)}"
        )
    return grid_s, columns


def _distinct(clocks: Sequence[Floats]) -> list[Floats]:
    by_identity = {id(each): each for each in clocks}
    by_content: dict[int, list[Floats]] = {}
    for each in by_identity.values():
        alike = by_content.setdefault(hash(each.tobytes()), [])
        if not any(np.array_equal(each, other) for other in alike):
            alike.append(each)
    return [each for alike in by_content.values() for each in alike]


def _rounds(clocks: Sequence[Floats], series: int, samples: int) -> Floats:
    """Returns the time at which each round begins."""
    all_s = np.unique(np.concatenate(clocks))
    # For a round that begins at each time, this is where some series would come a second time.
    repeat = np.full(len(all_s), len(all_s))
    steps_s, is_regular = [], []
    for each in clocks:
        at = all_s.searchsorted(each)
        repeat[at[:-1]] = np.minimum(repeat[at[:-1]], at[1:])
        if (steps := np.diff(each)).size:
            steps_s.append(float(np.median(steps)))
            is_regular.append(np.mean(np.abs(steps / steps_s[-1] - 1) < 0.25) > 0.7)
    repeat = np.minimum.accumulate(repeat[::-1])[::-1]

    def within(tolerance_s: float) -> Floats:
        ends = np.minimum(repeat, all_s.searchsorted(all_s + max(tolerance_s, 1e-3)))
        starts, i = [], 0
        while i < len(all_s):
            starts.append(i)
            i = max(ends.item(i), i + 1)
        return all_s[starts]

    step_s = float(np.median(steps_s)) if steps_s else 0.0
    grid_s = within(min(step_s / 10, CLOSE_S))
    may_keep = 0 if 2 * sum(is_regular) > len(is_regular) else SMALL_CELLS
    if len(grid_s) * series > max(_ENOUGH_CELLS_PER_SAMPLE * samples, may_keep):
        grid_s = within(step_s / 2)
        if len(grid_s) > 1.25 * max(map(len, clocks)):
            grid_s = within(step_s)
    return grid_s
