"""Reads GeoJSON (RFC 7946): a FeatureCollection, a Feature, a geometry, or a sequence of them."""

import re
from collections.abc import Iterator
from typing import Any

from topologies.importers.inventory import Inventory
from topologies.importers.readers.drawing import Feature, read_drawing
from topologies.importers.readers.json_text import Object, objects, without
from topologies.importers.readers.records import flattened, text_of
from topologies.importers.readers.source import Format, Source
from topologies.importers.spans import Place

_GEOMETRIES = ("Point", "LineString", "Polygon")
_TYPES = (
    *("FeatureCollection", "Feature", "GeometryCollection"),
    *(multi + each for multi in ("", "Multi") for each in _GEOMETRIES),
)
# ETRS89 (4258) and NAD83 (4269) lie within two metres of WGS 84, and 4979 adds only a height.
_IN_DEGREES = re.compile(r"(?i)CRS:?84|WGS ?84$|(?<!\d)(?:4326|4979|4258|4269)$")
_REPROJECT = "save it in WGS 84, for instance with ogr2ogr -t_srs EPSG:4326"


def _recognises(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict) or first.get("type") not in _TYPES:
        return False
    return not {"features", "geometry", "geometries", "coordinates"}.isdisjoint(first)


def _read(source: Source, document: Any) -> Inventory:
    features, others = [], list[str]()
    for number, item in enumerate(_items(source, document, others), 1):
        if item.get("type") in _TYPES[2:]:
            item = {"geometry": item}
        _check_crs(source, item)
        properties = item.get("properties") or {}
        rest = without(item, "type", "geometry", "properties", "bbox", "crs")
        # The properties come first, so that their `id` wins over the feature's own.
        feature = Feature(number, flattened({"properties": properties, "attributes": rest}))
        try:
            _add_geometry(source, feature, item.get("geometry"))
        except ValueError as error:
            raise source.fault(str(error), f"feature {number}") from error
        features.append(feature)
    source.note_unused(others, "member", " of the file as a whole")
    return read_drawing(source, GEOJSON.name, "feature", features)


def _items(source: Source, document: Any, others: list[str]) -> Iterator[Object]:
    for item in objects(document if isinstance(document, list) else [document], "features"):
        if item.get("type") == "FeatureCollection":
            _check_crs(source, item)
            others += without(item, "type", "features", "bbox", "crs")
            yield from _items(source, objects(item.get("features"), "features"), others)
        else:
            yield item


def _check_crs(source: Source, item: Object) -> None:
    """The specification of 2008 let any object name another reference system."""
    if crs := item.get("crs"):
        given = flattened(crs) if isinstance(crs, dict) else {"name": text_of(crs)}
        name = given.get("name") or given.get("code") or given.get("href") or ""
        if not _IN_DEGREES.search(name):
            raise source.fault(f"its crs is {name!r}, not longitude and latitude; {_REPROJECT}")


def _add_geometry(source: Source, feature: Feature, geometry: Any) -> None:
    if not geometry:
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind not in _TYPES[2:]:
        raise ValueError(f"its geometry has the type {kind!r}, not one such as Point or LineString")
    _check_crs(source, geometry)
    if kind == "GeometryCollection":
        for each in _list(geometry.get("geometries")):
            _add_geometry(source, feature, each)
    elif kind.endswith("Polygon"):
        feature.shapes.append("Polygon")
    elif coordinates := _list(geometry.get("coordinates")):
        parts = coordinates if kind.startswith("Multi") else [coordinates]
        if kind.endswith("Point"):
            feature.points += map(_place, parts)
        else:
            feature.lines += [list(map(_place, _list(part))) for part in parts if part]


def _list(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"its geometry has {text_of(value)[:40]!r} where a list was expected")
    return value


def _place(position: Any) -> Place:
    try:
        lon, lat = map(float, _list(position)[:2])
    except (ValueError, TypeError, OverflowError) as error:
        found = text_of(position)[:60]
        raise ValueError(f"{found!r} is not a position, such as [7.2, 46.1]") from error
    if not (abs(lon) <= 360 and abs(lat) <= 360):
        raise ValueError(f"[{lon:g}, {lat:g}] is not a longitude and a latitude; {_REPROJECT}")
    return lat, lon


GEOJSON = Format[Any]("GeoJSON", _recognises, _read)
