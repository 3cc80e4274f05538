"""The controller's process in a live lab. Forwarding does not depend on it."""

import time

from agents.controller import ControllerAgent
from agents.events import Event
from agents.live.management import Management
from agents.schedule import Schedule
from datapath.kinds import Datapath
from datapath.layout import ServiceEnd
from routing.control import Controller, FaultNews
from routing.forwarding import ForwardingState


class ControllerHost:
    """A scheme with no controller still needs this to write its selectors to OpenFlow switches."""

    def __init__(
        self, controller: Controller | None, datapath: Datapath, management: Management
    ) -> None:
        datapath.connect()
        self._controller = controller
        self._told = controller.state if controller else None
        self._datapath = datapath
        self._management = management
        self._schedule = Schedule(time.monotonic())
        self._events: list[Event] = []
        self._agent = controller and ControllerAgent(
            controller, self._schedule, datapath.push, self._events.append
        )

    def fileno(self) -> int:
        return self._management.fileno()

    @property
    def deadline_s(self) -> float | None:
        return self._schedule.next_s

    def work(self) -> list[Event]:
        self._schedule.now_s = time.monotonic()
        for report in self._management.take():
            if isinstance(report, ServiceEnd):
                self._datapath.on_selection(report)
            elif self._agent:
                self._agent.hear(report)
            if isinstance(report, FaultNews) and report.fault == "carrier" and not report.failed:
                self._datapath.on_carrier(report.hop.link)
        while self._schedule.ring_next():
            pass
        events = self._events.copy()
        self._events.clear()
        return events

    def begin(self, start_s: float) -> None:
        self._schedule.now_s = time.monotonic()
        if self._agent:
            self._agent.begin(start_s)

    def new_state(self) -> ForwardingState | None:
        """If it has changed since this was last asked."""
        if not self._controller or self._controller.state is self._told:
            return None
        self._told = self._controller.state
        return self._told
