"""Selections: how the ingress divides a service's traffic among the roles of its transport.

`Fixed`, `Protected` and `AisProtected` have a selector at each end, which puts all traffic on one
role and which the node's agents may move. `Hashed` and `Metered` use several roles at once: the
first decides flow by flow, and the second packet by packet. `Engineered` does either, separately at
each end, and can police each role.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from typing import ClassVar, NamedTuple

from routing.forwarding.bfd import BfdTimers
from routing.forwarding.lsps import Role
from routing.forwarding.transports import ReservedLspTransport, Transport
from traffic.calls import MAX_CONCURRENT_CALLS
from traffic.services import Service

MAX_BUCKETS = MAX_CONCURRENT_CALLS
_UNKNOWN_FLOWS = 64


class Offer(NamedTuple):
    """One direction's traffic as it reaches the ingress, and the state of the selector there."""

    stream: Service
    frame_bps: float
    selected: str
    active_flows: Collection[int] | None
    """The flows that have a call in progress, or None if all flows count."""


@dataclass(frozen=True)
class Ingress:
    """How one end divides its traffic: into buckets, each of which has a role."""

    buckets: tuple[str | None, ...]
    """The role of each bucket. The ingress refuses the traffic of a bucket that has None."""
    by_packet: bool = False
    """Whether packets take the buckets in turn, rather than the bucket of their flow."""
    policers_bps: Mapping[str, float] = field(default_factory=dict)
    """The frame rate beyond which the ingress drops a role's traffic, if it is policed."""

    def shares(self, roles: Sequence[str], offer: Offer) -> dict[str, float]:
        parts = Counter[str | None]()
        if self.by_packet or len(self.buckets) == 1:
            parts.update(self.buckets)
        elif offer.active_flows is None:
            for role, number in zip(self.buckets, flows_by_bucket(offer.stream), strict=True):
                parts[role] += number
        else:
            parts.update(self.buckets[flow] for flow in offer.active_flows)
        total, frame_bps = parts.total() or 1, offer.frame_bps or 1
        return {
            role: min(parts[role] / total, self.policers_bps.get(role, math.inf) / frame_bps)
            for role in roles
        }


@dataclass(frozen=True)
class Selection:
    """The questions that every selection answers. The defaults suit a single selector."""

    requirement: ClassVar[str]
    """What a datapath must be able to do, in words that complete "the scheme needs ..."."""
    has_standby: ClassVar[bool] = False
    switches_on_ais: ClassVar[bool] = False
    depends_on_flows: ClassVar[bool] = False
    """Whether the shares change as single flows start and stop."""
    depends_on_rate: ClassVar[bool] = False
    """Whether the shares change with the rate that is offered."""

    def check(self, transport: Transport) -> None:
        """Raises ValueError if this selection cannot be combined with the transport."""

    @property
    def lsp_bfd(self) -> BfdTimers | None:
        """The timers of the BFD session on each LSP, or None if the LSPs have no BFD."""
        return None

    @property
    def bridges_both(self) -> bool:
        """Whether the ingress sends a copy of every packet on each role."""
        return False

    @property
    def merges(self) -> bool:
        """Whether the egress delivers what arrives by any role, and not only by the selected."""
        return True

    def ingress(self, at_source: bool) -> Ingress | None:
        """Returns the buckets and the policers of one end, or None if it has no buckets."""
        return None

    def shares(self, roles: Sequence[str], offer: Offer) -> dict[str, float]:
        """Returns each role's share of the traffic. What is refused or policed is in no share."""
        return {role: float(role == offer.selected or self.bridges_both) for role in roles}

    def main_role(self, shares: Mapping[str, float], selected: str) -> str:
        """Returns the one role that a status display says the service is on."""
        return selected

    def planned_share(self, share: float) -> float:
        """Returns the share of the rate that a plan shows for a role which now carries `share`."""
        return share


@dataclass(frozen=True)
class Fixed(Selection):
    """All traffic takes the first role. A controller may still move that role's path."""

    requirement: ClassVar[str] = "forwarding"


class Architecture(StrEnum):
    ONE_TO_ONE = "1:1"
    ONE_PLUS_ONE = "1+1"
    ONE_TO_N = "1:N"


class Mode(StrEnum):
    """The two modes of the PSC protocol (RFC 7271 s9.2)."""

    PSC = "psc"
    APS = "aps"


