"""Reads GraphML and GML with networkx. Links are in its order, which also orients their names."""

import re
import warnings
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from topologies.importers.inventory import Inventory
from topologies.importers.readers.markup import Markup, child_text
from topologies.importers.readers.node_graph import NodeGraph
from topologies.importers.readers.records import check_cells
from topologies.importers.readers.source import Format, Source

_GML_START = re.compile(r'(?m)(?:^|" )[ \t]*graph\s*\[')


def _read_graphml(source: Source, markup: Markup) -> Inventory:
    import networkx as nx  # imported late, as it is slow to import

    root = markup.root
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern ports, and keys without a type
            graph = nx.parse_graphml(markup.text, force_multigraph=True)
    except nx.NetworkXError as error:
        raise ValueError(error) from error
    others = [each.get("id", "one with no id") for each in root.findall("graph")[1:]]
    source.note_unused(others, "graph", " after the first")
    nested = (each.get("id", "") for each in root.iterfind("graph//node/graph/node"))
    source.note_unused((key for key in nested if key not in graph), "node", " of nested graphs")
    marks = [f"{tag}s" for tag in ("port", "desc") if root.find(f".//{tag}") is not None]
    marks += ["edges' ids"] if root.find(".//edge[@id]") is not None else []
    source.note_unused(marks, "part", " of GraphML")
    for name in ("node_default", "edge_default"):
        graph.graph.pop(name, None)
    return _inventory(source, GRAPHML.name, graph, _defaults(root, "node"), _defaults(root, "edge"))


def _defaults(root: Element, domain: str) -> dict[str, str]:
    """networkx misses the default of a key that is for all domains."""
    return {
        key.get("attr.name") or key.get("id", ""): child_text(key, "default")
        for key in root.iterfind("key[default]")
        if key.get("for", "all") in (domain, "all")
    }


def _read_gml(source: Source, text: str) -> Inventory:
    import networkx as nx  # imported late, as it is slow to import

    # networkx takes only ASCII, and refuses parallel edges unless the file announces them.
    text = re.sub(r"\bmultigraph\s+\d", "", text.encode("ascii", "xmlcharrefreplace").decode())
    text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label="id")
    except nx.NetworkXError as error:
        raise ValueError(error) from error
    return _inventory(source, GML.name, graph, {}, {})


def _inventory(
    source: Source,
    format_name: str,
    parsed: Any,
    node_defaults: Mapping[str, str],
    edge_defaults: Mapping[str, str],
) -> Inventory:
    check_cells(source, len(node_defaults) * len(parsed) + len(edge_defaults) * len(parsed.edges))
    graph = NodeGraph(source, "directions" if parsed.is_directed() else "links")
    for key, members in parsed.nodes(data=True):
        graph.add_node(key, {**node_defaults, **members})
    for a, b, members in parsed.edges(data=True):
        graph.add_edge(a, b, {**edge_defaults, **members})
    source.note_unused(map(str, parsed.graph), "attribute", " of the graph as a whole")
    return graph.inventory(format_name)


GRAPHML = Format[Markup]("GraphML", lambda markup: markup.root.tag == "graphml", _read_graphml)
GML = Format[str]("GML", _GML_START.search, _read_gml)
