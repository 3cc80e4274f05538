"""Drives a scheme's controller: gives it news and the time, and passes on what it decides."""

import math
from collections.abc import Callable

from agents.events import Event, decision_event
from routing.control import Controller
from routing.fib import Fib
from routing.notifications import DemandNotification, Notification
from topologies.scheduler import Scheduler
from traffic.services import flow_events

HELLO_S, HELLOS_MISSED = 0.1, 4
"""Neighbours greet each other, so that a silent cut is reported too."""
REQUEST_LEAD_S, RELEASE_DELAY_S = 0.1, 0.02
"""How long before their first packet flows ask to be admitted, and after their last, to leave."""


class ControllerAgent:
    def __init__(
        self,
        controller: Controller,
        scheduler: Scheduler,
        fib: Fib,
        record: Callable[[Event], None],
        clock: Callable[[], float] | None = None,
    ) -> None:
        """A lab gives a `clock`, because computing and pushing a state take time there."""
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
        """The scenario plays from then. This stands in for the customers' signalling."""
        self._start_s = start_s
        self._controller.begin(start_s)
        if (deadline_s := self._controller.deadline_s) is not None:
            self._timer.no_later_than(deadline_s)
        services = self._controller.services.values()
        timed = flow_events(services)
        # An earlier run may have left these services in any state.
        for name in dict.fromkeys(each.service for each in timed):
            self.handle(DemandNotification(name, self._controller.services[name].starts_at_once))
        self._requests = [
            (
                start_s + at_s + (-REQUEST_LEAD_S if on else RELEASE_DELAY_S),
                DemandNotification(name, on, flow),
            )
            for at_s, name, flow, on in timed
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
