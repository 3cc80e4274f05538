"""Gathers a table's samples into series, whether the table is wide or long.

A series is the cells of one column of levels, in the rows that agree in every column that names a
series. A wide table has no such columns, so there each series has all the rows. The caller says
which series it wants, by their keys, and the cells of the others are never read.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.headings import ChosenColumns
from topologies.instants import DateOrder
from topologies.levels import headings
from topologies.levels.blocks import Block, Indices, Stream, open_streams
from topologies.levels.clock import Clock
from topologies.levels.headings import Role
from topologies.levels.layout import Layout, layout_of
from topologies.levels.units import read_cell, to_dbm, unit_of_levels
from topologies.tables import IsKnown, Row, Table

MAX_SAMPLES = 250_000_000
MAX_SERIES = 200_000
MARKS = (0.0, -999.0, -999.9, 255.0, 32767.0, -32768.0, 65535.0)
"""The numbers by which pollers mark a missing sample, and which no receiver can report."""
_SUMMARY = re.compile(r"(grand )?(totals?|sums?|averages?|avg|mean|min|max)(imum)?\b", re.I)
_RAINLINK_STEP_S = 900.0

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Reading:
    """The options by which the user settles what a table of levels leaves open."""

    encoding: str | None = None
    dates: DateOrder | None = None
    zone: tzinfo | None = None
    no_sample: tuple[float, ...] = ()
    columns: ChosenColumns = field(default_factory=ChosenColumns)


class Key(NamedTuple):
    heading: str
    cells: tuple[tuple[Role, str], ...] = ()
    """What the rows of a long table say about the series."""
    source: str = ""
    """The name of the sheet or the file, which may be all that names the link."""
    unit: str = ""
    """The column's cell in the row of units."""

    def of(self, *roles: Role) -> list[str]:
        return [text for each in roles for role, text in self.cells if role == each and text]

    @property
    def owner(self) -> str:
        """The cells that tell the series from those of other links and directions."""
        return " ".join(self.of("link", "id", "from", "to", "site", "peer", "port", "sublink"))

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.owner, *self.of("metric")))) or self.heading


@dataclass(frozen=True)
class Series:
    """Samples in the file's order, with the pollers' marks still among them."""

    key: Key
    times_s: Floats
    levels_dbm: Floats
    table: Table
    lines: NDArray[np.uint32] | None = None
    """The line of each sample, if the file has lines."""

    def fault(self, sample: int, cause: str) -> BadInput:
        if self.lines is None:
            return BadInput(f"{self.table.path}: {cause}")
        return self.table.fault(Row(int(self.lines[sample]), []), cause)


@dataclass
class _Rows:
    """The rows that agree in the naming columns, as an array from each block."""

    keys: dict[int, Key]
    times_s: list[Floats] = field(default_factory=list)
    lines: list[NDArray[np.uint32]] = field(default_factory=list)
    levels_dbm: dict[int, list[Floats]] = field(default_factory=dict)


