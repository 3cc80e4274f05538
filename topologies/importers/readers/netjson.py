"""Reads NetJSON's NetworkGraph, and a NetworkCollection of them (netjson.org).

A routing daemon lists a link once for each direction, and may name an end by any of its node's
`local_addresses`. The graphs of a collection are often several routers' views of one network, so
they are merged by their nodes' ids.
"""

from collections import Counter
from typing import Any

from topologies.importers.inventory import Inventory
from topologies.importers.notes import Tally
from topologies.importers.readers.json_text import Object, member, objects, without
from topologies.importers.readers.node_graph import NodeGraph
from topologies.importers.readers.records import text_of
from topologies.importers.readers.source import Format, Source

_OTHER_TYPES = ("NetworkRoutes", "DeviceConfiguration", "DeviceMonitoring")


def _recognises(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    types = ("NetworkGraph", "NetworkCollection", *_OTHER_TYPES)
    return isinstance(first, dict) and first.get("type") in types


def _read(source: Source, document: Any) -> Inventory:
    if isinstance(document, dict):
        document = document["collection"] if document["type"] == "NetworkCollection" else [document]
    items = objects(document, "collection")
    others = [text_of(each.get("type")) for each in items if each.get("type") != "NetworkGraph"]
    if not (views := [each for each in items if each.get("type") == "NetworkGraph"]):
        found = ", ".join(dict.fromkeys(others)) or "nothing"
        raise source.fault(f"this NetJSON holds {found}, but only a NetworkGraph has links")
    source.note_unused(others, "kind", " of NetJSON object")
    keys = (key for view in views for key in without(view, "type", "nodes", "links"))
    source.note_unused(keys, "attribute", " of the graph as a whole")
    graph, tally = NodeGraph(source, "directions"), Tally()
    nodes: dict[str, Object] = {}
    listed = Counter[tuple[str, ...]]()
    for number, view in enumerate(views, 1):
        key_of, own = _merge_nodes(view, number, nodes), Counter[tuple[str, ...]]()
        for i, link in enumerate(objects(view.get("links"), "links"), 1):
            given = (text_of(member(link, end, f"link {i}")) for end in ("source", "target"))
            a, b = (key_of.get(end, end) for end in given)
            own[a, b] += 1
            if own[a, b] <= listed[a, b]:
                tally.add("left out {count} that an earlier graph has too: {names}", f"{a}-{b}")
            else:
                graph.add_edge(a, b, without(link, "source", "target"))
        for ends, count in own.items():
            listed[ends] = max(listed[ends], count)
    for key, node in nodes.items():
        graph.add_node(key, without(node, "id", "local_addresses"))
    graph.add_missing_nodes()
    source.notes.extend(tally.notes())
    return graph.inventory(NETJSON.name, ("node", "link"))


def _merge_nodes(view: Object, number: int, nodes: dict[str, Object]) -> dict[str, str]:
    """Adds a graph's nodes, and returns the key in `nodes` for each of their ids and addresses."""
    ids: dict[str, str] = {}
    addresses: dict[str, str] = {}
    for i, node in enumerate(objects(view.get("nodes"), "nodes"), 1):
        key = name = text_of(member(node, "id", f"node {i}"))
        if name in ids:
            raise ValueError(f"two nodes have the id {name!r}")
        known = nodes.get(key, {})
        # Graphs that each number their nodes from 1 have different nodes under one id.
        if any(known.get(x) and node.get(x) and known[x] != node[x] for x in ("label", "name")):
            key = f"{name} of graph {number}"
        nodes[key], ids[name] = node | nodes.get(key, {}), key
        addresses |= dict.fromkeys(map(text_of, node.get("local_addresses") or ()), key)
    return addresses | ids


NETJSON = Format[Any]("NetJSON", _recognises, _read)
