"""Reads demands from a table: a list of them, or a matrix with a row and a column for each site.

A list may name both ends of each demand, or only a site, whose other end is then the gateway.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from topologies.errors import BadInput
from topologies.headings import Lexicon
from topologies.importers.amounts import RATE
from topologies.importers.columns import Column, Columns, Meaning, meaning_with_hints
from topologies.importers.gazetteer import SiteFinder
from topologies.importers.hints import Hints
from topologies.importers.layouts import with_one_header
from topologies.importers.spans import Demand
from topologies.tables import Row, Table, is_total, read_tables

GATEWAY = ""
"""The end of a demand that the table leaves to the gateway."""

_BY_HUB = "by hub"
"""The detail of a rate whose direction is given by the hub, as a downlink's is."""
_LEXICON = Lexicon(
    {
        "from": "from source src origin ingress a 1 near",
        "to": "to target dst dest destination sink egress b z 2 far",
        "site": "site node station ne host",
        "reverse": "reverse return back",
        "uplink": "uplink upstream upload up ul",
        "downlink": "downlink downstream download down dl",
        "rate": "rate bandwidth bw traffic load throughput capacity cir bitrate value",
        "demand": "demand",
        "name": "name id service",
        "criticality": "criticality",
        "": "end peak busy hour mean average avg data committed",
    }
)


def _meaning_of(heading: str) -> Meaning | None:
    parts = _LEXICON.parts(heading)
    words = set(parts.words) - {""}
    if parts.unknown or (parts.unit and parts.unit not in RATE.units):
        return None
    ends = [word for word in parts.words if word in ("from", "to")]
    if parts.unit or words & {"rate", "uplink", "downlink", "reverse"} or words == {"demand"}:
        towards = ends[0] if len(ends) == 1 and "site" in words else ""
        if words & {"uplink", "downlink"} or towards:
            is_down = "downlink" in words or towards == "to"
            return Meaning("reverse_rate" if is_down else "rate", "", parts.unit, RATE, _BY_HUB)
        is_back = "reverse" in words or (ends[:1] == ["to"] and "from" in ends)
        return Meaning("reverse_rate" if is_back else "rate", "", parts.unit, RATE)
    for quantity in ("from", "to", "site", "criticality", "name"):
        if quantity in words and len(set(ends)) < 2:
            return Meaning(quantity)
    return None


def read_demands(
    path: Path, sites: SiteFinder, gateway: str | None, hints: Hints, notes: list[str]
) -> list[Demand]:
    """Reads every sheet that has demands, or only those named for traffic, if some are."""
    meaning = meaning_with_hints(_meaning_of, hints)
    tables = read_tables(path, lambda cell: bool(meaning(cell)) or cell in sites, hints.encoding)
    named = [each for each in tables if re.search("(?i)traffic|demand", each.sheet)]
    demands: list[Demand] = []
    unread = []
    for table in tables:
        columns = Columns(with_one_header(table, meaning), _meaning_of, hints)
        is_wanted = table in named if named else not table.is_hidden
        if is_wanted and _is_matrix(table, sites):
            columns = Columns(table, lambda heading: _of_matrix(heading, sites), hints)
            demands += _matrix(columns, sites)
        elif is_wanted and _is_list(columns):
            demands += _listed(columns, sites, gateway)
        else:
            unread.append(columns)
            continue
        notes += columns.finish()
    if len(unread) == len(tables):
        raise max(unread, key=lambda each: len(each.known)).missing(
            "a table of demands needs columns for a rate, and for two ends or one site",
            "--column from=HEADING --column to=HEADING --column rate=HEADING",
        )
    notes += [f"{each.table.name}: took no demands from here" for each in unread]
    if not demands:
        raise BadInput(f"{path}: it holds no demand")
    return demands


def _is_list(columns: Columns) -> bool:
    has_rate = any(columns.find(each) for each in ("rate", "reverse_rate"))
    return has_rate and any(columns.find(each) for each in ("from", "site", "name"))


