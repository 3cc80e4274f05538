"""Reads who and where a site is, from a table of sites or from one end of a link's row."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from topologies.importers.amounts import LENGTH
from topologies.importers.columns import Column, Columns, Rank
from topologies.importers.coordinates import Axis, parse_degrees, split_position
from topologies.importers.hints import Hints
from topologies.importers.link_headings import MARKERS
from topologies.importers.spans import Place
from topologies.tables import Row

_QUANTITIES = ("site", "latitude", "longitude", "position", "x", "y", "locality")
_PLACEHOLDER = re.compile(r"(?i)[-?]+|#?n/a|#[\w/]+[!?]|#formula|tb[acd]|unknown")

_STARTS_AS_NUMBER = re.compile(r"(?i)\W*(?:[nsew]|north|south|east|west)?\W*\d")
Sides = tuple[list[Column], list[Column]]


class End(NamedTuple):
    names: tuple[str, ...]
    """The site's names and ids. The first is the one to show."""
    key: str
    """The one of `names` that identifies the site, or "" if it has none."""
    locality: str
    """A name that several sites may share, such as a town's."""
    place: Place | None
    """Latitude and longitude, or else y and x."""
    is_xy: bool
    xy_unit: str | None


@dataclass(frozen=True)
class EndColumns:
    columns: Columns
    hints: Hints
    own: Sequence[Column]
    is_keyed_by_id: bool = False
    """Whether an id identifies the site, rather than the first of its columns."""

    def _of(self, quantity: str) -> list[Column]:
        return [each for each in self.own if each.meaning.quantity == quantity]

    def has_name(self, row: Row) -> bool:
        return any(name_in(self.columns, row, each) for each in self._of("site"))

    def is_empty(self, row: Row) -> bool:
        return not any(self.columns.text(row, each) for each in self.own)

    def read(self, row: Row) -> End:
        """Raises ValueError if a cell is wrong."""
        naming = (*self._of("site"), *self._of("name"))
        named = [(each, name_in(self.columns, row, each)) for each in naming]
        names = tuple(dict.fromkeys(text for _, text in named if text))
        ids = [text for each, text in named if text and each.meaning.detail == "id"]
        locality = self.columns.text(row, next(iter(self._of("locality")), None))
        xy = self._of("x")
        unit = xy[0].meaning.unit if xy and xy[0].meaning.unit in LENGTH.units else None
        key = next(iter([*ids, *names] if self.is_keyed_by_id else names), "")
        return End(names, key, locality, self._place(row), bool(xy), unit)

    def _place(self, row: Row) -> Place | None:
        north, east = self._texts(row)
        if not (north or east):
            return None
        if not (north and east):
            raise ValueError("a site has only one of its latitude and longitude")
        if self.hints.coordinates == "swapped":
            north, east = east, north
        if self._of("x"):
            return _plane_number(north), _plane_number(east)
        axes: tuple[Axis, Axis] = ("latitude", "longitude")
        lat, lon = map(parse_degrees, (north, east), axes)
        if abs(lat) > 90 or abs(lon) > 180:
            raise ValueError(
                f"a site is at latitude {lat:g}, longitude {lon:g}, but these go up to 90 and 180; "
                "if the two are swapped, use --coordinates swapped"
            )
        return lat, lon

    def _texts(self, row: Row) -> tuple[str, str]:
        """Returns the texts of the latitude and the longitude, or of y and x."""
        for column in self._of("position"):
            if not (text := self.columns.text(row, column)):
                return "", ""
            first, second = split_position(text)
            return (second, first) if column.meaning.detail else (first, second)

        def joined(*quantities: str) -> str:
            order = ("", "min", "seconds", "direction")
            parts = [each for quantity in quantities for each in self._of(quantity)]
            parts.sort(key=lambda each: order.index(each.meaning.detail))
            text = " ".join(filter(None, (self.columns.text(row, each) for each in parts)))
            # A heading such as "Longitude (W)" gives the hemisphere of the cells that have none.
            hemisphere = next((c.meaning.unit for c in parts if c.meaning.unit in ("S", "W")), None)
            return (
                f"{text} {hemisphere}" if hemisphere and re.fullmatch(r"\d[^NSEW]*", text) else text
            )

        return joined("latitude", "y"), joined("longitude", "x")


