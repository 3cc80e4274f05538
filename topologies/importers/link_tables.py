"""Reads the rows of a table of links, whatever format the table came from.

`link_headings` says what each column is, `ends` and `radio_cells` read the larger parts of a row,
and the rest is read here. A row becomes a `LinkRow`, whose ends are not yet sites and whose length
may have no unit yet, since both are settled only once all the tables have been read.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from topologies.bands import band_of
from topologies.errors import BadInput
from topologies.importers.amounts import FREQUENCY, Amount, frequency_unit_fitting
from topologies.importers.columns import Column, Columns, Rank
from topologies.importers.ends import End, EndColumns, link_end_columns, name_in
from topologies.importers.hints import Hints
from topologies.importers.link_words import is_in_service, medium_of
from topologies.importers.measurements import Sublink
from topologies.importers.notes import Tally, how_many
from topologies.importers.radio_cells import RadioColumns
from topologies.importers.spans import Span
from topologies.tables import Row, is_total

LOWER_CAPACITY = "took the lower of two capacities for {count}: {names}"


@dataclass(frozen=True)
class LinkRow:
    row: Row
    ends: tuple[End, End]
    span: Span
    """The link, but for its `ends` and its `length_m`."""
    length: Amount | None


def no_ends(columns: Columns) -> BadInput:
    return columns.missing(
        "a link table needs columns for each link's two ends, such as site_a and site_b, "
        "from and to, or lat_a, lon_a, lat_b and lon_b",
        "--column from=HEADING --column to=HEADING",
    )


class LinkTable:
    def __init__(self, columns: Columns, hints: Hints, tally: Tally) -> None:
        if not (ends := link_end_columns(columns, hints)):
            raise no_ends(columns)
        self.columns, self._hints, self._tally = columns, hints, tally
        self._ends: tuple[EndColumns, EndColumns] = ends
        columns.use(each for end in ends for each in end.own)
        self._names = columns.take("name")
        self._sublink = next(iter(columns.find("sublink")), None)
        self.length = columns.take_one("length")
        self._capacities = columns.take("capacity")
        self._medium = self._classifying("medium", medium_of)
        self._status = self._classifying("status", is_in_service)
        self._drop_rows_without_links()
        self.has_series = self._drop_later_samples()
        """Whether the table repeats its links at many times, with their levels."""
        self._rate_units = {each: columns.rate_unit(each) for each in self._capacities}
        self._radio = RadioColumns(columns, hints, tally, self.has_series)
        self.is_directed = any(each.meaning.marker == "tx" for each in ends[0].own)
        """Whether the headings show that each row is one direction, from a sender."""

    def _classifying(self, quantity: str, classify: Callable[[str], object]) -> Column | None:
        """Takes a column of words only if it has one that is known, as "Type" may be anything."""
        for column in self.columns.find(quantity)[:1]:
            texts = {row(column.index) for row in self.columns.table.rows}
            if column.meaning.rank == Rank.CHOSEN or any(classify(x) is not None for x in texts):
                return self.columns.use([column])[0]
        return None

    def _out_of_service(self, row: Row, label: str) -> str | None:
        """Returns the reason if the row's status, or its sheet's name, puts it out of service."""
        status = self.columns.text(row, self._status)
        in_service = {"0": False, "1": True}.get(status, is_in_service(status))
        if status and in_service is None:
            note = "kept {count} in service with a status that is not known: {names}"
            self._tally.add(note, f"{label} ({status!r})")
        if in_service is False:
            return f"its status is {status!r}"
        sheet = self.columns.table.sheet
        if in_service is None and not self._hints.sheets and is_in_service(sheet) is False:
            return f"it is on the sheet {sheet!r}"
        return None

    def _drop_rows_without_links(self) -> None:
        table, kept, dropped = self.columns.table, [], []
        for row in table.rows:
            cells = list(filter(None, row.cells))
            is_named = all(end.has_name(row) for end in self._ends)
            is_remark = len(cells) < 2 or all(end.is_empty(row) for end in self._ends)
            if not is_named and (is_remark or any(map(is_total, cells[:2]))):
                dropped.append(f"{table.where(row)} ({next(iter(cells), '')[:40]!r})")
            else:
                kept.append(row)
        if dropped:
            self.columns.table = replace(table, rows=kept)
            self.columns.note(
                f"skipped {how_many(dropped, 'row')} with a total, or with no ends: "
                + ", ".join(dropped)
            )

    def _drop_later_samples(self) -> bool:
        """If the table has a row for each link and time, keeps only each link's first."""
        columns, table = self.columns, self.columns.table
        times = [each for each in columns.known if each.meaning.quantity == "time"]
        if not (times and columns.find("rx_level")):
            return False
        identity = [*self._names, *self._ends[0].own, *self._ends[1].own]
        identity += [*columns.find("sublink"), *columns.find("polarization")]
        firsts: dict[tuple[object, ...], Row] = {}
        samples, frequencies = set(), columns.find("frequency")
        for row in table.rows:
            bands = (_band(row(each.index)) for each in frequencies)
            link = (*(row(each.index) for each in identity), *bands)
            firsts.setdefault(link, row)
            samples.add((link, *(row(each.index) for each in times)))
        if 2 * len(firsts) > len(samples):
            return False
        columns.table = replace(table, rows=list(firsts.values()))
        return True

    def rows(self) -> Iterator[LinkRow]:
        names = []
        for row in self.columns.table.rows:
            with self.columns.reading(row):
                found = self._read(row)
                names.append(found[0].span.name)
                yield from found
        # A column such as "Channel" tells directions apart only if some link has two rows.
        if (sublink := self._sublink) and (
            len(set(names)) < len(names) or sublink.meaning.rank <= Rank.EXACT
        ):
            self.columns.use([sublink])

    def _read(self, row: Row) -> list[LinkRow]:
        columns = self.columns
        first, second = (end.read(row) for end in self._ends)
        if not all(end.key or end.place for end in (first, second)):
            found = " and ".join(repr(row(end.own[0].index)) for end in self._ends)
            raise ValueError(
                f"an end of this link has neither a name nor coordinates: it joins {found}"
            )
        names = list(
            dict.fromkeys(filter(None, (name_in(columns, row, each) for each in self._names)))
        )
        label = next(
            iter(names), f"{first.key}-{second.key}" if first.key else columns.table.where(row)
        )
        length, capacities = None, set[float]()
        if self.length:
            with columns.tolerating(row, self.length, is_needed=True):
                length = columns.amount(row, self.length)
        for column, unit in self._rate_units.items():
            with columns.tolerating(row, column, is_needed=True):
                capacities |= {columns.value(row, column, unit) or 0} - {0}
        if min([*capacities, length.number if length else 0]) < 0:
            raise ValueError("a length or a capacity cannot be negative")
        if len(capacities) > 1:
            self._tally.add(LOWER_CAPACITY, label)
        span = Span(
            ("", ""),
            next(iter(names), None),
            tuple(names[1:]),
            (Sublink(names[0], columns.text(row, self._sublink)),) if names else (),
            medium_of(columns.text(row, self._medium)),
            min(capacities, default=None),
            out_of_service=self._out_of_service(row, label),
        )
        return [
            LinkRow(row, (first, second), each, length if length and length.number else None)
            for each in self._radio.read(row, span, label)
        ]


@lru_cache(maxsize=1024)
def _band(frequency: str) -> str:
    """Returns the band of a cell, so that a radio which changes its channel stays one link."""
    with suppress(ValueError):
        if unit := frequency_unit_fitting([number := float(frequency)]):
            return band_of(FREQUENCY.convert(number, unit))
    return frequency
