"""The controller's process in a live lab. Forwarding does not depend on it."""

import math
import time

from agents.controller import ControllerAgent
from agents.events import Event
from agents.live.management import Management
from datapath.kinds import Datapath
from datapath.layout import ServiceEnd
from routing.control import Controller
from routing.fib import Fib
from routing.forwarding import ForwardingState
from routing.notifications import FaultNotification
from topologies.scheduler import Scheduler


class ControllerHost:
    """A scheme with no controller still needs this to write its selectors to OpenFlow switches."""

    def __init__(
        self, controller: Controller | None, fib: Fib, datapath: Datapath, management: Management
    ) -> None:
        datapath.connect()
        fib.subscribe(lambda old, new: self._note_lateness())  # after the datapath has written it
        self._fib = fib
        self._sent_state = fib.state
        self._datapath = datapath
        self._management = management
        self._scheduler = Scheduler(time.monotonic())
        self._events: list[Event] = []
        self._start_s = -math.inf
        self._due_s = math.inf
        """When the oldest notification in hand was sent, or the oldest timer was due."""
        self._worst_lateness_s = 0.0
        self._agent = controller and ControllerAgent(
            controller, self._scheduler, fib, self._events.append, time.monotonic
        )

    def fileno(self) -> int:
        return self._management.fileno()

    @property
    def deadline_s(self) -> float | None:
        return self._scheduler.next_s

    def work(self) -> list[Event]:
        reports, timer_s = self._management.take(), self._scheduler.next_s
        self._scheduler.now_s = time.monotonic()
        self._due_s = min([math.inf if timer_s is None else timer_s, *(t for t, _ in reports)])
        self._note_lateness()  # a notification that waited starts its reaction timer late
        for _, report in reports:
            if isinstance(report, ServiceEnd):
                self._datapath.on_selection(report)
                self._note_lateness()
            elif self._agent:
                self._agent.handle(report)
            if (
                isinstance(report, FaultNotification)
                and report.fault == "carrier"
                and not report.failed
            ):
                self._datapath.on_carrier(report.dlink.link)
        while self._scheduler.fire_next():
            pass
        events = self._events.copy()
        self._events.clear()
        return events

    def _note_lateness(self) -> None:
        """Time before the traffic starts does not count, since no packet waits for it."""
        late_s = time.monotonic() - max(self._due_s, self._start_s)
        self._worst_lateness_s = max(self._worst_lateness_s, late_s)

    def lateness_s(self) -> float:
        """The longest time, since `begin`, from a notification or a timer to its new state."""
        return self._worst_lateness_s

    def begin(self, start_s: float) -> None:
        self._start_s, self._worst_lateness_s = start_s, 0.0
        self._scheduler.now_s = time.monotonic()
        if self._agent:
            self._agent.begin(start_s)

    def new_state(self) -> ForwardingState | None:
        """Returns the FIB's state if that has changed since the last call."""
        if self._fib.state is self._sent_state:
            return None
        self._sent_state = self._fib.state
        return self._sent_state
