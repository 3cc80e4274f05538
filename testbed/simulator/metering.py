"""The nodes' own meters, which tell balancers and the controller that loads have changed."""

import math

import numpy as np

from routing.notifications import RateNotification
from testbed.scenario.scenario import Scenario
from testbed.simulator.headroom import Headroom
from testbed.simulator.world import World
from topologies.network import DirectedLink

METERING_DELAY_S = 0.1
"""The time from a change in load until the node's meters show it."""


class Metering:
    def __init__(self, scenario: Scenario, world: World, headroom: Headroom) -> None:
        self._world = world
        self._headroom = headroom
        self._is_needed = bool(
            (scenario.controller and scenario.controller.needs_rates)
            or (scenario.balancer and scenario.planned.bfd_sessions)
        )
        self._timer = world.scheduler.timer(self._report)
        self._reported_bps = np.full_like(world.traffic.fluid.inflow_bps, -1)
        self._scarce_until_s = {
            dlink: math.inf
            for dlink, ample_bps in headroom.ample_bps.items()
            if world.network.clear_sky_bps[dlink] <= ample_bps
        }
        """The directed links whose loads can matter to a head end, and until when."""

    def on_capacity(self, dlink: DirectedLink, capacity_bps: float) -> None:
        if capacity_bps <= self._headroom.ample_bps[dlink]:
            self._scarce_until_s[dlink] = math.inf
        elif self._scarce_until_s.get(dlink) == math.inf:
            self._scarce_until_s[dlink] = self._world.scheduler.now_s + self._headroom.settling_s

    def on_solution(self) -> None:
        if self._is_needed:
            self._timer.no_later_than(self._world.scheduler.now_s + METERING_DELAY_S)

    def _report(self) -> None:
        world, traffic, now_s = self._world, self._world.traffic, self._world.scheduler.now_s
        if world.management:
            offered_bps = map(traffic.offered_bps, (False, True))
            world.management.agent.handle(RateNotification(traffic.carried_bps(), *offered_bps))
        self._scarce_until_s = {d: t for d, t in self._scarce_until_s.items() if t > now_s}
        inflow_bps, dlinks = traffic.fluid.inflow_bps, world.network.directed_links
        changed = np.flatnonzero(np.abs(inflow_bps - self._reported_bps).max(axis=1) >= 1)
        self._reported_bps = inflow_bps
        for node in dict.fromkeys(dlinks[i].src for i in changed.tolist()):
            world.agents[node].balancer.on_rates_of(self._scarce_until_s)
