"""The base of controllers that keep one LSP for each service, and move it make-before-break.

`MovableLsps` holds the LSPs and their labels, for restoration, fast reroute and plug-ins alike.
`LspController` is its public form. It turns each batch of notifications into one call of `react`,
and then installs all the moves that `react` has asked for as a single new state.
"""

import inspect
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from routing.control import Controller, Decision
from routing.forwarding import ForwardingState, Lsp, LspId, Role
from routing.labels import Labels
from routing.link_states import LinkStates
from routing.notifications import Notification, RateNotification
from routing.reasons import Explanation, Reason
from topologies.errors import unknown
from topologies.network import DirectedLink, Network, Path
from traffic.services import Service


class MovableLsps(Controller):
    """Keeps one LSP for each service. A subclass decides when and where the LSPs move."""

    def __init__(self, network: Network, services: Sequence[Service], reaction_s: float) -> None:
        super().__init__(network, services, reaction_s)
        self._labels = Labels(network)

    def connect(self, paths: Mapping[str, Path]) -> None:
        """Plans the first state, in which each service has one LSP on the given path."""
        if not hasattr(self, "_labels"):
            raise ValueError("the constructor must first call super().__init__(network, services)")
        if missing := [name for name in self.services if name not in paths]:
            raise ValueError(f"connect() was given no path for the service {missing[0]}")
        connections = {
            name: self._labels.connect(service, {Role.WORKING: paths[name]}, movable=True)
            for name, service in self.services.items()
        }
        self.state = ForwardingState(connections, reserved_labels=self._labels.spans)

    def _lsp(self, service: str) -> Lsp:
        return self.state.connections[service].lsps[Role.WORKING]

    def _moved(self, service: str, path: Path) -> Lsp:
        return self._labels.move(LspId(service, Role.WORKING), path)

    def _install(self, lsps: Iterable[tuple[Lsp, Explanation]]) -> list[Decision]:
        """Puts the LSPs into a new state, and returns a decision for each whose path is new."""
        old, new, decisions = self.state.connections, {}, []
        for lsp, why in lsps:
            name = lsp.id.service
            new[name] = old[name].with_lsps(lsp)
            if lsp.path != self._lsp(name).path:
                decisions.append(Decision.moved(self.network, lsp.id, lsp.path, why))
        if new:
            self.state = replace(self.state, connections={**old, **new})
        return decisions


_RESERVED: dict[str, type] = {
    "network": Network,
    "services": dict,
    "links": LinkStates,
    "state": ForwardingState,
    "_labels": Labels,
    "_rates": RateNotification,
}


class LspController(MovableLsps):
    """A subclass calls `connect` in its constructor, and then calls `reroute` from `react`.

    This class is public: docs/plugins.md describes it.
    """

    def __init__(self, network: Network, services: Sequence[Service], reaction_s: float = 0):
        super().__init__(network, services, reaction_s)
        idle = dict.fromkeys(network.directed_links, 0.0), dict.fromkeys(self.services, 0.0)
        self._rates = RateNotification(*idle)
        self._now_s = 0.0
        self._rates_changed = False
        self._reroutes: dict[str, tuple[Path, str | None]] = {}

    def __init_subclass__(cls) -> None:
        try:
            inspect.signature(cls.react).bind("self", "now_s")
        except TypeError:
            raise TypeError(f"{cls.__name__}.react must take (self, now_s)") from None

    def __setattr__(self, name: str, value: Any) -> None:
        """Stops a subclass at the line where it reuses a name that this class depends on."""
        if not isinstance(value, _RESERVED.get(name, object)):
            raise AttributeError(f"LspController uses `self.{name}` itself; choose another name")
        super().__setattr__(name, value)

    @property
    def carried_bps(self) -> Mapping[DirectedLink, float]:
        """The frame rate that each directed link was last measured to carry."""
        return self._measured().dlink_bps

    @property
    def offered_bps(self) -> Mapping[str, float]:
        """The frame rate that each service's source was last measured to be offered."""
        return self._measured().service_bps

    def _measured(self) -> RateNotification:
        if not self.needs_rates:
            raise ValueError("rates are measured only if the class sets `needs_rates = True`")
        return self._rates

    @abstractmethod
    def react(self, now_s: float) -> None:
        """Runs as the scenario begins, after each change, and when `wake_after` has expired."""

    def path_of(self, service: str) -> Path:
        """Returns the service's path, including a move that `react` has just asked for."""
        return self._reroutes[service][0] if service in self._reroutes else self._lsp(service).path

    def reroute(self, service: str, path: Path, cause: str | None = None) -> None:
        """Moves both directions of the service to `path`, once `react` has returned."""
        if service not in self.services:
            raise ValueError(unknown("service", str(service), self.services))
        ends = self.state.connections[service].ends
        self._reroutes[service] = self._labels.checked(path, *ends), cause

    def wake_after(self, delay_s: float) -> None:
        """Has `react` called again after this delay, unless an earlier call is already due."""
        self._wake_at(self._now_s + delay_s)

    def _wake_at(self, at_s: float) -> None:
        self._timer_s = at_s if self._timer_s is None else min(at_s, self._timer_s)

    def begin(self, start_s: float) -> None:
        super().begin(start_s)
        self._wake_at(start_s)

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if isinstance(notification, RateNotification):
            self._rates = notification
            self._rates_changed = True

    def decide(self, now_s: float) -> list[Decision]:
        changed, converged = self.links.take_changes(), self.links.converge(now_s)
        is_due, measured, self._rates_changed = self._has_ticked(now_s), self._rates_changed, False
        if not (why := changed or converged):
            if is_due:
                why = Explanation(Reason.TIMER, "the controller's timer has expired")
            elif measured:
                why = Explanation(Reason.TRAFFIC_CHANGE, "the traffic has changed")
            else:
                return []
        self._now_s = now_s
        self.react(now_s)
        reroutes, self._reroutes = self._reroutes, {}
        return self._install(
            (self._moved(name, path), why._replace(text=str(cause or why.text)))
            for name, (path, cause) in reroutes.items()
            if path != self._lsp(name).path
        )
