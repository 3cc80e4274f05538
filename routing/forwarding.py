"""Forwarding state: the plain data that every scheme yields and every datapath consumes.

A service is carried by LSPs, or else by the routing tables of planes. Each of these has a role,
which is its name within the service. Protection moves all of the service between two roles, and a
group shares its flows among any number.

An LSP is bidirectional and co-routed: it has a label for each hop in each direction. The label
tables of the nodes follow from the LSPs.
"""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from routing.igp.config import Igp
from topologies.network import DirectedLink, Path, reverse
from topologies.options import Choice

OAM_CLASS = 7
"""The highest MPLS traffic class is kept for OAM. Services use those beneath it."""

ETHERNET_BYTES = 14
LABEL_BYTES = 4
CC_FRAME_BITS = 60 * 8
MEAN_JITTER = 0.875
"""The mean gap between continuity checks, as a share of their interval."""

MOST_ROLES = 8
"""Planes are told apart by three bits of the DSCP."""
TO_GATEWAY = MOST_ROLES
"""The DSCP bit of a packet that has yet to pass the gateway."""


class Role(StrEnum):
    """The roles of linear protection."""

    WORKING = "working"
    PROTECTION = "protection"

    @property
    def other(self) -> "Role":
        return Role.PROTECTION if self is Role.WORKING else Role.WORKING


class LspId(NamedTuple):
    service: str
    role: str


PROBE = "probe"
"""The role of a one-hop LSP that carries only its link's BFD. The link stands for its service."""


@dataclass(frozen=True)
class Bypass:
    """One way, from the node before a failure to a node beyond it on the same LSP."""

    path: Path
    labels: tuple[int, ...]
    """On each hop but the last, which has the LSP's own label again."""
    stacked: bool
    """Whether that label travels beneath these all the way, so that many LSPs can share them."""

    def first_labels(self, merge_label: int) -> list[int]:
        """What replaces the LSP's label on the first hop, from the bottom up."""
        beneath = [merge_label] if self.stacked or not self.labels else []
        return [*beneath, *self.labels[:1]]


@dataclass(frozen=True)
class Lsp:
    id: LspId
    path: Path
    labels: Mapping[DirectedLink, int]
    """The label that a frame bears on each hop of the path, and on each hop of the way back."""
    twins: Mapping[DirectedLink, DirectedLink] = field(default_factory=dict)
    """Where a copy is sent beside a hop. The next node keeps whichever comes first."""
    bypasses: Mapping[DirectedLink, Bypass] = field(default_factory=dict)

    def merge_label(self, dlink: DirectedLink) -> int:
        """What the node at the end of the hop's bypass expects."""
        way = self.path if dlink in self.path else reverse(self.path)
        return next(self.labels[h] for h in way if h.dst == self.bypasses[dlink].path[-1].dst)

    def repaired(self, failed: Container[DirectedLink]) -> Path:
        """The way from its source, when these hops are known to have failed."""
        way: Path = ()
        for dlink in self.path:
            if not way or way[-1].dst == dlink.src:  # or else a bypass has gone round it
                way += (
                    self.bypasses[dlink].path
                    if dlink in failed and dlink in self.bypasses
                    else (dlink,)
                )
        return way

    @property
    def ends(self) -> tuple[str, str]:
        return self.path[0].src, self.path[-1].dst

    def doubled(self, twins: Mapping[DirectedLink, DirectedLink]) -> "Lsp":
        labels = {twin: self.labels[dlink] for dlink, twin in twins.items()}
        return replace(self, labels={**self.labels, **labels}, twins=twins)

    def leaving(self, end: str) -> Path:
        """The path as it is travelled from one of its ends."""
        return self.path if end == self.path[0].src else reverse(self.path)


class Architecture(StrEnum):
    ONE_TO_ONE = "1:1"
    ONE_PLUS_ONE = "1+1"
    ONE_TO_N = "1:N"