class LevelTable:
    def __init__(
        self, stream: Stream, reading: Reading, is_named: IsKnown, wanted: Collection[str]
    ) -> None:
        self.top, self.reading = stream.top, reading
        self.layout: Layout = layout_of(stream.top, reading.columns, is_named, wanted)
        self._stream = stream
        self.notes: list[str] = []
        self.unwanted: list[Key] = []
        """The series that `read` has passed over."""
        self.assumed_utc = False
        self.unknown_zone = ""
        """A name such as CEST in the heading of times that were taken as UTC."""
        self._samples = 0
        self._words = Counter[str]()

    def key(self, column: int, cells: tuple[str, ...] = ()) -> Key:
        roles = tuple(zip(self.layout.keys.values(), cells, strict=False))
        unit = self.layout.units(column) if self.layout.units else ""
        return Key(self.top.header(column), roles, self.top.sheet or self.top.path.stem, unit)

    @property
    def has_rows(self) -> bool:
        return len(self.top.rows) > bool(self.layout.units)

    def read(self, is_wanted: Callable[[Key], object]) -> list[Series]:
        top, layout = self.top, self.layout
        if not self.has_rows:
            raise BadInput(f"{top.path}: there is no row below the header")
        clock = Clock(top, layout.headings, layout.times, self.reading.dates, self.reading.zone)
        clock.settle(self._stream.blocks)
        groups: dict[tuple[str, ...], _Rows] = {}
        for block in self._blocks():
            distinct, codes = block.combinations(list(layout.keys))
            for cells in (each for each in distinct if each not in groups):
                keys = {i: self.key(i, cells) for i in layout.values}
                groups[cells] = _Rows({i: key for i, key in keys.items() if is_wanted(key)})
                self.unwanted += [key for i, key in keys.items() if i not in groups[cells].keys]
                self._check_size(len(groups) * len(keys), MAX_SERIES, "series")
            if any(groups[cells].keys for cells in distinct):
                self._gather(block, clock.read(block), [groups[x] for x in distinct], codes)
        series = [each for rows in groups.values() for each in self._series(rows, clock)]
        self.notes += clock.notes if series else ()
        self.assumed_utc = clock.assumed_utc
        self.unknown_zone = clock.zone_name if clock.assumed_utc else ""
        if self._words:
            counts = ", ".join(f"{word!r} ({n:,})" for word, n in self._words.items())
            self.notes.append(f"took these cells for missing samples: {counts}")
        return self._from_their_starts(series) if layout.stamps_the_end and series else series

    def _check_size(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise BadInput(f"{self.top.path}: it has more than the limit of {limit:,} {what}")

    def _blocks(self) -> Iterator[Block]:
        """Yields the rows of samples, without those of units, totals and remarks."""
        layout, skipped = self.layout, []
        for whole in self._stream.blocks():
            block = whole.without(whole.lines == layout.units.line) if layout.units else whole
            times = block.columns[layout.times[0]]
            if odd := {text for text in times.texts if not text[:1].isdigit()}:
                is_left = times.where({text for text in odd if _SUMMARY.match(text)}.__contains__)
                is_bare = times.where({x for x in odd if not re.search(r"\d:", x)}.__contains__)
                for i in layout.values if is_bare.any() else ():
                    is_bare &= ~block.columns[i].where(bool)
                is_left |= is_bare | block.columns[0].where(_SUMMARY.fullmatch) & ~times.where(bool)
                skipped += block.lines[is_left].tolist()
                block = block.without(is_left)
            if len(block.lines):
                yield block
        if skipped:
            places = ", ".join(self.top.where(Row(line, [])) for line in skipped)
            self.notes.append(f"skipped the rows with a total, or with no sample: {places}")

    def _gather(self, block: Block, times_s: Floats, groups: list[_Rows], codes: Indices) -> None:
        # NumPy sorts small integers by radix, in linear time.
        order = np.argsort(codes.astype(np.min_scalar_type(len(groups))), kind="stable")
        ends = np.cumsum(np.bincount(codes, minlength=len(groups)))
        read = {
            i: np.array([read_cell(text) for text in block.columns[i].texts])
            for i in {i for group in groups for i in group.keys}
        }
        for group, rows in zip(groups, np.split(order, ends[:-1]), strict=True):
            if group.keys:
                group.times_s.append(times_s[rows])
                group.lines.append(block.lines[rows])
            for i, key in group.keys.items():
                levels = self._levels(block, i, rows, key, read[i])
                group.levels_dbm.setdefault(i, []).append(levels)
            self._samples += len(rows) * len(group.keys)
        self._check_size(self._samples, MAX_SAMPLES, "samples")

    def _levels(self, block: Block, column: int, rows: Indices, key: Key, read: Floats) -> Floats:
        texts, codes = block.columns[column].texts, block.columns[column].codes[rows]
        numbers = read[:, 0][codes]
        if not (is_finite := np.isfinite(numbers)).all():
            if (is_text := np.isinf(numbers)).any():
                i = int(is_text.argmax())
                raise self.top.fault(
                    Row(int(block.lines[rows[i]]), []),
                    f"{texts[codes[i]]!r} in column {key.heading!r} is not a number; write a level "
                    "in dBm, or leave the cell of a missing sample empty; if the column has no "
                    f"levels, `import` leaves it out with --column ignore={key.heading!r}",
                )
            found = zip(*np.unique(codes[~is_finite], return_counts=True), strict=True)
            self._words.update({texts[code]: int(n) for code, n in found if texts[code]})
        stating = (key.unit, self.layout.headings[column], key.heading, *key.of("unit", "metric"))
        unit = next(filter(None, map(unit_of_levels, stating)), "dBm")
        if unit == "dBm":
            return numbers
        converted = to_dbm(numbers, unit, (*MARKS, *self.reading.no_sample))
        return np.where(read[:, 1][codes], numbers, converted)

    def _series(self, rows: _Rows, clock: Clock) -> Iterator[Series]:
        if not rows.times_s:
            return
        times_s, lines = clock.unfold(np.concatenate(rows.times_s)), np.concatenate(rows.lines)
        rows.times_s, rows.lines = [], []
        for i, key in rows.keys.items():
            yield Series(key, times_s, np.concatenate(rows.levels_dbm.pop(i)), self.top, lines)

    def _from_their_starts(self, series: list[Series]) -> list[Series]:
        """Moves each sample to the start of its interval, from which it is to hold."""
        own_s = [_commonest(np.diff(np.unique(each.times_s))) for each in series]
        usual_s = _commonest(np.array([each for each in own_s if each])) or _RAINLINK_STEP_S
        steps_s = [each or usual_s for each in own_s]
        minutes = " or ".join(dict.fromkeys(f"{round(each / 60, 1):g}" for each in sorted(steps_s)))
        self.notes.append(f"took each time as the end of an interval of {minutes} min")
        pairs = zip(series, steps_s, strict=True)
        return [replace(each, times_s=each.times_s - step_s) for each, step_s in pairs]


def _commonest(steps_s: Floats) -> float | None:
    """Of steps that are equally common, this takes the least, as a longer one spans a gap."""
    distinct_s, counts = np.unique(steps_s, return_counts=True)
    return float(distinct_s[counts.argmax()]) if counts.size else None


def open_tables(
    path: Path, reading: Reading, is_named: IsKnown, wanted: Collection[str] = ()
) -> list[LevelTable]:
    """Returns the table of a text file, or of each sheet. `is_named` knows the series' headings."""

    def is_known(cell: str) -> bool:
        is_level = cell[0] == "-" and np.isfinite(read_cell(cell)[0])
        return not is_level and bool(
            reading.columns.field_of(cell) or headings.is_known(cell) or is_named(cell)
        )

    streams = open_streams(path, is_known, reading.encoding)
    return [LevelTable(each, reading, is_named, wanted) for each in streams]
