"""Reads the series of levels from each file of an import, and names what it does not use."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from topologies.errors import BadInput, some
from topologies.importers.formats import read_inventory
from topologies.importers.hints import Hints
from topologies.importers.measurements import Measurements, Sublink
from topologies.importers.notes import how_many
from topologies.importers.series_names import Match, SeriesNames
from topologies.importers.series_places import FileLinks
from topologies.importers.survey import Survey
from topologies.instants import parse_zone
from topologies.levels.headings import Kind, holds_levels, quantity_of
from topologies.levels.series import Key, LevelTable, Reading, Series, open_tables
from topologies.netcdf import is_netcdf
from topologies.tables import Row, Table

Found = tuple[Kind, Match, Series]


class LevelSources:
    def __init__(self, survey: Survey, hints: Hints) -> None:
        try:
            zone = parse_zone(hints.time_zone) if hints.time_zone else None
        except ValueError as error:
            raise BadInput(f"--time-zone: {error}") from error
        self._reading = Reading(hints.encoding, hints.dates, zone, hints.no_sample, hints.columns)
        self._survey, self._hints, self._names = survey, hints, SeriesNames(survey)
        self._matches: dict[Key, Match | None] = {}
        self.unmatched: list[str] = []
        """The series that are for no link of the network, or are not levels."""

    def of_network(self) -> list[Found]:
        """Returns the series that the network's own file has."""
        survey = self._survey
        if survey.measurements:
            return self._of_measurements(survey.path, survey.measurements)
        if not survey.series_headings:
            return []
        tables = [each for each in self._open(survey.path) if each.layout.keys]
        return [x for each in tables for x in self._read(each, "received", survey.series_headings)]

    def of_file(self, path: Path, kind: Kind) -> list[Found]:
        """Returns a file's series. They are of the `kind` unless their names say otherwise."""
        notes, before = self._survey.notes, len(self.unmatched)
        if is_netcdf(path):
            # The options that describe the network's file are not about this one.
            hints = replace(
                self._hints, frequency_unit=None, length_unit=None, coordinates=None, rows=None
            )
            inventory = read_inventory(path, hints)
            if not inventory.measurements:
                raise BadInput(f"{path}: it holds no levels, as a variable `rsl` or `tsl` would")
            notes += [note for note in inventory.notes if note not in notes]
            own_links = FileLinks(inventory, self._survey, replace(hints, join_within_m=0))
            found = self._of_measurements(path, inventory.measurements, own_links)
            notes += [f"{path.name}: {note}" for note in own_links.tally.notes()]
            top, headings = None, []
        else:
            tables, found = self._open(path), []
            for table in tables:
                is_one = len(tables) == 1
                if not is_one and (table.top.is_hidden or not table.has_rows):
                    notes.append(f"{table.top.name}: left out, as it is hidden or has no rows")
                elif not (own := self._read(table, kind)) and not is_one:
                    notes.append(f"{table.top.name}: left out, as it has no levels of these links")
                else:
                    found += own
            top, headings = tables[0].top, list(filter(None, tables[0].top.header.cells))
        if found := self._without_contradictions(path, found):
            return found if kind == "received" else self._transmitted(found)
        links = some([span.label for span in self._survey.spans], 4)
        cause = (
            "no column is named for a link, as LINK, or LINK_1 and LINK_2, would be, and no row "
            f"names one; the links are {links}, and the file has "
            f"{some(list(dict.fromkeys(self.unmatched[before:])) or headings)}; name the columns "
            "of a row for each sample with --column link=HEADING --column rx_level=HEADING, or one "
            "series with --column LINK_1=NAME"
        )
        raise top.fault(top.header, cause) if top else BadInput(f"{path}: {cause}")

    def _without_contradictions(self, path: Path, found: list[Found]) -> list[Found]:
        kept = [each for each in found if not each[1].contradiction]
        faults = dict.fromkeys(
            f"{series.key.name} ({x.contradiction})" for _, x, series in found if x.contradiction
        )
        cause = (
            f"{len(faults):,} series whose sites or frequency contradict the link that it names "
            "(--column LINK_1=NAME assigns one in spite of that)"
        )
        if faults and not kept:
            raise BadInput(f"{path}: it has only {cause}: {some(list(faults))}")
        if faults:
            self._survey.notes.append(f"{path.name}: left out {cause}: {', '.join(faults)}")
        return kept

    def _transmitted(self, found: list[Found]) -> list[Found]:
        """Returns the transmitted series, or all if none is named so, as "Level" is not."""
        if not any(kind == "transmitted" for kind, *_ in found):
            return [("transmitted", match, series) for _, match, series in found]
        return [each for each in found if each[0] == "transmitted"]

    def _open(self, path: Path) -> list[LevelTable]:
        def is_named(cell: str) -> bool:
            return bool(self._names.match(Key(cell)))

        return open_tables(path, self._reading, is_named)

    def _match(self, key: Key) -> Match | None:
        if key not in self._matches:
            self._matches[key] = self._match_as_chosen(key)
        return self._matches[key]

    def _match_as_chosen(self, key: Key) -> Match | None:
        chosen = self._hints.columns
        heading = chosen.field_of(key.heading) or key.heading
        if key.cells and (field := chosen.field_of(key.name)):
            found = self._names.match(Key(heading, (("link", field),), unit=key.unit))
            if found or field == "ignore":
                chosen.mark_used(key.name)
        else:
            found = self._names.match(key._replace(heading=heading))
            if not found and heading != key.heading and holds_levels(heading):
                found = self._names.match(key._replace(heading=f"{key.heading} {heading}"))
        if found:
            chosen.mark_used(key.heading)
        return found

    def _read(self, table: LevelTable, kind: Kind, described: Collection[str] = ()) -> list[Found]:
        """The `described` headings are those that the table of links has used."""
        top, layout, chosen = table.top, table.layout, self._hints.columns
        sheet = quantity_of(top.sheet)
        if sheet.is_other and not sheet.has_unknown:
            return []
        series = table.read(self._match)
        headings = {each.key.heading for each in series}
        self.unmatched += [
            key.name if key.cells or not top.sheet else f"{key.name} ({top.sheet})"
            for key in table.unwanted
            if not key.cells or not series or key.heading in headings
        ]
        if not series:
            return []
        used = {*layout.times, *layout.keys}
        used |= {i for i in layout.values if not layout.keys or top.header(i) in headings}
        unused = []
        for i, heading in enumerate(top.header.cells):
            if i in (*layout.times, *layout.keys) or chosen.is_ignored(heading):
                chosen.mark_used(heading)
            if i in used or heading in described:
                continue
            if heading or any(row(i) for row in top.rows):
                unused.append(heading or f"number {i + 1}, which has no heading")
        notes = table.notes
        if table.unknown_zone:
            raise top.fault(
                top.header,
                f"the times are in {table.unknown_zone}, and such a name is ambiguous; say which "
                "zone it is with --time-zone, such as Europe/Rome or +02:00",
            )
        if table.assumed_utc:
            notes.append("took the times as UTC (--time-zone)")
        if unused:
            notes.append(
                f"did not use {how_many(unused, 'column')} (see --column): {', '.join(unused)}"
            )
        if top.titles and not described:
            places = ", ".join(map(top.where, top.titles))
            notes.append(f"skipped {how_many(top.titles, 'row')} above the header: {places}")
        self._survey.notes += [f"{top.name}: {note}" for note in notes]
        # A workbook may have the same columns on sheets such as "RSL min", "RSL max" and "TSL".
        statistic = sheet.statistic if sheet.is_value and not sheet.has_unknown else ""
        return [
            (x.kind or sheet.kind or kind, replace(x, statistic=x.statistic or statistic), each)
            for each in series
            if (x := self._match(each.key))
        ]

    def _of_measurements(
        self, path: Path, own: Measurements, links: FileLinks | None = None
    ) -> list[Found]:
        """`links` are the file's own, if it is not the network's file."""
        table, found = Table(path, Row(0, []), ()), list[Found]()
        kinds: tuple[Kind, Kind] = ("received", "transmitted")
        columns = zip(kinds, ("rsl", "tsl"), (own.received_dbm, own.transmitted_dbm), strict=True)
        for kind, heading, series in columns:
            for sublink, levels_dbm in series.items():
                key = _key_of(heading, sublink, links.frequency_hz(sublink) if links else None)
                if (match := self._match(key)) and len(own.times_s):
                    if links and not self._hints.columns.field_of(key.name):
                        match = links.placed(sublink, match)
                    found.append((kind, match, Series(key, own.times_s, levels_dbm, table)))
                else:
                    self.unmatched.append(key.name)
        return found


def _key_of(heading: str, sublink: Sublink, hz: float | None) -> Key:
    frequency = f"{hz:.0f}" if hz else ""
    return Key(
        heading, (("link", sublink.link), ("sublink", sublink.label), ("frequency", frequency))
    )
