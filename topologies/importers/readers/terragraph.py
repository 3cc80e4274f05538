"""Reads a Terragraph topology, as Topology.thrift in meta-terragraph defines it.

Terragraph's nodes are the radios on a site's pole, so its sites become the scenario's nodes. The
file says nothing of power or antennas. The interpreter would assume dishes, whose gain no rain
overcomes on a hop of 200 m, so this reader supplies the figures of Terragraph's own hardware.
"""

from typing import Any

from topologies.importers.inventory import Inventory
from topologies.importers.notes import Tally
from topologies.importers.readers.json_text import (
    Object,
    has_items_with,
    member,
    objects,
    without,
)
from topologies.importers.readers.node_graph import NodeGraph
from topologies.importers.readers.records import Record, flattened, text_of
from topologies.importers.readers.source import Format, Source

_MEDIA = {"1": "wireless", "wireless": "wireless", "2": "cable", "ethernet": "cable"}
# These are the channels of IEEE 802.11ad, and the bonded pairs of 802.11ay.
_CHANNELS_GHZ = {str(1 + i): 58.32 + 2.16 * i for i in range(6)} | {
    str(9 + i): 59.4 + 2.16 * i for i in range(5)
}
_DEFAULT_CHANNEL = "2"
# Terragraph's runbook (Overview, Puma hardware) gives 28 dBi, and an average EIRP of 40 dBm.
_ASSUMED = {"tx_power": "12 dBm", "antenna_gain": "28 dBi"}


def _read(source: Source, document: Object) -> Inventory:
    nodes, links = (objects(document.get(name), name) for name in ("nodes", "links"))
    names = [text_of(member(node, "name", f"node {i}")) for i, node in enumerate(nodes, 1)]
    site_of = {n: text_of(x.get("site_name")) or n for n, x in zip(names, nodes, strict=True)}
    pops = {site_of[name] for name, node in zip(names, nodes, strict=True) if node.get("pop_node")}
    graph = NodeGraph(source, "links")
    sites = objects(document.get("sites"), "sites")
    listed = [text_of(member(site, "name", f"site {i}")) for i, site in enumerate(sites, 1)]
    if sites and (strays := set(site_of.values()) - set(listed) - set(names)):
        raise ValueError(f"a node has the site_name {min(strays)!r}, which is not among the sites")
    for name, site in zip(listed, sites, strict=True):
        graph.add_node(name, without(site, "name"), {"is gateway": str(name in pops)})
    whole = flattened(without(document, "nodes", "links", "sites"))
    radios = _Radios(source, links, whole.pop("config.channel", ""))
    for i, link in enumerate(links, 1):
        place = f"link {i}"
        ends = [text_of(member(link, f"{end}_node_name", place)) for end in "az"]
        if unknown := [end for end in ends if end not in site_of]:
            raise ValueError(f"{place} ends at {unknown[0]!r}, which is not among the nodes")
        kind = text_of(member(link, "link_type", place))
        if not (medium := _MEDIA.get(kind.casefold())):
            raise ValueError(f"{place} has the link_type {kind}, where 1 or 2 was expected")
        a, b = (site_of[end] for end in ends)
        label = text_of(link.get("name")) or "-".join(ends)
        rest = without(link, "a_node_name", "z_node_name", "link_type")
        if a == b and medium == "cable":
            radios.tally.add("left out {count} of cable within one site: {names}", label)
            continue
        own = radios.take_cells(rest, label) if medium == "wireless" else {}
        graph.add_edge(a, b, rest, own | {"link medium": medium})
    graph.add_missing_nodes(gateways=pops)
    unused = (key for node in nodes for key in without(node, "name", "site_name", "pop_node"))
    source.note_unused(unused, "attribute", " of the nodes, which are merged into their sites")
    source.note_unused((key.split(".")[0] for key in whole), "member", " of the file as a whole")
    source.notes.extend([] if source.sites_only else radios.tally.notes())
    return graph.inventory(TERRAGRAPH.name, ("site", "link"))


class _Radios:
    def __init__(self, source: Source, links: list[Object], channel: str) -> None:
        self.tally = Tally()
        self._channel = channel
        keys = {key for link in links for key in link}
        self._assumed = {q: text for q, text in _ASSUMED.items() if not source.headings_of(q, keys)}
        self._has_frequency = bool(source.headings_of("frequency", keys))
        self._has_default = bool(source.hints.frequency_hz)
        # No wireless link is alive until a controller has run the network, although cables are.
        alive = (text_of(link.get("link_type")) for link in links if link.get("is_alive"))
        self._is_live = any(_MEDIA.get(kind.casefold()) == "wireless" for kind in alive)

    def take_cells(self, link: Object, label: str) -> Record:
        """Returns a wireless link's cells, and removes the members from which they come."""
        cells = dict(self._assumed)
        if cells:
            self.tally.add(
                f"assumed {' and '.join(cells.values())}, as in Terragraph's reference radio, for "
                "{count}",
                label,
            )
        cells["modem"] = "terragraph"
        channel = "" if self._has_frequency else text_of(link.pop("channel", "")) or self._channel
        if not (channel or self._has_frequency or self._has_default):
            channel = _DEFAULT_CHANNEL
            self.tally.add("assumed channel 2, at 60.48 GHz, for {count} (--frequency)", label)
        if channel:
            if channel not in _CHANNELS_GHZ:
                raise ValueError(f"{label} is on channel {channel}, not one of 1 to 6 or 9 to 13")
            cells["frequency (GHz)"] = f"{_CHANNELS_GHZ[channel]:.2f}"
        # A backup link is down for as long as it is not needed.
        if self._is_live and not (link.pop("is_alive", True) or link.get("is_backup_cn_link")):
            cells["link status"] = "down"
        return cells


def _recognises(document: Any) -> bool:
    return has_items_with(document, "links", "a_node_name") or (
        has_items_with(document, "nodes", "pop_node") and "sites" in document
    )


TERRAGRAPH = Format[Any]("Terragraph JSON", _recognises, _read)
