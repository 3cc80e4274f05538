"""A controller hears what nodes report, and keeps the forwarding state that it calls for.

It has no sockets and no clock. Whoever drives it pushes each new `state` to a datapath.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from routing.forwarding import ForwardingState
from routing.walk import walks
from topologies.errors import some
from topologies.network import DirectedLink, Network
from topologies.units import rate_text
from traffic.services import Service

if TYPE_CHECKING:  # SciPy is slow to import, and most labs have no use for it
    from routing.graph import Graph, Weights


@dataclass(frozen=True)
class CapacityNotification:
    dlink: DirectedLink
    capacity_bps: float


@dataclass(frozen=True)
class FaultNotification:
    dlink: DirectedLink
    fault: Literal["carrier", "continuity", "hellos"]
    """What has been lost, or has come back."""
    failed: bool


@dataclass(frozen=True)
class CostNotification:
    """From the operator."""

    link: str
    out: bool


@dataclass(frozen=True)
class AisNotification:
    """A service's head end has been told, along its LSP, of a fault."""

    service: str


@dataclass(frozen=True)
class RateNotification:
    """Measured frame rates: what hops have carried, and what customers have offered."""

    dlink_bps: Mapping[DirectedLink, float]
    service_bps: Mapping[str, float]
    reverse_bps: Mapping[str, float] = field(default_factory=dict)
    """By service, what is offered at its sink for the way back."""


@dataclass(frozen=True)
class DemandNotification:
    """A customer is about to start a service's flows, or has ended them."""

    service: str
    active: bool
    flow: int | None = None
    """For a call, which one. Otherwise it is about all."""


Notification = (
    CapacityNotification
    | FaultNotification
    | CostNotification
    | AisNotification
    | RateNotification
    | DemandNotification
)


@dataclass(frozen=True)
class Decision:
    """For the record. docs/results.md lists the fields that each kind has."""

    kind: Literal["switch", "admission", "converged"]
    service: str | None = None
    role: str | None = None
    cause: str | None = None
    state: str | None = None
    flows: int | None = None
    node: str | None = None
    """By default the service's source."""


class LinkStates:
    """The links as they are reported, and as routing believes them to be `reaction_s` later.

    A link that fails in one direction is no use in the other. A change that does not last for the
    reaction time is never believed, as OSPF's dead timer would not have run out.
    """

    def __init__(self, network: Network, reaction_s: float) -> None:
        self._reaction_s = reaction_s
        self.radio_bps = {
            dlink: network.links[dlink.link].capacity_bps for dlink in network.directed_links
        }
        self._faults: dict[str, set[tuple[DirectedLink, str]]] = {
            link: set() for link in network.links
        }
        self._due_s: dict[str, float] = {}
        self._causes: dict[str, str] = {}
        self.capacity_bps = dict(self.radio_bps)
        self.no_carrier: frozenset[str] = frozenset()
        self.declared_down: frozenset[str] = frozenset()
        self.costed_out: frozenset[str] = frozenset()
        self._recosted: list[str] = []

    def set_cost(self, notification: CostNotification) -> None:
        """It takes no reaction time."""
        if notification.out != (notification.link in self.costed_out):
            self.costed_out ^= {notification.link}
            self._recosted.append(
                f"{notification.link} is costed {'out' if notification.out else 'in'}"
            )

    def weigh(self, graph: "Graph", costs: "Weights") -> "Weights":
        """The costs, as routing believes the links to be."""
        last_resort = float(costs[costs < math.inf].sum())
        return graph.without(graph.without(costs, self.costed_out, last_resort), self.declared_down)

    def handle(self, notification: CapacityNotification | FaultNotification, now_s: float) -> None:
        dlink, link, faults = (
            notification.dlink,
            notification.dlink.link,
            self._faults[notification.dlink.link],
        )
        if isinstance(notification, CapacityNotification):
            self.radio_bps[dlink] = notification.capacity_bps
            (faults.discard if notification.capacity_bps else faults.add)((dlink, "signal"))
        else:
            (faults.add if notification.failed else faults.discard)((dlink, notification.fault))
        lost = {fault for _, fault in faults}
        self.no_carrier = self.no_carrier - {link} | ({link} if "carrier" in lost else set())
        for each in (dlink, dlink.back):
            capacity_bps = 0 if faults else self.radio_bps[each]
            if capacity_bps != self.capacity_bps[each]:
                self.capacity_bps[each] = capacity_bps
                has = f"has lost its {min(lost)}" if lost else f"has {rate_text(capacity_bps)}"
                self._causes[link] = f"{link} {has}"
        if bool(faults) == (link in self.declared_down):
            self._due_s.pop(link, None)
        else:
            self._due_s.setdefault(link, now_s + self._reaction_s)

    def take_changes(self) -> str | None:
        """In words, what has become of `capacity_bps` since this was last asked."""
        causes, self._causes = self._causes, {}
        return some(list(causes.values()), 3) or None

    def converge(self, now_s: float) -> str | None:
        """Brings `declared_down` up to date, and says how it has changed."""
        due = [link for link, due_s in self._due_s.items() if due_s <= now_s]
        for link in due:
            del self._due_s[link]
        self.declared_down ^= frozenset(due)
        told = [
            f"{link} has been {'down' if link in self.declared_down else 'up'} "
            f"for {self._reaction_s:g} s"
            for link in due
        ]
        told, self._recosted = self._recosted + told, []
        return some(told, 3) or None

    @property
    def deadline_s(self) -> float | None:
        return min(self._due_s.values(), default=None)


