"""Reads NetCDF files of commercial microwave links, in OpenSense's and pycomlink's conventions.

`opensense_layout` finds the variables, and `opensense_levels` reads those that run over time. The
others become one table, with a row for each sublink and with the variables' names and units as its
headings. Both sublinks of a link have the same ends, so the interpreter pairs them by their link's
name. The conventions are at github.com/OpenSenseAction/OS_data_format_conventions.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from topologies.errors import BadInput
from topologies.headings import unit_of
from topologies.importers.columns import Rank, meaning_with_hints
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.link_headings import meaning_of
from topologies.importers.measurements import Sublink
from topologies.importers.notes import Tally, how_many
from topologies.importers.opensense_layout import Block, blocks_of
from topologies.importers.opensense_levels import Series, measurements_of, read_series
from topologies.levels.headings import label_of
from topologies.netcdf import Variable, open_netcdf
from topologies.tables import MISSING, Table

_NOT_PROPERTIES = ("name", "sublink", "site", "locality", "time")
"""A site is known by its position, and the layout has found the names of links and sublinks."""
_RAIN = re.compile(r"r|rr|r_.*|.*(rain|precip).*", re.IGNORECASE)
_NO_POLARIZATION = re.compile(r"un(known|defined|specified)|not .*|\?|-?[01](\.0)?", re.IGNORECASE)

Record = dict[str, str]


def read_opensense(path: Path, hints: Hints) -> Inventory:
    notes: list[str] = []
    records: list[Record] = []
    measured: list[tuple[Series, dict[Sublink, int]]] = []
    tally, names = Tally(), _Names()
    with open_netcdf(path) as file:
        blocks = blocks_of(file, meaning_with_hints(meaning_of, hints))
        for block in (each for each in blocks if each.count):
            series = read_series(block, hints, notes)
            rows = {}
            for row, link, label, record in _sublinks(block, series, hints, tally, notes):
                sublink = names.unique(link, label)
                rows[sublink] = row
                records.append({"cml_id": sublink.link, "sublink_id": sublink.label} | record)
            measured += [(series, rows)] if series and rows else []
        unread = file.unread + _unread_attributes(blocks)
    if not records:
        raise BadInput(f"{path}: it holds no link with coordinates at both ends")
    is_pycomlink = any(each.name == "site_a_latitude" for each in blocks[0].places)
    inventory = Inventory(path, "pycomlink NetCDF" if is_pycomlink else "OpenSense NetCDF")
    inventory.links = [Table.of_records(path, "", "sublink", enumerate(_in_order(records), 1))]
    if measured:
        inventory.measurements = measurements_of(path, measured, notes)
    else:
        notes.append("found no received levels over time (`rsl` or `rsl_min`), so no weather")
    inventory.notes = [
        "made a site of each pair of coordinates, and took sublink 1 as site 0 to site 1",
        *(f"{path.name}: {each}" for each in dict.fromkeys([*notes, *_unread_notes(unread)])),
        *tally.notes(),
    ]
    return inventory


def _in_order(records: list[Record]) -> list[Record]:
    """Sorts each link's sublinks by their numbers, since the first runs from site 0 to site 1."""
    ordered, rows = list(records), dict[str, list[int]]()
    for i, record in enumerate(records):
        rows.setdefault(record["cml_id"], []).append(i)
    for own in rows.values():
        labels = {i: label_of(records[i]["sublink_id"]) for i in own}
        if all(re.fullmatch(r"\d", each) for each in labels.values()):
            for i, source in zip(own, sorted(own, key=labels.__getitem__), strict=True):
                ordered[i] = records[source]
    return ordered


class _Names:
    """Gives each sublink a key of its own, even if a file repeats a link's name."""

    def __init__(self) -> None:
        self._uses = Counter[Sublink]()

    def unique(self, link: str, label: str) -> Sublink:
        sublink = first = Sublink(link, "" if label.casefold() in MISSING else label)
        while self._uses[sublink]:
            self._uses[first] += 1
            sublink = Sublink(link, f"{first.label or 'sublink'}-{self._uses[first]}")
        self._uses[sublink] += 1
        return sublink