def name_in(columns: Columns, row: Row, column: Column) -> str:
    """Returns a cell that holds a name. That may be NA or null, which elsewhere mean no value."""
    text = row(column.index)
    return "" if columns.table.is_spreadsheet and _PLACEHOLDER.fullmatch(text) else text


def _plane_number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e9:
        raise ValueError(f"{text!r} is not a coordinate")
    return number


def _one_position(columns: Columns, own: list[Column]) -> list[Column]:
    """Keeps only the best of the ways in which an end's position is given, of those with cells."""
    filled = {
        each.meaning.quantity
        for each in own
        if any(_STARTS_AS_NUMBER.match(row(each.index)) for row in columns.table.rows)
    }
    ways = ({"latitude", "longitude"}, {"position"}, {"x", "y"})
    way = next((each for each in ways if each <= filled), ways[0])
    return [each for each in own if each.meaning.quantity in {*way, "site", "name", "locality"}]


def site_columns(columns: Columns, hints: Hints) -> EndColumns | None:
    """Returns the columns of a table of sites, or None if it has neither names nor positions."""
    own = [each for quantity in ("name", *_QUANTITIES) for each in columns.find(quantity)]
    own = _one_position(columns, [each for each in own if not each.meaning.marker])
    own.sort(key=lambda each: each.meaning.detail == "id")
    return EndColumns(columns, hints, own, is_keyed_by_id=True) if own else None


def side_of(column: Column, columns: Columns) -> int | None:
    """Returns 0 or 1 for a column of the first or the second end, and None if it has no marker."""
    marker = column.meaning.marker
    if marker == "1":
        markers = {
            each.meaning.marker for each in columns.known if each.meaning.quantity in _QUANTITIES
        }
        return int("0" in markers or ("" in markers and "2" not in markers))
    return MARKERS[marker][1] if marker else None


def link_end_columns(columns: Columns, hints: Hints) -> tuple[EndColumns, EndColumns] | None:
    """Returns the columns of a link's first and second end, or None if the table lacks an end."""
    choices = (_by_side(columns, columns.find("site", up_to)) for up_to in (None, Rank.SECOND))
    sides = _without_other_ids(columns, next(filter(all, choices), ([], [])))
    for quantity in _QUANTITIES[1:]:
        for side, found in zip(sides, _by_side(columns, columns.find(quantity)), strict=True):
            side += found
    if not (sides[0] and sides[0][0].meaning.quantity == "site"):
        for side, found in zip(sides, _by_side(columns, columns.find("site")), strict=True):
            side += found  # a table may name one end, and only place the other
    first, second = (_one_position(columns, side) for side in sides)
    if not all(any(each.meaning.quantity != "locality" for each in own) for own in (first, second)):
        return None
    return EndColumns(columns, hints, first), EndColumns(columns, hints, second)


def _without_other_ids(columns: Columns, sides: Sides) -> Sides:
    """Keeps a second column of names only if it is one to one with the first.

    Otherwise it names something else at the site, such as a radio or a mast.
    """
    pairs = {
        (name, other)
        for first, *others in filter(None, sides)
        for column in others
        for row in columns.table.rows
        if (name := name_in(columns, row, first)) and (other := name_in(columns, row, column))
    }
    is_one_to_one = all(len(set(each)) == len(pairs) for each in zip(*pairs, strict=True))
    return sides if is_one_to_one else (sides[0][:1], sides[1][:1])


def _by_side(columns: Columns, found: list[Column]) -> Sides:
    """Shares one quantity's columns between the ends.

    The first family of markers that covers both ends is taken, so a stray column "Source" does not
    displace "Site A". Failing that, a column with no marker is for the end that has none.
    """

    def split(some: list[Column]) -> Sides:
        first, second = ([c for c in some if side_of(c, columns) == side] for side in (0, 1))
        return first, second

    def family(column: Column) -> str:
        return MARKERS[column.meaning.marker][0] if column.meaning.marker else ""

    chosen = split([each for each in found if each.meaning.rank == Rank.CHOSEN])
    families = [split([c for c in found if family(c) == family(each)]) for each in found]
    first, second = next((each for each in families if all(each)), split(found))
    first, second = chosen[0] or first, chosen[1] or second
    unmarked = [each for each in found if not each.meaning.marker]
    return (first or unmarked, second) if second else (first, unmarked if first else [])
