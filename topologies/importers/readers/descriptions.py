"""Finds attributes in a placemark's description, where planning tools and GIS exports put them.

They stand in an HTML table, or in pairs such as "Frequency: 23 GHz", of which a line may have
several. A name with two values, in one row or in two, has a value for each end.
"""

import html
import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from topologies.headings import unit_of
from topologies.importers.link_headings import meaning_of

_TAG = re.compile(r"<(/?)([A-Za-z][A-Za-z0-9]*+)[^<>]*>|<![^<>]*>")
_BREAKS = {"br", "p", "div", "li", "hr", "table", "h1", "h2", "h3", "h4", "dt"}
_PAIR = re.compile(r"([^\W\d][^:=]{0,60})[:=](?!//)(.*)")
_BEFORE_PAIR = re.compile(r"(?:[,;|] ?| [-/] )(?=[^\W\d][^:=,;|]{0,60}[:=](?!//))")
# A second figure in brackets, as in "5.1 km (3.2 mi)", repeats the first in another unit.
_RESTATED = re.compile(r"([-+]?\d[\d.,]* ?[A-Za-z/]+) \([^()]*\)")
_MAX_NAME = 60


class _Row(NamedTuple):
    cells: list[str]
    is_heading: bool = False


def attributes_in(description: str) -> list[tuple[str, str]]:
    """Returns names and values. Text that has no name is returned under "description"."""
    values: dict[str, list[str]] = {}
    prose = []
    for row in _upright([row for row in _rows(description) if any(row.cells)]):
        name, texts = _named(row)
        if name and len(name) <= _MAX_NAME and len(texts) in (1, 2):
            values.setdefault(name, []).extend(map(_value, texts))
        else:
            prose += row.cells
    pairs = [("description", " ".join(prose))] if prose else []
    for name, texts in values.items():
        if len(texts) == 2 and all(texts):
            pairs += [(f"{name} {end}", text) for end, text in zip("AB", texts, strict=True)]
        else:
            pairs += [(name, text) for text in texts]
    return pairs


def _upright(rows: list[_Row]) -> Iterator[_Row]:
    """Turns each table that has its names in a row of headings, and one row of values beneath."""
    for _, group in groupby(rows, key=lambda row: len(row.cells)):
        table = list(group)
        for start in range(0, len(table), 2):
            pair, following = table[start : start + 2], table[start + 2 : start + 3]
            if all(row.is_heading for row in following) and _is_on_its_side(pair):
                yield from (_Row([*x]) for x in zip(pair[0].cells, pair[1].cells, strict=True))
            else:
                yield from pair


def _is_on_its_side(rows: list[_Row]) -> bool:
    if [row.is_heading for row in rows] != [True, False] or not all(rows[0].cells):
        return False
    # Two headings may instead be such as "Attribute" and "Value", above a name and its value.
    (first, second, *others), below = rows[0].cells, rows[1].cells[0]
    is_value = below[:1].isdigit() or (meaning_of(first) and not meaning_of(below))
    return bool(others or meaning_of(second) or is_value)


def _named(row: _Row) -> tuple[str, list[str]]:
    name, *texts = row.cells
    texts = [each for each in texts if each not in (":", "=")]
    if not texts and (pair := _PAIR.fullmatch(name)):
        return pair[1].strip(), [pair[2].strip()]
    # A table with a column for each end has the sites' names on top, or words such as "Local".
    if not name and len(texts) == 2 and not all(map(meaning_of, texts)):
        return "site", texts
    if len(texts) == 2 and unit_of(texts[1]):
        texts = [" ".join(texts) if texts[0] else ""]
    return name.strip(" :"), [] if row.is_heading else texts


def _value(text: str) -> str:
    if restated := _RESTATED.fullmatch(text):
        return restated[1]
    return "" if text == "<Null>" else text  # as ArcGIS writes an empty field


def _rows(description: str) -> Iterator[_Row]:
    """Yields the cells of each row or line, and whether they are all headings."""
    cells: list[list[str]] = []
    kinds: set[str] = set()
    at = 0
    for tag in _TAG.finditer(f"{description}<tr>"):
        text, at = description[at : tag.start()], tag.end()
        is_closing, name = bool(tag[1]), (tag[2] or "").casefold()
        if not cells:
            cells.append([])
        cells[-1].append(text)
        if name in ("td", "th") and not is_closing:
            if not kinds:
                yield from _lines(cells.pop())
            cells.append([])
            kinds.add(name)
        elif name in ("tr", "table") and kinds:
            if len(cells) == 1:
                yield from _lines(cells[0])
            else:
                yield _Row([_plain("".join(each)) for each in cells], kinds == {"th"})
            cells, kinds = [], set()
        elif name in _BREAKS or name == "tr":
            cells[-1].append("\n")
    yield from _lines(cells[0] if cells else [])


def _lines(pieces: list[str]) -> Iterator[_Row]:
    lines = map(_plain, "".join(pieces).split("\n"))
    return (_Row([part.strip()]) for line in lines for part in _BEFORE_PAIR.split(line))


def _plain(text: str) -> str:
    return " ".join(html.unescape(text).split())
