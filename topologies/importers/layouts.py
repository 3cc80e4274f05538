"""Brings the layouts that people give a table to one: a header of one row, over rows of data."""

from collections import Counter
from dataclasses import replace
from itertools import accumulate, zip_longest

from topologies.headings import unit_of
from topologies.importers.columns import MeaningOf
from topologies.tables import Row, Table

_OF_ONE_END = ("site", "latitude", "longitude", "position", "x", "y", "locality", "losses")


def with_one_header(table: Table, meaning_of: MeaningOf) -> Table:
    """Merges a second row of headings, and a row of units, into the table's header."""
    if not table.is_spreadsheet:
        return table
    return _with_units(_with_groups(table, meaning_of), meaning_of)


def _with_groups(table: Table, meaning_of: MeaningOf) -> Table:
    """Merges a row such as "Site A, , , Site B" with the "Name, Lat, Lon, Name" beneath it."""

    def merged(groups: Row, members: Row) -> Row:
        pairs = list(zip_longest(groups.cells, members.cells, fillvalue=""))
        spread = accumulate([group for group, _ in pairs], _last_given)
        cells = [
            longer if member and meaning_of(longer := f"{group} {member}") else member or own
            for group, (own, member) in zip(spread, pairs, strict=True)
        ]
        return Row(members.line, cells)

    def variety(header: Row) -> int:
        return len(set(map(meaning_of, header.cells)) - {None})

    choices = [table]
    if table.titles:
        header = merged(table.titles[-1], table.header)
        choices.append(replace(table, header=header, titles=table.titles[:-1]))
    # A row of data can hold names such as A and B, but no headings of quantities.
    if table.rows and any(
        (meaning := meaning_of(cell)) and meaning.quantity in ("latitude", "position", "frequency")
        for cell in table.rows[0].cells
        if len(cell) > 2
    ):
        header = merged(table.header, table.rows[0])
        choices.append(replace(table, header=header, rows=table.rows[1:]))
    return max(choices, key=lambda each: variety(each.header))


def _last_given(left: str, own: str) -> str:
    return own or left


def _with_units(table: Table, meaning_of: MeaningOf) -> Table:
    if not table.rows:
        return table
    first = table.rows[0]
    cells = [cell for cell in first.cells if cell.strip("()[]°- ")]
    names = [
        first(i)
        for i, heading in enumerate(table.header.cells)
        if (meaning := meaning_of(heading)) and meaning.quantity == "site"
    ]
    # A link may join sites with names such as M and KM.
    if not all(map(unit_of, cells)) or any(map(str.isalpha, names)):
        return table
    headings = [
        longer if meaning_of(longer := f"{heading} {first(i)}") else heading
        for i, heading in enumerate(table.header.cells)
    ]
    return replace(table, header=Row(table.header.line, headings), rows=table.rows[1:])


def with_ends_marked(table: Table, meaning_of: MeaningOf) -> Table:
    """Gives the two ends markers if the table has none, where its layout shows which is which.

    Either each heading stands twice, as in "Site, Lat, Lon, Site, Lat, Lon", or each link's name
    stands on two rows, which are its two ends.
    """
    headings = table.header.cells
    meanings = [meaning_of(each) for each in headings]
    of_an_end = [each for each in meanings if each and each.quantity in ("site", "latitude")]
    if not of_an_end or any(each.marker for each in of_an_end):
        return table
    if len(set(of_an_end)) < len(of_an_end):
        seen, counts = Counter[str](), Counter(headings)
        cells = []
        for heading, meaning in zip(headings, meanings, strict=True):
            seen[heading] += 1
            is_paired = meaning and counts[heading] == 2
            cells.append(f"{heading} {'AB'[seen[heading] - 1]}" if is_paired else heading)
        return replace(table, header=Row(table.header.line, cells))
    name = next((i for i, each in enumerate(meanings) if each and each.quantity == "name"), None)
    ends: dict[str, list[Row]] = {}
    for row in table.rows if name is not None else ():
        ends.setdefault(row(name or 0), []).append(row)
    if not ends or any(len(rows) != 2 for rows in ends.values()):
        return table
    # Each row becomes the direction that leaves its own end, and gains the other end's columns.
    own = [i for i, each in enumerate(meanings) if each and each.quantity in _OF_ONE_END]
    cells = [f"{each} A" if i in own else each for i, each in enumerate(headings)]
    return replace(
        table,
        header=Row(table.header.line, cells + [f"{headings[i]} B" for i in own]),
        rows=[
            Row(near.line, [near(i) for i in range(len(headings))] + [far(i) for i in own])
            for pair in ends.values()
            for near, far in (pair, pair[::-1])
        ],
    )
