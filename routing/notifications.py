"""The notifications that nodes and the operator send to a controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from topologies.network import DirectedLink


@dataclass(frozen=True)
class CapacityNotification:
    """A radio has changed its ACM mode. A capacity of 0 means that it has lost the signal."""

    dlink: DirectedLink
    capacity_bps: float


@dataclass(frozen=True)
class FaultNotification:
    """A directed link has a fault, or no longer has it.

    `continuity` says that the sending node has found the link failed, in either direction, and is
    repairing it locally. `reception` says that the receiving node has lost this direction's BFD.
    """

    dlink: DirectedLink
    fault: Literal["carrier", "continuity", "hellos", "reception"]
    failed: bool


@dataclass(frozen=True)
class LevelNotification:
    """A radio has reported a new received level."""

    dlink: DirectedLink
    level_dbm: float


@dataclass(frozen=True)
class CostNotification:
    """The operator has costed a link out, or back in."""

    link: str
    out: bool


@dataclass(frozen=True)
class AisNotification:
    """A service's head end has received AIS on its LSP."""

    service: str


@dataclass(frozen=True)
class RateNotification:
    """The nodes have measured these frame rates."""

    dlink_bps: Mapping[DirectedLink, float]
    """The rate that each directed link has carried."""
    service_bps: Mapping[str, float]
    """The rate that each service's customer has offered at the source."""
    reverse_bps: Mapping[str, float] = field(default_factory=dict)
    """The rate that each service's customer has offered at the sink, for the reverse direction."""


@dataclass(frozen=True)
class DemandNotification:
    """A customer is about to start a service's flows, or has ended them."""

    service: str
    active: bool
    flow: int | None = None
    """The one flow of a call, or None for all of the service's flows."""


Notification = (
    CapacityNotification
    | FaultNotification
    | LevelNotification
    | CostNotification
    | AisNotification
    | RateNotification
    | DemandNotification
)
