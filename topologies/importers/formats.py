"""Detects a file's format from its suffix or its content, and calls the reader for it."""

import re
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from topologies.errors import BadInput
from topologies.importers import graphs, sndlib
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.opensense import read_opensense
from topologies.importers.spreadsheets import read_spreadsheet
from topologies.tables import is_workbook
from topologies.text import read_text

MAX_BYTES = 64 << 20

_FORMATS: list[tuple[str, str, Callable[[Path, str], Inventory]]] = [
    ("GraphML", r"<graphml\b", graphs.read_graphml),
    ("SNDlib XML", r"<networkStructure\b", sndlib.read_xml),
    ("SNDlib", r"(?m)^[ \t]*NODES[ \t]*\(", sndlib.read_native),
    ("node-link JSON", r"\A\s*\{", graphs.read_node_link),
    ("GML", r"(?m)^[ \t]*graph\s*\[", graphs.read_gml),
]


def read_inventory(path: Path, hints: Hints, sites_only: bool = False) -> Inventory:
    """If `sites_only`, the file is the user's list of sites, and needs no links."""
    if path.suffix.lower() in (".nc", ".nc4"):
        return read_opensense(path, hints)
    if is_workbook(path):
        return read_spreadsheet(path, hints, sites_only)
    text = read_text(path, MAX_BYTES, hints.encoding)
    if not text.strip():
        raise BadInput(f"{path}: the file is empty")
    if "<!ENTITY" in text:
        raise BadInput(
            f"{path}: XML that defines entities is refused, as they can expand without limit"
        )
    for name, signature, reader in _FORMATS:
        if re.search(signature, text):
            # The text is decoded already, whatever an XML declaration says.
            bare = re.sub(r"\A\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
            try:
                return reader(path, bare)
            except RecursionError as error:
                raise BadInput(f"{path}: it is nested too deeply") from error
            except KeyError as error:
                raise BadInput(f"{path}: this is not valid {name}: {error} is missing") from error
            except (
                nx.NetworkXError,
                SyntaxError,
                ValueError,
                TypeError,
                AttributeError,
                IndexError,
            ) as error:
                raise BadInput(f"{path}: this is not valid {name}: {error}") from error
    return read_spreadsheet(path, hints, sites_only)
