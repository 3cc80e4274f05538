"""Reads KML (OGC KML 2.2), and a KMZ, which is a ZIP archive of KML files and their images.

Each placemark becomes a feature of a drawing. Its attributes are its name, its ExtendedData, what
its description lists, and the name of its folder. A NetworkLink is named and never followed.
"""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, tostring

from topologies import tables
from topologies.archives import open_archive, pieces
from topologies.importers.inventory import Inventory
from topologies.importers.readers.descriptions import attributes_in
from topologies.importers.readers.drawing import Feature, read_drawing
from topologies.importers.readers.markup import Markup, child_text, parse_xml
from topologies.importers.readers.records import record_of, text_of
from topologies.importers.readers.source import MAX_BYTES, Format, Source
from topologies.importers.spans import Place
from topologies.text import decode

_CONTAINERS = ("kml", "Document", "Folder")
_MULTIPLE = ("MultiGeometry", "GeometryCollection")
_SHAPES = ("Polygon", "LinearRing", "Model", "Track", "MultiTrack")


def is_kml_member(name: str) -> bool:
    # macOS adds a file of its own for each that it packs.
    return name.casefold().endswith(".kml") and not name.startswith("__MACOSX/")


def read_kmz(source: Source) -> Inventory:
    walk = _Walk(source)
    with open_archive(source.path, tables.MAX_BYTES, "a KMZ") as archive:
        files = [each for each in archive.infolist() if not each.is_dir()]
        members = [each for each in files if is_kml_member(each.filename)]
        if sum(each.file_size for each in members) > MAX_BYTES:
            raise source.fault(f"its KML unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
        walk.members = {each.filename for each in members}
        for member in members:
            data = b"".join(pieces(archive, member))
            text = decode(source.path / member.filename.lstrip("/"), data, source.hints.encoding)
            walk.visit(parse_xml(source, text, repr(member.filename)).root, "")
    others = (each.filename for each in files if each.filename not in walk.members)
    source.note_unused(others, "other file", " in the archive")
    return walk.inventory("KMZ")


def _read(source: Source, markup: Markup) -> Inventory:
    walk = _Walk(source)
    walk.visit(markup.root, "")
    return walk.inventory(KML.name)


class _Walk:
    def __init__(self, source: Source) -> None:
        self.members: set[str] = set()
        """The KML files of the archive, which are all read without any link to them."""
        self._source = source
        self._features: list[Feature] = []
        self._unused: dict[str, None] = {}
        self._addresses: list[str] = []

    def visit(self, element: Element, folder: str) -> None:
        if element.tag in _CONTAINERS:
            name = child_text(element, "name") if element.tag == "Folder" else ""
            for child in element:
                self.visit(child, name or folder)
        elif element.tag == "Placemark":
            self._add_placemark(element, folder)
        elif element.tag == "NetworkLink":
            address = child_text(element, "*/href")
            self._addresses += [] if address in self.members else [address or "one with no href"]
        elif element.tag not in ("name", "Schema"):
            self._unused[element.tag] = None

    def _add_placemark(self, placemark: Element, folder: str) -> None:
        pairs = [("name", name)] if (name := child_text(placemark, "name")) else []
        feature = Feature(len(self._features) + 1, {})
        try:
            for child in sorted(placemark, key=lambda each: each.tag == "description"):
                if child.tag == "ExtendedData":
                    pairs += _data(child)
                elif child.tag == "description":
                    inner = (tostring(each, "unicode", method="html") for each in child)
                    pairs += attributes_in("".join((child.text or "", *inner)))
                elif child.tag != "name" and not _add_geometry(feature, child):
                    self._unused[child.tag] = None
        except ValueError as error:
            place = f"placemark {feature.number}" + (f" ({name[:60]!r})" if name else "")
            raise self._source.fault(str(error), place) from error
        pairs += [("folder", folder[:200])] if folder else []
        feature.attributes = record_of((name, text_of(text)) for name, text in pairs)
        self._features.append(feature)

    def inventory(self, format_name: str) -> Inventory:
        source = self._source
        detail = ", as none is ever followed; save what it shows, and import that"
        source.note_unused(self._addresses, "NetworkLink", detail)
        source.note_unused(self._unused, "kind", " of KML element")
        return read_drawing(source, format_name, "placemark", self._features)


def _data(parent: Element) -> Iterator[tuple[str, str]]:
    for each in parent:
        if each.tag == "Data":
            yield each.get("name") or child_text(each, "displayName"), child_text(each, "value")
        elif len(each):
            yield from _data(each)
        elif each.tag != "SchemaData":
            yield each.get("name", each.tag), each.text or ""


def _add_geometry(feature: Feature, element: Element) -> bool:
    """Returns whether the element is a geometry. Raises ValueError."""
    if element.tag in _MULTIPLE:
        for child in element:
            _add_geometry(feature, child)
    elif element.tag == "Point":
        feature.points += _places(element)
    elif element.tag == "LineString":
        feature.lines += filter(None, [_places(element)])
    elif element.tag in _SHAPES:
        feature.shapes.append(element.tag)
    else:
        return False
    return True


def _places(geometry: Element) -> list[Place]:
    """Like Google Earth, this allows spaces beside commas, and commas between whole triples."""
    text = " ".join(child_text(geometry, "coordinates").split())
    places = []
    for each in text.replace(" ,", ",").replace(", ", ",").split():
        try:
            numbers = [float(number) for number in each.rstrip(",").split(",")]
        except ValueError:
            numbers = []
        is_run = len(numbers) % 3 == 0 and "." in each
        found = list(zip(numbers[1::3], numbers[::3], strict=False))
        is_in_range = all(abs(degrees) <= 360 for place in found for degrees in place)
        if not (found and (len(numbers) <= 3 or is_run) and is_in_range):
            raise ValueError(
                f"{each[:60]!r} is not a longitude and a latitude in degrees, such as 7.2,46.1"
            )
        places += found
    return places


KML = Format[Markup]("KML", lambda markup: markup.root.tag in (*_CONTAINERS, "Placemark"), _read)
