"""The supervisor's view of the controller's process. The lab goes on if that process dies."""

import time
from collections.abc import Callable
from typing import TypeVar

from agents.events import Event
from agents.live.controller import ControllerHost
from datapath.real_time import CONTROLLER_PRIORITY
from routing.control import Controller
from routing.forwarding import ForwardingState
from routing.reasons import Explanation, Reason
from testbed.lab.calls import CallFailed
from testbed.lab.messages import AgentMessage, Events
from testbed.lab.wiring import Wiring
from testbed.lab.workers import Worker
from testbed.plugins.guard import PluginFault, Plugins
from topologies.errors import MachineFault

T = TypeVar("T")


class ControllerProcess:
    """A proxy for the controller's process. A lab that needs no controller has no `worker`."""

    def __init__(
        self,
        wiring: Wiring,
        controller: Controller | None,
        plugins: Plugins,
        on_message: Callable[[AgentMessage], None],
    ) -> None:
        self._on_message = on_message
        self.lost: str | None = None
        """How the controller was lost, if it was."""
        self.worker: Worker[ControllerHost] | None = None
        if management := wiring.context.management:
            self.worker = Worker(
                "the controller",
                lambda: ControllerHost(
                    controller and controller.for_a_lab(), wiring.fib, wiring.datapath, management
                ),
                CONTROLLER_PRIORITY,
                plugins,
                on_message,
                wiring.require_alive,
            )

    def receive(self) -> None:
        self._ask(lambda worker: worker.receive())

    def begin(self, start_s: float) -> None:
        self._ask(lambda worker: worker.remote.begin(start_s))

    def lateness_s(self) -> float | None:
        """Returns how late the controller has run, or None if there is none or it has died."""
        return self._ask(lambda worker: worker.remote.lateness_s())

    def new_state(self) -> ForwardingState | None:
        """Returns the state in the controller's FIB, if that has changed since the last call."""
        return self._ask(lambda worker: worker.remote.new_state())

    def _ask(self, question: Callable[[Worker[ControllerHost]], T]) -> T | None:
        try:
            return question(self.worker) if self.worker else None
        except (CallFailed, PluginFault):
            raise  # CallFailed loses only this call, and PluginFault must end the run
        except MachineFault as fault:
            self.worker, self.lost = None, f"{fault}, and forwarding went on as it had left it"
            why = Explanation(Reason.CONTROLLER_LOST, self.lost)
            alarm = Event(time.monotonic(), "alarm", state="raised")
            self._on_message(Events([alarm.because(why)]))
            return None
