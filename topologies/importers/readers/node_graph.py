"""Gathers nodes with ids and the edges between them, for every format that is a graph.

Graphs come from every field, and their attributes have no common meaning. So a node's name is its
`label` or `name` and nothing else, an edge's `id` or `label` is not a link's name, and a bare
`frequency` or `length` is read only where the graph looks like a radio network. The attributes of
the Internet Topology Zoo and of TopoHub are translated here, since they turn up in several formats.
"""

import re
from collections import Counter
from collections.abc import Container, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

from topologies.importers.amounts import frequency_unit_fitting
from topologies.importers.columns import Meaning, Rank
from topologies.importers.hints import RowsAre
from topologies.importers.inventory import Inventory
from topologies.importers.line_rates import labelled_rate_bps
from topologies.importers.link_headings import LEXICON
from topologies.importers.notes import Tally, how_many
from topologies.importers.readers.records import (
    POSITIONS,
    Entry,
    Record,
    flattened,
    link_table,
    table_of,
    take,
    take_xy,
    text_of,
)
from topologies.importers.readers.source import Source
from topologies.tables import MISSING

Members = Mapping[Any, Any]
_NO_NUMBER = MISSING | {"inf", "-inf"}
_RADIO = re.compile(r"(?i)radio|microwave|wireless")
_AS_FREQUENCY = re.compile(r"(?i)hz|band|\d ?G\b|\d[/,]\d")
_BOUND = re.compile(
    r"(?i)[<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]|up to|under|over"
)


