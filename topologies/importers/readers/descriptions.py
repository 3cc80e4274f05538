"""Finds attributes in a placemark's description, where planning tools and GIS exports put them.

They stand in an HTML table, or in lines such as "Frequency: 23 GHz". A name with two values, in one
row or in two, has a value for each end.
"""

import html
import re
from collections.abc import Iterator

from topologies.headings import unit_of

_TAG = re.compile(r"<(/?)([A-Za-z][A-Za-z0-9]*+)[^<>]*>|<![^<>]*>")
_BREAKS = {"br", "p", "div", "li", "hr", "table", "h1", "h2", "h3", "h4", "dt"}
_PAIR = re.compile(r"([^\W\d][^:=]{0,60})[:=](?!//)(.*)")
# A second figure in brackets, as in "5.1 km (3.2 mi)", repeats the first in another unit.
_RESTATED = re.compile(r"([-+]?\d[\d.,]* ?[A-Za-z/]+) \([^()]*\)")
_MAX_NAME = 60


def attributes_in(description: str) -> list[tuple[str, str]]:
    """Returns names and values. Text that has no name is returned under "description"."""
    values: dict[str, list[str]] = {}
    prose, rows = [], [row for row in _rows(description) if any(row[0])]
    # A table may also have the names in a row of headings, and their values beneath.
    if len(rows) == 2 and rows[0][1] and len(rows[0][0]) == len(rows[1][0]) and not rows[1][1]:
        is_across = len(rows[0][0]) > 2 and all(rows[0][0])
        if is_across:
            rows = [([*pair], False) for pair in zip(rows[0][0], rows[1][0], strict=True)]
    for cells, is_heading in rows:
        name, *texts = cells
        if not texts and (pair := _PAIR.fullmatch(name)):
            name, texts = pair[1], [pair[2].strip()]
        if len(texts) == 2 and unit_of(texts[1]):
            texts = [" ".join(texts)]
        if not name and len(texts) == 2 and "site" not in values:
            name = "site"  # a table with a column for each end has their names on top
        elif is_heading:
            texts = []
        if name and len(name) <= _MAX_NAME and len(texts) in (1, 2):
            values.setdefault(name.strip(" :"), []).extend(texts)
        else:
            prose += cells
    pairs = [("description", " ".join(prose))] if prose else []
    for name, texts in values.items():
        texts = [found[1] if (found := _RESTATED.fullmatch(each)) else each for each in texts]
        texts = ["" if each == "<Null>" else each for each in texts]
        if len(texts) == 2 and all(texts) and texts[0] != texts[1]:
            pairs += [(f"{name} {end}", text) for end, text in zip("AB", texts, strict=True)]
        else:
            pairs += [(name, text) for text in texts]
    return pairs


def _rows(description: str) -> Iterator[tuple[list[str], bool]]:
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
                yield [_plain("".join(each)) for each in cells], kinds == {"th"}
            cells, kinds = [], set()
        elif name in _BREAKS or name == "tr":
            cells[-1].append("\n")
    yield from _lines(cells[0] if cells else [])


def _lines(pieces: list[str]) -> Iterator[tuple[list[str], bool]]:
    return (([_plain(line)], False) for line in "".join(pieces).split("\n"))


def _plain(text: str) -> str:
    return " ".join(html.unescape(text).split())
