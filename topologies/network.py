"""Nodes, the links between them, and paths over those links.

A `Network` is an immutable multigraph that describes the equipment under a clear sky. Faults and
weather do not alter it: they are the changes of a `timeline`.

A `Link` joins two nodes in both directions, and each direction is a `DirectedLink`. Capacity and
queues belong to directed links, and a `Path` is a sequence of them. Positions are metres on a
plane, onto which latitudes and longitudes are projected.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from topologies.budgets import Carrier, Optics, Radio
from topologies.errors import BadInput, unknown
from topologies.impairments import Impairment
from topologies.modems import AcmMode, Modem

EARTH_RADIUS_M = 6_371_000.0
ETHERNET_MTU = 1500

LinkMetric = Literal["hops", "inverse-capacity"]
"""The cost of a link that has no `cost`: 1, or the fastest link's capacity over its own."""


class Point(NamedTuple):
    """Metres east and north of the network's origin."""

    x_m: float
    y_m: float


def origin_of(places: Collection[tuple[float, float]]) -> tuple[float, float]:
    """Returns the centre of some latitudes and longitudes, even across the date line."""
    east, north = (sum(f(math.radians(lon)) for _, lon in places) for f in (math.sin, math.cos))
    return sum(lat for lat, _ in places) / len(places), math.degrees(math.atan2(east, north))


