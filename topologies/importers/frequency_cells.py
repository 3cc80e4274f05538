"""Reads the frequencies of a link's row, and returns one for each band that they fall in."""

import re
from contextlib import suppress
from statistics import fmean

from topologies.bands import could_be_duplex
from topologies.importers.amounts import (
    FREQUENCY,
    HIGHEST_HZ,
    LOWEST_HZ,
    Amount,
    frequency_unit_fitting,
)
from topologies.importers.columns import Column, Columns, Rank
from topologies.importers.ends import side_of
from topologies.importers.hints import Hints
from topologies.importers.notes import Tally
from topologies.tables import Row

OTHER_FREQUENCY = "used the first direction's frequency for both directions of {count}"
_NAMED_BANDS_GHZ = {"e": 80, "v": 60}
_HALF_OF_A_BAND = re.compile(r"(?i)^(?:lower|upper|[lu])\s*(?=\d)|(?<=\d)[lu]$|\s*band$")
_ADJACENT_BANDS = 1.2
"""Frequencies in one cell that are closer than this ratio name one band, as "7/8 GHz" does."""


class FrequencyColumns:
    def __init__(self, columns: Columns, hints: Hints, tally: Tally) -> None:
        self._columns, self._tally = columns, tally
        best = sorted(columns.take("frequency"), key=lambda each: side_of(each, columns) or 0)
        # A column such as "Band" stands in where a row has no exact frequency.
        has_gaps = any(not any(columns.text(row, x) for x in best) for row in columns.table.rows)
        spare = [
            each
            for each in columns.known
            if each.meaning.quantity == "frequency" and each.meaning.rank == Rank.SECOND
            if has_gaps and each not in best
        ]
        self._choices = [
            {column: self._unit(column, hints) for column in choice}
            for choice in (best, columns.use(spare))
        ]

    def _unit(self, column: Column, hints: Hints) -> str | None:
        """Returns the unit of a column's bare numbers, or None if each shows its own."""
        columns, numbers = self._columns, []
        for row in columns.table.rows:
            with suppress(ValueError):  # the row's own reading reports it
                numbers += [each.number for each in self._amounts(row, column) if not each.unit]
        stated = column.meaning.unit or hints.frequency_unit
        fitting = frequency_unit_fitting(numbers)
        if not numbers or (stated and (fitting in (stated, None) or not column.meaning.unit)):
            return stated
        if fitting:
            reason = f"cannot be {stated}" if stated else "have no unit"
            columns.note(
                f"took the frequencies in {column.heading!r}, which {reason}, as {fitting}"
            )
        elif all(frequency_unit_fitting([each]) for each in numbers):
            columns.note(
                f"took each frequency in {column.heading!r} in the unit that puts it from 1 to "
                "110 GHz, as no one unit fits them all (--frequency-unit)"
            )
        elif column.meaning.rank <= Rank.EXACT:
            raise columns.table.fault(
                columns.table.header,
                f"frequencies from {min(numbers):g} to {max(numbers):g} may be MHz or GHz; "
                "say which with --frequency-unit",
            )
        return fitting

    def _amounts(self, row: Row, column: Column) -> list[Amount]:
        """Returns the frequencies of a cell, such as "23 GHz", "22.5/23.5", "57-66" or "E-band"."""
        text = self._columns.text(row, column)
        if named := re.fullmatch(r"([ev])[- ]?band", text.casefold()):
            return [Amount(_NAMED_BANDS_GHZ[named[1]], "GHz")]
        ranges = []
        for part in re.split(
            r"(?<=[\dzZG])\s*[/+&]\s*(?=\d)", _HALF_OF_A_BAND.sub("", text), maxsplit=8
        ):
            edges = re.split(r"(?<=[\dzZG])\s*[\N{EN DASH}-]\s*(?=\d)", part, maxsplit=1)
            if found := [x for edge in edges if (x := self._columns.amount(row, column, edge))]:
                ranges.append(Amount(fmean(each.number for each in found), found[-1].unit))
        return [Amount(number, unit or ranges[-1].unit) for number, unit in ranges if number]

    def bands_hz(self, row: Row, label: str) -> list[float]:
        """Raises ValueError if a cell is wrong."""
        found: list[float] = []
        for choice in self._choices:
            for column, unit in () if found else choice.items():
                with self._columns.tolerating(row, column, is_needed=True):
                    for hz in self._cell_hz(row, column, unit):
                        if not any(could_be_duplex(hz, each) for each in found):
                            found.append(hz)
                        elif hz not in found:
                            self._tally.add(OTHER_FREQUENCY, label)
        return found

    def _cell_hz(self, row: Row, column: Column, column_unit: str | None) -> list[float]:
        found: list[float] = []
        for number, own_unit in self._amounts(row, column):
            unit = own_unit or column_unit or frequency_unit_fitting([number]) or "GHz"
            if not LOWEST_HZ <= (hz := FREQUENCY.convert(number, unit)) <= HIGHEST_HZ:
                raise ValueError(f"{hz / 1e9:g} GHz is not from 1 to 110 GHz")
            is_adjacent = found and max(hz, found[-1]) < _ADJACENT_BANDS * min(hz, found[-1])
            if not is_adjacent or could_be_duplex(hz, found[-1]):
                found.append(hz)
        return found
