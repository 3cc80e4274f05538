"""From a file's entries to the network and its services, with every name checked."""

import math
from collections.abc import Mapping
from itertools import count, pairwise

import networkx as nx

from testbed.scenario.document import Document
from testbed.scenario.format import LinkEntry, ModeEntry, NodeEntry, ScenarioFile, ServiceEntry
from topologies.errors import BadInput, unknown
from topologies.modems import Mode, Modem
from topologies.network import Hop, Link, Network, Node, Path, Point, project
from topologies.units import rate_text
from traffic.services import Service


def build_network(document: Document, file: ScenarioFile) -> Network:
    modems = {}
    for name, modes in file.modems.items():
        with document.blaming("modems", name):
            modems[name] = _modem(name, modes)
    with document.blaming("network", "nodes"):
        nodes = _nodes(file.network.nodes)
    links: dict[str, Link] = {}
    named = {entry.name for entry in file.network.links}
    for i, entry in enumerate(file.network.links):
        at = ("network", "links", i)
        for end, node in enumerate(entry.between):
            if node not in nodes:
                raise document.fault((*at, "between", end), unknown("node", node, nodes))
        if entry.between[0] == entry.between[1]:
            raise document.fault((*at, "between"), "a link joins two different nodes")
        if entry.radio and entry.radio.modem not in modems:
            raise document.fault(
                (*at, "radio", "modem"), unknown("modem", entry.radio.modem, modems)
            )
        if entry.name in links:
            raise document.fault((*at, "name"), f"another link is named {entry.name!r}")
        stem = "-".join(entry.between)
        defaults = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
        name = entry.name or next(
            each for each in defaults if each not in links and each not in named
        )
        links[name] = _link(name, entry, modems[entry.radio.modem] if entry.radio else None)
    return Network(nodes, links)


def _modem(name: str, entries: list[ModeEntry]) -> Modem:
    modes = sorted(
        (
            Mode(entry.name or rate_text(entry.capacity), entry.threshold, entry.capacity)
            for entry in entries
        ),
        key=lambda mode: mode.threshold_dbm,
    )
    for low, high in pairwise(modes):
        if high.threshold_dbm == low.threshold_dbm or high.capacity_bps <= low.capacity_bps:
            raise BadInput(
                f"a higher threshold must bring a higher capacity: see {low.name} and {high.name}"
            )
    return Modem(name, tuple(modes))


def _nodes(entries: Mapping[str, NodeEntry]) -> dict[str, Node]:
    places = {
        name: (e.lat, e.lon)
        for name, e in entries.items()
        if e.lat is not None and e.lon is not None
    }
    points = {
        name: Point(e.x, e.y) for name, e in entries.items() if e.x is not None and e.y is not None
    }
    if places and points:
        raise BadInput(
            f"{next(iter(points))} has x and y, but {next(iter(places))} has lat and lon"
        )
    if places:
        lats, lons = zip(*places.values(), strict=True)
        # A mean of directions, so that a network across the date line has its origin within it.
        east, north = (sum(f(math.radians(lon)) for lon in lons) for f in (math.sin, math.cos))
        origin = sum(lats) / len(lats), math.degrees(math.atan2(east, north))
        points = {name: project(*place, origin) for name, place in places.items()}
    return {name: Node(name, points.get(name)) for name in entries}


def _link(name: str, entry: LinkEntry, modem: Modem | None) -> Link:
    capacity_bps = modem.best_bps if modem else entry.capacity
    assert capacity_bps
    return Link(
        name, entry.between, capacity_bps, entry.queue, entry.delay, entry.loss, entry.cost, modem
    )


def build_services(document: Document, file: ScenarioFile, network: Network) -> tuple[Service, ...]:
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(network.nodes)
    graph.add_edges_from(link.ends for link in network.links.values())
    island = {node: i for i, nodes in enumerate(nx.connected_components(graph)) for node in nodes}
    services: dict[str, Service] = {}
    vlans: dict[tuple[str, int], str] = {}
    for i, entry in enumerate(file.traffic):
        if entry.name in services:
            raise document.fault(("traffic", i, "name"), f"another service is named {entry.name!r}")
        for key, node in (("from", entry.src), ("to", entry.dst)):
            with document.blaming("traffic", i, key):
                network.node(node)
            if entry.vlan and vlans.setdefault((node, entry.vlan), entry.name) != entry.name:
                cause = f"{vlans[node, entry.vlan]} already has VLAN {entry.vlan} at {node}"
                raise document.fault(("traffic", i, "vlan"), cause)
        if entry.src == entry.dst:
            raise document.fault(("traffic", i, "to"), "a service joins two different nodes")
        if island[entry.src] != island[entry.dst]:
            raise document.fault(("traffic", i), f"no links join {entry.src} to {entry.dst}")
        with document.blaming("traffic", i, "working"):
            working = _path(network, entry, entry.working, ())
        with document.blaming("traffic", i, "protection"):
            protection = _path(network, entry, entry.protection, working or ())
        services[entry.name] = Service(
            name=entry.name,
            src=entry.src,
            dst=entry.dst,
            rate_bps=entry.rate,
            criticality=entry.criticality,
            packet_bytes=entry.packet_size,
            flows=entry.flows,
            sender=entry.sender,
            vlan=entry.vlan,
            working=working,
            protection=protection,
        )
    return tuple(services.values())


def _path(
    network: Network, service: ServiceEntry, names: list[str] | None, taken: Path
) -> Path | None:
    """Of parallel links, one that is named, or else the cheapest that is not `taken`."""
    if names is None:
        return None
    if names[:1] != [service.src] or names[-1:] != [service.dst]:
        raise BadInput(f"the path must lead from {service.src} to {service.dst}")
    hops: list[Hop] = []
    here, via = service.src, None
    for name in names[1:]:
        if name in network.links and name not in network.nodes and via is None:
            via = name
            continue
        network.node(name)
        choices = [
            hop for hop in network.hops_from[here] if hop.dst == name and via in (None, hop.link)
        ]
        if not choices:
            raise BadInput(
                f"{f'the link {via} does not join' if via else 'no link joins'} {here} and {name}"
            )
        if name == service.src or any(hop.dst == name for hop in hops):
            raise BadInput(f"the path visits {name} twice")
        hops.append(min(choices, key=lambda hop: (hop in taken, network.links[hop.link].cost or 1)))
        here, via = name, None
    if tuple(hops) == taken:
        raise BadInput("this is the working path again")
    return tuple(hops)