@dataclass(frozen=True)
class Protected(Selection):
    """MPLS-TP linear protection: BFD monitors both LSPs, and PSC moves both selectors."""

    requirement: ClassVar[str] = "protection selectors"
    has_standby: ClassVar[bool] = True

    architecture: Architecture = Architecture.ONE_TO_ONE
    bfd: BfdTimers = field(default_factory=BfdTimers)
    revertive: bool = True
    wait_to_restore_s: float = 1.0
    hold_off_s: float = 0.0
    damping_s: float = 0.3
    psc_rapid_s: float = 0.0033
    psc_repeat_s: float = 5.0
    merging: bool = False
    """Whether the egress accepts both LSPs, so that a planned switch loses nothing."""
    mode: Mode = Mode.PSC
    degrade_below: float = 0.5
    """The share of its nominal capacity below which a link degrades the LSPs that cross it."""

    def __post_init__(self) -> None:
        for name in ("wait_to_restore_s", "hold_off_s", "damping_s"):
            if not (isinstance(value := getattr(self, name), int | float) and value >= 0):
                raise ValueError(f"{name} must be a number of seconds, not {value!r}")

    def check(self, transport: Transport) -> None:
        _require_protection_pair(transport)

    @property
    def lsp_bfd(self) -> BfdTimers:
        return self.bfd

    @property
    def bridges_both(self) -> bool:
        return self.architecture is Architecture.ONE_PLUS_ONE

    @property
    def merges(self) -> bool:
        return self.merging

    def planned_share(self, share: float) -> float:
        """Either LSP must be able to carry the whole service."""
        return 1


@dataclass(frozen=True)
class AisProtected(Selection):
    """Path protection without PSC: each end switches when it receives AIS on the LSP in use."""

    requirement: ClassVar[str] = "a distributed control plane"
    has_standby: ClassVar[bool] = True
    switches_on_ais: ClassVar[bool] = True

    def check(self, transport: Transport) -> None:
        _require_protection_pair(transport)


def _require_protection_pair(transport: Transport) -> None:
    lsps = transport.lsps
    if tuple(lsps) != tuple(Role) or not all(lsp.is_co_routed for lsp in lsps.values()):
        raise ValueError("protection needs two co-routed LSPs: `working`, and then `protection`")


@dataclass(frozen=True)
class _Bucketed(Selection):
    depends_on_flows: ClassVar[bool] = True

    def shares(self, roles: Sequence[str], offer: Offer) -> dict[str, float]:
        ingress = self.ingress(at_source=not offer.stream.is_reverse)
        assert ingress
        return ingress.shares(roles, offer)

    def main_role(self, shares: Mapping[str, float], selected: str) -> str:
        return max(shares, key=shares.__getitem__)


@dataclass(frozen=True)
class Hashed(_Bucketed):
    """The ingress hashes each flow into a bucket, and each bucket has a role.

    The hash is the low bits of the source's port, less the lowest, because Linux gives TCP clients
    even ports. OpenFlow can match that as well as eBPF can. A flow's replies take the same role.
    """

    requirement: ClassVar[str] = "hashing of flows"

    buckets: tuple[str | None, ...] = ()
    """The role of each bucket. The ingress refuses the flows of a bucket that has None."""

    def ingress(self, at_source: bool) -> Ingress:
        return Ingress(self.buckets)


@dataclass(frozen=True)
class Engineered(_Bucketed):
    """Each end has its own buckets and policers. Flows are hashed as under `Hashed`."""

    requirement: ClassVar[str] = "policers"
    depends_on_rate: ClassVar[bool] = True

    forward: Ingress
    reverse: Ingress

    def ingress(self, at_source: bool) -> Ingress:
        return self.forward if at_source else self.reverse


def flows_by_bucket(service: Service) -> tuple[int, ...]:
    """Returns how many of the service's flows fall into each bucket.

    The steady sender fills the buckets in turn, and other senders are assumed to do as well.
    """
    is_unknown = not service.sender.generates and service.flows == 1
    return _spread(_UNKNOWN_FLOWS if is_unknown else service.flows)


@cache
def _spread(flows: int) -> tuple[int, ...]:
    buckets = min(1 << (flows - 1).bit_length(), MAX_BUCKETS)
    return tuple(len(range(bucket, flows, buckets)) for bucket in range(buckets))


@dataclass(frozen=True)
class Metered(Selection):
    """The source fills each role up to the rate of its meter, and the last role takes the rest.

    The reverse direction is not metered, and takes the first role.
    """

    requirement: ClassVar[str] = "meters that spill from one LSP to the next"
    depends_on_rate: ClassVar[bool] = True

    rates_bps: Mapping[str, float]
    """The frame rate of each role's meter."""

    def check(self, transport: Transport) -> None:
        if not isinstance(transport, ReservedLspTransport):
            raise ValueError("meters need LSPs with reservations")

    def shares(self, roles: Sequence[str], offer: Offer) -> dict[str, float]:
        if offer.stream.is_reverse or not offer.frame_bps:
            return super().shares(roles, offer)
        shares, left = {}, 1.0
        for role in roles[:-1]:
            shares[role] = min(self.rates_bps[role] / offer.frame_bps, left)
            left -= shares[role]
        return shares | {roles[-1]: left}
