"""Reads the maps of Freifunk's meshviewer, as Yanic and ffmap-backend write them.

meshviewer.json has nodes and links. Its predecessors are graph.json, which has the links, and
nodes.json, which is then the file of sites.
"""

from typing import Any

from topologies.importers.hints import RowsAre
from topologies.importers.inventory import Inventory
from topologies.importers.notes import Tally
from topologies.importers.readers.json_text import (
    Object,
    has_items_with,
    member,
    note_other_members,
    objects,
    without,
)
from topologies.importers.readers.node_graph import NodeGraph
from topologies.importers.readers.records import Entry, Record, flattened, link_table, text_of
from topologies.importers.readers.source import Format, Source

_MEDIA = dict.fromkeys(("wifi", "wireless"), "wireless") | dict.fromkeys(
    ("vpn", "tunnel", "fastd", "l2tp", "wireguard", "gre", "cable", "other"), "wired"
)


def _take_medium(link: Object, label: str, tally: Tally) -> Record:
    kind = text_of(link.get("type")).casefold()
    if link.pop("vpn", False):
        kind = "vpn"
    if kind == "other":
        tally.add(
            "took {count} of type `other` for cable, although a radio bridge on an Ethernet port "
            "has that type too",
            label,
        )
    if kind not in _MEDIA:
        return {}
    link.pop("type", None)
    return {"link medium": _MEDIA[kind]}


def _nodes(document: Object) -> list[Object]:
    """Returns the nodes in the shape of meshviewer.json. Version 1 keys them by their ids."""
    listed, nodes = document["nodes"], []
    for node in objects(list(listed.values()) if isinstance(listed, dict) else listed, "nodes"):
        flags = {f"is_{name}": value for name, value in (node.get("flags") or {}).items()}
        nodes.append(without(node, "nodeinfo", "flags") | (node.get("nodeinfo") or {}) | flags)
    return nodes


def _read(source: Source, document: Object) -> Inventory:
    graph, tally, offline = NodeGraph(source, "links"), Tally(), set()
    for i, node in enumerate(_nodes(document), 1):
        key = text_of(member(node, "node_id", f"node {i}"))
        own = {"node name": text_of(node.pop("hostname", ""))}
        own["is gateway"] = str(bool(node.pop("is_gateway", False)))
        if not source.sites_only and node.pop("is_online", True) is False:
            offline.add(key)
        graph.add_node(key, without(node, "node_id"), own)
    for i, link in enumerate(objects(document.get("links"), "links"), 1):
        a, b = (text_of(member(link, end, f"link {i}")) for end in ("source", "target"))
        own = _take_medium(link, f"link {i}", tally)
        own["link status"] = "" if offline.isdisjoint((a, b)) else "a node is offline"
        graph.add_edge(a, b, without(link, "source", "target"), own)
    graph.add_missing_nodes()
    note_other_members(source, document, ("nodes", "links"))
    source.notes.extend([] if source.sites_only else tally.notes())
    return graph.inventory(MESHVIEWER.name, ("node", "link"))


def _read_graph(source: Source, document: Object) -> Inventory:
    """Links name their ends by their places in a list, which has the ids of nodes.json."""
    graph, tally, entries = document["batadv"], Tally(), []
    ids = {
        i: text_of(node.get("node_id") or member(node, "id", f"node {i + 1}"))
        for i, node in enumerate(objects(graph.get("nodes"), "nodes"))
    }
    for i, link in enumerate(objects(graph.get("links"), "links"), 1):
        a, b = (ids.get(member(link, end, f"link {i}")) for end in ("source", "target"))
        if not (a and b):
            raise ValueError(f"an end of link {i} is not a place in the list of {len(ids)} nodes")
        own = {"from node": a, "to node": b} | _take_medium(link, f"link {i}", tally)
        entries.append(Entry(i, own, flattened(without(link, "source", "target"))))
    rest = without(document, "batadv") | graph
    note_other_members(source, rest, ("nodes", "links", "directed", "multigraph"))
    source.notes.extend(tally.notes())
    links = [link_table(source, "links", "link", entries, None)]
    rows: RowsAre = "directions" if graph.get("directed") else "links"
    return Inventory(source.path, GRAPH.name, links, rows=rows)


def _recognises(document: Any) -> bool:
    if isinstance(document, dict) and isinstance(nodes := document.get("nodes"), dict):
        document = {"nodes": list(nodes.values())}
    has_ids = has_items_with(document, "nodes", "id")
    return has_items_with(document, "nodes", "nodeinfo") or (
        not has_ids
        and all(has_items_with(document, "nodes", key) for key in ("node_id", "hostname"))
        and (has_items_with(document, "links", "source") or not document.get("links"))
    )


MESHVIEWER = Format[Any]("meshviewer JSON", _recognises, _read)
GRAPH = Format[Any](
    "meshviewer's graph.json",
    lambda document: isinstance(document, dict) and isinstance(document.get("batadv"), dict),
    _read_graph,
)