@dataclass(frozen=True)
class Protection:
    """How the two ends of a service watch its LSPs and choose between them."""

    architecture: Architecture = Architecture.ONE_TO_ONE
    interval_s: float = 0.0033
    multiplier: int = 3
    revertive: bool = True
    wait_to_restore_s: float = 1.0
    hold_off_s: float = 0.0
    damping_s: float = 0.3
    psc_rapid_s: float = 0.0033
    psc_repeat_s: float = 5.0
    merging: bool = False
    """Whether an end delivers what arrives on either LSP, rather than on the selected one."""

    @property
    def detection_s(self) -> float:
        return self.interval_s * self.multiplier


@dataclass(frozen=True)
class Supervision:
    """BFD on every link, for schemes that recover when a link fails."""

    timers: Protection
    probes: Mapping[str, Lsp]
    reports: bool
    """Whether a node tells the ends of its LSPs."""


class Reservation(NamedTuple):
    protected: bool
    """If so, what the source sends on it goes ahead of all other traffic."""
    rate_bps: float
    """As planned, without headers."""
    meter_bps: float = 0.0
    """The frames that the source puts on it before it turns to the next role."""


@dataclass(frozen=True)
class Connection:
    """All that carries one service."""

    service: str
    ends: tuple[str, str]
    lsps: Mapping[str, Lsp] = field(default_factory=dict)
    protection: Protection | None = None
    traffic_class: int = 0
    pseudowire_labels: Mapping[str, int] | None = None
    """For an Ethernet service, the inner label that each end expects."""
    planes: tuple[str, ...] = ()
    """Instead of LSPs: the role of each routing table, in their order."""
    group: tuple[str | None, ...] = ()
    """The role that each bucket of flows takes; see groups.py. None is refused entry."""
    reservations: Mapping[str, Reservation] = field(default_factory=dict)
    """For all roles, or none. Without a group, their meters share the traffic, and the last role
    takes what is left. Every frame then has a control word with a sequence number."""

    def class_of(self, role: str, end: str) -> int:
        """The traffic class of what one end sends."""
        reservation = self.reservations.get(role)
        ahead = reservation and reservation.protected and end == self.ends[0]
        return self.traffic_class + bool(ahead)

    @property
    def roles(self) -> tuple[str, ...]:
        """They stay the same for as long as a lab lasts. Traffic starts on the first."""
        return self.planes or tuple(self.lsps)

    @property
    def overhead_bytes(self) -> int:
        """What a link carries beyond each IP packet."""
        if self.planes:
            return ETHERNET_BYTES
        if self.pseudowire_labels:
            return 2 * ETHERNET_BYTES + 3 * LABEL_BYTES
        return ETHERNET_BYTES + LABEL_BYTES * (2 if self.reservations else 1)

    @property
    def is_protected(self) -> bool:
        """Whether something stands by for each link that it uses, or for some of its traffic."""
        return (
            Role.PROTECTION in self.lsps
            or any(each.protected for each in self.reservations.values())
            or any(lsp.bypasses.keys() >= set(lsp.path) for lsp in self.lsps.values())
        )

    @property
    def bridges_both(self) -> bool:
        return bool(self.protection and self.protection.architecture is Architecture.ONE_PLUS_ONE)

    @property
    def merges(self) -> bool:
        """Whether an end delivers what arrives by any role, rather than by the selected one."""
        return not self.protection or self.protection.merging

    def far_end(self, end: str) -> str:
        src, dst = self.ends
        return dst if end == src else src


@dataclass(frozen=True)
class LabelEntry:
    """What a node does with a label. With no `out_label` it pops; with no `out` the LSP ends."""

    lsp: LspId
    arrival: DirectedLink
    out: DirectedLink | None = None
    out_label: int | None = None
    on_bypass: bool = False


