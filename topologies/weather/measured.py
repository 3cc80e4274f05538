"""Measured signal levels: a table with a time column, and a dBm column for each directed link.

A scenario replays a window of these levels through the links' modems, in place of modelled weather.
A `GapRule` says what a missing sample means: the last level holds, the link is out, or the sky is
clear.
"""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.instants import DateOrder, date_order, instant_text, parse_instant
from topologies.tables import Table, folded, read_table

GapRule = Literal["hold", "outage", "clear"]

_TIME_HEADINGS = {"time", "timestamp", "datetime", "date_time", "date", "time_utc"}


@dataclass(frozen=True)
class Levels:
    """Received levels in order of time. Each holds until the next, and NaN marks a missing one."""

    times_s: NDArray[np.float64]
    columns_dbm: Mapping[str, NDArray[np.float64]]
    end_s: float

    def window(self, start_s: float, end_s: float, gaps: GapRule) -> "Levels":
        """Returns the samples in force from start to end. `hold` fills gaps with the last level."""
        part = in_force(self.times_s, start_s, end_s)
        return Levels(
            np.maximum(self.times_s[part], start_s),
            {
                name: (_forward_filled(levels) if gaps == "hold" else levels)[part]
                for name, levels in self.columns_dbm.items()
            },
            end_s,
        )

    def filled(self, column: str, gaps: GapRule) -> NDArray[np.float64]:
        """Returns a column with its gaps filled: no signal under `outage`, or else a clear sky."""
        levels = self.columns_dbm[column]
        return np.where(np.isnan(levels), -np.inf if gaps == "outage" else np.inf, levels)

    def save(self, path: Path, mark_end: bool = True) -> None:
        """Writes the levels as CSV. If `mark_end`, an empty last row records when they end."""
        with path.open("x", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["time", *self.columns_dbm])
            for time_s, *levels in zip(self.times_s, *self.columns_dbm.values(), strict=True):
                writer.writerow([instant_text(time_s), *("" if np.isnan(x) else x for x in levels)])
            if mark_end:
                writer.writerow([instant_text(self.end_s)])


def end_of(times_s: NDArray[np.float64]) -> float:
    """Returns the time at which a series ends, giving its last sample the median step."""
    steps = np.diff(times_s)
    return float(times_s[-1] + (np.median(steps) if steps.size else 0))


def in_force(times_s: NDArray[np.float64], start_s: float, end_s: float) -> slice:
    """Returns the slice of the samples that hold at some moment from start to end."""
    first = max(int(times_s.searchsorted(start_s, side="right")) - 1, 0)
    return slice(first, int(times_s.searchsorted(end_s)))


def _forward_filled(levels: NDArray[np.float64]) -> NDArray[np.float64]:
    latest_known = np.maximum.accumulate(np.where(np.isnan(levels), 0, np.arange(levels.size)))
    return levels[latest_known]


def open_levels(path: Path, columns: Sequence[str], encoding: str | None = None) -> Table:
    wanted = _TIME_HEADINGS | set(map(folded, columns))
    return read_table(path, lambda heading: folded(heading) in wanted, encoding)


def read_levels(table: Table, columns: Sequence[str], dates: DateOrder | None = None) -> Levels:
    times = read_times(table, dates)
    order = np.argsort(times, kind="stable")
    levels = {}
    for name in columns:
        column = table.column(name)
        values = np.array([table.number(row, column) for row in table.rows])
        if (implausible := np.flatnonzero((values > 30) | (values < -200))).size:
            row = table.rows[implausible[0]]
            raise table.fault(
                row,
                f"{row(column)} in column {name!r} is no received level in dBm; "
                "leave the cell of a missing sample empty",
            )
        levels[name] = values[order]
    return Levels(times[order], levels, end_of(times[order]))


def read_times(table: Table, dates: DateOrder | None) -> NDArray[np.float64]:
    """Returns each row's time, in seconds since 1970.

    It is read from the `date` and `time` columns together, or else from a column that is named like
    a time, or else from the first column.
    """
    if not table.rows:
        raise BadInput(f"{table.path}: there is no row below the header")
    named = {folded(cell): i for i, cell in enumerate(table.header.cells)}
    if {"date", "time"} <= named.keys():
        columns = [named["date"], named["time"]]
    else:
        columns = [next((i for name, i in named.items() if name in _TIME_HEADINGS), 0)]
    texts = [" ".join(row(column) for column in columns) for row in table.rows]
    dates = dates or date_order(texts)
    times = np.empty(len(texts))
    for i, text in enumerate(texts):
        try:
            times[i] = parse_instant(text, dates)
        except ValueError as error:
            raise table.fault(table.rows[i], str(error)) from error
    return times