def _is_matrix(table: Table, sites: SiteFinder) -> bool:
    """A matrix has sites along its header, and at the start of its rows, with numbers between."""
    across = [each for each in table.header.cells[1:] if each and not is_total(each)]
    return (
        len(across) > 1
        and all(each in sites for each in across[:2])
        and any(
            row(0) in sites and not (row(1).isalpha() and row(1) in sites) for row in table.rows[:1]
        )
    )


def _of_matrix(heading: str, sites: SiteFinder) -> Meaning | None:
    is_site = heading in sites or not is_total(heading)
    return Meaning("rate", measure=RATE, detail=heading) if heading and is_site else None


def _rate_bps(columns: Columns, row: Row, column: Column | None, unit: str | None) -> float:
    rate_bps = (columns.value(row, column, unit) if column else None) or 0
    if rate_bps < 0:
        raise ValueError("a rate cannot be negative")
    return rate_bps


def _matrix(columns: Columns, sites: SiteFinder) -> Iterator[Demand]:
    targets = columns.use(each for each in columns.known if each.index)
    columns.use([Column(0, "", Meaning("from"))])
    corner = _LEXICON.parts(columns.table.header(0))
    unit = corner.unit if corner.unit in RATE.units else "Mbit/s"
    rows_receive = [word for word in corner.words if word in ("from", "to")][:1] == ["to"]
    way = "each column's site to each row's" if rows_receive else "each row's site to each column's"
    columns.note(f"took the matrix's rates as {unit}, from {way}")
    for row in _without_totals(columns, sites):
        with columns.reading(row):
            # The diagonal is often crossed out.
            others = (each for each in targets if each.heading.casefold() != row(0).casefold())
            rates = [(each.heading, _rate_bps(columns, row, each, unit)) for each in others]
            found = [Demand(sites(row(0)), sites(dst), bps) for dst, bps in rates if bps]
            yield from (replace(x, src=x.dst, dst=x.src) if rows_receive else x for x in found)


def _listed(columns: Columns, sites: SiteFinder, gateway: str | None) -> list[Demand]:
    src = columns.take_one("from") or columns.take_one("site") or columns.take_one("name")
    dst, name, criticality = map(columns.take_one, ("to", "name", "criticality"))
    assert src
    rates = [columns.take_one("rate"), columns.take_one("reverse_rate")]
    units = [columns.rate_unit(each) if each else None for each in rates]
    demands = []
    for row in _without_totals(columns, sites):
        with columns.reading(row):
            forward_bps, reverse_bps = (
                _rate_bps(columns, row, each, unit) for each, unit in zip(rates, units, strict=True)
            )
            demands.append(
                Demand(
                    sites(row(src.index)),
                    sites(row(dst.index)) if dst and row(dst.index) else GATEWAY,
                    forward_bps,
                    reverse_bps,
                    (row(name.index) if name and name != src else "") or None,
                    _criticality(columns.text(row, criticality)),
                )
            )
    if not (dst and any(each and each.meaning.detail == _BY_HUB for each in rates)):
        return demands
    destinations = {each.dst for each in demands}
    hubs = (
        {GATEWAY, gateway}
        if gateway or len(destinations) > 1 or len(demands) == 1
        else destinations
    )
    columns.note("took a downlink to leave the gateway (--gateway), or else the first of its ends")
    return [x if x.dst in hubs else replace(x, src=x.dst, dst=x.src) for x in demands]


def _without_totals(columns: Columns, sites: SiteFinder) -> Iterator[Row]:
    for row in columns.table.rows:
        if is_total(next(filter(None, row.cells))) and not any(
            cell in sites for cell in row.cells if not cell.isdecimal()
        ):
            columns.note(f"skipped the total in {columns.table.where(row)}")
        else:
            yield row


def _criticality(text: str) -> float | None:
    try:
        number = float(text.replace(",", ".")) if text else None
    except ValueError:
        number = 0
    if number is not None and not 0 < number < 1e9:
        raise ValueError(f"{text!r} is not a criticality, which is a number above 0")
    return number
