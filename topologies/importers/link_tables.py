"""Reads the rows of a table of links, whatever format the table came from.

`link_headings` says what each column is, `ends` and `radio_cells` read the larger parts of a row,
and the rest is read here. A row becomes a `LinkRow`, whose ends are not yet sites and whose length
may have no unit yet, since both are settled only once all the tables have been read.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from topologies.errors import BadInput
from topologies.importers.amounts import Amount
from topologies.importers.columns import Column, Columns, Rank
from topologies.importers.ends import End, EndColumns, link_end_columns
from topologies.importers.hints import Hints
from topologies.importers.measurements import Sublink
from topologies.importers.notes import Tally, how_many
from topologies.importers.radio_cells import RadioColumns
from topologies.importers.spans import Medium, Span
from topologies.tables import Row, is_total

_MEDIA: dict[Medium, str] = {
    "wireless": "wireless wifi wi wlan radio microwave mw mmwave rf ptp ptmp ghz",
    "wired": "wired fibre fiber cable copper ethernet lan vpn tunnel dsl leased",
}
_STATUSES = {
    "out": "planned proposed future potential inactive dead down offline disabled decommissioned "
    "dismantled removed retired cancelled canceled expired not out",
    "in": "active live up online operational enabled installed service air ok",
}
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
        self.columns, self._tally = columns, tally
        self._ends: tuple[EndColumns, EndColumns] = ends
        columns.use(each for end in ends for each in end.own)
        self._names = columns.take("name")
        self._sublink = next(iter(columns.find("sublink")), None)
        self.length = columns.take_one("length")
        self._capacities = columns.take("capacity")
        self._medium = self._classifying("medium", _MEDIA)
        self._status = self._classifying("status", _STATUSES)
        self._drop_rows_without_links()
        self.has_series = self._drop_later_samples()
        """Whether the table repeats its links at many times, with their levels."""
        self._rate_units = {each: columns.rate_unit(each) for each in self._capacities}
        self._radio = RadioColumns(columns, hints, tally, self.has_series)
        self.is_directed = any(each.meaning.marker == "tx" for each in ends[0].own)
        """Whether the headings show that each row is one direction, from a sender."""

    def _classifying(
        self, quantity: str, classes: Mapping[str, str] | Mapping[Medium, str]
    ) -> Column | None:
        """Takes a column of words only if it has one that is known, as "Type" may be anything."""
        for column in self.columns.find(quantity)[:1]:
            texts = {row(column.index) for row in self.columns.table.rows}
            if any(_is_among(text, words) for text in texts for words in classes.values()):
                return self.columns.use([column])[0]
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
        if not (columns.find("time") and columns.find("rx_level")):
            return False
        identity = [*self._names, *self._ends[0].own, *self._ends[1].own]
        identity += [*columns.find("sublink"), *columns.find("frequency")]
        firsts: dict[tuple[str, ...], Row] = {}
        for row in table.rows:
            firsts.setdefault(tuple(row(each.index) for each in identity), row)
        if 2 * len(firsts) > len(table.rows):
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
            raise ValueError("an end of this link has neither a name nor coordinates")
        names = list(dict.fromkeys(filter(None, (row(each.index) for each in self._names))))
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
        medium, status = (columns.text(row, each) for each in (self._medium, self._status))
        span = Span(
            ("", ""),
            next(iter(names), None),
            tuple(names[1:]),
            (Sublink(names[0], columns.text(row, self._sublink)),) if names else (),
            next((kind for kind, words in _MEDIA.items() if _is_among(medium, words)), None),
            min(capacities, default=None),
            out_of_service=f"its status is {status!r}"
            if _is_among(status, _STATUSES["out"])
            else None,
        )
        return [
            LinkRow(row, (first, second), each, length if length and length.number else None)
            for each in self._radio.read(row, span, label)
        ]


def _is_among(text: str, words: str) -> bool:
    return not set(re.findall(r"[a-z]+", text.casefold())).isdisjoint(words.split())
