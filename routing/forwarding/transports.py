"""Transports: what provides a service's paths, which is either LSPs or planes of IP routes.

An LSP's path is explicit, and belongs to its service. A plane's paths follow from routes that all
services share, so they are found by walking those routes. The transport also sets the headers that
each packet bears, and the counters that the results show.
"""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import ClassVar, NamedTuple, Self

from routing.forwarding.lsps import Lsp
from routing.forwarding.packets import CONTROL_WORD_BYTES, ETHERNET_BYTES, LABEL_BYTES, Walk
from routing.forwarding.routes import Routes
from topologies.network import DirectedLink
from traffic.services import Service


class PlannedRole(NamedTuple):
    """How a plan describes one path of a role. Rates count IP bytes."""

    name: str
    plane: int | None
    rate_bps: float | None


class Transport(ABC):
    """The questions that every transport answers."""

    requirement: ClassVar[str]
    """What a datapath must be able to do, in words that complete "the scheme needs ..."."""
    can_loop: ClassVar[bool] = False
    """Whether nodes route hop by hop, so that results count loops and TTL expiries."""
    alternates_labels: ClassVar[bool] = True
    """Whether a role that moves takes back the labels that it had before its last move."""

    lsps: Mapping[str, Lsp]
    """The LSP of each role. A transport that switches no labels has none."""

    @property
    @abstractmethod
    def roles(self) -> tuple[str, ...]:
        """The names of the paths, which stay the same for as long as a lab lasts."""

    @property
    @abstractmethod
    def overhead_bytes(self) -> int:
        """The bytes that a link carries beyond each IP packet."""

    @abstractmethod
    def paths(
        self,
        stream: Service,
        role: str,
        routes: Routes,
        flows: int,
        repairing: Container[DirectedLink],
    ) -> Iterator[Walk]:
        """Yields the paths over which `flows` flows of the stream spread, within one role."""

    def roles_from(self, end: str) -> tuple[str, ...]:
        """Returns the roles that can carry what `end` sends."""
        return self.roles

    @property
    def protects_locally(self) -> bool:
        """Whether some traffic survives a link's failure without any change of selection."""
        return False

    @property
    def counted_roles(self) -> Mapping[str, bool]:
        """The roles whose packets the results count separately, and whether each is protected."""
        return {}

    def replicas(self, role: str) -> Mapping[DirectedLink, DirectedLink]:
        """Returns the parallel link that carries a copy, for each link that the role replicates."""
        return {}

    def priority_boost(self, role: str, at_source: bool) -> int:
        """Returns by how many classes the role's traffic ranks above the connection's own."""
        return 0

    def expected_share(self, service: Service, role: str, share: float) -> float:
        """Returns the role's expected share of the traffic, given its `share` at the start."""
        return share

    def planned_role(self, role: str, rate_bps: float | None, routes: Routes) -> PlannedRole:
        """Describes a path of the role to which the selection would give `rate_bps`."""
        return PlannedRole(str(role), None, rate_bps)


@dataclass(frozen=True)
class Pseudowire:
    """Carries the customer's Ethernet frames beneath an inner label and a control word."""

    requirement: ClassVar[str] = "Ethernet pseudowires"

    labels: Mapping[str, int]
    """The inner label that each end expects."""


def lsp_overhead_bytes(has_pseudowire: bool, is_sequenced: bool = False) -> int:
    """Returns the bytes that an LSP adds to each IP packet on a link."""
    if has_pseudowire:
        return 2 * (ETHERNET_BYTES + LABEL_BYTES) + CONTROL_WORD_BYTES
    return ETHERNET_BYTES + LABEL_BYTES + CONTROL_WORD_BYTES * is_sequenced


