"""Plays the scenario's script on the radios, and tells each node what its radios do."""

from collections import deque
from functools import partial

from agents.radios import RadioStatus, clear_sky_radios
from testbed.scenario.scenario import Scenario
from testbed.simulator.headroom import Headroom
from testbed.simulator.metering import Metering
from testbed.simulator.oam import RADIO
from testbed.simulator.world import World
from topologies.network import DirectedLink
from topologies.timeline import Change, LinkState

RADIO_DELAY_S = 0.002
"""The time from a radio's change until its node has acted on it, as in live labs."""


class ScriptPlayer:
    def __init__(
        self, scenario: Scenario, world: World, headroom: Headroom, metering: Metering
    ) -> None:
        """A harmless change wakes no balancer. If the world keeps no records, it is not played."""
        self._world = world
        self._planned = scenario.planned
        self._metering = metering
        changes = zip(scenario.script, headroom.harmless_changes(), strict=True)
        self._changes = deque(
            (change, harmless)
            for change, harmless in changes
            if world.keeps_records or not harmless
        )
        self._radios = clear_sky_radios(world.network)
        self._timer = world.scheduler.timer(self._play_due)
        self._timer.set(0)

    def _play_due(self) -> None:
        changes, scheduler, played = self._changes, self._world.scheduler, []
        while changes and changes[0][0].at_s <= scheduler.now_s:
            change, harmless = changes.popleft()
            played.append((change.dlink, self._apply(change), harmless))
        self._timer.set(changes[0][0].at_s if changes else None)
        scheduler.timer(partial(self._notify, played)).after(RADIO_DELAY_S)

    def _apply(self, change: Change) -> RadioStatus:
        world, dlink, old = self._world, change.dlink, self._radios[change.dlink]
        new = self._radios[dlink] = old.after(change)
        if world.keeps_records:
            world.events += new.events_since(old, dlink, world.scheduler.now_s)
        if world.management:
            world.management.on_change(dlink, old, new)
        if new.impairment != old.impairment:
            world.changed_s = world.scheduler.now_s
            world.catch_up()
            self._pause_cc(dlink, new.impairment.delay_s - old.impairment.delay_s)
            world.oam.delays_s[dlink] = new.impairment.delay_s
            world.traffic.set_impairment(dlink, new.impairment)
            world.traffic.set_passing(dlink, new.passes)
        if new.passes != old.passes:
            world.changed_s = world.scheduler.now_s
            world.catch_up()
            if not new.passes:
                world.traffic.fluid.lose_in_flight(world.traffic.dlinks[dlink])
            world.traffic.set_passing(dlink, new.passes)
            world.oam.set_down(dlink, not new.passes)
            for target in self._planned.bfd_over(dlink):
                world.sessions[target].block(dlink, RADIO, not new.passes)
        if (down := new.state is LinkState.DOWN) != (old.state is LinkState.DOWN):
            on_carrier = partial(world.agents[dlink.src].on_carrier, dlink, down)
            world.scheduler.timer(on_carrier).after(RADIO_DELAY_S)
        return new

    def _pause_cc(self, dlink: DirectedLink, longer_s: float) -> None:
        """When a delay grows, nothing arrives for the difference, and BFD may time out."""
        why = f"a longer delay from {self._world.scheduler.now_s}"
        for target in self._planned.bfd_over(dlink) if longer_s > 0 else ():
            block = partial(self._world.sessions[target].block, dlink, why)
            block(True)
            self._world.scheduler.timer(partial(block, False)).after(longer_s)

    def _notify(self, played: list[tuple[DirectedLink, RadioStatus, bool]]) -> None:
        for dlink, status, harmless in played:
            agent, notification = self._world.agents[dlink.src], status.notification
            if harmless:
                agent.follow_capacity(dlink, notification.capacity_bps)
            else:
                self._metering.on_capacity(dlink, notification.capacity_bps)
                agent.on_radio(dlink, notification)
