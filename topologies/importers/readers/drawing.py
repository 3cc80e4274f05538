"""Makes sites of a map's points and links of its lines, for KML and GeoJSON.

A line's ends are only positions, which the interpreter joins to the nearest site. Its attributes
may name the ends too. A line is often drawn from its second end, so it is then turned to agree with
the names, and the import stops if it agrees in neither direction. A feature with no geometry is a
row like a table's, if its attributes give it ends or a position.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from topologies.importers.columns import Columns, Meaning
from topologies.importers.ends import EndColumns, link_end_columns, site_columns
from topologies.importers.gazetteer import JOIN_WITHIN_M
from topologies.importers.inventory import Inventory
from topologies.importers.link_headings import meaning_of
from topologies.importers.notes import Tally, how_many
from topologies.importers.readers.polylines import Hop, Line, Tracer, apart_m
from topologies.importers.readers.records import (
    POSITIONS,
    Entry,
    Record,
    check_cells,
    link_table,
    site_table,
)
from topologies.importers.readers.source import Source
from topologies.importers.spans import Place
from topologies.names import printable
from topologies.tables import Row, Table, folded

_ENDS = ("start latitude", "start longitude", "end latitude", "end longitude")
_CONTRADICTS_M = 500.0
_MAX_NAMESAKES = 8
_BETWEEN_NAMES = re.compile(r" (?:to|[-/\N{EN DASH}]|<?-+>|<>) |<?->|[-_\N{EN DASH}]")


@dataclass
class Feature:
    number: int
    attributes: Record
    points: list[Place] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    shapes: list[str] = field(default_factory=list)
    """The kinds of its other geometries, such as "Polygon"."""


def read_drawing(
    source: Source, format_name: str, row_is: str, features: Sequence[Feature]
) -> Inventory:
    """`row_is` is the format's word for a feature."""
    return _Drawing(source, row_is, features).inventory(format_name)


