"""Writes an availability study as tables for a spreadsheet, and as GeoJSON for a GIS."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from testbed.availability import wording
from testbed.availability.format import Availability, SchemeAvailability, ServiceAvailability
from testbed.results.series import csv_text

Row = dict[str, Any]


def exports(study: Availability) -> dict[str, str]:
    """Returns the text of each file, by its name."""
    services = [
        _service(scheme, name, each)
        for scheme in study.schemes
        for name, each in scheme.services.items()
    ]
    modes = [
        {"link": name, "mode": mode.name} | mode.model_dump(exclude={"name"})
        for name, link in study.links.items()
        for mode in link.modes
    ]
    blame = [
        {"scheme": scheme.scheme, "blamed": wording.culprits(each)}
        | each.model_dump(exclude={"links", "nodes"})
        for scheme in study.schemes
        for each in (*scheme.blame, *scheme.pairs)
    ]
    tables = {"services.csv": services, "links.csv": modes, "blame.csv": blame}
    features = {"type": "FeatureCollection", "features": list(_features(study))}
    return {
        name: csv_text([list(rows[0]), *(row.values() for row in rows)])
        for name, rows in tables.items()
        if rows
    } | {"availability.geojson": json.dumps(features, ensure_ascii=False) + "\n"}


def _service(scheme: SchemeAvailability, name: str, each: ServiceAvailability) -> Row:
    return {
        "scheme": scheme.scheme,
        "service": name,
        "from": each.src,
        "to": each.dst,
        "target_percent": each.target_percent,
        "meets_target": each.meets_target,
        "availability_percent": round(each.availability_percent, 7),
        "unavailable_minutes_a_year": round(each.unavailable_minutes_a_year.mean, 3),
        "margin": (margin := each.unavailable_minutes_a_year.margin) and round(margin, 3),
        "bad_year_minutes": round(each.bad_year_minutes, 3),
        "outage_minutes_a_year": round(each.outage_minutes_a_year.mean, 3),
        "independent_minutes_a_year": round(each.independent_minutes_a_year, 3),
        "full_rate_percent": (rate := each.full_rate_percent) and round(rate.mean, 7),
        "bta_percent": (bta := each.bta_percent) and round(bta.mean, 7),
        "main_cause": wording.culprits(each.causes[0]) if each.causes else None,
    }


def _features(study: Availability) -> Iterator[Row]:
    """Yields the sites, and the links and services under each scheme."""

    def feature(kind: str, nodes: Sequence[str], properties: Row) -> Row:
        """RFC 7946 knows only longitude and latitude, so a site without them has no geometry."""
        places = [[study.nodes[node].lon, study.nodes[node].lat] for node in nodes]
        geometry: Row = {"type": "LineString", "coordinates": places}
        if kind == "site":
            geometry = {"type": "Point", "coordinates": places[0]}
        return {
            "type": "Feature",
            "geometry": None if [None, None] in places else geometry,
            "properties": {"kind": kind, "simulated": True} | properties,
        }

    for name in study.nodes:
        yield feature("site", [name], {"name": name})
    for scheme in study.schemes:
        blamed = {each.links[0]: each.minutes_a_year for each in scheme.blame if each.links}
        for name, link in study.links.items():
            lowest = link.modes[0] if link.modes else None
            properties = {
                "name": name,
                "scheme": scheme.scheme,
                "mbit": link.mbit,
                "blamed_minutes_a_year": round(blamed.get(name, 0), 3),
                "availability_percent": lowest and round(lowest.availability_percent, 7),
                "p530_percent": lowest and lowest.p530_percent,
            }
            yield feature("link", link.between, properties)
        for name, each in scheme.services.items():
            nodes = each.path or [each.src, each.dst]
            yield feature("service", nodes, {"name": name} | _service(scheme, name, each))
