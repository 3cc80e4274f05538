"""Reads demands from a table: a list of them, or a matrix with a row and a column for each site.

A list may name both ends of each demand, or only a site, whose other end is then the gateway.
"""

from collections.abc import Iterator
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

_LEXICON = Lexicon(
    {
        "from": "from source src origin ingress a 1 near",
        "to": "to target dst dest destination sink egress b z 2 far",
        "site": "site node station ne host",
        "reverse": "reverse return back",
        "uplink": "uplink upstream upload up ul",
        "downlink": "downlink downstream download down dl",
        "rate": "rate bandwidth bw traffic load throughput capacity cir volume bitrate value",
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
        is_back = words & {"reverse", "downlink"} or (ends[:1] == ["to"] and "from" in ends)
        return Meaning("reverse_rate" if is_back else "rate", "", parts.unit, RATE)
    for quantity in ("from", "to", "site", "criticality", "name"):
        if quantity in words and len(set(ends)) < 2:
            return Meaning(quantity)
    return None


def read_demands(path: Path, sites: SiteFinder, hints: Hints, notes: list[str]) -> list[Demand]:
    meaning = meaning_with_hints(_meaning_of, hints)

    def is_known(heading: str) -> bool:
        return bool(meaning(heading)) or heading in sites

    def fitness(columns: Columns) -> tuple[bool, bool, int]:
        is_named = any(word in columns.table.sheet.casefold() for word in ("traffic", "demand"))
        return is_named, _is_list(columns), len(columns.known)

    tables = read_tables(path, is_known, hints.encoding)
    if matrices := [table for table in tables if _is_matrix(table, sites)]:
        columns = Columns(matrices[0], lambda heading: _of_matrix(heading, sites), hints)
        demands = list(_matrix(columns, sites))
    else:
        sheets = [Columns(with_one_header(each, meaning), _meaning_of, hints) for each in tables]
        columns = max(sheets, key=fitness)
        if not _is_list(columns):
            raise columns.missing(
                "a table of demands needs columns for a rate, and for two ends or one site",
                "--column from=HEADING --column to=HEADING --column rate=HEADING",
            )
        demands = list(_listed(columns, sites))
        if others := [each.table.sheet for each in sheets if each is not columns]:
            columns.note(f"took the demands from here, and none from: {', '.join(others)}")
    notes += columns.finish()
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
        and any(row(0) in sites and not row(1).isalpha() for row in table.rows[:1])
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
    unit = _LEXICON.parts(columns.table.header(0)).unit
    if unit not in RATE.units:
        unit = "Mbit/s"
        columns.note("took the matrix's rates as Mbit/s, from each row's site to each column's")
    for row in _without_totals(columns, sites):
        with columns.reading(row):
            rates = [(each.heading, _rate_bps(columns, row, each, unit)) for each in targets]
            yield from [Demand(sites(row(0)), sites(dst), bps) for dst, bps in rates if bps]


def _listed(columns: Columns, sites: SiteFinder) -> Iterator[Demand]:
    src = columns.take_one("from") or columns.take_one("site") or columns.take_one("name")
    dst, name, criticality = map(columns.take_one, ("to", "name", "criticality"))
    assert src
    rates = [columns.take_one("rate"), columns.take_one("reverse_rate")]
    units = [columns.rate_unit(each) if each else None for each in rates]
    for row in _without_totals(columns, sites):
        with columns.reading(row):
            forward_bps, reverse_bps = (
                _rate_bps(columns, row, each, unit) for each, unit in zip(rates, units, strict=True)
            )
            yield Demand(
                sites(row(src.index)),
                sites(row(dst.index)) if dst and row(dst.index) else GATEWAY,
                forward_bps,
                reverse_bps,
                (row(name.index) if name and name != src else "") or None,
                _criticality(columns.text(row, criticality)),
            )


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
