"""The controller of `adaptive-te`: it decides when to place the streams again, and installs that.

It places them again only when a report calls for it, and then moves as little as it can. So traffic
stays on a detour after the fade has passed. Once nothing has moved for a while, the controller
shortens the routes that it can, without putting more traffic on any link that is still faded.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from routing.control import Controller, Decision
from routing.engineering.capacities import Capacities, Limits
from routing.engineering.demands import Demands
from routing.engineering.placements import (
    Placement,
    admitted_bps,
    crosses,
    is_limited,
    loads_bps,
    streams_of,
)
from routing.engineering.placer import Placer
from routing.engineering.signalling import Signalling
from routing.engineering.steps import Step, plan_steps
from routing.forwarding import BfdTimers
from routing.notifications import Notification, RateNotification
from routing.path_model import Route
from routing.paths import Floats, PathFinder
from routing.reasons import Explanation, Reason, summarise
from topologies.network import DirectedLink, Network
from traffic.services import Service

_TRAFFIC_CHANGED = Explanation(Reason.TRAFFIC_CHANGE, "the traffic has changed")
_FORECAST_EXPIRED = Explanation(Reason.FADE_FORECAST, "a fade has not come")
_SHORTER = Explanation(Reason.TIMER, "a shorter path has room again")
_NOTABLE_SHARE = 0.01
"""A policer that changes by less than this share of its stream makes no event."""
_FULL = 1 - 1e-4


class TrafficEngineer(Controller):
    needs_rates = True

    def __init__(
        self,
        network: Network,
        services: Sequence[Service],
        *,
        max_lsps: int,
        headroom: float,
        predict: bool,
        reoptimise_s: float | None,
        bfd: BfdTimers,
    ) -> None:
        super().__init__(network, services, reaction_s=0)
        self.needs_levels = predict
        self._reoptimise_s = reoptimise_s
        finder = PathFinder(network)
        self._streams = streams = streams_of(services, max_lsps)
        self._capacities = Capacities(network, bfd.cc_bps, headroom, predict)
        self._demands = Demands(network, streams)
        self._limits, self._demand_bps = self._capacities.limits(0), self._demands.bps
        """The limits and the demands that the last decision took into account."""
        self._placer = Placer(finder, streams, self._demand_bps)
        self._planned = self._placer.place(self._limits, self._demand_bps, [{}] * len(streams))
        self._wanted, self._installed = self._planned, list(self._planned)
        self._load_bps = self._loads_bps(self._wanted)
        self._signalling = Signalling(finder, streams, self._planned, bfd)
        self.state = self._signalling.state
        self._faults = frozenset[DirectedLink](), frozenset[DirectedLink]()
        self._bypasses_are_stale = False
        self._steps: deque[Step] = deque()
        self._why = _TRAFFIC_CHANGED
        self._step_s: float | None = None
        self._recorded_shares = [self._admitted_share(i) for i in range(len(streams))]

    def for_a_lab(self) -> Controller:
        """Solves once in advance, so that the first fade finds a basis to start from."""
        self._placer.place(self._limits, self._demand_bps, self._installed)
        return self

    def begin(self, start_s: float) -> None:
        super().begin(start_s)
        self._demands.begin(start_s)
        self._step_s = start_s

    def handle(self, notification: Notification, now_s: float) -> None:
        if isinstance(notification, RateNotification):
            self._demands.handle(notification, now_s)
        else:
            self._capacities.handle(notification, now_s)

    @property
    def deadline_s(self) -> float | None:
        times_s = self._step_s, self._timer_s, self._demands.deadline_s, self._capacities.deadline_s
        return min((each for each in times_s if each is not None), default=None)

    def decide(self, now_s: float) -> list[Decision]:
        faults = self._capacities.failed, self._capacities.needlessly_repairing()
        if faults != self._faults:
            self._faults, self._bypasses_are_stale = faults, True
            self._signalling.set_faults(*faults)
        self._reconsider(now_s)
        if self._step_s is not None and now_s < self._step_s:
            return []
        decisions = []
        if self._steps:
            decisions = self._take_step(now_s)
        elif self._bypasses_are_stale:  # they wait, so that the traffic moves sooner
            self._bypasses_are_stale = False
            self._signalling.renew_bypasses()
        if not (self._steps or self._bypasses_are_stale):
            self._step_s = None
        self.state = self._signalling.state
        return decisions

    def _reconsider(self, now_s: float) -> None:
        """Places the streams again if the limits or the demands call for it, or the timer does."""
        self._demands.update(now_s)
        changes = self._capacities.take_changes()
        old_limits, old_bps, old_room_bps = self._limits, self._demand_bps, self._room_bps()
        self._limits, self._demand_bps = self._capacities.limits(now_s), self._demands.bps
        has_new_demands = self._demand_bps is not old_bps
        if has_new_demands:
            self._load_bps = self._loads_bps(self._wanted)
        if has_new_demands or not np.array_equal(self._limits, old_limits):
            gains_bps = self._room_bps() - old_room_bps
            troubled, has_grown = self._troubled(gains_bps, old_limits), bool((gains_bps > 0).any())
            if troubled or self._could_improve(has_grown, old_bps):
                causes = [changes[i] for i in troubled if i in changes] or changes.values()
                other = _TRAFFIC_CHANGED if has_new_demands else _FORECAST_EXPIRED
                why = summarise(list(dict.fromkeys(causes))) or other
                self._place(self._limits, self._installed, why, now_s)
            if self._reoptimise_s and (troubled or has_grown):
                self._timer_s = now_s + self._reoptimise_s
        if self._has_ticked(now_s):
            self._shorten(now_s)

    def _room_bps(self) -> Floats:
        """Returns each link's room beneath its capacity, and in a second row beneath its target."""
        return np.array(self._limits) - self._load_bps

    def _is_over_target(self) -> NDArray[np.bool_]:
        return self._load_bps * _FULL > self._limits.target_bps

    def _troubled(self, gains_bps: Floats, old_limits: Limits) -> list[int]:
        """Returns the links that have lost room that they need, or have closed or opened."""
        has_shrunk = (gains_bps < 0).any(axis=0)
        has_toggled = (self._limits.target_bps == 0) != (old_limits.target_bps == 0)
        return np.flatnonzero((self._is_over_target() & has_shrunk) | has_toggled).tolist()

    def _could_improve(self, has_grown: bool, old_bps: Floats) -> bool:
        """Returns whether there is a shortage, which more room or new demands may change."""
        limited = [i for i, each in enumerate(self._wanted) if is_limited(each)]
        if has_grown and (limited or self._is_over_target().any()):
            return True
        return bool((self._demand_bps != old_bps)[limited].any())

    def _shorten(self, now_s: float) -> None:
        """Idle streams return to their planned routes, and others to the shortest with room."""
        if self._wanted == self._planned and not self._load_bps @ (self._limits.target_bps == 0):
            return
        capacity_bps, target_bps = self._limits
        faded, target_bps = self._capacities.faded, target_bps.copy()
        # A target of exactly 0 would close the link to idle streams too.
        target_bps[faded] = np.minimum(target_bps, self._load_bps + 1)[faded]
        limits = Limits(capacity_bps, target_bps)
        closed = limits.closed
        present = [
            installed if bps or crosses(planned, closed) else planned
            for planned, installed, bps in zip(
                self._planned, self._installed, self._demand_bps.tolist(), strict=True
            )
        ]
        self._place(limits, present, _SHORTER, now_s)

    def _place(
        self, limits: Limits, present: Sequence[Placement], why: Explanation, now_s: float
    ) -> None:
        demand_bps, self._why = self._demand_bps, why
        self._wanted = self._placer.place(limits, demand_bps, present, shorten=why is _SHORTER)
        self._load_bps = self._loads_bps(self._wanted)
        self._steps = deque(
            plan_steps(
                self._streams, self._installed, self._wanted, demand_bps, limits.capacity_bps
            )
        )
        self._step_s = now_s

    def _loads_bps(self, placements: Sequence[Placement]) -> Floats:
        rates_bps = map(admitted_bps, placements, self._demand_bps.tolist())
        return loads_bps(rates_bps, len(self.network.directed_links))

    def _take_step(self, now_s: float) -> list[Decision]:
        """Installs the next step. The one after waits until this one's old routes have drained."""
        step = self._steps.popleft()
        old = {i: self._installed[i] for i in step}
        self._signalling.install(step)
        for i, placement in step.items():
            self._installed[i] = placement
        routes = (route for each in old.values() for route in each)
        self._step_s = now_s + max(map(self._delay_s, routes)) * bool(self._steps)
        return [decision for i in step for decision in self._decisions(i, old[i])]

    def _delay_s(self, route: Route) -> float:
        return sum(self.network.links[dlink.link].delay_s for dlink in self._signalling.path(route))

    def _admitted_share(self, number: int) -> float:
        demand_bps = self._demand_bps.item(number)
        if not (demand_bps and self._streams[number].is_policed):
            return 1
        return round(
            sum(admitted_bps(self._installed[number], demand_bps).values()) / demand_bps, 6
        )

    def _decisions(self, number: int, old: Placement) -> Iterator[Decision]:
        """Yields a decision for each route that has gained traffic, and for new policing."""
        stream = self._streams[number]
        name, node = stream.service.name, stream.service.src
        if stream.service.is_reverse and not self._demand_bps[number]:
            return
        for route, (parts, _) in self._installed[number].items():
            if parts > (old[route].parts if route in old else 0):
                lsp, share = (name, self._signalling.role(number, route)), parts / stream.parts
                moved = Decision.moved(self.network, lsp, self._signalling.path(route), self._why)
                why = moved.why
                if why and share < 1:
                    why = why._replace(text=f"{why.text}, with {100 * share:.0f} % of the traffic")
                yield replace(moved, why=why, node=node, share=round(share, 6))
        share, last = self._admitted_share(number), self._recorded_shares[number]
        if abs(share - last) > _NOTABLE_SHARE or (share == 1) != (last == 1):
            self._recorded_shares[number] = share
            yield Decision("policer", name, why=self._why, node=node, share=share)
