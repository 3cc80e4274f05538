"""Lays out a file's records as tables, for the interpreter.

A row has two kinds of cell. The reader's own cells hold what the format itself defines, such as a
line's ends. They stand first, so that they win over any attribute with the same meaning. The
attributes follow under the file's names, and the interpreter uses each or names it as unused.

The interpreter goes by names alone, so an attribute whose name would mislead it is withheld, and is
named here instead. The user's `--column` overrules that.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from topologies.bands import could_be_duplex
from topologies.importers.columns import Meaning, Rank
from topologies.importers.line_rates import line_rate_bps
from topologies.importers.readers.source import Source
from topologies.names import printable
from topologies.tables import MISSING, Row, Table, folded

MAX_HEADINGS = 10_000
MAX_CELLS = 10_000_000
POSITIONS = frozenset({"latitude", "longitude", "position", "x", "y"})

Record = dict[str, str]
Misleads = Callable[[str, Meaning, list[str]], bool]
"""Is given an attribute's name, what that name means, and the cells that hold a value."""

# The members of these objects belong to the record itself.
_WRAPPERS = {"properties", "attributes", "data", "metadata", "identification", "pos"}
_POINTS = ("pos", "coordinates", "coords", "position", "location")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_GHZ = re.compile(r"\d{1,3}(?:[.,]\d{1,3})?")
_BAND = re.compile(
    rf"(?i)(?<![\d.,])(?:{_GHZ.pattern} ?(?:[-/+&]|and|or) ?){{0,4}}{_GHZ.pattern} ?GHz"
)
_WORD = re.compile(r"(?i)\b(?!(?:and|or)\b)\w")
_CABLE = re.compile(r"(?i)fib(?:er|re)|vpn|ethernet|cable")


class Entry(NamedTuple):
    number: int
    own: Record
    attributes: Record


def text_of(value: object) -> str:
    """Returns a value as a cell. JSON's escapes can spell characters that no file can hold."""
    text = "" if value is None else str(value).strip()
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def record_of(pairs: Iterable[tuple[str, str]]) -> Record:
    """Returns a record, in which a name that returns with another value is marked as repeated."""
    record: Record = {}
    for name, text in pairs:
        if not record.get(name):
            record[name] = text
        elif text and text != record[name]:
            record[f"{name} (repeated)"] = text
    return record


def flattened(members: Mapping[Any, Any]) -> Record:
    """Returns an object as a record, with nested members under names such as `radio.band`."""
    return record_of(_leaves(members, ""))


