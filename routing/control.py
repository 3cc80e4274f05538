"""A controller turns notifications into forwarding states. It has no sockets and no clock.

Its driver calls `handle` for each notification, and then `decide` once for the whole batch. It also
calls `decide` at `deadline_s`. Whenever `decide` has replaced `state`, the driver installs the new
state in the FIB, and records the returned decisions as events.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from routing.forwarding import ForwardingState, Hashed, IpTransport
from routing.link_states import LinkStates
from routing.notifications import (
    CapacityNotification,
    CostNotification,
    FaultNotification,
    Notification,
)
from routing.reasons import Explanation
from routing.walk import walks
from topologies.errors import some
from topologies.network import Network, Path
from traffic.services import Service


@dataclass(frozen=True)
class Decision:
    """Something that a controller did. docs/results.md lists the fields of each kind."""

    kind: Literal["switch", "admission", "policer", "converged"]
    service: str | None = None
    role: str | None = None
    why: Explanation | None = None
    state: str | None = None
    flows: int | None = None
    node: str | None = None
    """The node that acted, unless that is the service's source."""
    links: tuple[str, ...] | None = None
    share: float | None = None

    @classmethod
    def moved(
        cls, network: Network, lsp: tuple[str, str], path: Path, why: Explanation
    ) -> "Decision":
        """Returns the decision that has moved the LSP of a service and role to `path`."""
        why = why.adding(f"now {network.path_text(path)}")
        return cls("switch", lsp[0], str(lsp[1]), why, links=_links([path]))


class Controller(ABC):
    """A new controller holds the planned state. It is pickled, so that each run gets a copy."""

    state: ForwardingState
    needs_rates = False
    """Whether nodes must send a `RateNotification` as their measurements change."""
    needs_levels = False
    """Whether radios must report each new received level, and not only each new ACM mode."""
    needs_hellos = True
    """Whether neighbours must exchange hellos, so that a silent cut is notified too."""
    obeys_costs = True
    """Whether the controller reroutes when the operator costs a link out."""
    models_detection = False
    """Whether it models detection delays itself, so the simulator must notify faults at once."""

    def __init__(self, network: Network, services: Sequence[Service], reaction_s: float) -> None:
        self.network = network
        self.services = {service.name: service for service in services}
        self.links = LinkStates(network, reaction_s)
        self.origin_s = 0.0
        """The time at which the scenario began, from which periodic timers count."""
        self._timer_s: float | None = None

    def handle(self, notification: Notification, now_s: float) -> None:
        """Takes note of a notification. Acting waits for `decide`, since many may come at once."""
        if isinstance(notification, CapacityNotification | FaultNotification):
            self.links.handle(notification, now_s)
        elif isinstance(notification, CostNotification):
            self.links.set_cost(notification)

    def begin(self, start_s: float) -> None:
        """Takes note that the scenario plays from `start_s`."""
        self.origin_s = start_s

    def for_a_lab(self) -> "Controller":
        """Returns the controller to use in a lab's own process. It may be this one, changed.

        There, real daemons may do some of its work, and routes lead to every node, not only to the
        ends of services.
        """
        return self

    @abstractmethod
    def decide(self, now_s: float) -> list[Decision]:
        """Replaces `state` if it must change, and returns the decisions to record."""

    @property
    def deadline_s(self) -> float | None:
        """The time at which `decide` must run even if no notification has come."""
        times_s = (self.links.deadline_s, self._timer_s)
        return min((each for each in times_s if each is not None), default=None)

    def _await_tick(self, now_s: float, period_s: float) -> None:
        """Arms the next tick of a periodic timer, which runs only while it has work to do."""
        if self._timer_s is None:
            ticks = (now_s - self.origin_s) / period_s + 1e-6
            self._timer_s = self.origin_s + (ticks // 1 + 1) * period_s

    def _has_ticked(self, now_s: float) -> bool:
        if self._timer_s is None or now_s < self._timer_s:
            return False
        self._timer_s = None
        return True


def reroutes(
    network: Network, old: ForwardingState, new: ForwardingState, why: Explanation
) -> Iterator[Decision]:
    """Yields a decision for each service and plane whose traffic the new IP routes have moved."""
    for name, connection in new.connections.items():
        if not isinstance(connection.transport, IpTransport):
            continue
        if connection is old.connections[name] and new.routes.agrees_with(
            old.routes, *connection.ends
        ):
            continue
        selection = connection.selection
        for role in connection.roles:
            if isinstance(selection, Hashed) and role not in selection.buckets:
                continue
            before, after = (list(walks(s, name, connection.ends[0], role)) for s in (old, new))
            if before != after:
                outcomes = [each.fault or network.path_text(each.path) for each in after]
                links = _links(each.path for each in after)
                yield Decision(
                    "switch", name, role, why.adding(f"now {some(outcomes, 2)}"), links=links
                )


def _links(paths: Iterable[Path]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(dlink.link for path in paths for dlink in path))
