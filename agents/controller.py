"""Drives a scheme's controller: gives it news and the time, and passes on what it decides."""

import math
from collections.abc import Callable
from functools import partial

from agents.events import Event
from agents.schedule import Alarm, Schedule
from routing.control import Controller, DemandNews, News
from routing.forwarding import ForwardingState

HELLO_S, HELLOS_MISSED = 0.1, 4
"""Neighbours greet each other, so that a silent cut is reported too."""
NOTICE_S = 0.1
"""How long before their first packet a service's flows ask to be admitted."""


class ControllerAgent:
    def __init__(
        self,
        controller: Controller,
        schedule: Schedule,
        push: Callable[[ForwardingState], None],
        record: Callable[[Event], None],
    ) -> None:
        self._controller = controller
        self._schedule = schedule
        self._push = push
        self._record = record
        self._alarm = schedule.alarm(self._decide)
        self._requests: list[Alarm] = []
        self._start_s = -math.inf

    def hear(self, news: News) -> None:
        self._controller.hear(news, self._schedule.now_s)
        self._alarm.no_later_than(self._schedule.now_s)

    def begin(self, start_s: float) -> None:
        """The scenario plays from then. This stands in for the customers' signalling."""
        self._controller.origin_s = self._start_s = start_s
        for alarm in self._requests:
            alarm.set(None)
        self._requests = []
        for service in self._controller.services.values():
            if service.start_s or service.stop_s < math.inf:
                self.hear(DemandNews(service.name, not service.start_s))
                self._request(start_s + service.start_s - NOTICE_S, service.name, True)
                self._request(start_s + service.stop_s + NOTICE_S, service.name, False)

    def _request(self, at_s: float, service: str, active: bool) -> None:
        if at_s < math.inf:
            alarm = self._schedule.alarm(partial(self.hear, DemandNews(service, active)))
            alarm.set(at_s)
            self._requests.append(alarm)

    def _decide(self) -> None:
        controller, before = self._controller, self._controller.state
        decisions = controller.decide(self._schedule.now_s)
        if controller.state is not before:
            self._push(controller.state)
        for each in decisions:
            self._record(
                Event(
                    max(self._schedule.now_s, self._start_s),
                    each.kind,
                    service=each.service,
                    node=controller.services[each.service].src,
                    path=each.role,
                    state=each.state,
                    cause=each.cause,
                    flows=each.flows,
                )
            )
        self._alarm.set(controller.deadline_s)
