"""The controller's process in a live lab. Forwarding does not depend on it."""

import math
import time
from dataclasses import replace

from agents.controller import ControllerAgent
from agents.events import Event
from agents.live.management import Management
from datapath.kinds import Datapath
from datapath.layout import ServiceEnd
from routing.control import Controller
from routing.fib import Fib
from routing.forwarding import ForwardingState
from routing.paths import preload_spf
from topologies.scheduler import Scheduler


class ControllerHost:
    """Runs the controller on the notifications that arrive over the management channel.

    A scheme with no controller still needs this host, to write its selectors to OpenFlow switches.
    """

    def __init__(
        self, controller: Controller | None, fib: Fib, datapath: Datapath, management: Management
    ) -> None:
        if controller:
            preload_spf()
        datapath.connect()
        if controller and controller.state.routes != fib.state.routes:
            fib.install(replace(fib.state, routes=controller.state.routes))
        fib.subscribe(lambda old, new: self._note_lateness())  # after the datapath has written it
        self._fib = fib
        self._sent_state = fib.state
        self._datapath = datapath
        self._management = management
        self._scheduler = Scheduler(time.monotonic())
        self._events: list[Event] = []
        self._start_s = -math.inf
        self._due_s = math.inf
        """When the oldest pending notification was sent, or the oldest timer was due."""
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
        messages, timer_s = self._management.take(), self._scheduler.next_s
        self._scheduler.now_s = time.monotonic()
        self._due_s = min([math.inf if timer_s is None else timer_s, *(t for t, _ in messages)])
        self._note_lateness()  # a notification that waited starts its reaction timer late
        for _, message in messages:
            if isinstance(message, ServiceEnd):
                self._datapath.on_selection(message)
                self._note_lateness()
            else:
                if self._agent:
                    self._agent.handle(message)
                self._datapath.on_notification(message)
        while self._scheduler.fire_next():
            pass
        events = self._events.copy()
        self._events.clear()
        return events

    def _note_lateness(self) -> None:
        """Tracks the worst lateness, leaving out the time before any traffic was there to wait."""
        late_s = time.monotonic() - max(self._due_s, self._start_s)
        self._worst_lateness_s = max(self._worst_lateness_s, late_s)

    def lateness_s(self) -> float:
        """Returns the longest time from a notification or a timer to its state, since `begin`."""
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