def label_entries(lsp: Lsp) -> Iterator[tuple[tuple[str, int], LabelEntry]]:
    """Each with its node and incoming label."""
    for path in (lsp.path, reverse(lsp.path)):
        for arrival, out in zip(path, (*path[1:], None), strict=True):
            entry = LabelEntry(lsp.id, arrival, out, lsp.labels[out] if out else None)
            yield (arrival.dst, lsp.labels[arrival]), entry
    for dlink, bypass in lsp.bypasses.items():
        last = None if bypass.stacked else lsp.merge_label(dlink)
        outs = zip(bypass.path[1:], (*bypass.labels[1:], last), strict=False)
        for arrival, label, (out, out_label) in zip(bypass.path, bypass.labels, outs, strict=False):
            yield (arrival.dst, label), LabelEntry(lsp.id, arrival, out, out_label, on_bypass=True)


Tree = Mapping[str, tuple[DirectedLink, ...]]
"""Towards one destination: the next hops of each node that has any. Flows spread over them."""


@dataclass(frozen=True)
class Routes:
    """IP routes, by plane and destination."""

    planes: tuple[Mapping[str, Tree], ...]
    marked: bool = False
    """Whether the ingress writes the plane into the DSCP. If not, there is only one."""
    gateway: str | None = None
    """A node that every packet must pass, on its plane, before it turns to its destination."""


@dataclass(frozen=True)
class ForwardingState:
    connections: Mapping[str, Connection]
    balancer: Choice | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about the plan, such as a service that is left unprotected."""
    routes: Routes | None = None
    igp: Igp | None = None
    """With one, a lab's nodes find the routes themselves."""
    supervision: Supervision | None = None
    spare_labels: Mapping[str, range] = field(default_factory=dict)
    """By node, all the labels that this state and those after it can use, if LSPs may move."""
    metrics: Mapping[str, float] = field(default_factory=dict)
    """The scheme's own figures about its plan."""

    def lsps(self) -> Iterator[Lsp]:
        for connection in self.connections.values():
            yield from connection.lsps.values()

    def lsp(self, lsp: LspId) -> Lsp:
        if lsp.role == PROBE and self.supervision:
            return self.supervision.probes[lsp.service]
        return self.connections[lsp.service].lsps[lsp.role]

    @property
    def probes(self) -> list[Lsp]:
        return list(self.supervision.probes.values()) if self.supervision else []

    @cached_property
    def watched(self) -> Mapping[LspId, Protection]:
        """The LSPs that have BFD, and its timers."""
        return {
            lsp.id: connection.protection
            for connection in self.connections.values()
            if connection.protection
            for lsp in connection.lsps.values()
        } | {lsp.id: self.supervision.timers for lsp in self.probes if self.supervision}

    @cached_property
    def lsps_over(self) -> Mapping[DirectedLink, list[Lsp]]:
        """The LSPs that use each hop, in either of their directions."""
        over: dict[DirectedLink, list[Lsp]] = {}
        for lsp in self.lsps():
            for dlink in lsp.labels:
                over.setdefault(dlink, []).append(lsp)
        return over

    def cc_bps(self, dlink: DirectedLink) -> float:
        """What continuity checks take of a hop."""
        lsps = (LspId(dlink.link, PROBE), *(lsp.id for lsp in self.lsps_over.get(dlink, [])))
        timers = filter(None, map(self.watched.get, lsps))
        return sum(CC_FRAME_BITS / (each.interval_s * MEAN_JITTER) for each in timers)

    @cached_property
    def label_table(self) -> Mapping[tuple[str, int], LabelEntry]:
        """Keyed by node and incoming label."""
        return {
            key: entry for lsp in (*self.lsps(), *self.probes) for key, entry in label_entries(lsp)
        }

    @cached_property
    def label_spans(self) -> Mapping[str, range]:
        """The stretch of labels for which each node needs room."""
        spans: dict[str, range] = {}
        for node, label in sorted(self.label_table):
            spans[node] = range(spans[node].start if node in spans else label, label + 1)
        return spans | dict(self.spare_labels)
