"""Drives a scheme's controller: feeds it notifications and the time, and installs its decisions."""

import math
from collections.abc import Callable

from agents.events import Event, decision_event
from routing.control import Controller
from routing.fib import Fib
from routing.notifications import DemandNotification, Notification
from topologies.scheduler import Scheduler
from traffic.services import flow_events

HELLO_S, HELLOS_MISSED = 0.1, 4
"""Neighbours exchange hellos, so that the controller also learns of a silent cut."""
REQUEST_LEAD_S, RELEASE_DELAY_S = 0.1, 0.02
"""How long a flow's request precedes its first packet, and its release follows its last."""


class ControllerAgent:
    def __init__(
        self,
        controller: Controller,
        scheduler: Scheduler,
        fib: Fib,
        record: Callable[[Event], None],
        clock: Callable[[], float] | None = None,
    ) -> None:
        """A lab passes a real `clock`, because computing and installing a state take time there."""
        self._clock = clock or (lambda: scheduler.now_s)
        self._controller = controller
        self._scheduler = scheduler
        self._fib = fib
        self._record = record
        self._timer = scheduler.timer(self._decide)
        self._requests: list[tuple[float, DemandNotification]] = []
        self._request_timer = scheduler.timer(self._request)
        self._start_s = -math.inf

    def handle(self, notification: Notification) -> None:
        self._controller.handle(notification, self._scheduler.now_s)
        self._timer.no_later_than(self._scheduler.now_s)

    def begin(self, start_s: float) -> None:
        """Starts the scenario at `start_s`, and schedules the customers' requests for admission."""
        self._start_s = start_s
        self._controller.begin(start_s)
        if (deadline_s := self._controller.deadline_s) is not None:
            self._timer.no_later_than(deadline_s)
        services = self._controller.services.values()
        events = flow_events(services)
        # An earlier run may have left these services in any state.
        for name in dict.fromkeys(each.service for each in events):
            self.handle(DemandNotification(name, self._controller.services[name].starts_at_once))
        self._requests = [
            (
                start_s + at_s + (-REQUEST_LEAD_S if on else RELEASE_DELAY_S),
                DemandNotification(name, on, flow),
            )
            for at_s, name, flow, on in events
        ]
        self._requests.sort(key=lambda request: request[0])
        self._requests.reverse()
        self._request()

    def _request(self) -> None:
        while self._requests and self._requests[-1][0] <= self._scheduler.now_s:
            self.handle(self._requests.pop()[1])
        self._request_timer.set(self._requests[-1][0] if self._requests else None)

    def _decide(self) -> None:
        controller, before = self._controller, self._controller.state
        decisions = controller.decide(self._scheduler.now_s)
        if controller.state is not before:
            self._fib.install(controller.state)
        now_s = max(self._clock(), self._start_s)  # the state is in place by now
        for each in decisions:
            self._record(decision_event(now_s, each, controller.services))
        self._timer.set(controller.deadline_s)