def _sublinks(
    block: Block, series: Series | None, hints: Hints, tally: Tally, notes: list[str]
) -> Iterator[tuple[int, str, str, Record]]:
    """Yields the row, the link's name, the label and the other cells of each sublink to keep."""
    width = block.width
    links = block.cells(block.link_id) if block.link_id else [""] * block.count
    labels = block.cells(block.sublink_id) if block.sublink_id else [""] * block.count
    if not all(links):
        notes.append("numbered the links that have no `cml_id`")
    cells = {each: block.cells(each) for each in _properties(block, hints)}
    columns = {_heading(each, hints, notes): texts for each, texts in cells.items()}
    polarizations = [each for each in columns if _quantity(each) == "polarization"]
    is_real = _is_real(block, series, cells.get(block.frequency) if block.frequency else None)
    for first in range(0, block.count, width):
        rows = [row for row in range(first, first + width) if is_real[row]]
        # A direction with no data is kept before the other, which thus stays the second.
        rows = [first, *rows] if rows in ([], [first + 1]) else rows
        number = "-".join(filter(None, (_link_group(block), str(first // width + 1))))
        if len(rows) < width:
            tally.add(
                "left out the sublinks with neither frequency nor levels at {count}: {names}",
                links[first] or number,
            )
        placed = [row for row in rows if _has_places([cells[x][row] for x in block.places])]
        if len(placed) < len(rows):
            tally.add("left out {count} without coordinates: {names}", links[first] or number)
        for row in placed:
            record = {heading: texts[row] for heading, texts in columns.items()}
            for heading in polarizations:
                if _NO_POLARIZATION.fullmatch(record[heading]):
                    notes.append(f"took the polarization {record[heading]!r} as not given")
                    record[heading] = ""
            label = labels[row] or (str(row - first + 1) if width > 1 else "")
            yield row, links[row] or number, label, record


def _link_group(block: Block) -> str:
    return block.places[0].path.rpartition("/")[0]


def _properties(block: Block, hints: Hints) -> list[Variable]:
    """Returns the variables for the table. The conventions' own come first, to win over a rival."""
    own = [*block.places, *filter(None, (block.frequency, block.variables.get("length")))]
    found = dict.fromkeys(own)
    for name, each in block.variables.items():
        meaning = meaning_with_hints(meaning_of, hints)(name)
        is_known = meaning and meaning.quantity not in _NOT_PROPERTIES
        is_static = each.sizes.keys() <= block.sizes.keys()
        is_own_over_time = _quantity(name) == "polarization" and block.is_series(each)
        if is_own_over_time or (is_static and (is_known or hints.columns.field_of(name))):
            found[each] = None
    return list(found)


def _quantity(heading: str) -> str:
    meaning = meaning_of(heading)
    return meaning.quantity if meaning and meaning.rank < Rank.GUESSED else ""


def _heading(variable: Variable, hints: Hints, notes: list[str]) -> str:
    """Returns a variable's name with its unit. A unit that the user gives replaces the file's."""
    name, meaning = variable.name, meaning_of(variable.name)
    if not (meaning and meaning.measure and variable.unit) or hints.columns.field_of(name):
        return name
    unit = unit_of(variable.unit)
    given = {"length": hints.length_unit, "frequency": hints.frequency_unit}.get(meaning.quantity)
    if unit in meaning.measure.units and given in (None, unit):
        return f"{name} ({unit})"
    reason = f"for the {given} that you gave" if given else "as it is not known"
    notes.append(f"ignored the unit {variable.unit!r} of {name!r}, {reason}")
    return name


def _is_real(block: Block, series: Series | None, frequencies: Sequence[str] | None) -> list[bool]:
    """Tells the sublinks from the padding that gives each link as many as the largest has."""
    signs = [~np.isnan(series.received_dbm).all(axis=1)] if series else []
    if frequencies and block.frequency and block.sizes.keys() <= block.frequency.sizes.keys():
        signs.append(np.array([each not in ("", "0", "0.0") for each in frequencies]))
    return list(np.any(signs, axis=0)) if signs else [True] * block.count


def _has_places(cells: Sequence[str]) -> bool:
    try:
        numbers = [float(each or "nan") for each in cells]
    except ValueError:
        return all(cells)  # the interpreter also reads degrees, minutes and seconds
    return any(numbers) and not any(map(math.isnan, numbers))


def _unread_attributes(blocks: Sequence[Block]) -> list[str]:
    """Returns the attributes of links' groups that were not used."""
    stored = set(blocks[0].places[0].file.variables)
    unread = (x for block in blocks for x in block.variables.values() if not x.is_read)
    return list(dict.fromkeys(each.name for each in unread if each not in stored))


def _unread_notes(names: Sequence[str]) -> Iterator[str]:
    if rain := [each for each in names if _RAIN.fullmatch(each)]:
        yield f"the rain in {', '.join(rain)} is not played; only received levels are"
    if others := [each for each in names if not _RAIN.fullmatch(each)]:
        yield f"did not use {how_many(others, 'variable')} (see --column): {', '.join(others)}"
