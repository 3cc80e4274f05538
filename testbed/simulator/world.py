"""The state that the parts of a simulation share, and that a node's equipment acts on."""

from agents.events import Event
from agents.node import NodeAgent
from routing.fib import Fib
from routing.forwarding import BfdTarget, ForwardingState
from testbed.scenario.scenario import Scenario
from testbed.simulator.management import Management
from testbed.simulator.oam import OamChannel, SimulatedBfd
from testbed.simulator.traffic import Traffic
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler, Timer


class World:
    """`Simulation` fills in `agents` and `sessions` later, as their equipment needs the world."""

    def __init__(self, scenario: Scenario) -> None:
        self.network = network = scenario.network
        self.scheduler = Scheduler(size=len(scenario.services) + len(network.directed_links))
        self.events: list[Event] = []
        self.keeps_records = True
        """Whether events and counters are wanted, or only what is being delivered."""
        self.changed_s = 0.0
        """The last time at which an event was recorded, or that flows or a link's state changed."""
        self.fib = Fib(scenario.planned)
        self.fib.subscribe(self._on_new_state)
        self.traffic = Traffic(network, scenario.services, self.fib)
        self.oam = OamChannel(network, self.scheduler)
        self.management: Management | None = None
        if controller := scenario.controller:
            self.management = Management(controller, self.scheduler, self.fib, self.events.append)
        self.agents: dict[str, NodeAgent] = {}
        self.sessions: dict[BfdTarget, SimulatedBfd] = {}
        self.queue_polls: dict[DirectedLink, tuple[Timer, float]] = {}
        """The timer and the period of each queue that a balancer polls."""
        self._fluid_s = 0.0  # how far the fluid has been advanced

    def catch_up(self) -> None:
        """Advances the fluid to the present. Call this before reading or changing the fluid."""
        if self.scheduler.now_s > self._fluid_s:
            fluid = self.traffic.fluid
            advance = fluid.advance if self.keeps_records else fluid.advance_queues
            advance(self.scheduler.now_s - self._fluid_s)
            self._fluid_s = self.scheduler.now_s

    def _on_new_state(self, old: ForwardingState, new: ForwardingState) -> None:
        self.catch_up()
        self.traffic.follow(old, new)
