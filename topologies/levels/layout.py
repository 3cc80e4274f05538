"""Says which columns of a table hold the time, which hold levels, and which name the series.

A table is long if it has a column of levels or values beside a column that says whose they are. In
any other table, each column but the time may be a series, which its heading names.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from topologies.headings import ChosenColumns
from topologies.levels.clock import time_columns
from topologies.levels.headings import LEXICON, Role, holds_levels, quantity_of, role_of, time_words
from topologies.levels.units import has_levels, read_cell
from topologies.tables import IsKnown, Row, Table, folded

_RAINLINK = {"datetime", "pmin", "id"}


@dataclass(frozen=True)
class Layout:
    headings: list[str]
    """The file's headings, or in their place the fields that the user has given them."""
    times: list[int]
    keys: dict[int, Role]
    """The columns that name a row's series. A wide table has none."""
    values: list[int]
    units: Row | None
    """The row of units below the header."""
    stamps_the_end: bool
    """Whether a row's time is the end of the interval that its levels are for."""


def layout_of(
    top: Table, chosen: ChosenColumns, is_named: IsKnown, wanted: Collection[str]
) -> Layout:
    """`is_named` knows the links' names, and the folded headings that are `wanted` hold levels."""
    given = top.header.cells
    headings = [chosen.field_of(each) or each for each in given]
    is_chosen = [each != own for each, own in zip(headings, given, strict=True)]
    named = {i for i, each in enumerate(given) if folded(each) in wanted}
    times = time_columns(
        ["level" if i in named and i else each for i, each in enumerate(headings)],
        top.rows,
        [i for i, each in enumerate(headings) if is_chosen[i] and time_words(each)],
    )
    units = top.rows[0] if top.rows and _is_units(top.rows[0], times) else None
    rows = top.rows[1:] if units else top.rows
    rest = [i for i, each in enumerate(headings) if i not in times and each != "ignore"]
    values = [i for i in rest if i in named or holds_levels(headings[i])]
    roles = {i: role for i in rest if i not in named and (role := role_of(headings[i]))}
    keys = {i: role for i, role in roles.items() if is_chosen[i] or not has_levels(rows, i)}
    for i in (i for i in sorted({*rest} - {*values}) if values and not is_chosen[i]):
        if role := _role_by_cells({row(i) for row in rows}, keys.get(i), keys.values(), is_named):
            is_links_name = role == "metric" and "link" in LEXICON.parts(given[i]).words
            keys[i] = keys.get(i, role) if is_links_name else role
    overruled = {role for i, role in keys.items() if is_chosen[i]}
    for i, role in list(keys.items()):
        is_counter = role == "id" and ("link" in keys.values() or _counts_rows(rows, i, times))
        if not is_chosen[i] and (role in overruled or is_counter):
            del keys[i]
    if any(folded(each) in ("site_0", "site_0_name", "site_0_id") for each in given):
        keys |= {i: "to" for i, role in keys.items() if role == "from" and "1" in given[i]}
    if not values or set(keys.values()) <= {"unit", "frequency"}:
        keys, values = {}, [i for i in rest if given[i]]
    # RAINLINK documents DateTime as the end of the interval, in R/data.R.
    is_rainlink = set(map(folded, given)) >= _RAINLINK and not is_chosen[times[0]]
    stamps_the_end = is_rainlink or any("end" in time_words(headings[i]) for i in times)
    return Layout(headings, times, keys, values, units, stamps_the_end)


def _role_by_cells(
    cells: set[str], role: Role | None, taken: Collection[Role], is_named: IsKnown
) -> Role | None:
    """Knows a column of metrics or of links by its cells, where its heading says little."""
    texts = [each for each in cells if math.isinf(read_cell(each)[0])]
    if role in (None, "link") and 5 * sum(bool(quantity_of(x).kind) for x in texts) > len(cells):
        return "metric"
    if (
        role in (None, "site")
        and "link" not in taken
        and 2 * sum(map(is_named, texts)) > len(cells)
    ):
        return "link"
    return None


def _is_units(row: Row, times: list[int]) -> bool:
    has_time = any(re.search(r"\d\d", row(i)) and "UTC" not in row(i) for i in times)
    return not has_time and not any(abs(read_cell(cell)[0]) < math.inf for cell in row.cells)


def _counts_rows(rows: Collection[Row], column: int, times: list[int]) -> bool:
    """Returns whether an id is a database's number for the row, rather than a link's."""
    moments = {tuple(row(i) for i in times) for row in rows}
    ids = [read_cell(row(column))[0] for row in rows]
    return len(moments) > 1 and all(a < b < math.inf for a, b in pairwise(ids))
