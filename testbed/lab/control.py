"""The controller's process, as the supervisor sees it: one whose death the lab outlives."""

import time
from collections.abc import Callable
from typing import Any

from agents.events import Event
from agents.live.controller import ControllerHost
from datapath.real_time import CONTROLLER_PRIORITY
from routing.control import Controller
from routing.forwarding import ForwardingState
from testbed.lab.calls import CallFailed
from testbed.lab.wiring import Wiring
from testbed.lab.workers import Worker
from topologies.errors import MachineFault

LOST = "the controller died, and forwarding went on as it had left it"


class Control:
    """A lab that needs no controller has no `worker`."""

    def __init__(
        self,
        wiring: Wiring,
        controller: Controller | None,
        on_events: Callable[[list[Event]], None],
    ) -> None:
        self._on_events = on_events
        self._state = wiring.context.layout.state
        self.lost = False
        self.worker = None
        if management := wiring.context.management:
            self.worker = Worker(
                "the controller",
                lambda: ControllerHost(
                    controller and controller.for_a_lab(), wiring.datapath, management
                ),
                CONTROLLER_PRIORITY,
                on_events,
                wiring.require_alive,
            )

    def receive(self) -> None:
        self._ask(Worker.receive)

    def begin(self, start_s: float) -> None:
        self._ask(Worker.call, "begin", start_s)

    def lateness_s(self) -> float | None:
        """Returns None if the lab has no controller, or has lost it."""
        late_s: float | None = self._ask(Worker.call, "lateness_s")
        return late_s

    def state(self) -> ForwardingState:
        """As it is now, or as it was last seen."""
        self._state = self._ask(Worker.call, "new_state") or self._state
        return self._state

    def _ask(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self.worker and method(self.worker, *arguments)
        except CallFailed:
            raise  # the controller is alive, and only this call is lost
        except MachineFault:
            self.worker, self.lost = None, True
            self._on_events([Event(time.monotonic(), "alarm", state="raised", cause=LOST)])
            return None
