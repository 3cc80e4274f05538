"""Recognises a file's format by its content, and calls the reader for it.

The first bytes tell NetCDF, an archive, XML, JSON and the other texts apart. XML and JSON are then
parsed once, and each format of that kind is asked in turn whether the document is its own. What is
none of these is a table, which only its own reader reads whole. To add a format, write its module
in `readers`, and list its `Format` below.
"""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from topologies import tables
from topologies.errors import some
from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.opensense import read_opensense
from topologies.importers.readers import (
    geojson,
    graphs,
    json_lists,
    kml,
    meshviewer,
    netjson,
    sndlib,
    terragraph,
)
from topologies.importers.readers.json_text import note_other_members, parse_json
from topologies.importers.readers.markup import parse_xml
from topologies.importers.readers.source import MAX_BYTES, Document, Format, Source
from topologies.importers.spreadsheets import read_spreadsheet
from topologies.netcdf import is_netcdf
from topologies.text import check_file, first_bytes, read_text

_XML_FORMATS = (kml.KML, graphs.GRAPHML, sndlib.XML)
_JSON_FORMATS = (
    geojson.GEOJSON,
    netjson.NETJSON,
    terragraph.TERRAGRAPH,
    meshviewer.MESHVIEWER,
    meshviewer.GRAPH,
    json_lists.OBJECT,
    json_lists.ARRAY,
)
_TEXT_FORMATS = (sndlib.NATIVE, graphs.GML)

_START_BYTES = 256 << 10
_MAX_WRAPPERS = 3
_OTHER_KINDS = {
    b"\0\0\x27\x0a": "a shapefile; save it as GeoJSON, for instance with QGIS or ogr2ogr",
    b"SQLite format 3": "a GeoPackage or a database; save it as GeoJSON or as CSV",
    b"%PDF-": "a PDF; save its table as CSV",
}
# A table's first cell may start with a bracket too, as in "[km]" or "<name>".
_XML_START = re.compile(r"\s*<(?:[?!]|[\w:.-]+(?:\s+[\w:.-]+\s*=|\s*/?>\s*(?:<|\Z)))")
# JSON has no comments, but a file that starts with one should be refused as JSON.
_REMARKS = re.compile(r"\A(?:\s*(?://|/\*|```).*)+")
_JSON_START = re.compile(
    r"""[\s\x1e]*+(?:\[\s*+)*+(?:\{[ \t]*(?:["'}\r\n]|\w+ ?:|\Z)|(?<=[\[\s])\]\s*\Z)"""
    r"""|\s*\[(?:[ \t]*[\r\n\[]|[-\d."][^\n\]]*\]\s*\Z)"""
)


def read_inventory(path: Path, hints: Hints, sites_only: bool = False) -> Inventory:
    """If `sites_only`, the file is the user's list of sites, and needs no links."""
    source = Source(path, hints, sites_only)
    try:
        inventory = _read(source, first_bytes(path, _START_BYTES))
    except RecursionError as error:
        raise source.fault("it is nested too deeply") from error
    inventory.notes += source.notes
    return inventory


def _read(source: Source, start: bytes) -> Inventory:
    path, hints = source.path, source.hints
    if is_netcdf(path):
        return read_opensense(path, hints)
    if tables.is_workbook(path):
        return _read_archive(source, start)
    for signature, kind in _OTHER_KINDS.items():
        if start.startswith(signature):
            raise source.fault(f"this file is {kind}")
    # Every signature is ASCII, so without its zeros a text in UTF-16 or UTF-32 shows it too.
    head = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff").decode("latin-1")
    if not head.strip() and len(start) < _START_BYTES:
        raise source.fault("the file is empty")
    if _XML_START.match(head):
        return _read_xml(source)
    if _JSON_START.match(_REMARKS.sub("", head)):
        return _read_json(source)
    for each in _TEXT_FORMATS:
        if each.recognises(head.replace("\r", "\n")):
            return _read_as(each, source, _text(source))
    if path.suffix.lower() in (".nc", ".nc4") and not re.search("[,;\t]", head):
        return read_opensense(path, hints)  # which says what is wrong with it
    return read_spreadsheet(path, hints, source.sites_only)


def _text(source: Source) -> str:
    return read_text(source.path, MAX_BYTES, source.hints.encoding).removeprefix("\ufeff")


def _read_archive(source: Source, start: bytes) -> Inventory:
    check_file(source.path, tables.MAX_BYTES)
    try:
        with zipfile.ZipFile(source.path) as archive:
            names = archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        # The reader says how it is damaged. The first member's name shows which reader to ask.
        names = ["doc.kml" if b".kml" in start[:300] else "[Content_Types].xml"]
    if "[Content_Types].xml" in names:
        return read_spreadsheet(source.path, source.hints, source.sites_only)
    if any(map(kml.is_kml_member, names)):
        return kml.read_kmz(source)
    raise source.fault(
        f"this ZIP archive holds {some(list(map(repr, names))) or 'nothing'}, so it is not a "
        "workbook or a KMZ; unpack it first, and save a shapefile as GeoJSON"
    )


def _read_xml(source: Source) -> Inventory:
    markup = parse_xml(source, _text(source))
    for each in _XML_FORMATS:
        if each.recognises(markup):
            return _read_as(each, source, markup)
    raise source.fault(
        f"this is XML with the root <{markup.root.tag[:60]}>, but the XML that is read is "
        f"{_names(_XML_FORMATS)}; save it as one of those, or as CSV or xlsx"
    )


def _read_json(source: Source) -> Inventory:
    try:
        whole = document = parse_json(source, _text(source))
    except ValueError as error:
        raise source.fault(f"this is not valid JSON: {error}") from error
    for _ in range(_MAX_WRAPPERS + 1):
        for each in _JSON_FORMATS:
            if each.recognises(document):
                return _read_as(each, source, document)
        if not (key := _wrapped_member(document)):
            break
        note_other_members(source, document, [key])
        document = document[key]
    if isinstance(whole, dict):
        found = f"an object with {some([repr(key[:40]) for key in whole]) or 'no member'}"
    else:
        found = "an array that does not start with an object"
    raise source.fault(
        f"this JSON is {found}, but the JSON that is read is {_names(_JSON_FORMATS[:-2])}, an "
        "array of links, or an object with lists of `nodes` or `sites` and of `links` or `edges`"
    )


def _wrapped_member(document: Any) -> str | None:
    """Returns the key of the network in a reply such as {"count": 3, "results": [...]}."""
    members = document.items() if isinstance(document, dict) else ()
    inner = {key: each for key, each in members if isinstance(each, dict | list)}
    known = [key for key, each in inner.items() if any(f.recognises(each) for f in _JSON_FORMATS)]
    keys = known or list(inner)
    return keys[0] if len(keys) == 1 else None


def _names(formats: Sequence[Format[Document]]) -> str:
    return ", ".join(each.name for each in formats)


def _read_as(chosen: Format[Document], source: Source, document: Document) -> Inventory:
    try:
        return chosen.read(source, document)
    except KeyError as error:
        raise source.fault(f"this is not valid {chosen.name}: {error} is missing") from error
    except (SyntaxError, ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise source.fault(f"this is not valid {chosen.name}: {error}") from error