class _Drawing:
    def __init__(self, source: Source, row_is: str, features: Sequence[Feature]) -> None:
        self._source, self._row_is, self._features = source, row_is, features
        self._tally, self._line_tally = Tally(row_is), Tally("line")
        self._places: dict[str, list[Place]] = {}
        """The points that have each name or id, by its folded form."""

    def _label(self, feature: Feature) -> str:
        name = feature.attributes.get("name") or feature.attributes.get("Name")
        return printable(name or "") or f"{self._row_is} {feature.number}"

    def _meanings(self, feature: Feature) -> dict[str, Meaning]:
        found = ((name, self._source.meaning(name)) for name in feature.attributes)
        return {name: meaning for name, meaning in found if meaning}

    def inventory(self, format_name: str) -> Inventory:
        source, inventory = self._source, Inventory(self._source.path, format_name)
        inventory.sites = [self._points()]
        lined = [each for each in self._features if each.lines]
        if not source.sites_only:
            inventory.links = [self._lines(lined)]
        elif lined:
            source.note(f"did not use its {how_many(lined, 'line')}, as it is a file of sites")
        self._add_bare_features(inventory)
        for feature in self._features:
            for kind in dict.fromkeys(feature.shapes):
                note = f"did not use the {kind} of {{count}}: {{names}}"
                self._tally.add(note, self._label(feature))
        source.notes.extend([*self._line_tally.notes(), *self._tally.notes()])
        wanted = inventory.sites if source.sites_only else inventory.links
        if not any(table.rows for table in wanted):
            lack = "no point" if source.sites_only else "no line that could be a link"
            if any(table.rows for table in inventory.sites):
                lack += ", and a file of points is given with --sites, beside one of links"
            found = "".join(f"; {note[:300]}" for note in source.notes[:8])
            raise source.fault(f"it holds {lack}{found.replace(f'{source.path.name}: ', '')}")
        return inventory

    def _points(self) -> Table:
        entries, places = [], []
        check_cells(self._source, sum(len(x.points) * len(x.attributes) for x in self._features))
        for feature in self._features:
            if feature.points and any(x[0] != place for x in feature.lines for place in x):
                note = "took the point of {count} that also has a line for its label: {names}"
                self._tally.add(note, self._label(feature))
                continue
            for place in feature.points:
                own = {"site latitude": f"{place[0]:.9f}", "site longitude": f"{place[1]:.9f}"}
                entries.append(Entry(feature.number, own, feature.attributes))
                places.append(place)
        table = site_table(self._source, "points", self._row_is, entries, has_places=True)
        if own_columns := site_columns(self._columns(table), self._source.hints):
            for row, place in zip(table.rows, places, strict=True):
                for name in _names(own_columns, row):
                    self._places.setdefault(name, []).append(place)
        return table

    def _columns(self, table: Table) -> Columns:
        return Columns(table, meaning_of, self._source.hints)

    def _lines(self, features: list[Feature]) -> Table:
        within_m = self._source.hints.join_within_m
        named = (place for places in self._places.values() for place in places)
        tracer = Tracer(named, JOIN_WITHIN_M if within_m is None else within_m, self._line_tally)
        entries, hops, cells = [], [], 0
        for feature in features:
            own_hops = tracer.hops(feature.lines, self._label(feature))
            check_cells(self._source, cells := cells + len(own_hops) * len(feature.attributes))
            for i, hop in enumerate(own_hops, 1):
                attributes = self._of_hop(feature, i) if len(own_hops) > 1 else feature.attributes
                own = {name: f"{x:.9f}" for name, x in zip(_ENDS, (*hop[0], *hop[1]), strict=True)}
                entries.append(Entry(feature.number, own, attributes))
            if len(own_hops) == 1:
                self._check_label(self._label(feature), own_hops[0])
            hops += own_hops
        headings = (name for each in entries for name in each.attributes)
        naming = map(self._source.meaning, self._source.headings_of("site", headings))
        # Alone, a "source" is where the data came from.
        names_ends = len({each.marker for each in naming if each}) > 1

        def misleads(name: str, meaning: Meaning, values: list[str]) -> bool:
            return meaning.quantity in POSITIONS or (meaning.quantity == "site" and not names_ends)

        table = link_table(self._source, "lines", self._row_is, entries, misleads)
        return self._oriented(table, hops) if names_ends else table

    def _of_hop(self, feature: Feature, number: int) -> Record:
        """Returns the attributes for one of several hops, without those of the line as a whole."""
        record = dict(feature.attributes)
        for name, meaning in self._meanings(feature).items():
            if meaning.quantity in ("site", "length"):
                record[name] = ""
            elif meaning.quantity == "name" and record[name]:
                record[name] += f".{number}"
        return record

    def _miss_m(self, names: Sequence[str], place: Place) -> float:
        """Returns the distance to the point with the first of the names that any has, or 0."""
        places = next(filter(None, map(self._places.get, names)), [])
        if len(places) > _MAX_NAMESAKES:
            return 0
        return min((apart_m(place, each) for each in places), default=0)

    def _check_label(self, label: str, hop: Hop) -> None:
        """Notes a line with a name such as "A to B" that does not run between those points."""
        for between in _BETWEEN_NAMES.finditer(label[:200]):
            a, b = folded(label[: between.start()]), folded(label[between.end() :])
            if a in self._places and b in self._places and not (a + b).isdigit():
                ways = (hop, hop[::-1])
                miss_m = min(max(self._miss_m([a], p), self._miss_m([b], q)) for p, q in ways)
                if miss_m > _CONTRADICTS_M:
                    self._line_tally.add(
                        "followed {count} as drawn, although the name is that of other points: "
                        "{names}",
                        f"{label} ({miss_m:,.0f} m off)",
                    )
                return

    def _oriented(self, table: Table, hops: list[Hop]) -> Table:
        columns, rows = self._columns(table), []
        if not (ends := link_end_columns(columns, self._source.hints)):
            return table
        names = [[_names(end, row) for end in ends] for row in table.rows]
        drawn = set(self._places)
        self._place_by_shared_ends(names, hops)
        for row, hop, (first, second) in zip(table.rows, hops, names, strict=True):
            turned = [self._miss_m(first, hop[1]), self._miss_m(second, hop[0])]
            misses_m = [self._miss_m(first, hop[0]), self._miss_m(second, hop[1])]
            if sum(turned) < sum(misses_m):
                misses_m, cells = turned, row.cells
                row = Row(row.line, [*cells[2:4], *cells[:2], *cells[4:]])
                note = "turned {count} round, to fit the names of the ends"
                self._line_tally.add(note, table.where(row))
            with columns.reading(row):
                for end, own, miss_m in zip(ends, (first, second), misses_m, strict=True):
                    if miss_m > _CONTRADICTS_M and not drawn.isdisjoint(own):
                        column = next(x for x in end.own if x.meaning.quantity == "site")
                        raise ValueError(
                            f"its {column.heading!r} is {row(column.index)!r}, but the line ends "
                            f"{miss_m:,.0f} m from that point; to follow the lines as drawn, give "
                            "--column ignore=HEADING for the attributes of both ends"
                        )
                rows.append(row)
        kept = {row.line for row in rows}
        left_out = (table.where(row) for row in table.rows if row.line not in kept)
        self._source.note_unused(left_out, "line", " whose end names contradict the points")
        return replace(table, rows=rows)

    def _place_by_shared_ends(self, names: list[list[list[str]]], hops: list[Hop]) -> None:
        """Places each name that has no point where the lines that bear it meet."""
        votes: dict[str, Counter[Place]] = {}
        for ends, hop in zip(names, hops, strict=True):
            for name in (end[0] for end in ends if end and end[0] not in self._places):
                votes.setdefault(name, Counter()).update(
                    {(round(lat, 4), round(lon, 4)) for lat, lon in hop}
                )
        for name, counts in votes.items():
            (place, most), *others = counts.most_common(2)
            if all(count < most for _, count in others):
                self._places[name] = [place]

    def _add_bare_features(self, inventory: Inventory) -> None:
        source, links, sites = self._source, [], []
        for feature in self._features:
            if feature.points or feature.lines or feature.shapes:
                continue
            given = [m for name, m in self._meanings(feature).items() if feature.attributes[name]]
            markers = {each.marker for each in given if each.quantity in {"site", *POSITIONS}}
            entry = Entry(feature.number, {}, feature.attributes)
            if len(markers - {""}) > 1 and not source.sites_only:
                links.append(entry)
            elif any(each.quantity in POSITIONS and not each.marker for each in given):
                sites.append(entry)
            else:
                self._tally.add("left out {count} with no geometry: {names}", self._label(feature))
        part = f"{self._row_is}s with no geometry"
        inventory.links.append(link_table(source, part, self._row_is, links, None))
        inventory.sites.append(site_table(source, part, self._row_is, sites, has_places=False))


def _names(end: EndColumns, row: Row) -> list[str]:
    naming = (each for each in end.own if each.meaning.quantity in ("site", "name"))
    return [folded(row(each.index)) for each in naming if row(each.index)]
