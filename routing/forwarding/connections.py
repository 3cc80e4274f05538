"""A connection: the transport and the selection that together carry one service.

The selection says which share of a stream each role gets, and the transport says which paths that
role takes. A connection multiplies the two into `PathShare`s, for the simulator and the dashboard,
and into `PlannedPath`s, for `rainfade plan`. Every question is asked of one direction.
"""

from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from routing.forwarding.lsps import Lsp
from routing.forwarding.packets import EVENLY, MAX_ROLES, OAM_CLASS
from routing.forwarding.routes import Routes
from routing.forwarding.selections import Fixed, Offer, Selection
from routing.forwarding.transports import LspTransport, PlannedRole, Transport
from topologies.network import DirectedLink, Path
from traffic.services import Service


def traffic_classes(services: Iterable[Service]) -> dict[float, int]:
    """Returns the traffic class, and so the queue, of each criticality.

    There are seven classes. With more criticalities than that, adjacent ones share a class.
    """
    levels = sorted({service.criticality for service in services})
    classes = min(len(levels), OAM_CLASS)
    return {level: i * classes // len(levels) for i, level in enumerate(levels)}


class PathShare(NamedTuple):
    """A path, and the share of a stream that takes it. A standby path has a share of 0."""

    role: str
    path: Path
    share: float
    delivers: bool = True


class PlannedPath(NamedTuple):
    """One line of a plan: a path, with the IP rate that it is meant to carry in each direction."""

    role: PlannedRole
    path: Path
    reverse_bps: float


@dataclass(frozen=True)
class Connection:
    """Carries one service. An illegal pair of transport and selection raises ValueError."""

    service: str
    ends: tuple[str, str]
    transport: Transport
    selection: Selection = field(default_factory=Fixed)
    traffic_class: int = 0

    def __post_init__(self) -> None:
        for paths in (len(self.roles_from(end)) for end in self.ends):
            if not 1 <= paths <= MAX_ROLES:
                raise ValueError(f"a service needs from 1 to {MAX_ROLES} paths, not {paths}")
        self.selection.check(self.transport)

    @property
    def roles(self) -> tuple[str, ...]:
        """The names of the paths. A selector starts on the first."""
        return self.transport.roles

    @property
    def lsps(self) -> Mapping[str, Lsp]:
        return self.transport.lsps

    @property
    def overhead_bytes(self) -> int:
        return self.transport.overhead_bytes

    @property
    def is_protected(self) -> bool:
        """Whether a standby path, bypasses or replication protect some of the traffic."""
        return self.selection.has_standby or self.transport.protects_locally

    def roles_from(self, end: str) -> tuple[str, ...]:
        return self.transport.roles_from(end)

    def tunnel_of(self, role: str) -> str | None:
        """Returns the name of the tunnel that the role's LSP rides, if it rides one."""
        lsp = self.lsps.get(role)
        return lsp.tunnel.id.name if lsp and lsp.tunnel else None

    def far_end(self, end: str) -> str:
        src, dst = self.ends
        return dst if end == src else src

    def class_of(self, role: str, end: str) -> int:
        """Returns the traffic class of what `end` sends on the role."""
        return self.traffic_class + self.transport.priority_boost(role, end == self.ends[0])

    def with_lsps(self, *lsps: Lsp) -> "Connection":
        """Returns this connection with each of these LSPs in place of the one that had its role."""
        if not isinstance(self.transport, LspTransport):
            raise ValueError(f"{self.service} is not carried by LSPs")
        return replace(self, transport=self.transport.with_lsps(*lsps))

    def shares(
        self,
        stream: Service,
        selected: str | None = None,
        active_flows: Collection[int] | None = None,
        frame_bps: float | None = None,
    ) -> dict[str, float]:
        """Returns each role's share of a stream, which is a service or its `reverse`.

        `selected` is the role that the ingress's selector is on, `active_flows` are the flows that
        have a call in progress, and `frame_bps` is the offered rate. All default to the plan's.
        """
        roles = self.roles_from(stream.src)
        frame_bps = frame_bps or stream.frame_bps(self.overhead_bytes)
        offer = Offer(stream, frame_bps, selected or roles[0], active_flows)
        return self.selection.shares(roles, offer)

    def path_shares(
        self,
        stream: Service,
        routes: Routes,
        shares: Mapping[str, float],
        flows: int = EVENLY,
        repairing: Container[DirectedLink] = (),
    ) -> Iterator[PathShare]:
        """Spreads each role's share over the paths that the role now takes."""
        for role, share in shares.items():
            for walk in self.transport.paths(stream, role, routes, flows, repairing):
                yield PathShare(role, walk.path, share * walk.share, not walk.fault)

    def planned_paths(self, service: Service, routes: Routes) -> Iterator[PlannedPath]:
        """Yields each path of the service with the rates that a plan shows for it.

        The one-way paths of the reverse direction are left out if that has no rate.
        """
        transport, selection = self.transport, self.selection
        forward, reverse = (self.shares(stream) for stream in service.streams)
        for role in self.roles if service.reverse_rate_bps else forward:
            reverse_share = transport.expected_share(service, role, reverse.get(role, 0))
            stream = service if role in forward else service.reverse
            for walk in transport.paths(stream, role, routes, EVENLY, ()):
                share = selection.planned_share(forward.get(role, 0) * walk.share)
                yield PlannedPath(
                    transport.planned_role(
                        role, service.rate_bps and service.rate_bps * share, routes
                    ),
                    walk.path,
                    service.reverse_rate_bps * selection.planned_share(reverse_share * walk.share),
                )

    def planned_loads(
        self, service: Service, routes: Routes
    ) -> Iterator[tuple[DirectedLink, float]]:
        """Yields the frame rates that the service is expected to put on links, copies included."""
        for stream in (each for each in service.streams if each.rate_bps):
            frame_bps = stream.frame_bps(self.overhead_bytes)
            shares = {
                role: self.transport.expected_share(service, role, share)
                for role, share in self.shares(stream).items()
            }
            for role, path, share, _ in self.path_shares(stream, routes, shares):
                replicas = self.transport.replicas(role)
                for dlink in (*path, *(replicas[each] for each in path if each in replicas)):
                    yield dlink, frame_bps * share
