"""Interprets an inventory's tables, and makes a `Survey` of them.

The steps depend on one another in this order. The rows give the sites. The sites' positions settle
the unit of the lengths. Near sites are joined, and only then can two rows be seen to be the two
directions of one link.
"""

import math
from dataclasses import replace

from topologies.errors import BadInput
from topologies.importers.amounts import LENGTH
from topologies.importers.columns import Columns
from topologies.importers.directions import pair_directions
from topologies.importers.ends import site_columns
from topologies.importers.gazetteer import JOIN_WITHIN_M, Gazetteer
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.joining import clusters, in_space
from topologies.importers.lengths import Stated, checked_length_m, length_unit
from topologies.importers.link_headings import meaning_of
from topologies.importers.link_tables import LinkRow, LinkTable
from topologies.importers.notes import Tally, how_many
from topologies.importers.spans import Demand, Span
from topologies.importers.survey import Survey
from topologies.network import distance_m
from topologies.tables import Table

_TRUE = ("true", "yes", "y", "1", "x")
_MAX_KM = 20_000
"""A coordinate on a plane that is larger than this cannot be in km."""


def survey_of(inventory: Inventory, own_sites: Inventory | None, hints: Hints) -> Survey:
    """`own_sites` is the file of sites that the user has given apart from the network's."""
    survey = Survey(inventory.path, measurements=inventory.measurements, notes=inventory.notes)
    gazetteer, tally = Gazetteer(inventory.has_node_ids), Tally()
    for table in inventory.sites:
        survey.notes += _read_sites(table, gazetteer, hints, is_users=False)
    if own_sites:
        survey.notes += own_sites.notes
        if not any(table.rows for table in own_sites.sites):
            raise BadInput(f"{own_sites.path}: it holds no site")
        for table in own_sites.sites:
            survey.notes += _read_sites(table, gazetteer, hints, is_users=True)
    tables = [
        LinkTable(Columns(each, meaning_of, hints), hints, tally)
        for each in inventory.links
        if each.rows
    ]
    rows = [_rows_with_sites(table, gazetteer) for table in tables]
    survey.sites = gazetteer.sites
    survey.demands = _demands(inventory, gazetteer)
    _settle_xy(survey, gazetteer, [row for each in rows for row in each], inventory.planar, hints)
    listed: dict[object, Span] = {}
    for links, found in zip(tables, rows, strict=True):
        spans = _with_lengths(survey, links, found, hints, tally)
        survey.spans += _without_repeats(spans, listed, survey, tally)
        if links.has_series:
            survey.series_headings = links.columns.used_headings
            links.columns.leave_the_rest()
        survey.notes += links.columns.finish()
    survey.notes += gazetteer.tally.notes()
    within_m = hints.join_within_m
    if within_m is None:
        within_m = 0 if inventory.has_node_ids else JOIN_WITHIN_M
    _join(survey, within_m)
    survey.key_sites_by_name()
    is_directed = any(table.is_directed for table in tables)
    rows_are = hints.rows or inventory.rows or ("directions" if is_directed else None)
    survey.spans = pair_directions(survey.spans, rows_are, tally)
    survey.notes += tally.notes()
    return survey


def _read_sites(table: Table, gazetteer: Gazetteer, hints: Hints, is_users: bool) -> list[str]:
    columns = Columns(table, meaning_of, hints)
    if not table.rows:
        return []
    if not (own := site_columns(columns, hints)):
        raise columns.missing(
            "a table of sites needs columns for their name, latitude and longitude",
            "--column site=HEADING --column lat=HEADING --column lon=HEADING",
        )
    columns.use(own.own)
    gateway, add = (
        columns.take_one("gateway"),
        gazetteer.update_site if is_users else gazetteer.list_site,
    )
    for row in columns.rows_above_total():
        with columns.reading(row):
            add(own.read(row), columns.text(row, gateway).casefold() in _TRUE)
    return columns.finish()


def _rows_with_sites(table: LinkTable, gazetteer: Gazetteer) -> list[LinkRow]:
    rows = []
    for each in list(table.rows()):
        with table.columns.reading(each.row):
            first, second = map(gazetteer.site_of, each.ends)
            rows.append(replace(each, span=replace(each.span, ends=(first, second))))
    return rows


def _demands(inventory: Inventory, gazetteer: Gazetteer) -> list[Demand]:
    return [
        Demand(gazetteer.key_of_id(a), gazetteer.key_of_id(b), rate_bps)
        for a, b, rate_bps in inventory.demands
    ]