def _leaves(members: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in sorted(members.items(), key=lambda item: isinstance(item[1], dict)):
        # Names are cut short, or deep nesting would make them quadratic in length.
        name = f"{prefix}{key}"[:300]
        if isinstance(value, dict):
            yield from _leaves(value, prefix if key in _WRAPPERS else f"{name}.")
        elif isinstance(value, list | tuple):
            yield name, ", ".join(map(text_of, value))
        else:
            yield name, text_of(value)


def take(record: Record, *names: str) -> str:
    """Removes and returns the first of the attributes that has a value. Names are in lower case."""
    keys = {key.casefold(): key for key, text in record.items() if text}
    return next((record.pop(keys[name]) for name in names if name in keys), "")


def take_xy(members: Mapping[Any, Any], record: Record) -> Record:
    """Removes a position that is a list of numbers, and returns it as the cells x and y."""
    for key, value in members.items():
        name = str(key).casefold()
        if name in _POINTS and (isinstance(value, list | tuple) or name == "pos"):
            numbers = _NUMBER.findall(record.get(str(key), ""))
            if len(numbers) in (2, 3):
                del record[key]
                return {"x": numbers[0], "y": numbers[1]}
    return {}


def link_table(
    source: Source, part: str, row_is: str, entries: Sequence[Entry], misleads: Misleads | None
) -> Table:
    """Also finds a band or a medium where maps often keep it: in a type, a status or a folder."""
    headings = dict.fromkeys(name for each in entries for name in (*each.own, *each.attributes))
    _check_count(source, headings)
    frequency = next(iter(source.headings_of("frequency", headings)), "band")
    statuses, media = (source.headings_of(each, headings) for each in ("status", "medium"))
    chosen = source.hints.columns
    places = {*statuses, *media, *(() if chosen.is_ignored("folder") else ["folder"])}
    used: dict[str, None] = {}
    mixed: dict[str, None] = {}
    for _, own, attributes in entries:
        for name in [each for each in attributes if each in places]:
            text, has_frequency = attributes[name], own.get(frequency) or attributes.get(frequency)
            bands_ghz = [] if has_frequency else _bands_ghz(text)
            is_several = bands_ghz and not could_be_duplex(
                min(bands_ghz) * 1e9, max(bands_ghz) * 1e9
            )
            if is_several and name == "folder":
                mixed[printable(text)] = None
            elif bands_ghz:
                attributes[frequency] = "/".join(f"{each:g} GHz" for each in bands_ghz)
                each_band = ", with a radio for each of several bands" if is_several else ""
                used[f"{name!r} names for its frequency{each_band}"] = None
                # What remains goes to the interpreter, which would otherwise call it unused.
                is_spent = name == "folder" or not _WORD.search(_BAND.sub("", text))
                if is_spent and not chosen.field_of(name):
                    del attributes[name]
            elif name in statuses and not media and _CABLE.fullmatch(text):
                attributes["medium"] = text
    for each in used:
        source.note(f"took the band that a link's {each}")
    if mixed:
        source.note(
            "took no frequency from a folder that names several bands; give each link its own, or "
            f"all one with --frequency: {', '.join(mixed)}"
        )
    return table_of(source, part, row_is, entries, misleads)


def _bands_ghz(text: str) -> list[float]:
    numbers = (each for band in _BAND.findall(text) for each in _GHZ.findall(band))
    return list(dict.fromkeys(float(each.replace(",", ".")) for each in numbers))


def _check_count(source: Source, headings: Mapping[str, object]) -> None:
    if len(headings) > MAX_HEADINGS:
        raise source.fault(f"it has more than the limit of {MAX_HEADINGS:,} different attributes")


def check_cells(source: Source, count: int) -> None:
    if count > MAX_CELLS:
        raise source.fault(f"as a table, it has more than the limit of {MAX_CELLS:,} cells")


def site_table(
    source: Source, part: str, row_is: str, entries: Sequence[Entry], has_places: bool
) -> Table:
    """Lays out sites that are known by their names. If `has_places`, the reader gives positions."""
    has_names = any(name.casefold() == "name" for each in entries for name in each.attributes)

    def misleads(name: str, meaning: Meaning, values: list[str]) -> bool:
        # The interpreter takes rows with one id for one site, and a "location" for a name.
        is_key = meaning.detail == "id" or (meaning.quantity == "site" and has_names)
        is_other = meaning.quantity == "site" and not re.search("(?i)site|name|id|code", name)
        if is_key and (len(set(values)) < len(values) or (is_other and has_names)):
            return has_names or has_places
        return has_places and meaning.quantity in POSITIONS

    return table_of(source, part, row_is, entries, misleads)


def table_of(
    source: Source, part: str, row_is: str, entries: Sequence[Entry], misleads: Misleads | None
) -> Table:
    own = list(dict.fromkeys(name for each in entries for name, text in each.own.items() if text))
    columns = _columns(source, entries)
    read, unknown, withheld = {}, [], []
    for name, cells in columns.items():
        meaning = source.meaning(name)
        values = [text for text in cells.values() if text.casefold() not in MISSING]
        if not meaning:
            unknown.append(name)
        elif name in own or (
            meaning.rank != Rank.CHOSEN
            and (_is_no_amount(meaning, values) or (misleads and misleads(name, meaning, values)))
        ):
            withheld.append(name)
        else:
            read[name] = cells
    source.note_unused(withheld, "attribute", f" of the {row_is}s (see --column)")
    check_cells(source, len(entries) * len(read))
    records = (
        (
            entry.number,
            {name: entry.own.get(name, "") for name in own}
            | {name: cells.get(i, "") for name, cells in read.items()},
        )
        for i, entry in enumerate(entries)
    )
    table = Table.of_records(source.path, part, row_is, records)
    # An unknown attribute needs only a heading to be named, and its cells would be mostly empty.
    return replace(table, header=Row(0, [*table.header.cells, *unknown]))


def _columns(source: Source, entries: Sequence[Entry]) -> dict[str, dict[int, str]]:
    """Returns each attribute's cells by row. Names that differ only in case or spacing are one."""
    names = dict.fromkeys(name for each in entries for name in each.attributes)
    _check_count(source, names)
    first: dict[str, str] = {}
    heading_of = {name: first.setdefault(folded(name), printable(name)) for name in names}
    columns: dict[str, dict[int, str]] = {heading: {} for heading in heading_of.values()}
    for i, entry in enumerate(entries):
        pairs = ((heading_of[name], text) for name, text in entry.attributes.items())
        for heading, text in record_of(pairs).items():
            columns.setdefault(heading, {})[i] = text
    return columns


def _is_no_amount(meaning: Meaning, values: list[str]) -> bool:
    """Returns whether a name stands for a number, but no value is one, as in `speed: fast`."""
    if not (values and (meaning.measure or meaning.quantity in POSITIONS)):
        return False
    needed = 2 if meaning.quantity == "position" else 1
    return not any(
        len(_NUMBER.findall(text)) >= needed or "band" in text.casefold() or line_rate_bps(text)
        for text in values
    )
