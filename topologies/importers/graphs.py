"""Reads GraphML, GML and node-link JSON, with the attributes of the Topology Zoo and TopoHub.

Each reader parses its format into nodes and edges with attributes. `_survey` then looks for
positions, lengths and capacities under their usual attribute names, and merges opposite directed
edges into one link.
"""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from topologies.importers.inventory import Inventory
from topologies.tables import Table

Attributes = Mapping[str, Any]
_HEADINGS = {
    "dist": "length (km)",
    "linkspeedraw": "capacity (bit/s)",
    "bandwidth": "capacity",
    "bw": "capacity",
    "linklabel": "line on the map",
    "linkspeed": "link speed in its own unit",
}


def read_graphml(path: Path, text: str) -> Inventory:
    graph = nx.parse_graphml(text, force_multigraph=True)
    return _inventory(path, graph.nodes(data=True), graph.edges(data=True), graph.is_directed())


def read_gml(path: Path, text: str) -> Inventory:
    # networkx takes only ASCII, and refuses parallel edges unless the file announces them.
    text = re.sub(r"\bmultigraph\s+\d", "", text.encode("ascii", "xmlcharrefreplace").decode())
    graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1), label="id")
    return _inventory(path, graph.nodes(data=True), graph.edges(data=True), graph.is_directed())


def read_node_link(path: Path, text: str) -> Inventory:
    # An id that is written 1.0 is the node that demands call "1".
    data = json.loads(text, parse_float=lambda x: int(n) if (n := float(x)).is_integer() else n)
    nodes = [(node["id"], node) for node in data["nodes"]]
    edges = [(edge["source"], edge["target"], edge) for edge in data.get("edges") or data["links"]]
    survey = _inventory(path, nodes, edges, data.get("directed", False))
    if demands := data.get("graph", {}).get("demands"):
        survey.demands = [
            (a, b, float(mbit) * 1e6) for a, row in demands.items() for b, mbit in row.items()
        ]
        survey.notes.append("took the demands as Mbit/s")
    return survey


def _inventory(
    path: Path,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Iterable[tuple[Any, Any, Attributes]],
    directed: bool,
) -> Inventory:
    def record(attributes: Attributes, **own: Any) -> dict[str, str]:
        rest = {_HEADINGS.get(str(k).casefold(), str(k)): v for k, v in attributes.items()}
        if position := rest.pop("pos", None):
            rest |= {"x": position[0], "y": position[1]}
        return {key: str(value) for key, value in (own | rest | own).items() if value is not None}

    sites = (record(each, id=key) for key, each in nodes)
    links = (record({**each, "id": None}, source=a, target=b) for a, b, each in edges)
    return Inventory(
        path,
        "a graph",
        [Table.of_records(path, "edges", "edge", enumerate(links, 1))],
        [Table.of_records(path, "nodes", "node", enumerate(sites, 1))],
        has_node_ids=True,
        rows="directions" if directed else "links",
    )
