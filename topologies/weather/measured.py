"""Measured signal levels: a series in dBm for each directed link, over common times.

A scenario replays a window of these levels through the links' modems, in place of modelled weather.
A `GapRule` says what a missing sample means: the last level holds, the link is out, or the sky is
clear. `topologies.levels` reads the tables.
"""

import csv
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.instants import DateOrder, instant_text
from topologies.levels.blocks import Block
from topologies.levels.choosing import named_series
from topologies.levels.cleaning import Cleaner, Samples, is_positive
from topologies.levels.clock import Clock, time_columns
from topologies.levels.headings import Kind, quantity_of
from topologies.levels.rounds import on_one_grid
from topologies.levels.series import LevelTable, Reading, open_tables
from topologies.levels.units import unit_of_levels
from topologies.tables import Row, Table, folded

GapRule = Literal["hold", "outage", "clear"]

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Levels:
    """Received levels in order of time. Each holds until the next, and NaN marks a missing one."""

    times_s: NDArray[np.float64]
    columns_dbm: Mapping[str, NDArray[np.float64]]
    end_s: float

    @classmethod
    def of(cls, series: Mapping[str, Samples], notes: list[str]) -> "Levels":
        times_s, columns = on_one_grid(series, notes)
        return cls(times_s, columns, end_of(times_s))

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
            csv.writer(file).writerow(["time", *self.columns_dbm])
            if any(unit_of_levels(name) not in (None, "dBm") for name in self.columns_dbm):
                file.write(f"{',dBm' * len(self.columns_dbm)}\r\n")  # this overrules a name's unit
            step = _CELLS_AT_ONCE // (1 + len(self.columns_dbm)) + 1
            for start in range(0, len(self.times_s), step):
                file.writelines(self._lines(slice(start, start + step)))
            if mark_end:
                file.write(f"{instant_text(self.end_s)}\r\n")

    def _lines(self, part: slice) -> list[str]:
        """Formats each distinct level once, as a year has many cells and few levels."""
        levels = np.array([each[part] for each in self.columns_dbm.values()])
        distinct = np.unique(levels)
        texts = np.array(["" if math.isnan(x) else repr(x) for x in distinct.tolist()], object)
        rows = texts[distinct.searchsorted(levels)].T.tolist()
        times = map(instant_text, self.times_s[part].tolist())
        return [f"{time},{','.join(row)}\r\n" for time, row in zip(times, rows, strict=True)]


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


def open_levels(
    path: Path, columns: Collection[str], reading: Reading | None = None
) -> list[LevelTable]:
    """Returns the table of a text file, or those of the sheets that may have received levels."""
    wanted = set(map(folded, columns))
    tables = open_tables(path, reading or Reading(), lambda cell: folded(cell) in wanted, wanted)
    sheets = [(table, quantity_of(table.top.sheet)) for table in tables]
    return [
        table
        for table, named in sheets
        if not (table.top.is_hidden or named.is_other or named.kind == "transmitted")
    ] or tables


def read_levels(
    tables: Sequence[LevelTable],
    columns: Collection[str],
    *,
    notes: list[str] | None = None,
    links: Mapping[str, Sequence[str]] | None = None,
    kind: Kind = "received",
) -> Levels:
    """Returns the series with these names. `links` gives the links that each name is used for."""
    notes = [] if notes is None else notes
    found = named_series(tables, links or {name: [name] for name in columns}, notes)
    cleaner = Cleaner(tables[0].reading.no_sample, keeps_floor=True)
    series = {name: cleaner.clean(name, found.pop(name), kind) for name in columns}
    notes += cleaner.notes()
    if positive := [name for name, each in series.items() if is_positive(each.levels_dbm)]:
        notes.append(
            "played levels above 0 dBm, which no fade reaches; if they lack their sign, end the "
            f"heading with (-dBm): {', '.join(positive)}"
        )
    return Levels.of(series, notes)


def read_times(table: Table, dates: DateOrder | None) -> NDArray[np.float64]:
    """Returns each row's time, in seconds since 1970, as in a table of levels."""
    if not table.rows:
        raise BadInput(f"{table.path}: there is no row below the header")
    headings = table.header.cells
    columns = time_columns(headings, table.rows, ())
    width = max(columns) + 1
    block = Block.of([Row(row.line, row.cells[:width]) for row in table.rows], width)
    clock = Clock(table, headings, columns, dates)
    clock.settle(lambda: [block])
    return clock.read(block)