def _settle_xy(
    survey: Survey, gazetteer: Gazetteer, rows: list[LinkRow], is_planar: bool, hints: Hints
) -> None:
    """Decides whether x and y are degrees, or on a plane.

    They are on a plane if they have a unit of length, if any is out of range for degrees, or if
    most links' lengths equal the straight distance between their ends.
    """
    places = {key: place for key in gazetteer.xy_units if (place := survey.sites[key].place)}
    if not places:
        return
    fits = [
        math.isclose(math.dist(a, b), row.length.number, rel_tol=0.05)
        for row in rows
        if row.length
        and (a := places.get(row.span.ends[0]))
        and (b := places.get(row.span.ends[1]))
    ]
    unit = next(filter(None, gazetteer.xy_units.values()), None)
    is_large = any(abs(y) > 90 or abs(x) > 180 for y, x in places.values())
    survey.planar = bool(is_planar or unit or is_large or 2 * sum(fits) > len(fits))
    if not survey.planar:
        if not (hints.coordinates or fits):  # lengths show a swap by themselves
            survey.notes.append(
                "took x as the longitude and y as the latitude; if the map shows that they are the "
                "other way round, use --coordinates swapped"
            )
        return
    if any(site.place and key not in places for key, site in survey.sites.items()):
        raise BadInput(
            f"{survey.path}: some sites have x and y on a plane, and others have degrees"
        )
    if not unit:
        unit = (
            "m" if max(abs(each) for place in places.values() for each in place) > _MAX_KM else "km"
        )
        could_be_swapped = is_large and all(
            abs(x) <= 90 and abs(y) <= 180 for y, x in places.values()
        )
        remedy = "; if x is a latitude, use --coordinates swapped" if could_be_swapped else ""
        survey.notes.append(f"took the positions as {unit} on a plane{remedy}")
    km = LENGTH.convert(1, unit) / 1e3
    for key, (y, x) in places.items():
        survey.sites[key] = replace(survey.sites[key], place=(x * km, y * km))


def _with_lengths(
    survey: Survey, table: LinkTable, rows: list[LinkRow], hints: Hints, tally: Tally
) -> list[Span]:
    def swapped_apart_m(span: Span) -> float | None:
        a, b = (survey.sites[end].place for end in span.ends)
        could_be = a and b and not survey.planar and max(abs(a[1]), abs(b[1])) <= 90
        return distance_m(a[::-1], b[::-1]) if a and b and could_be else None

    stated = {
        i: Stated(row.length, survey.apart_m(row.span), swapped_apart_m(row.span))
        for i, row in enumerate(rows)
        if row.length
    }
    spans = [row.span for row in rows]
    if table.length and stated:
        unit = length_unit(table.columns, table.length, list(stated.values()), hints)
        for i, each in stated.items():
            is_radio = bool(spans[i].frequency_hz) or spans[i].medium == "wireless"
            length_m = checked_length_m(each, unit, is_radio, survey.label(spans[i]), tally)
            spans[i] = replace(spans[i], length_m=length_m)
    return spans


def _without_repeats(
    spans: list[Span], listed: dict[object, Span], survey: Survey, tally: Tally
) -> list[Span]:
    """Leaves out the links that an earlier table has, as a sheet "All" repeats "North"."""
    kept, new = [], dict[object, Span]()
    for span in spans:
        identity = span.name, span.ends, span.frequency_hz, span.sublinks, bool(span.out_of_service)
        if earlier := listed.get(identity):
            how = "too" if earlier == span else "with other values, which were used"
            tally.add(
                f"left out {{count}} that an earlier sheet has {how}: {{names}}", survey.label(span)
            )
        else:
            kept.append(span)
            new[identity] = span
    listed |= new
    return kept


def _join(survey: Survey, within_m: float) -> None:
    sites = survey.sites
    linked = {end for span in survey.spans for end in span.ends}
    # A site with no link matters only if it can give its name to an end that has none.
    needs_names = any(not sites[key].is_named for key in linked)
    positions = {
        key: in_space(site.place, survey.planar)
        for key, site in sites.items()
        if site.place and (needs_names or key in linked)
    }
    leaders, joined = dict[str, str](), []
    for keys in clusters(positions, (span.ends for span in survey.spans), within_m):
        named = [key for key in keys if sites[key].is_named]
        exact = len({positions[key] for key in keys}) == 1 and len(named) < 2
        if not (within_m or exact) or linked.isdisjoint(keys):
            continue
        leader = next(iter([key for key in named if key in linked] or named or keys))
        others = [key for key in keys if key != leader]
        names = [name for key in others for name in (sites[key].name, *sites[key].aliases)]
        if not exact:
            farthest_m = max(math.dist(positions[leader], positions[key]) for key in others)
            what = " and ".join(sites[key].name for key in others if key in named)
            what = what or how_many(others, "other position")
            joined.append(f"{sites[leader].name} ({what}, {farthest_m:.0f} m away)")
        sites[leader] = replace(
            sites[leader],
            aliases=(*sites[leader].aliases, *names),
            is_gateway=any(sites[key].is_gateway for key in keys),
        )
        leaders |= dict.fromkeys(others, leader)
    survey.rekey(
        {key: leaders.get(key, key) for key in sites},
        {k: s for k, s in sites.items() if k not in leaders},
    )
    if joined:
        survey.notes.append(
            f"joined ends within {within_m:g} m (--join-within) at {how_many(joined, 'site')}: "
            + ", ".join(joined)
        )
