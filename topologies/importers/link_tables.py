"""Reads a radio planner's link table, which has a row for each link or for each direction.

`headings` recognises the columns, and `numerals` resolves decimal marks. A quantity's unit comes
from its cell, its heading or the user's hints, in that order. Failing those, it is inferred from
the values and noted in the survey, or the table is refused with the flag that would settle it. Rows
with the same name and the same ends are the two directions of one link.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import median

from topologies import units
from topologies.errors import BadInput, some
from topologies.importers import numerals
from topologies.importers.headings import meaning_of, with_units_in_header
from topologies.importers.survey import Hints, Place, Site, Span, Survey
from topologies.network import distance_m
from topologies.tables import Row, Table, read_table

# The names that headings give to a link's ends. Of any two, the earlier is the first end.
_ENDS = ("0", "1", "2", "a", "b", "from", "to", "near", "far", "source", "target", "src", "dst")
_POLARIZATIONS = {
    "v": "V",
    "vertical": "V",
    "h": "H",
    "horizontal": "H",
    "c": "circular",
    "circular": "circular",
}
_HZ = {"hz": 1.0, "mhz": 1e6, "ghz": 1e9}
_METRES = {"m": 1.0, "km": 1e3}
# Only the first kind of field is large enough to be written with thousands separators.
_LARGE = ("length", "frequency", "capacity")
_SMALL = ("lat", "lon", "tx_power", "antenna_gain")


def polarization_of(text: str) -> str | None:
    return _POLARIZATIONS.get(text.strip().casefold())


def frequency_factor(numbers: list[float], unit: str | None, where: str, notes: list[str]) -> float:
    """Returns the factor that converts a column of frequencies to Hz.

    If no unit is given, all the numbers must be plausible in one of GHz, MHz and Hz.
    """
    if unit and unit.casefold() in _HZ:
        return _HZ[unit.casefold()]
    for name, low, high in (("GHz", 1, 110), ("MHz", 1000, 110_000), ("Hz", 1e9, 110e9)):
        if all(low <= number <= high for number in numbers):
            notes += [f"took the frequencies, which have no unit, as {name}"] if numbers else []
            return _HZ[name.casefold()]
    raise BadInput(
        f"{where}: frequencies from {min(numbers):g} to {max(numbers):g} may be MHz or GHz; "
        "say which with --frequency-unit"
    )


def _with_plain_numbers(table: Table, hints: Hints, columns: Mapping[str, int]) -> Table:
    large, small = (
        [i for field, i in columns.items() if field.endswith(fields)] for fields in (_LARGE, _SMALL)
    )
    mark = hints.decimal or numerals.decimal_mark(
        *([row(i) for row in table.rows for i in each] for each in (large, small))
    )
    rows = []
    for row in table.rows:
        try:
            cells = [numerals.plain(x, mark) if i in large else x for i, x in enumerate(row.cells)]
        except ValueError as error:
            raise table.fault(row, f"{error}; say which with --decimal comma or point") from error
        rows.append(Row(row.line, cells))
    return replace(table, rows=rows)


class _Reader:
    def __init__(self, table: Table, hints: Hints) -> None:
        self._hints = hints
        self._survey = Survey(table.path)
        self._columns: dict[str, int] = {}
        self._units: dict[str, str | None] = {}
        ignored = []
        for i, heading in enumerate(table.header.cells):
            meaning = meaning_of(heading)
            if meaning and meaning[0] not in self._columns:
                self._columns[meaning[0]], self._units[meaning[0]] = i, meaning[1]
            elif heading:
                ignored.append(heading)
        if ignored:
            self._survey.notes.append(f"ignored the columns {some(ignored)}")
        self._ends = [
            end for end in _ENDS if f"{end} name" in self._columns or f"{end} lat" in self._columns
        ]
        if len(self._ends) != 2:
            raise table.fault(
                table.header,
                "a link table needs columns for each link's two ends, "
                "such as site_a and site_b, or from and to",
            )
        self._table = _with_plain_numbers(table, hints, self._columns)
        self._generated_names: dict[Place, str] = {}

    def _text(self, row: Row, field: str) -> str:
        return row(self._columns[field]) if field in self._columns else ""

    def _number(self, row: Row, field: str) -> float | None:
        number = (
            self._table.number(row, self._columns[field]) if field in self._columns else math.nan
        )
        return None if math.isnan(number) else number

    def _quantities(
        self, field: str, dimension: units.Dimension, factor: Callable[[dict[int, float]], float]
    ) -> dict[int, float]:
        """Returns a column's values in SI units, by line number.

        A cell may have its own unit. `factor` returns the scale for the cells that have none.
        """
        bare, with_unit = {}, {}
        for row in self._table.rows:
            if re.fullmatch(r".*\d\s*[A-Za-z/]+", text := self._text(row, field)):
                try:
                    with_unit[row.line] = dimension.parse(text.replace(",", "."))
                except ValueError as error:
                    raise self._table.fault(row, str(error)) from error
            elif (number := self._number(row, field)) is not None:
                bare[row.line] = number
        scale = factor(bare) if bare else 1
        return with_unit | {line: number * scale for line, number in bare.items()}

    def _site(self, row: Row, end: str) -> str:
        sites, name = self._survey.sites, self._text(row, f"{end} name")
        lat, lon = (self._number(row, f"{end} {axis}") for axis in ("lat", "lon"))
        if (lat is None) != (lon is None):
            raise self._table.fault(row, "a site has only one of its latitude and longitude")
        place = None if lat is None or lon is None else (lat, lon)
        if not name and not place:
            raise self._table.fault(row, "an end of this link has neither a name nor coordinates")
        if place and not name:
            name = self._generated_names.setdefault(place, f"S{len(self._generated_names):03}")
        known = sites[name].place if name in sites else None
        if known and place and distance_m(known, place) > 500:
            raise self._table.fault(
                row, f"{name} is {distance_m(known, place):,.0f} m from where an earlier row has it"
            )
        sites[name] = Site(name, known or place)
        return name

    def _length_factor(self, numbers: dict[int, float], ends: dict[int, tuple[str, str]]) -> float:
        if unit := self._units["length"] or self._hints.length_unit:
            return _METRES[unit]
        places = {line: [self._survey.sites[end].place for end in ends[line]] for line in numbers}
        ratios = [
            distance_m(a, b) / numbers[line]
            for line, (a, b) in places.items()
            if a and b and numbers[line]
        ]
        for name, metres in _METRES.items():
            if ratios and 0.5 < median(ratios) / metres < 2:
                self._survey.notes.append(
                    f"took the lengths, which have no unit, as {name}, to fit the coordinates"
                )
                return metres
        raise self._table.fault(
            self._table.header, "the lengths may be m or km; say which with --length-unit"
        )

    def _capacity_factor(self, _: dict[int, float]) -> float:
        if unit := self._units["capacity"]:
            return units.RATE.units[unit[0]]
        self._survey.notes.append("took the capacities, which have no unit, as Mbit/s")
        return 1e6

    def read(self) -> Survey:
        table, survey = self._table, self._survey
        ends = {
            row.line: (self._site(row, self._ends[0]), self._site(row, self._ends[1]))
            for row in table.rows
        }
        where, unit = (
            f"{table.path}:{table.header.line}",
            self._units.get("frequency") or self._hints.frequency_unit,
        )
        frequencies = self._quantities(
            "frequency",
            units.FREQUENCY,
            lambda bare: frequency_factor(list(bare.values()), unit, where, survey.notes),
        )
        lengths = self._quantities(
            "length", units.LENGTH, lambda bare: self._length_factor(bare, ends)
        )
        capacities = self._quantities("capacity", units.RATE, self._capacity_factor)
        powers = self._quantities("tx_power", units.POWER, lambda _: 1)
        gains = self._quantities("antenna_gain", units.GAIN, lambda _: 1)
        spans: dict[object, Span] = {}
        for row in table.rows:
            line, name, polarization = (
                row.line,
                self._text(row, "name"),
                self._text(row, "polarization"),
            )
            if polarization and not polarization_of(polarization):
                raise table.fault(
                    row, f"{polarization!r} is not a polarization; write V, H or circular"
                )
            if not 1e9 <= frequencies.get(line, 1e9) <= 110e9:
                raise table.fault(row, f"{frequencies[line] / 1e9:g} GHz is not from 1 to 110 GHz")
            if min(lengths.get(line, 0), capacities.get(line, 0)) < 0:
                raise table.fault(row, "a length or a capacity cannot be negative")
            key, sublink = (
                (name, frozenset(ends[line])) if name else line,
                self._text(row, "sublink"),
            )
            if key in spans:  # the same link's other direction
                spans[key] = replace(spans[key], sublinks=(*spans[key].sublinks, sublink or "2"))
                continue
            spans[key] = Span(
                ends[line],
                name or None,
                capacities.get(line),
                lengths.get(line),
                frequencies.get(line),
                polarization_of(polarization),
                powers.get(line),
                gains.get(line),
                (sublink or "1",),
            )
        survey.spans = list(spans.values())
        if len(spans) < len(table.rows):
            survey.notes.append(
                "joined the rows of a link's directions, and took its radio from the first"
            )
        return survey


def read_link_table(path: Path, hints: Hints) -> Survey:
    table = read_table(path, lambda heading: bool(meaning_of(heading)), hints.encoding)
    return _Reader(with_units_in_header(table), hints).read()
