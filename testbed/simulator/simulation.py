"""The simulator's event loop.

Each pass fires all timers that are due, solves the fluid again if its inputs have changed, and
jumps to the next timer or to the moment when a queue becomes full or empty. Timers play the script,
start and stop flows, run the agents and take samples. In a steady state, timers that only repeat
themselves skip whole cycles. The results are then summarised by the same code as a live lab's.
"""

import math
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path

from agents.node import NodeAgent
from agents.radios import clear_sky_radios, impairments
from agents.site import Site
from testbed.collector import rare_collections
from testbed.folders import claim, save
from testbed.plugins.guard import Guard, PluginFault
from testbed.plugins.log import PluginLog
from testbed.results.format import Results
from testbed.results.oscillation import OscillationDetector, subject
from testbed.results.recording import Ending, Recording, sample_period_s
from testbed.results.summary import Outcome, summarise
from testbed.scenario.loading import load
from testbed.scenario.scenario import Scenario
from testbed.simulator.delivery import Delivery, DeliveryMeter
from testbed.simulator.equipment import SimulatedEquipment
from testbed.simulator.headroom import Headroom
from testbed.simulator.metering import Metering
from testbed.simulator.meters import Meters
from testbed.simulator.oam import SimulatedBfd
from testbed.simulator.script import ScriptPlayer
from testbed.simulator.world import World
from topologies.errors import BadInput, MachineFault
from topologies.scheduler import Livelock
from traffic.services import FlowEvent, RateChange, flow_events, rate_changes

_STEADY_AFTER_S = 5.0
"""With no change for this long, even an AIS that is no longer refreshed has expired."""


