"""Reads JSON that is only lists of links and of nodes, under whichever of the usual names.

If nodes have an `id`, and links a `source` and a `target`, it is node-link JSON, as networkx, D3,
Cytoscape and TopoHub write it. Any other list is a table whose headings are its records' keys. That
covers the links.json of NYC Mesh, whose nodes.json is then the file of sites.
"""

from typing import Any

from topologies.importers.inventory import Inventory
from topologies.importers.notes import how_many
from topologies.importers.readers.json_text import Object, note_other_members, objects, without
from topologies.importers.readers.node_graph import NodeGraph
from topologies.importers.readers.records import (
    Entry,
    flattened,
    link_table,
    site_table,
    take_xy,
    text_of,
)
from topologies.importers.readers.source import Format, Source

_NODES = ("nodes", "sites", "vertices", "stations", "towers", "locations", "devices")
_LINKS = ("edges", "links", "hops", "connections", "cmls", "radio_links")


def _key_of(document: Any, names: tuple[str, ...]) -> str:
    """Returns the key of the first of the named lists that is not empty, or else ""."""
    members = document.items() if isinstance(document, dict) else ()
    keys = {key.casefold(): key for key, each in members if each and _is_collection(each)}
    return next((keys[name] for name in names if name in keys), "")


def _is_collection(value: Any) -> bool:
    is_keyed = isinstance(value, dict) and all(isinstance(x, dict) for x in value.values())
    return is_keyed or isinstance(value, list)


def _records(document: Object, key: str) -> list[Object]:
    """Records may be keyed by their ids, be bare ids or pairs of ids, or be wrapped in `data`."""

    def record(item: Any) -> Any:
        if isinstance(item, dict):
            inner = item.get("data")
            is_wrapped = isinstance(inner, dict) and not {"id", "source"} & item.keys()
            return without(item, "data") | item["data"] if is_wrapped else item
        if isinstance(item, list):
            return {"source": item[0], "target": item[1]} if len(item) == 2 else item
        return {"id": item}

    items = document.get(key, [])
    if isinstance(items, dict):
        items = [{"id": name} | each for name, each in items.items()]
    return objects([record(each) for each in items], key)


def _read_object(source: Source, document: Object) -> Inventory:
    node_key, link_key = _key_of(document, _NODES), _key_of(document, _LINKS)
    nodes, links = _records(document, node_key), _records(document, link_key)
    ends = [link.get(end) for link in links for end in ("source", "target")]
    has_ends = bool(nodes and links) and not any(isinstance(end, dict | None) for end in ends)
    if has_ends and all(type(end) is int for end in ends) and not _has_ids(source, nodes):
        source.note("took each link's source and target for places in the list of nodes, from 0")
        nodes = [node | {"id": i} for i, node in enumerate(nodes)]
    if has_ends and all("id" in node for node in nodes):
        inventory, read = _read_node_link(source, document, nodes, links), ["graph", "multigraph"]
    else:
        inventory, read = _tables(source, (node_key, nodes), (link_key, links)), []
        inventory.rows = "directions" if document.get("directed") is True else None
    note_other_members(source, document, [node_key, link_key, "directed", *read])
    return inventory


def _has_ids(source: Source, nodes: list[Object]) -> bool:
    meanings = map(source.meaning, {key for node in nodes for key in node})
    is_numbered = all(text_of(node.get("name")).isdigit() for node in nodes)
    return is_numbered or any(each and each.detail == "id" for each in meanings)


def _read_node_link(
    source: Source, document: Object, nodes: list[Object], links: list[Object]
) -> Inventory:
    graph = NodeGraph(source, "directions" if document.get("directed") else "links")
    for node in nodes:
        graph.add_node(node["id"], without(node, "id"))
    for link in links:
        graph.add_edge(link["source"], link["target"], without(link, "source", "target"))
    inventory, whole = graph.inventory("node-link JSON"), document.get("graph") or {}
    if not isinstance(whole, dict):
        whole = {"graph": whole}
    if (demands := whole.get("demands")) and not source.sites_only:
        inventory.demands = [
            (text_of(a), text_of(b), float(mbit) * 1e6)
            for a, row in demands.items()
            for b, mbit in row.items()
        ]
        source.notes.append("took the demands as Mbit/s")
    source.note_unused(without(whole, "demands"), "attribute", " of the graph as a whole")
    return inventory


def _read_array(source: Source, document: list[Any]) -> Inventory:
    records, nothing = ("", objects(document, "the array")), ("", list[Object]())
    return _tables(source, *((records, nothing) if source.sites_only else (nothing, records)))


def _tables(
    source: Source, nodes: tuple[str, list[Object]], links: tuple[str, list[Object]]
) -> Inventory:
    """Each list comes with its name."""
    inventory, sites = Inventory(source.path, "JSON"), []
    for number, node in enumerate(nodes[1], 1):
        record = flattened(node)
        sites.append(Entry(number, take_xy(node, record), record))
    inventory.sites = [site_table(source, nodes[0], "record", sites, has_places=False)]
    if not source.sites_only:
        entries = [Entry(number, {}, flattened(each)) for number, each in enumerate(links[1], 1)]
        inventory.links = [link_table(source, links[0], "record", entries, None)]
    elif links[1]:
        source.note(f"did not use its {how_many(links[1], 'link')}, as it is a file of sites")
    return inventory


OBJECT = Format[Any](
    "node-link JSON", lambda document: _key_of(document, (*_NODES, *_LINKS)), _read_object
)
ARRAY = Format[Any](
    "JSON of links",
    lambda document: isinstance(document, list) and any(isinstance(x, dict) for x in document[:1]),
    _read_array,
)
