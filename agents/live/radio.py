"""The radio agent: every radio of a lab, and the air between them.

It alone knows the script. A node hears of a change only from its own radio, in an ETH-BN frame.
"""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from agents.events import Event
from agents.live.kit import Kit
from agents.protocols import eth_bn
from agents.radios import HopStatus
from agents.schedule import Schedule
from datapath.air import Air
from datapath.layout import mac
from routing.control import CostNews
from topologies.network import Hop
from topologies.timeline import Change, LinkState


class RadioAgent:
    def __init__(self, kit: Kit, scripted: Iterable[Hop]) -> None:
        """Links with a modem or a part in the script report from the start; others once changed."""
        self._kit = kit
        self._network = network = kit.layout.network
        self._air = Air(kit.layout, kit.switch, kit.namespaces)
        self._schedule = Schedule(time.monotonic())
        self._script: deque[Change] = deque()
        self._script_alarm = self._schedule.alarm(self._play_due)
        self._events: list[Event] = []
        self._worst_lateness_s = 0.0
        self._hops = {hop: HopStatus.clear_sky(network.links[hop.link]) for hop in network.hops}
        self._periodic = {
            hop: self._schedule.alarm(partial(self._notify, hop)) for hop in self._hops
        }
        radios = {*scripted, *(hop for hop in network.hops if network.links[hop.link].modem)}
        for i, hop in enumerate(sorted(radios)):
            self._notify(hop)
            self._periodic[hop].after(eth_bn.PERIOD_S * (i + 1) / len(radios))

    @property
    def deadline_s(self) -> float | None:
        return self._schedule.next_s

    def work(self) -> list[Event]:
        self._schedule.now_s = time.monotonic()
        while self._schedule.ring_next():
            self._schedule.now_s = time.monotonic()
        self._air.update_xdp()
        events, self._events = self._events, []
        return events

    def play(self, script: Iterable[Change], start_s: float) -> None:
        self._script = deque(replace(change, at_s=start_s + change.at_s) for change in script)
        self._worst_lateness_s = 0.0
        self._script_alarm.set(self._script[0].at_s if self._script else None)

    def stop(self) -> None:
        self._script.clear()

    def _play_due(self) -> None:
        while self._script and self._script[0].at_s <= time.monotonic():
            change = self._script.popleft()
            self._worst_lateness_s = max(self._worst_lateness_s, time.monotonic() - change.at_s)
            self.apply([change])
        self._script_alarm.set(self._script[0].at_s if self._script else None)

    def apply(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self._become(change.hop, self._hops[change.hop].after(change))

    def override(self, changes: Iterable[Change]) -> None:
        """Applies changes while no script plays, so that they replace the weather that one left."""
        for change in changes:
            self._become(change.hop, self._hops[change.hop].overridden_by(change))

    def restore(self, hops: Iterable[Hop]) -> None:
        """Clears the hops of events and weather, so that the script can play again."""
        for hop in hops:
            self._become(hop, self._hops[hop].before_script())

    def _become(self, hop: Hop, new: HopStatus) -> None:
        old, self._hops[hop] = self._hops[hop], new
        self._schedule.now_s = time.monotonic()
        self._air.set_cut(hop, not new.passes)
        if (old.state is LinkState.DOWN) != (new.state is LinkState.DOWN):
            if new.state is LinkState.DOWN and (igp := self._kit.layout.state.igp):
                # FRR has no carrier delay, which is the hardware's to provide.
                self._schedule.alarm(partial(self._set_carrier, hop, new)).after(
                    igp.timers.carrier_delay
                )
            else:
                self._set_carrier(hop, new)
        if new.costed_out != old.costed_out and self._kit.management:
            self._kit.management.send([CostNews(hop.link, new.costed_out)])
        self._events += new.events_since(old, hop, self._schedule.now_s)
        if new.report != old.report or old.state is LinkState.DOWN:
            self._notify(hop)

    def _set_carrier(self, hop: Hop, status: HopStatus) -> None:
        if status.state is self._hops[hop].state:
            ifindex = self._kit.layout.ports[hop].ifindex
            self._kit.namespaces[hop.src].set_up(ifindex, status.state is not LinkState.DOWN)

    def _notify(self, hop: Hop) -> None:
        radio_mac = mac(self._kit.layout.ports[hop].ifindex, kind=1)
        frame = eth_bn.build_radio_frame(
            radio_mac, self._network.port_ids[hop], self._hops[hop].report
        )
        self._kit.backplane.send(hop.src, frame)
        self._periodic[hop].after(eth_bn.PERIOD_S)

    def status(self) -> dict[Hop, HopStatus]:
        return self._hops

    def lateness_s(self) -> float:
        """The longest that a change in the script has had to wait."""
        return self._worst_lateness_s