def simulate(
    scenario: Scenario | str | os.PathLike[str], out: str | os.PathLike[str] | None = None
) -> Results:
    """Plays a scenario as flows, and saves the results if given a new or empty folder.

    If a scheme or a balancer does not come to rest, it saves what there is and raises MachineFault.
    """
    loaded = scenario if isinstance(scenario, Scenario) else load(scenario)
    folder = claim(Path(out)) if out else None
    outcome = Simulation(loaded).run()
    if folder:
        save(outcome, folder)
    if outcome.results.failure:
        raise MachineFault(outcome.results.failure)
    if not outcome.results.complete:
        raise KeyboardInterrupt
    return outcome.results


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        on_progress: Callable[[float], None] = lambda _: None,
        *,
        sampled: bool = True,
    ):
        """Unless it is `sampled`, the time series has one value for the whole run, which is faster.

        Totals and events stay exact, but the `metrics` that come from the series do not.
        """
        if scenario.application:
            raise BadInput("an OpenFlow application needs a lab, and cannot be simulated")
        self._sampled = sampled
        self._on_progress = on_progress
        self.scenario = scenario
        self.world = world = World(scenario)
        self._scheduler = scheduler = world.scheduler
        self._traffic = world.traffic
        impaired = impairments(clear_sky_radios(scenario.network), scenario.script)
        self._meters = Meters(world.traffic, has_delay=any(each.delay_s for _, each in impaired))
        self._observe = self._meters.observe
        self._headroom = Headroom(scenario, world.traffic)
        self._metering = Metering(scenario, world, self._headroom)
        timed: list[FlowEvent | RateChange] = [*flow_events(scenario.services)]
        timed += rate_changes(world.traffic.streams.values())
        self._flow_events = deque(sorted(timed, key=lambda each: each.at_s))
        self._traffic_timer = scheduler.timer(self._apply_flow_events)
        self._traffic_timer.set(0)
        self._recording = Recording(scenario, datapath=None)
        self._sample_timer = scheduler.timer(self._sample)
        self._queue_limit_s = math.inf  # when some queue next becomes full or empty

    def _start_agents(self) -> None:
        scenario, world = self.scenario, self.world
        for node in world.network.nodes:
            site = Site(
                node,
                world.network,
                world.traffic.services,
                scenario.planned,
                world.scheduler,
                SimulatedEquipment(world, node),
            )
            world.agents[node] = NodeAgent(site, scenario.balancer)
        for target, session in scenario.planned.bfd_sessions.items():
            on_defect = {end: world.agents[end].on_defect for end in session.carrier.ends}
            world.sessions[target] = SimulatedBfd(
                target, session, world.oam.delays_s, world.scheduler, on_defect, world.events.append
            )

    @rare_collections()
    def run(self) -> Outcome:
        """Plays the scenario. Ctrl-C or a loop ends it early, with results marked incomplete."""
        failure, complete = None, False
        log = PluginLog(lambda: self._scheduler.now_s)
        try:
            failure = self._play_guarded(log)
            complete = not failure
        except KeyboardInterrupt:
            pass
        end_s = self._scheduler.now_s
        self.world.catch_up()
        self._recording.add_totals(end_s, self._meters.counters, self._meters.totals(end_s))
        self._recording.readings |= self._meters.readings(end_s)
        self._recording.ending = Ending(
            complete,
            end_s,
            self._meters.outages(end_s),
            {},
            self._meters.losses(),
            self._meters.path_packets(),
            self._meters.expired(),
            self._meters.loss_times(end_s),
            None,
        )
        return summarise(self.scenario, self._recording, self.world.events, failure, log.text())

    @rare_collections()
    def delivery(self) -> Delivery:
        """Plays the scenario, and measures only the delivered shares. It keeps no events.

        A loop or a plug-in's fault raises MachineFault.
        """
        meter = DeliveryMeter(self._traffic)
        self._observe, self.world.keeps_records = meter.observe, False
        if failure := self._play_guarded(PluginLog(lambda: self._scheduler.now_s)):
            raise MachineFault(failure)
        return meter.delivery()

    def _play_guarded(self, log: PluginLog) -> str | None:
        """Plays to the end and returns None, or describes the fault that has ended the run."""
        try:
            with Guard(self.scenario.plugins, log):
                return self._play()
        except PluginFault as fault:
            return str(fault)
        except Livelock as livelock:
            return f"{subject(self.scenario)} does not come to rest: {livelock}"

    def _play(self) -> str | None:
        """Plays to the end and returns None, or stops at an oscillation and describes it."""
        scheduler, end_s = self._scheduler, self.scenario.duration_s
        self._start_agents()
        ScriptPlayer(self.scenario, self.world, self._headroom, self._metering)
        self._sample_timer.set(0 if self.world.keeps_records else None)
        watch, watched = OscillationDetector(self.scenario), 0
        while True:
            while scheduler.fire_next():
                pass
            if watched < len(self.world.events):
                self.world.changed_s = scheduler.now_s
                if oscillation := watch.observe(self.world.events[watched:]):
                    return oscillation
                if not self.world.keeps_records:
                    self.world.events.clear()
                watched = len(self.world.events)
            if self._traffic.stale or scheduler.now_s >= self._queue_limit_s:
                self._solve()
            if scheduler.now_s >= end_s:
                return None
            steady_for_s = scheduler.now_s - self.world.changed_s
            is_steady = steady_for_s > _STEADY_AFTER_S and self._queue_limit_s == math.inf
            if is_steady and scheduler.next_is_cyclic:
                scheduler.skip_cycles(steady_for_s, end_s)
            next_s = scheduler.next_s
            scheduler.now_s = min(end_s, self._queue_limit_s, end_s if next_s is None else next_s)

    def _apply_flow_events(self) -> None:
        self.world.catch_up()
        while self._flow_events and self._flow_events[0].at_s <= self._scheduler.now_s:
            if isinstance(event := self._flow_events.popleft(), RateChange):
                self._traffic.apply_rate_change(event)
            else:
                self._traffic.apply_flow_event(event)
        self._traffic_timer.set(self._flow_events[0].at_s if self._flow_events else None)

    def _solve(self) -> None:
        self.world.changed_s = now_s = self._scheduler.now_s
        self.world.catch_up()
        self._traffic.solve()
        self._observe(now_s)
        self._queue_limit_s = max(
            now_s + self._traffic.fluid.until_queue_limit_s(), math.nextafter(now_s, math.inf)
        )
        self._metering.on_solution()
        for dlink, (timer, period_s) in self.world.queue_polls.items():
            if timer.at_s is None and self._traffic.is_queueing(dlink):
                timer.after(period_s)

    def _sample(self) -> None:
        now_s, duration_s = self._scheduler.now_s, self.scenario.duration_s
        self.world.catch_up()
        self._recording.add_totals(now_s, self._meters.counters, self._meters.totals(now_s))
        period_s = sample_period_s(duration_s) if self._sampled else duration_s
        next_s = len(self._recording.times_s) * period_s
        self._sample_timer.set(next_s if next_s < duration_s - period_s / 2 else None)
        self._on_progress(now_s)
