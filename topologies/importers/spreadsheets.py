"""Reads a CSV file or a workbook, and sorts its tables into those of links and those of sites."""

import re
from pathlib import Path

from topologies.errors import BadInput, unknown
from topologies.importers.columns import Columns, meaning_with_hints
from topologies.importers.ends import link_end_columns, site_columns
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.layouts import with_ends_marked, with_one_header
from topologies.importers.link_headings import meaning_of
from topologies.importers.link_tables import no_ends
from topologies.tables import Table, read_tables

_OF_TRAFFIC = re.compile(r"traffic|demand|services?\b", re.IGNORECASE)
_RAINLINK = {"DateTime", "Pmin", "XStart", "YStart", "XEnd", "YEnd", "ID"}


def read_spreadsheet(path: Path, hints: Hints, sites_only: bool = False) -> Inventory:
    """If `sites_only`, the file is the user's table of sites, and needs no links."""
    meaning = meaning_with_hints(meaning_of, hints)
    tables = read_tables(path, lambda heading: bool(meaning(heading)), hints.encoding)
    inventory = Inventory(path, "a workbook" if tables[0].part else "a table")
    if not sites_only:
        tables = _chosen(tables, inventory, hints)
    tables = [with_one_header(table, meaning) for table in tables]
    for table in tables:
        marked = table if sites_only else with_ends_marked(table, meaning)
        columns = Columns(marked, meaning_of, hints)
        has_ends, sites = link_end_columns(columns, hints), site_columns(columns, hints)
        if has_ends and len(tables) > 1 and not hints.sheets and _is_traffic(columns):
            inventory.notes.append(
                f"{table.name}: left out, as it seems to hold demands (--traffic)"
            )
        elif has_ends and not sites_only:
            inventory.links.append(marked)
        elif sites and any(
            each.meaning.quantity in ("latitude", "position", "x") for each in sites.own
        ):
            inventory.sites.append(table)
        else:
            inventory.notes.append(f"{table.name}: left out, as it has no links or sites")
    if len(read := [each.sheet for each in inventory.links]) > 1:
        inventory.notes.append(f"made one network of the sheets (--sheet): {', '.join(read)}")
    best = max(tables, key=lambda table: len(Columns(table, meaning_of, hints).known))
    if sites_only and not inventory.sites:
        raise Columns(best, meaning_of, hints).missing(
            "a table of sites needs columns for their latitude and longitude",
            "--column site=HEADING --column lat=HEADING --column lon=HEADING",
        )
    if not (sites_only or inventory.links):
        raise no_ends(Columns(best, meaning_of, hints))
    if set(best.header.cells) >= _RAINLINK:
        inventory.format, inventory.rows = "RAINLINK", "directions"
    return inventory


def _is_traffic(columns: Columns) -> bool:
    texts = (columns.table.part, *columns.table.header.cells)
    describes_links = any(columns.find(each) for each in ("frequency", "length", "latitude"))
    return any(map(_OF_TRAFFIC.search, texts)) and not describes_links


def _chosen(tables: list[Table], inventory: Inventory, hints: Hints) -> list[Table]:
    names = {table.sheet: table for table in tables if table.sheet}
    for name in hints.sheets:
        if name not in names:
            raise BadInput(f"{inventory.path}: {unknown('sheet', name, names)}")
    if hints.sheets:
        chosen, reason = [t for t in tables if t.sheet in hints.sheets], "--sheet does not name it"
    else:
        chosen, reason = [t for t in tables if not t.is_hidden] or tables, "it is hidden (--sheet)"
    left_out = [table for table in tables if not any(table is each for each in chosen)]
    inventory.notes += [f"{table.name}: left out, as {reason}" for table in left_out]
    return chosen
