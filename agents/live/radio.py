"""The radio agent, which emulates every radio of a lab and the channels between them.

It alone knows the script. When a change is due, it cuts or impairs the directed link, sets the
port's carrier, and sends an ETH-BN frame to the node. A node learns of a new capacity only from
that frame, which its radio also repeats periodically.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from agents.events import Event
from agents.live.context import DatapathContext
from agents.protocols import eth_bn
from agents.radios import RadioStatus, clear_sky_radios, impairments
from datapath.air import Air
from datapath.layout import mac
from routing.notifications import CostNotification
from topologies.network import DirectedLink
from topologies.scheduler import Scheduler
from topologies.timeline import Change, LinkState


class RadioAgent:
    def __init__(self, context: DatapathContext, script: Sequence[Change]) -> None:
        """Scripted links and those with a modem send ETH-BN at once, and others once changed."""
        self._context = context
        self._network = network = context.layout.network
        self._air = Air(context.layout, context.switch, context.namespaces)
        self._scheduler = Scheduler(time.monotonic())
        self._script: deque[Change] = deque()
        self._script_timer = self._scheduler.timer(self._play_due)
        self._events: list[Event] = []
        self._worst_lateness_s = 0.0
        self._statuses = clear_sky_radios(network)
        self._prepare_air(script)
        for dlink, status in self._statuses.items():
            self._air.impair(dlink, status.impairment)
        self._periodic = {
            dlink: self._scheduler.timer(partial(self._notify, dlink)) for dlink in self._statuses
        }
        radios = {
            *(change.dlink for change in script),
            *(dlink for dlink in network.directed_links if network.links[dlink.link].modem),
        }
        for i, dlink in enumerate(sorted(radios)):
            self._notify(dlink)
            self._periodic[dlink].after(eth_bn.PERIOD_S * (i + 1) / len(radios))

    def _prepare_air(self, changes: Sequence[Change]) -> None:
        """Readies the air for all that these changes will ask of it, so that none is late."""
        longest_s: dict[DirectedLink, float] = {}
        fastest_bps = {}
        for dlink, impairment in impairments(self._statuses, changes):
            longest_s[dlink] = max(longest_s.get(dlink, 0.0), impairment.longest_delay_s)
            fastest_bps[dlink] = max(
                self._statuses[dlink].notification.capacity_bps, self._network.clear_sky_bps[dlink]
            )
        for change in changes:
            if change.dlink in fastest_bps and (change.capacity_bps or 0) < math.inf:
                fastest_bps[change.dlink] = max(fastest_bps[change.dlink], change.capacity_bps or 0)
        for dlink, delay_s in longest_s.items():
            self._air.prepare(dlink, delay_s, fastest_bps[dlink])

    @property
    def deadline_s(self) -> float | None:
        return self._scheduler.next_s

    def work(self) -> list[Event]:
        self._scheduler.now_s = time.monotonic()
        while self._scheduler.fire_next():
            self._scheduler.now_s = time.monotonic()
        self._air.update_xdp()
        events, self._events = self._events, []
        return events

    def play(self, script: Iterable[Change], start_s: float) -> None:
        self._script = deque(replace(change, at_s=start_s + change.at_s) for change in script)
        self._worst_lateness_s = 0.0
        self._script_timer.set(self._script[0].at_s if self._script else None)

    def stop(self) -> None:
        self._script.clear()

    def _play_due(self) -> None:
        while self._script and self._script[0].at_s <= time.monotonic():
            change = self._script.popleft()
            self._worst_lateness_s = max(self._worst_lateness_s, time.monotonic() - change.at_s)
            self._set_status(change.dlink, self._statuses[change.dlink].after(change))
        self._script_timer.set(self._script[0].at_s if self._script else None)

    def apply(self, changes: Sequence[Change]) -> None:
        """Applies changes in the midst of the script."""
        self._prepare_air(changes)
        for change in changes:
            self._set_status(change.dlink, self._statuses[change.dlink].after(change))

    def override(self, changes: Sequence[Change]) -> None:
        """Applies changes while no script plays, replacing any weather that a script left."""
        self._prepare_air(changes)
        for change in changes:
            self._set_status(change.dlink, self._statuses[change.dlink].overridden_by(change))

    def restore(self, dlinks: Iterable[DirectedLink]) -> None:
        """Clears the directed links of events and weather, so that the script can play again."""
        for dlink in dlinks:
            impairment = self._network.links[dlink.link].impairment
            self._set_status(dlink, self._statuses[dlink].before_script(impairment))

    def _set_status(self, dlink: DirectedLink, new: RadioStatus) -> None:
        old, self._statuses[dlink] = self._statuses[dlink], new
        self._scheduler.now_s = time.monotonic()
        self._air.set_cut(dlink, not new.passes)
        if new.impairment != old.impairment:
            self._air.impair(dlink, new.impairment)
        if (old.state is LinkState.DOWN) != (new.state is LinkState.DOWN):
            if new.state is LinkState.DOWN and (igp := self._context.layout.planned.igp):
                # FRR has no setting for carrier delay, so the emulated hardware provides it.
                timer = self._scheduler.timer(partial(self._set_carrier, dlink, new))
                timer.after(igp.timers.carrier_delay)
            else:
                self._set_carrier(dlink, new)
        if new.costed_out != old.costed_out and self._context.management:
            self._context.management.send([CostNotification(dlink.link, new.costed_out)])
        self._events += new.events_since(old, dlink, self._scheduler.now_s)
        if new.notification != old.notification or old.state is LinkState.DOWN:
            self._notify(dlink)

    def _set_carrier(self, dlink: DirectedLink, status: RadioStatus) -> None:
        if status.state is self._statuses[dlink].state:
            ifindex = self._context.layout.ports[dlink].ifindex
            self._context.namespaces[dlink.src].set_up(ifindex, status.state is not LinkState.DOWN)

    def _notify(self, dlink: DirectedLink) -> None:
        radio_mac = mac(self._context.layout.ports[dlink].ifindex, kind=1)
        frame = eth_bn.build_radio_frame(
            radio_mac, self._network.port_ids[dlink], self._statuses[dlink].notification
        )
        self._context.backplane.send(dlink.src, frame)
        self._periodic[dlink].after(eth_bn.PERIOD_S)

    def status(self) -> dict[DirectedLink, RadioStatus]:
        return self._statuses

    def lateness_s(self) -> float:
        """Returns the longest that a change in the script has had to wait."""
        return self._worst_lateness_s
