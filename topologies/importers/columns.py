"""Says what each column of a table means, hands out its cells, and names those left unused.

A kind of table supplies `meaning_of`, which reads a heading. Its reader then takes the columns that
it wants by quantity. Whatever nobody took is listed for the user, so no column is dropped unseen.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

from topologies.errors import BadInput
from topologies.headings import unit_in
from topologies.importers import numerals
from topologies.importers.amounts import RATE, Amount, Measure
from topologies.importers.hints import Hints
from topologies.importers.line_rates import line_rate_bps
from topologies.importers.notes import how_many
from topologies.tables import MISSING, Row, Table, is_total
from topologies.workbooks import UNSAVED_FORMULA

_MIN_RATE_IN_BITS = 1e6
_MAX_RATE_BPS = 1e13
# East Asian keyboards type these forms of the ASCII characters.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


class Rank(IntEnum):
    """How surely a heading names its quantity. Of rival columns, the lowest rank is taken."""

    CHOSEN = 0
    EXACT = 1
    SECOND = 2
    GUESSED = 3


@dataclass(frozen=True)
class Meaning:
    quantity: str
    marker: str = ""
    """The word that says which end the column is for, such as "a" or "far"."""
    unit: str | None = None
    measure: Measure | None = None
    detail: str = ""
    """What sets the column apart from others of its quantity and end, which are read with it."""
    rank: Rank = Rank.EXACT


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    meaning: Meaning


MeaningOf = Callable[[str], Meaning | None]


def meaning_with_hints(meaning_of: MeaningOf, hints: Hints) -> MeaningOf:
    """Returns `meaning_of`, overruled by the columns that the user has named."""

    def meaning(heading: str) -> Meaning | None:
        if hints.columns.is_ignored(heading):
            return None
        field = hints.columns.field_of(heading)
        if not (field and (chosen := meaning_of(field))) or chosen.rank == Rank.GUESSED:
            return meaning_of(heading)
        own_unit = unit_in(heading, chosen.measure.units) if chosen.measure else None
        return replace(chosen, unit=chosen.unit or own_unit, rank=Rank.CHOSEN)

    return meaning


class Columns:
    def __init__(self, table: Table, meaning_of: MeaningOf, hints: Hints) -> None:
        self.table = table
        self.notes: list[str] = []
        self._hints = hints
        meanings = map(meaning_with_hints(meaning_of, hints), table.header.cells)
        self.known = [
            Column(i, table.header(i), meaning) for i, meaning in enumerate(meanings) if meaning
        ]
        self._used: set[int] = set()
        self._skipped: list[str] = []
        self._pairs_in: set[str] = set()
        self._unread: dict[Column, dict[str, str]] = {}

    def find(self, quantity: str, up_to: Rank | None = None) -> list[Column]:
        """Returns the best column of the quantity for each marker and detail, in their order.

        Those that are less sure than the surest are left out, unless they are `up_to` a rank.
        """
        found = [each for each in self.known if each.meaning.quantity == quantity]
        best_rank = min((each.meaning.rank for each in found), default=Rank.EXACT)
        best: dict[tuple[str, str], Column] = {}
        for column in sorted(found, key=lambda each: each.meaning.rank):
            meaning = column.meaning
            # A column that the user named for one end leaves the other end to its heading.
            if meaning.rank <= (up_to or best_rank) or (
                meaning.marker and best_rank == Rank.CHOSEN
            ):
                best.setdefault((meaning.marker, meaning.detail), column)
        if (chosen := best.get(("", ""))) and chosen.meaning.rank == Rank.CHOSEN:
            best = {key: each for key, each in best.items() if each.meaning.rank == Rank.CHOSEN}
        return sorted(best.values(), key=lambda each: each.index)

    def use(self, columns: Iterable[Column]) -> list[Column]:
        columns = list(columns)
        for column in columns:
            self._used.add(column.index)
            if column.meaning.rank == Rank.CHOSEN:
                self._hints.columns.mark_used(column.heading)
            elif column.meaning.rank == Rank.GUESSED:
                quantity = column.meaning.quantity.replace("_", " ")
                self.note(f"took the column {column.heading!r} for the {quantity}")
        return columns

    def take(self, quantity: str) -> list[Column]:
        return self.use(self.find(quantity))

    def take_one(self, quantity: str) -> Column | None:
        return next(iter(self.use(self.find(quantity)[:1])), None)

    def leave_the_rest(self) -> None:
        """Leaves the other columns to another reader, which must name those that it skips."""
        self._used.update(range(len(self.table.header.cells)))

    @property
    def used_headings(self) -> list[str]:
        return [self.table.header(i) for i in sorted(self._used)]

    def text(self, row: Row, column: Column | None) -> str:
        """Returns a cell, or "" if it is a mark of no value such as N/A."""
        text = row(column.index) if column else ""
        return "" if text.casefold() in MISSING else text.translate(_FULL_WIDTH)

    def amount(self, row: Row, column: Column, text: str | None = None) -> Amount | None:
        """Returns a cell's number, with its unit if the cell has one. Raises ValueError.

        `text` is the part of the cell to read, if not all of it.
        """
        if not (text := text or self.text(row, column)):
            return None
        measure = column.meaning.measure
        assert measure
        try:
            has_thousands = measure.may_have_thousands
            plain = numerals.plain(text, self._mark) if has_thousands else text.replace(",", ".")
        except ValueError as error:
            raise ValueError(f"{error}; say which with --decimal comma or point") from error
        try:
            return measure.parse(plain)
        except ValueError as error:
            if measure is RATE and (rate := self._other_rate(text, column)):
                return rate
            raise ValueError(
                f"{text!r} in column {column.heading!r} {error}; "
                f"--column ignore={column.heading!r} leaves the column out"
            ) from error

    def _other_rate(self, text: str, column: Column) -> Amount | None:
        """Reads a rate such as STM-1, or the lower of two, as in 40-49 and 100/100."""
        if rate_bps := line_rate_bps(text):
            return Amount(rate_bps, "bit/s")
        if not (two := re.fullmatch(r"(\d+(?:\.\d+)?) ?[-/] ?(\d+(?:\.\d+)?)(\D*)", text)):
            return None
        self._pairs_in.add(column.heading)
        return RATE.parse(f"{min(float(two[1]), float(two[2]))}{two[3]}")

    def value(self, row: Row, column: Column, unit: str | None = None) -> float | None:
        """Returns a cell in SI units. Its own unit comes first, then `unit`, then the heading's."""
        if not (amount := self.amount(row, column)):
            return None
        measure = column.meaning.measure
        assert measure
        unit = amount.unit or unit or column.meaning.unit or next(iter(measure.units))
        value = measure.convert(amount.number, unit)
        if measure is RATE and value > _MAX_RATE_BPS:
            raise ValueError(
                f"{row(column.index)!r} in column {column.heading!r} is over 10 Tbit/s if it is in "
                f"{unit}; write its unit in the cell"
            )
        return value

    def bare_numbers(self, column: Column) -> list[float]:
        """Returns the column's numbers that have no unit in their cell, other than 0."""
        numbers = []
        for row in self.table.rows:
            with suppress(ValueError):  # the row's own reading reports it
                amount = self.amount(row, column)
                numbers += [amount.number] if amount and amount.number and not amount.unit else []
        return numbers

    def rate_unit(self, column: Column) -> str | None:
        """Returns the unit of a column of rates. If it has none, this assumes one and notes it."""
        if column.meaning.unit or not (numbers := self.bare_numbers(column)):
            return column.meaning.unit
        unit = "bit/s" if min(numbers) >= _MIN_RATE_IN_BITS else "Mbit/s"
        self.note(f"took the rates in {column.heading!r}, which have no unit, as {unit}")
        return unit

    @cached_property
    def _mark(self) -> numerals.Decimal | None:
        large: list[str] = []
        small: list[str] = []
        for column in self.known:
            measure = column.meaning.measure
            if measure or column.meaning.quantity in ("latitude", "longitude", "x", "y"):
                cells = large if measure and measure.may_have_thousands else small
                cells += [row(column.index) for row in self.table.rows]
        return self._hints.decimal or numerals.decimal_mark(large, small)

    def rows_above_total(self) -> Sequence[Row]:
        """Returns the rows, without the last if it is a total."""
        rows = self.table.rows
        if self.table.is_spreadsheet and rows and is_total(next(filter(None, rows[-1].cells))):
            self.note(f"skipped the total in {self.table.where(rows[-1])}")
            return rows[:-1]
        return rows

    @contextmanager
    def reading(self, row: Row) -> Iterator[None]:
        """Blames the row for a ValueError, or leaves it out if the user has asked for that."""
        try:
            yield
        except ValueError as error:
            if not self._hints.skip_invalid:
                cause = f"{error} (--skip-invalid leaves such rows out)"
                raise self.table.fault(row, cause) from error
            self._skipped.append(f"{self.table.where(row)} ({str(error).split(';')[0]})")

    @contextmanager
    def tolerating(self, row: Row, column: Column, is_needed: bool = False) -> Iterator[None]:
        """Names a cell that raises ValueError as unused, unless the column is surely needed."""
        try:
            yield
        except ValueError:
            rank = column.meaning.rank
            if rank == Rank.CHOSEN or (is_needed and rank == Rank.EXACT):
                raise
            self._unread.setdefault(column, {})[self.table.where(row)] = row(column.index)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.table.name}: {text}")

    def missing(self, what: str, example: str) -> BadInput:
        """Returns the error for a table that lacks a column, which lists the headings it has."""
        found = ", ".join(map(repr, list(filter(None, self.table.header.cells))[:40]))
        cause = f"{what}; the headings are {found[:1000]}; name them with {example}"
        return self.table.fault(self.table.header, cause)

    def finish(self) -> list[str]:
        """Returns the notes, with those that name every column and row that was not used."""
        table, unused = self.table, []
        for i in range(max(len(row.cells) for row in (table.header, *table.rows))):
            if self._hints.columns.is_ignored(table.header(i)):
                self._hints.columns.mark_used(table.header(i))
            if i not in self._used and (table.header(i) or any(row(i) for row in table.rows)):
                unused.append(table.header(i) or f"number {i + 1}, which has no heading")
        if unused:
            noun = "column" if table.is_spreadsheet else "attribute"
            self.note(f"did not use {how_many(unused, noun)} (see --column): {', '.join(unused)}")
        for heading in sorted(self._pairs_in):
            self.note(f"took the lower of the two rates in cells of {heading!r}")
        if unsaved := [
            f"{table.header(i)} in {table.where(row)}"
            for row in table.rows
            for i, cell in enumerate(row.cells)
            if cell == UNSAVED_FORMULA and i in self._used
        ]:
            self.note(
                f"found no saved value for {how_many(unsaved, 'formula')}; open the workbook in a "
                f"spreadsheet program and save it again: {', '.join(unsaved)}"
            )
        for column, cells in self._unread.items():
            listed = ", ".join(f"{place} ({text[:40]!r})" for place, text in cells.items())
            self.note(
                f"did not use {how_many(cells, 'cell')} of {column.heading!r} with no plausible "
                f"{column.meaning.quantity.replace('_', ' ')}: {listed}"
            )
        if table.titles:
            places = ", ".join(table.where(row) for row in table.titles)
            self.note(f"skipped {how_many(table.titles, 'row')} above the header: {places}")
        if self._skipped:
            self.note(
                f"left out {how_many(self._skipped, 'invalid row')}: {', '.join(self._skipped)}"
            )
        return self.notes