class NodeGraph:
    def __init__(self, source: Source, rows: RowsAre) -> None:
        self._source, self._rows = source, rows
        self._nodes: list[Entry] = []
        self._edges: list[Entry] = []
        self._tally, self._node_tally = Tally(), Tally("node")

    def add_node(self, key: object, members: Members, own: Record | None = None) -> None:
        """`own` has the cells that the format defines, and `members` all the rest."""
        record = flattened(members)
        named = [name for name in record if self._is_chosen_as_name(name)]
        outer = {str(name).casefold() for name in members}
        labels = [record.pop(name) for name in named]
        labels += [(own or {}).get("node name", "")]
        mapped = self._take_mapped(record)
        name = next(filter(None, labels), "") or take(
            record, *(each for each in ("label", "name") if each in outer)
        )
        cells = take_xy(members, record) | (own or {})
        if not any(self._source.headings_of(quantity, mapped) for quantity in POSITIONS):
            label = name or text_of(key)
            cells |= self._take_pair(record, ("latitude", "longitude"), label)
            cells |= {} if "x" in cells else self._take_pair(record, ("x", "y"), label)
        cells |= {"node id": text_of(key), "node name": name}
        self._nodes.append(Entry(len(self._nodes) + 1, cells, record | mapped))

    def _take_pair(self, record: Record, axes: tuple[str, str], label: str) -> Record:
        """Removes a node's two coordinates, and returns them unless one has no value."""
        meanings = {name: m for name in record if (m := self._source.meaning(name))}
        found = {name: m for name, m in meanings.items() if m.quantity in axes and not m.marker}
        if any(each.detail or each.unit not in (None, "deg") for each in found.values()):
            return {}  # the interpreter needs these headings, for minutes or for a unit
        cells: Record = {}
        for name, meaning in found.items():
            if meaning.rank == Rank.EXACT and meaning.quantity not in cells:
                text = record.pop(name)
                cells |= {} if text.casefold() in _NO_NUMBER else {meaning.quantity: text}
        if len(cells) == 1:
            self._node_tally.add("did not use the lone coordinate of {count}: {names}", label)
            return {}
        return {f"node {axis}" if len(axis) > 1 else axis: text for axis, text in cells.items()}

    def _take_mapped(self, record: Record) -> Record:
        """Removes and returns the attributes that `--column` names, so that none is translated."""
        names = filter(self._source.hints.columns.field_of, list(record))
        return {name: record.pop(name) for name in names}

    def _is_chosen_as_name(self, heading: str) -> bool:
        """The interpreter would let the chosen column displace the ids, so it is taken here."""
        columns = self._source.hints.columns
        meaning = self._source.meaning(heading) if columns.field_of(heading) else None
        if not (meaning and meaning.rank == Rank.CHOSEN and meaning.quantity in ("site", "name")):
            return False
        columns.mark_used(heading)
        return True

    def add_edge(self, a: object, b: object, members: Members, own: Record | None = None) -> None:
        record = flattened(members)
        mapped = self._take_mapped(record)
        cells = {"from node": text_of(a), "to node": text_of(b)} | (own or {})
        cells["link length (km)"] = take(record, "dist")
        cells["link capacity"] = self._take_capacity(record, f"edge {len(self._edges) + 1}")
        self._edges.append(Entry(len(self._edges) + 1, cells, record | mapped))

    def _take_capacity(self, record: Record, label: str) -> str:
        texts = {key: text for key, text in record.items() if key.casefold() == "linklabel"}
        if any(map(_RADIO.search, texts.values())):
            record["LinkType"] = f"wireless {record.get('LinkType', '')}"
        if (raw := take(record, "linkspeedraw")) and float(raw):
            return f"{raw} bit/s"
        if given := take(record, "capacity"):
            return given
        widths = [key for key in record if key.casefold() in ("bandwidth", "bw") and record[key]]
        if widths and "hz" not in record[widths[0]].casefold():
            self._tally.add("took the bandwidth of {count} for the capacity", label)
            return record.pop(widths[0])
        if record.get("LinkSpeed") and record.get("LinkSpeedUnits"):
            texts = {"LinkSpeed": f"{record['LinkSpeed']} {record.pop('LinkSpeedUnits')}"} | texts
        for key, text in (*texts.items(), ("LinkType", record.get("LinkType", ""))):
            if rate_bps := labelled_rate_bps(text):
                caveat = ", although that is only a bound" if _BOUND.search(text) else ""
                self._tally.add(f"read the capacity of {{count}} from a label{caveat}", label)
                if key != "LinkType":
                    del record[key]
                return f"{rate_bps:.0f} bit/s"
        return ""

    def add_missing_nodes(self, gateways: Container[str] = ()) -> None:
        """Adds the nodes that only edges mention, as a snapshot of a live network often has."""
        listed = {each.own["node id"] for each in self._nodes}
        ends = (each.own[end] for each in self._edges for end in ("from node", "to node"))
        missing = [key for key in dict.fromkeys(ends) if key and key not in listed]
        for key in missing:
            self.add_node(key, {}, {"is gateway": "True"} if key in gateways else {})
        if missing:
            self._source.note(
                f"added {how_many(missing, 'node')} that only links mention: {', '.join(missing)}"
            )

    def inventory(self, format_name: str, row_is: tuple[str, str] = ("node", "edge")) -> Inventory:
        """`row_is` has the format's words for a node and for an edge."""
        source, (node, edge) = self._source, row_is
        inventory = Inventory(source.path, format_name, has_node_ids=True, rows=self._rows)
        inventory.sites = [table_of(source, f"{node}s", node, self._nodes, _misleads_in_node)]
        source.notes.extend(self._node_tally.notes())
        if not source.sites_only:
            inventory.links = [
                link_table(source, f"{edge}s", edge, self._edges, self._misleads_in_edge)
            ]
            source.notes.extend(self._tally.notes())
        elif self._edges:
            source.note(f"did not use its {how_many(self._edges, edge)}, as it is a file of sites")
        return inventory

    def _misleads_in_edge(self, name: str, meaning: Meaning, values: list[str]) -> bool:
        hints = self._source.hints
        if meaning.quantity == "name":
            repeats = max(Counter(values).values(), default=0)
            is_shared = repeats > (2 if self._rows == "directions" else 1)
            is_name = "name" in LEXICON.parts(name).words and "label" not in name.casefold()
            return is_shared or meaning.detail == "id" or not is_name
        if meaning.quantity == "frequency":
            return not self._is_frequency(meaning, values)
        if meaning.quantity in ("length", "polarization", "antenna_gain") and not meaning.unit:
            is_stated = meaning.quantity == "length" and hints.length_unit
            has_units = meaning.measure and not _bare_numbers(values)
            return not (is_stated or has_units or self._has_radios)
        return meaning.quantity in {"site", "locality", *POSITIONS}

    def _is_frequency(self, meaning: Meaning, values: list[str]) -> bool:
        if meaning.unit or meaning.rank == Rank.CHOSEN or self._source.hints.frequency_unit:
            return True
        if any(map(_AS_FREQUENCY.search, values)):
            return True
        numbers = [] if meaning.rank == Rank.GUESSED else _bare_numbers(values)
        return any(frequency_unit_fitting([each]) for each in numbers)

    @cached_property
    def _has_radios(self) -> bool:
        cells = (cell for x in self._edges for cell in (*x.own.items(), *x.attributes.items()))
        return bool(self._source.hints.frequency_hz) or any(
            (meaning := self._source.meaning(name))
            and meaning.quantity == "frequency"
            and self._is_frequency(meaning, [text])
            for name, text in cells
            if text
        )


def _misleads_in_node(name: str, meaning: Meaning, values: list[str]) -> bool:
    return meaning.quantity in ("site", "name")


def _bare_numbers(values: list[str]) -> list[float]:
    numbers = []
    for text in values:
        with suppress(ValueError):
            numbers.append(float(text))
    return numbers
