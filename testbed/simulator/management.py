"""The simulated management channel: what nodes would notify the controller of, and when."""

import pickle
from collections.abc import Callable
from functools import partial

from agents.controller import HELLO_S, HELLOS_MISSED, ControllerAgent
from agents.events import Event
from agents.radios import RadioStatus
from routing.control import Controller
from routing.fib import Fib
from routing.notifications import CostNotification, FaultNotification
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler
from topologies.timeline import LinkState


class Management:
    def __init__(
        self,
        planned: Controller,
        scheduler: Scheduler,
        fib: Fib,
        record: Callable[[Event], None],
    ) -> None:
        controller = pickle.loads(pickle.dumps(planned))  # the scenario may be played again
        self.agent = ControllerAgent(controller, scheduler, fib, record)
        self.agent.begin(0)
        self._planned = planned
        self._scheduler = scheduler
        self._declared_down: set[DirectedLink] = set()
        self._hello_timers = {
            dlink: scheduler.timer(partial(self._toggle_hello_state, dlink))
            for dlink in planned.network.directed_links
        }

    def on_change(self, dlink: DirectedLink, old: RadioStatus, new: RadioStatus) -> None:
        if new.costed_out != old.costed_out:
            self.agent.handle(CostNotification(dlink.link, new.costed_out))
        if self._planned.models_detection:
            self.agent.handle(FaultNotification(dlink, "carrier", new.state is LinkState.DOWN))
            self.agent.handle(FaultNotification(dlink, "hellos", not new.passes))
        elif self._planned.needs_hellos and new.passes != old.passes:
            # A change comes, on average, halfway between two hellos.
            rounds = 0.5 if new.passes else HELLOS_MISSED - 0.5
            is_change = new.passes == (dlink in self._declared_down)
            due_s = self._scheduler.now_s + rounds * HELLO_S
            self._hello_timers[dlink].set(due_s if is_change else None)

    def _toggle_hello_state(self, dlink: DirectedLink) -> None:
        self._declared_down ^= {dlink}
        self.agent.handle(FaultNotification(dlink, "hellos", dlink in self._declared_down))
