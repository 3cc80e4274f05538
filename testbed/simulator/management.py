"""What nodes would report to the controller, and when."""

import pickle
from collections.abc import Callable
from functools import partial

from agents.controller import HELLO_S, HELLOS_MISSED, ControllerAgent
from agents.events import Event
from agents.radios import HopStatus
from agents.schedule import Schedule
from routing.control import Controller, CostNews, FaultNews
from routing.forwarding import ForwardingState
from topologies.network import Hop
from topologies.timeline import LinkState


class Management:
    def __init__(
        self,
        planned: Controller,
        schedule: Schedule,
        push: Callable[[ForwardingState], None],
        record: Callable[[Event], None],
    ) -> None:
        controller = pickle.loads(pickle.dumps(planned))  # the scenario may be played again
        self.agent = ControllerAgent(controller, schedule, push, record)
        self.agent.begin(0)
        self._planned = planned
        self._schedule = schedule
        self._unheard: set[Hop] = set()
        self._hellos = {
            hop: schedule.alarm(partial(self._turn, hop)) for hop in planned.network.hops
        }

    def on_change(self, hop: Hop, old: HopStatus, new: HopStatus) -> None:
        if new.costed_out != old.costed_out:
            self.agent.hear(CostNews(hop.link, new.costed_out))
        if self._planned.hears_at_once:
            self.agent.hear(FaultNews(hop, "carrier", new.state is LinkState.DOWN))
            self.agent.hear(FaultNews(hop, "hellos", not new.passes))
        elif self._planned.hellos and new.passes != old.passes:
            # A change comes, on average, half way between two hellos.
            rounds = 0.5 if new.passes else HELLOS_MISSED - 0.5
            is_news = new.passes == (hop in self._unheard)
            self._hellos[hop].set(self._schedule.now_s + rounds * HELLO_S if is_news else None)

    def _turn(self, hop: Hop) -> None:
        self._unheard ^= {hop}
        self.agent.hear(FaultNews(hop, "hellos", hop in self._unheard))