def distance_m(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Returns the great-circle distance between two pairs of latitude and longitude."""
    return math.hypot(*project(*a, b))


def length_fits(length_m: float, apart_m: float) -> bool:
    """Returns whether a stated length agrees with a distance, allowing for rounding in both."""
    return abs(length_m - apart_m) <= max(0.12 * apart_m, 100)


def project(lat: float, lon: float, origin: tuple[float, float]) -> Point:
    """Returns the azimuthal equidistant projection about `origin`, true to 0.1 % within 500 km."""
    phi, phi0 = math.radians(lat), math.radians(origin[0])
    delta = math.radians(lon - origin[1])
    east = math.cos(phi) * math.sin(delta)
    north = math.cos(phi0) * math.sin(phi) - math.sin(phi0) * math.cos(phi) * math.cos(delta)
    up = math.sin(phi0) * math.sin(phi) + math.cos(phi0) * math.cos(phi) * math.cos(delta)
    sine = math.hypot(east, north)
    scale = EARTH_RADIUS_M * (math.atan2(sine, up) / sine if sine else 1.0)
    return Point(east * scale, north * scale)


def unproject(point: Point, origin: tuple[float, float]) -> tuple[float, float]:
    """Returns a point's latitude and longitude. This is the inverse of `project`."""
    phi0, arc = math.radians(origin[0]), math.hypot(*point) / EARTH_RADIUS_M
    bearing = math.atan2(point.x_m, point.y_m)
    east, north = math.sin(arc) * math.sin(bearing), math.sin(arc) * math.cos(bearing)
    polar = math.cos(arc) * math.sin(phi0) + north * math.cos(phi0)
    outward = math.cos(arc) * math.cos(phi0) - north * math.sin(phi0)
    lat = math.degrees(math.atan2(polar, math.hypot(east, outward)))
    return lat, math.remainder(origin[1] + math.degrees(math.atan2(east, outward)), 360)


def geocentric(place: tuple[float, float]) -> tuple[float, float, float]:
    """Returns a latitude and longitude as Cartesian coordinates, in metres from Earth's centre."""
    phi, lam = map(math.radians, place)
    across_m = EARTH_RADIUS_M * math.cos(phi)
    return across_m * math.cos(lam), across_m * math.sin(lam), EARTH_RADIUS_M * math.sin(phi)


@dataclass(frozen=True)
class Node:
    name: str
    position: Point | None = None


class DirectedLink(NamedTuple):
    """One direction of a link."""

    link: str
    src: str
    dst: str

    @property
    def back(self) -> "DirectedLink":
        return DirectedLink(self.link, self.dst, self.src)


Path = tuple[DirectedLink, ...]


def nodes_of(path: Path) -> list[str]:
    return [path[0].src, *(dlink.dst for dlink in path)]


def reverse(path: Path) -> Path:
    return tuple(dlink.back for dlink in reversed(path))


def islands(nodes: Collection[str], edges: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Returns the graph's connected components, each in the order of `nodes`."""
    import networkx as nx  # imported late, as a lab's own processes have no other use for it

    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    order = {node: i for i, node in enumerate(nodes)}
    return [sorted(island, key=order.__getitem__) for island in nx.connected_components(graph)]


@dataclass(frozen=True)
class QueueSize:
    limit: int = 256_000
    unit: Literal["bytes", "packets", "microseconds"] = "bytes"
    fq_codel: bool = False
    """Whether fq_codel manages the queue. Where it cannot, the queue is a FIFO of this size."""


def shortest_queue_bytes(mtu: int) -> int:
    """Returns a size that holds one full frame, with all its headers."""
    return max(mtu, ETHERNET_MTU) + 500


@dataclass(frozen=True)
class Link:
    """A two-way link. `capacity_bps` is its clear-sky rate of Ethernet frame bits."""

    name: str
    ends: tuple[str, str]
    capacity_bps: float
    queue: QueueSize = QueueSize()
    delay_s: float = 0.0
    loss: float = 0.0
    cost: float | None = None
    modem: Modem | None = None
    budget: Radio | Optics | None = None
    length_m: float | None = None
    """The link's length, if it is given. Otherwise the distance between its ends is used."""
    rf_link: str | None = None
    """For the FSO link of a hybrid pair, the name of the RF link beside it."""
    srlgs: tuple[str, ...] = ()
    """The shared-risk link groups (SRLGs) that the link belongs to."""
    added_carriers: tuple[Carrier, ...] = ()
    """The carriers beside that of `modem` and `budget`. The capacities of all add up."""
    reverse_capacity_bps: float | None = None
    """The capacity from the second end to the first, if it differs from `capacity_bps`."""
    jitter_s: float = 0.0
    loss_burst: float = 1.0

    @property
    def impairment(self) -> Impairment:
        return Impairment(self.delay_s, self.jitter_s, self.loss, self.loss_burst)

    @property
    def carriers(self) -> tuple[Carrier, ...]:
        """All the carriers of a link that has a budget, and otherwise none."""
        first = (Carrier(self.modem, self.budget),) if self.modem and self.budget else ()
        return *first, *self.added_carriers

    @property
    def modes(self) -> list[AcmMode]:
        """The ACM modes of all carriers."""
        modems = (self.modem, *(each.modem for each in self.added_carriers))
        return [mode for modem in modems if modem for mode in modem.modes]

    def capacities_bps(self, levels_dbm: Sequence[float]) -> list[float]:
        """Returns the capacity of each carrier, given the level of each."""
        pairs = zip(self.carriers, levels_dbm, strict=True)
        return [carrier.modem.capacity_bps(level_dbm) for carrier, level_dbm in pairs]

    @property
    def directed_links(self) -> tuple[DirectedLink, DirectedLink]:
        forward = DirectedLink(self.name, *self.ends)
        return forward, forward.back


@dataclass(frozen=True)
class Network:
    nodes: Mapping[str, Node]
    links: Mapping[str, Link]
    origin: tuple[float, float] | None = None
    """The latitude and longitude of position (0, 0), if the nodes have geographic coordinates."""
    metric: LinkMetric | None = None
    """The metric that every scheme routes by. With None, each scheme uses its own."""
    mtu: int = ETHERNET_MTU
    """The largest IP packet that a customer may send."""

    def costs(self, default: LinkMetric) -> dict[str, float]:
        """Returns each link's cost: its own `cost`, or else by `metric`, or else by `default`."""
        links = self.links
        if (self.metric or default) == "hops":
            return {name: link.cost or 1 for name, link in links.items()}
        fastest_bps = max(link.capacity_bps for link in links.values())
        return {name: link.cost or fastest_bps / link.capacity_bps for name, link in links.items()}

    @cached_property
    def directed_links(self) -> tuple[DirectedLink, ...]:
        return tuple(dlink for link in self.links.values() for dlink in link.directed_links)

    @cached_property
    def clear_sky_bps(self) -> Mapping[DirectedLink, float]:
        """The capacity of each directed link, in the order of `directed_links`."""
        capacities_bps = {}
        for link in self.links.values():
            forward, back = link.directed_links
            capacities_bps[forward] = link.capacity_bps
            capacities_bps[back] = link.reverse_capacity_bps or link.capacity_bps
        return capacities_bps

    def queue(self, dlink: DirectedLink) -> QueueSize:
        """Returns the size in bytes or packets. A time is that of the clear-sky capacity."""
        queue = self.links[dlink.link].queue
        if queue.unit != "microseconds":
            return queue
        size_bytes = round(queue.limit * self.clear_sky_bps[dlink] / 8e6)
        return QueueSize(min(max(size_bytes, shortest_queue_bytes(self.mtu)), 10**9))

    @property
    def hops(self) -> tuple[DirectedLink, ...]:
        """The name under which the first release's example scheme reads `directed_links`."""
        return self.directed_links

    @cached_property
    def port_ids(self) -> Mapping[DirectedLink, int]:
        """The number by which notifications name each directed link: its position, from 1."""
        return {dlink: i for i, dlink in enumerate(self.directed_links, start=1)}

    @cached_property
    def outgoing(self) -> Mapping[str, list[DirectedLink]]:
        leaving: dict[str, list[DirectedLink]] = {name: [] for name in self.nodes}
        for dlink in self.directed_links:
            leaving[dlink.src].append(dlink)
        return leaving

    @cached_property
    def srlg_links(self) -> Mapping[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name, link in self.links.items():
            for risk in link.srlgs:
                groups.setdefault(risk, []).append(name)
        return groups

    def srlgs_of(self, path: Path) -> set[str]:
        """Returns the shared-risk link groups (SRLGs) whose failure cuts the path."""
        return {risk for dlink in path for risk in self.links[dlink.link].srlgs}

    @cached_property
    def islands(self) -> list[list[str]]:
        return islands(self.nodes, (link.ends for link in self.links.values()))

    @cached_property
    def parallel(self) -> frozenset[str]:
        """The names of the links that share both their ends with another link."""
        between = Counter(frozenset(link.ends) for link in self.links.values())
        return frozenset(n for n, link in self.links.items() if between[frozenset(link.ends)] > 1)

    def path_text(self, path: Path) -> str:
        """Returns the path as text: its nodes, and the name of any link that has a parallel one."""
        steps = (
            f"[{dlink.link}] > {dlink.dst}" if dlink.link in self.parallel else dlink.dst
            for dlink in path
        )
        return " > ".join([path[0].src, *steps])

    def node(self, name: str) -> Node:
        if name not in self.nodes:
            raise BadInput(unknown("node", name, self.nodes))
        return self.nodes[name]

    def link(self, name: str) -> Link:
        if name not in self.links:
            raise BadInput(unknown("link", name, self.links))
        return self.links[name]

    def directions_of(self, link: str, src: str | None = None) -> tuple[DirectedLink, ...]:
        """Returns both directions of a link, or only the one that leaves `src`."""
        dlinks = tuple(
            dlink for dlink in self.link(link).directed_links if src in (None, dlink.src)
        )
        if not dlinks:
            raise BadInput(unknown(f"end of link {link!r}:", str(src), self.links[link].ends))
        return dlinks

    def length_m(self, link: str) -> float | None:
        a, b = (self.nodes[end].position for end in self.links[link].ends)
        return self.links[link].length_m or (math.dist(a, b) if a and b else None)

    def clear_level_dbm(self, link: str) -> float:
        """Returns the first carrier's level under a clear sky, at full power."""
        return self.full_power_levels_dbm(link)[0]

    def full_power_levels_dbm(self, link: str) -> list[float]:
        """Returns each carrier's clear-sky level. The link must have a budget and a length."""
        length_m = self.length_m(link)
        assert length_m
        return [each.budget.clear_level_dbm(length_m) for each in self.links[link].carriers]