@dataclass(frozen=True)
class LspTransport(Transport):
    """Each role is an LSP. The LSPs carry IP packets, or the frames of a pseudowire."""

    requirement: ClassVar[str] = "label switching"
    is_sequenced: ClassVar[bool] = False
    """Whether every frame has a control word with a sequence number."""

    lsps: Mapping[str, Lsp]
    pseudowire: Pseudowire | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(self.lsps)

    @property
    def overhead_bytes(self) -> int:
        own_bytes = lsp_overhead_bytes(self.pseudowire is not None, self.is_sequenced)
        return own_bytes + LABEL_BYTES * self.is_tunnelled

    @cached_property
    def is_tunnelled(self) -> bool:
        return any(lsp.tunnel for lsp in self.lsps.values())

    def paths(
        self,
        stream: Service,
        role: str,
        routes: Routes,
        flows: int,
        repairing: Container[DirectedLink],
    ) -> Iterator[Walk]:
        yield Walk(self.lsps[role].repaired(stream.src, repairing))

    @property
    def protects_locally(self) -> bool:
        return any(lsp.bypasses.keys() >= set(lsp.path) for lsp in self.lsps.values())

    def replicas(self, role: str) -> Mapping[DirectedLink, DirectedLink]:
        return self.lsps[role].replicas

    def with_lsps(self, *lsps: Lsp) -> Self:
        """Returns this transport with each of these LSPs in place of the one that had its role."""
        return replace(self, lsps={**self.lsps, **{lsp.id.role: lsp for lsp in lsps}})


@dataclass(frozen=True, kw_only=True)
class OneWayLspTransport(LspTransport):
    """Each direction has its own one-way LSPs, as in RSVP-TE. An unused role has none."""

    requirement: ClassVar[str] = "one-way LSPs"
    alternates_labels: ClassVar[bool] = False

    roles_by_end: Mapping[str, tuple[str, ...]]

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(chain.from_iterable(self.roles_by_end.values()))

    def roles_from(self, end: str) -> tuple[str, ...]:
        return self.roles_by_end[end]

    def paths(
        self,
        stream: Service,
        role: str,
        routes: Routes,
        flows: int,
        repairing: Container[DirectedLink],
    ) -> Iterator[Walk]:
        if role in self.lsps:
            yield from super().paths(stream, role, routes, flows, repairing)


class Reservation(NamedTuple):
    protected: bool
    """Whether what the source sends on the LSP is replicated, and served before other traffic."""
    rate_bps: float
    """The reserved rate, without headers."""


@dataclass(frozen=True, kw_only=True)
class ReservedLspTransport(LspTransport):
    """Each LSP has reserved capacity. Frames are numbered, so that copies can be eliminated."""

    requirement: ClassVar[str] = "frame replication and elimination"
    is_sequenced: ClassVar[bool] = True

    reservations: Mapping[str, Reservation]

    @property
    def protects_locally(self) -> bool:
        return any(self.counted_roles.values())

    @property
    def counted_roles(self) -> Mapping[str, bool]:
        return {role: each.protected for role, each in self.reservations.items()}

    def priority_boost(self, role: str, at_source: bool) -> int:
        return at_source and self.reservations[role].protected

    def expected_share(self, service: Service, role: str, share: float) -> float:
        """No call has been admitted at the start, but calls will come to fill the reservations."""
        if service.calls and service.rate_bps:
            return self.reservations[role].rate_bps / service.rate_bps
        return share

    def planned_role(self, role: str, rate_bps: float | None, routes: Routes) -> PlannedRole:
        protected, reserved_bps = self.reservations[role]
        return PlannedRole("protected" if protected else "unprotected", None, reserved_bps)


@dataclass(frozen=True)
class IpTransport(Transport):
    """Each role is a plane of the forwarding state's IP routes."""

    requirement: ClassVar[str] = "IP routing"
    can_loop: ClassVar[bool] = True

    planes: tuple[str, ...]
    """The role of each plane, in the order of the planes."""
    lsps: Mapping[str, Lsp] = field(default_factory=dict, init=False)

    @property
    def roles(self) -> tuple[str, ...]:
        return self.planes

    @property
    def overhead_bytes(self) -> int:
        return ETHERNET_BYTES

    def paths(
        self,
        stream: Service,
        role: str,
        routes: Routes,
        flows: int,
        repairing: Container[DirectedLink],
    ) -> Iterator[Walk]:
        return routes.walks(stream.name, stream.src, stream.dst, self.planes.index(role), flows)

    def planned_role(self, role: str, rate_bps: float | None, routes: Routes) -> PlannedRole:
        return PlannedRole(str(role), self.planes.index(role) if routes.marked else None, rate_bps)
