"""Reads GraphML, GML and node-link JSON, with the attributes of the Topology Zoo and TopoHub.

Each reader parses its format into nodes and edges with attributes. `_survey` then looks for
positions, lengths and capacities under their usual attribute names, and merges opposite directed
edges into one link.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx

from topologies import units
from topologies.importers.survey import Site, Span, Survey

Attributes = Mapping[str, Any]


def read_graphml(path: Path, text: str) -> Survey:
    graph = nx.parse_graphml(text, force_multigraph=True)
    return _survey(path, graph.nodes(data=True), graph.edges(data=True), graph.is_directed())


def read_gml(path: Path, text: str) -> Survey:
    # networkx takes only ASCII, and refuses parallel edges unless the file announces them.
    text = re.sub(r"\bmultigraph\s+\d", "", text.encode("ascii", "xmlcharrefreplace").decode())
    graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1), label="id")
    return _survey(path, graph.nodes(data=True), graph.edges(data=True), graph.is_directed())


def read_node_link(path: Path, text: str) -> Survey:
    # An id that is written 1.0 is the node that demands call "1".
    data = json.loads(text, parse_float=lambda x: int(n) if (n := float(x)).is_integer() else n)
    nodes = [(node["id"], node) for node in data["nodes"]]
    edges = [(edge["source"], edge["target"], edge) for edge in data.get("edges") or data["links"]]
    survey = _survey(path, nodes, edges, data.get("directed", False))
    if demands := data.get("graph", {}).get("demands"):
        survey.demands = [
            (a, b, float(mbit) * 1e6) for a, row in demands.items() for b, mbit in row.items()
        ]
        survey.notes.append("took the demands as Mbit/s")
    return survey


def _pick(attributes: Attributes, *names: str) -> Any:
    folded = {str(key).casefold(): value for key, value in attributes.items()}
    return next((folded[name] for name in names if folded.get(name) not in (None, "")), None)


def _pair(first: Any, second: Any) -> tuple[float, float] | None:
    if first is None or second is None:
        return None
    pair = float(first), float(second)
    return pair if all(map(math.isfinite, pair)) else None


def _survey(
    path: Path,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Iterable[tuple[Any, Any, Attributes]],
    directed: bool,
) -> Survey:
    survey, nodes, edges = Survey(path), list(nodes), list(edges)
    places = {
        key: _pair(_pick(each, "latitude", "lat"), _pick(each, "longitude", "lon", "lng"))
        for key, each in nodes
    }
    if not any(places.values()):
        places = {
            key: _pair(*(_pick(each, "pos") or (_pick(each, "x"), _pick(each, "y")))[:2])
            for key, each in nodes
        }
        survey.planar = _is_planar(places, edges)
        if not survey.planar:
            places = {key: place and (place[1], place[0]) for key, place in places.items()}
        if any(places.values()):
            survey.notes.append(
                f"took the positions as {'km' if survey.planar else 'longitude and latitude'}"
            )
    for key, attributes in nodes:
        if str(key) in survey.sites:
            raise ValueError(f"two nodes have the id {key!r}")
        label = _pick(attributes, "label", "name")
        survey.sites[str(key)] = Site(str(key if label is None else label), places[key])

    unpaired: Counter[tuple[str, str]] = Counter()
    for a, b, attributes in edges:
        ends = str(a), str(b)
        if directed and unpaired[ends[::-1]] and a != b:
            unpaired[ends[::-1]] -= 1
            continue
        unpaired[ends] += 1
        km = _pick(attributes, "dist")
        survey.spans.append(
            Span(
                ends,
                capacity_bps=_capacity_bps(attributes, survey),
                length_m=km and float(km) * 1e3,
            )
        )
    if directed:
        survey.notes.append("made a two-way link of each directed edge and its opposite")
    return survey


def _is_planar(
    places: Mapping[Any, tuple[float, float] | None], edges: list[tuple[Any, Any, Attributes]]
) -> bool:
    """Returns whether positions are on a plane, rather than longitudes and latitudes.

    They are if any is out of range for degrees, or if most edges' lengths equal the Euclidean
    distance between their ends.
    """
    if any(abs(x) > 180 or abs(y) > 90 for x, y in filter(None, places.values())):
        return True
    fits = [
        math.isclose(math.dist(p, q), float(km), rel_tol=0.05)
        for a, b, attributes in edges
        if (p := places.get(a)) and (q := places.get(b)) and (km := _pick(attributes, "dist"))
    ]
    return sum(fits) > len(fits) / 2


def _capacity_bps(attributes: Attributes, survey: Survey) -> float | None:
    if raw := _pick(attributes, "linkspeedraw"):
        return float(raw)
    given = _pick(attributes, "capacity", "bandwidth", "bw")
    if given is None:
        return None
    with suppress(ValueError):
        return units.RATE.parse(given)
    if (note := "took the capacities, which have no unit, as Mbit/s") not in survey.notes:
        survey.notes.append(note)
    return float(given) * 1e6
