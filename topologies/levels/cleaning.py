"""Makes samples in order of time out of what a file has for a series, and refuses the impossible.

Pollers write numbers where they have no sample. Most of these marks are levels that no receiver can
report, so they are safely gaps. But -99.9 and -128 are also what a receiver reports when it has
lost its signal, and to take those for gaps would hide an outage. They are told apart by their
neighbours: a link loses its signal in a fade, while a poll fails at any time. Any other low level,
such as a noise floor of -100 dBm, is an outage. Only `import` makes that guess, and writes down its
result. A scenario plays the two as the levels that its file has.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.instants import instant_text
from topologies.levels.headings import Kind
from topologies.levels.series import MARKS, Floats, Series

FLOOR_MARKS = (-99.9, -128.0)
NO_SIGNAL_DBM = -100.0
"""This replaces a mark that is taken for an outage, so that a saved copy reads the same."""
_FADED_DB = 20
_FADED_BELOW_DBM = -85
RECEIVED_DBM = (-200, 30)
_TRANSMITTED_DBM = (-30, 60)


class Samples(NamedTuple):
    """Levels at rising times. Each holds until the next, and NaN is a gap."""

    times_s: Floats
    levels_dbm: Floats


class Cleaner:
    def __init__(self, no_sample: Sequence[float] = (), keeps_floor: bool = False) -> None:
        """If `keeps_floor`, the `FLOOR_MARKS` stay levels, whatever their neighbours are."""
        self._no_sample, self._keeps_floor = list(no_sample), keeps_floor
        self._counts: dict[str, Counter[str]] = {}
        self._names: dict[str, dict[str, None]] = {}

    def notes(self) -> list[str]:
        return [
            template.format(
                ", ".join(f"{x} dBm ({n:,} sample{'s' * (n > 1)})" for x, n in counts.items())
            )
            + f": {', '.join(self._names[template])}"
            for template, counts in self._counts.items()
        ]

    def clean(self, name: str, parts: Sequence[Series], kind: Kind) -> Samples:
        """Returns one series, of which several files or sheets may each have a part."""
        unmark = self._received if kind == "received" else self._transmitted
        times_s, levels = parts[0].times_s, unmark(name, parts[0])
        if len(parts) > 1:
            times_s = np.concatenate([each.times_s for each in parts])
            levels = np.concatenate([levels, *(unmark(name, each) for each in parts[1:])])
        if not (times_s[1:] > times_s[:-1]).all():
            times_s, levels = self._in_order(name, parts, times_s, levels)
        return Samples(times_s, self._settle_floor(name, levels))

    def _note(self, template: str, name: str) -> Counter[str]:
        """Adds a series to a note, and returns the counts of levels that fill its `{}`."""
        self._names.setdefault(template, {})[name] = None
        return self._counts.setdefault(template, Counter())

    def _count(self, template: str, name: str, levels: Floats) -> None:
        for level, n in zip(*np.unique(levels, return_counts=True), strict=True):
            self._note(template, name)[_exact(level)] += int(n)

    def _without(self, name: str, levels: Floats, is_mark: NDArray[np.bool_]) -> Floats:
        if not is_mark.any():
            return levels
        self._count("took {} for a poller's mark of no sample, in", name, levels[is_mark])
        return np.where(is_mark, np.nan, levels)

    def _received(self, name: str, series: Series) -> Floats:
        levels, (lowest, highest) = series.levels_dbm, RECEIVED_DBM
        is_mark = np.isin(levels, [*MARKS, *self._no_sample])
        is_wild = ~is_mark & ((levels < lowest) | (levels > highest))
        if series.lines is None:
            is_mark |= is_wild  # a NetCDF file may not declare its fill value
        elif is_wild.any():
            level = _exact(levels[i := int(is_wild.argmax())])
            raise series.fault(
                i,
                f"{level} in column {series.key.heading!r} is no received level in dBm; if it "
                f"marks a missing sample, give `no_sample` (for `import`, --no-sample {level}); "
                "if the levels are in tenths or lack their sign, end the heading with (0.1 dBm) or "
                "(-dBm); if the column has no levels, `import` leaves it out with --column "
                f"ignore={series.key.heading!r}",
            )
        if is_mark.any() and 0 not in self._no_sample and is_positive(levels[~is_mark]):
            is_mark &= levels != 0  # on such a scale, 0 is a level like any other
        return self._without(name, levels, is_mark)

    def _transmitted(self, name: str, series: Series) -> Floats:
        levels, (lowest, highest) = series.levels_dbm, _TRANSMITTED_DBM
        is_mark = (levels < lowest) | (levels > highest) | np.isin(levels, self._no_sample)
        # A transmitter can send 0 dBm, but does not jump there from far above.
        if (is_zero := levels == 0).any() and (others := levels[~is_zero & ~is_mark]).size:
            is_mark |= is_zero & ~(np.abs(others) < 5).any()
        if is_mark.any():
            self._note(
                "left out transmitted levels that are marks of no sample, or no dBm, in", name
            )
        return np.where(is_mark, np.nan, levels) if is_mark.any() else levels

    def _in_order(
        self, name: str, parts: Sequence[Series], times_s: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        # Of the samples at one time, a gap sorts last.
        order = np.lexsort((np.isnan(levels), times_s))
        times_s, levels = times_s[order], levels[order]
        is_repeat = times_s[1:] == times_s[:-1]
        if (differs := is_repeat & (np.abs(np.diff(levels)) > 0)).any():
            i = int(differs.argmax())
            cause = (
                f"{name} is both {levels[i]:g} and {levels[i + 1]:g} dBm at "
                f"{instant_text(times_s[i])}"
            )
            raise _contradiction(parts, int(order[i]), int(order[i + 1]), cause)
        if (is_repeat & ~np.isnan(levels[1:])).any():
            self._note("left out samples that repeat an earlier one's time and level, in", name)
        is_first = np.concatenate(([True], ~is_repeat))
        return times_s[is_first], levels[is_first]

    def _settle_floor(self, name: str, levels: Floats) -> Floats:
        marks = np.flatnonzero(np.isin(levels, FLOOR_MARKS))
        if not marks.size:
            return levels
        if self._keeps_floor:
            self._count(
                "played {} as a lost signal; if that is a poller's mark of no sample, list it in "
                "`no_sample`, in",
                name,
                levels[marks],
            )
            return levels
        real = np.flatnonzero(~np.isnan(levels) & ~np.isin(levels, FLOOR_MARKS))
        is_outage = np.ones(len(marks), bool)
        if real.size:
            after = real.searchsorted(marks)
            beside = levels[real[np.clip([after - 1, after], 0, len(real) - 1)]].min(axis=0)
            is_outage = beside <= max(clear_level_dbm(levels[real]) - _FADED_DB, _FADED_BELOW_DBM)
        self._count(
            "took {} for a lost signal, as no clear sky stands on both sides; if it marks a "
            "missing sample, give `no_sample` (for `import`, --no-sample), in",
            name,
            levels[marks[is_outage]],
        )
        self._count(
            "took {} between two clear samples for a poller's mark of no sample; if it stands for "
            "a sudden outage, set `weather.measured.missing` to `outage`, which makes every gap "
            "one, in",
            name,
            levels[marks[~is_outage]],
        )
        levels = levels.copy()
        levels[marks] = np.where(is_outage, NO_SIGNAL_DBM, np.nan)
        return levels


def _exact(level: float) -> str:
    return repr(float(level) + 0).removesuffix(".0")


def is_positive(levels: Floats) -> bool:
    """Returns whether most levels are above 0 dBm, as no received one is."""
    return bool((levels > 0).sum() > (levels < 0).sum())


def clear_level_dbm(levels: Floats) -> float:
    """Returns the upper quartile of the levels at which there is a signal, or else of all."""
    heard = levels[levels > _FADED_BELOW_DBM]
    return float(np.nanpercentile(heard if heard.size else levels, 75, method="higher"))


def _contradiction(parts: Sequence[Series], first: int, second: int, cause: str) -> BadInput:
    starts = np.cumsum([0, *(len(each.times_s) for each in parts)])
    i, k = (int(starts.searchsorted(each, side="right")) - 1 for each in (first, second))
    other = parts[i]
    line = "" if other.lines is None else f", line {other.lines[first - starts[i]]}"
    remedy = (
        "if the rows are for different links or directions, head the column that says so `link` or "
        "`sublink` (for `import`, --column sublink=HEADING); if the clocks went back, give "
        "`time_zone` (--time-zone)"
    )
    if (heading := parts[k].key.heading) != other.key.heading:
        remedy = (
            f"the columns are {other.key.heading!r} and {heading!r}, and `import` leaves one out "
            f"with --column ignore={heading!r}, or assigns it with --column LINK_2={heading!r}"
        )
    return parts[k].fault(
        second - int(starts[k]),
        f"{cause} (see {other.table.name}{line}), and can have one level at a time; {remedy}",
    )