class Controller(ABC):
    """A new one has the planned state. It must be possible to pickle it."""

    state: ForwardingState
    needs_rates = False
    obeys_costs = True
    hellos = True
    """Whether nodes must greet each other, to report a silent cut."""
    models_detection = False
    """Whether it is a model that is to be told of every failure as it happens."""

    def __init__(self, network: Network, services: Sequence[Service], reaction_s: float) -> None:
        self.network = network
        self.services = {service.name: service for service in services}
        self.links = LinkStates(network, reaction_s)
        self.origin_s = 0.0
        """When the scenario began, from which periodic timers count."""
        self._timer_s: float | None = None

    def handle(self, notification: Notification, now_s: float) -> None:
        """News is acted on at the next `decide`, since much of it may come at once."""
        if isinstance(notification, CapacityNotification | FaultNotification):
            self.links.handle(notification, now_s)
        elif isinstance(notification, CostNotification):
            self.links.set_cost(notification)

    def for_a_lab(self) -> "Controller":
        return self

    @abstractmethod
    def decide(self, now_s: float) -> list[Decision]:
        """To be called after news, and at the deadline. It replaces `state` if that must change."""

    @property
    def deadline_s(self) -> float | None:
        times_s = (self.links.deadline_s, self._timer_s)
        return min((each for each in times_s if each is not None), default=None)

    def _await_tick(self, now_s: float, period_s: float) -> None:
        """A periodic timer, which runs only while it has something to do."""
        if self._timer_s is None:
            ticks = (now_s - self.origin_s) / period_s + 1e-6
            self._timer_s = self.origin_s + (ticks // 1 + 1) * period_s

    def _has_ticked(self, now_s: float) -> bool:
        if self._timer_s is None or now_s < self._timer_s:
            return False
        self._timer_s = None
        return True


def reroutes(
    network: Network, old: ForwardingState, new: ForwardingState, why: str
) -> Iterator[Decision]:
    """The services whose traffic new routes have moved."""
    for name, connection in new.connections.items():
        for role in connection.planes:
            if connection.group and role not in connection.group:
                continue
            before, after = (list(walks(s, name, connection.ends[0], role)) for s in (old, new))
            if before != after:
                ways = [each.fault or network.path_text(each.dlinks) for each in after]
                yield Decision("switch", name, role, f"{why}; now {some(ways, 2)}")
