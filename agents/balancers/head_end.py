"""Moves the services that start at a node, from what it has heard about both their paths.

Head ends do not talk to one another, and they come to rest all the same:

1. A move lowers the traffic that the whole network loses; see placement.py. The exceptions, making
   way and returning to the working path, go only where there is room, and so do not raise it.
2. That holds only if the others stand still meanwhile. So the head end that ranks last on a hop
   answers a fade at once, and every other move waits for the head end's own turn.
3. Measurements can mislead, so each service's moves are limited in rate as well.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from agents.balancers.history import History, Peak
from agents.balancers.placement import Demand, Placement, ResidualCapacity
from agents.protection import ProtectionEnd
from agents.protocols.notifications import LinkAdvertisement
from agents.protocols.psc import Cause, Request
from agents.site import Site
from routing.forwarding import Role
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink, reverse
from topologies.units import rate_text

TURN_S = 0.25
"""Long enough for one head end's move to be measured and reported to the next."""
TURNS = 8
MOVE_BURST, MOVE_INTERVAL_S = 4, 1.0
"""A token bucket: the balancer may move a service so often at once, and then once an interval."""
PEAK_S = 30.0
"""A service returns only to a path with room for its highest rate of so long, not in a pause."""


class _LinkView:
    def __init__(self, nominal_bps: float, damping_s: float) -> None:
        self.advertisement = LinkAdvertisement(0, nominal_bps, nominal_bps, nominal_bps)
        self.capacity = History(nominal_bps, damping_s)
        self.forecast = History(nominal_bps, damping_s)

    def room(self, capacity_bps: float) -> ResidualCapacity:
        report = self.advertisement
        return ResidualCapacity(
            max(capacity_bps - report.oam_bps, 0), report.ahead_bps, report.behind_bps
        )


class _ServiceView:
    def __init__(self, end: ProtectionEnd) -> None:
        self.end = end
        self.paths = {role: end.connection.lsps[role].path for role in Role}
        self.dlinks = {role: path + reverse(path) for role, path in self.paths.items()}
        self.reverse_bps = 0.0
        self.peaks = Peak(PEAK_S), Peak(PEAK_S)
        self.bucket_full_s = -math.inf

    @property
    def next_move_s(self) -> float:
        return self.bucket_full_s - (MOVE_BURST - 1) * MOVE_INTERVAL_S

    def request(self, command: Cause | None, why: str, now_s: float) -> None:
        before = self.end.role
        self.end.request(command, Explanation(Reason.BALANCER, why))
        if self.end.role is not before:
            self.bucket_full_s = max(self.bucket_full_s, now_s) + MOVE_INTERVAL_S


class MeasuringHeadEnd:
    def __init__(self, site: Site, ends: Iterable[ProtectionEnd], ranks: Mapping[str, int]) -> None:
        self._site = site
        self._services = {end.service.name: _ServiceView(end) for end in ends}
        self._views = {
            dlink: _LinkView(site.network.links[dlink.link].capacity_bps, each.end.config.damping_s)
            for each in self._services.values()
            for dlinks in each.dlinks.values()
            for dlink in dlinks
        }
        sharing = {
            lsp.id.service: site.services[lsp.id.service]
            for dlink in self._views
            for lsp in site.planned.lsps_over[dlink]
        }.values()
        self._may_meet_tcp = any(not s.sender.keeps_rate for s in sharing)
        neighbours = {service.src for service in sharing}
        order = sorted(neighbours & ranks.keys(), key=ranks.__getitem__)
        self._return_wait_s = TURN_S * (order.index(site.node) % TURNS)
        self._patience_s = TURN_S * (1 + order[::-1].index(site.node) % TURNS)
        self._round_s = TURN_S * TURNS if len(order) > 1 else 0
        self._present = dict.fromkeys(self._views, ResidualCapacity(0))
        self._coming = dict(self._present)
        self._unsettled = dict.fromkeys(self._views)
        """The links whose capacities above may be stale. A set would make timers' order vary."""
        self._faded: set[DirectedLink] = set()
        self._takes_turns_until_s = -math.inf
        self._wanting_since_s: float | None = None
        self._fit_since_s: dict[str, float] = {}
        self._timer = site.scheduler.timer(self._reconsider)

    def on_advertisement(self, dlink: DirectedLink, report: LinkAdvertisement) -> None:
        view, now_s = self._views.get(dlink), self._site.scheduler.now_s
        if not view or view.advertisement == report:
            return
        old, view.advertisement = view.advertisement, report
        if report.capacity_bps < old.capacity_bps or report.forecast_bps < old.forecast_bps:
            self._takes_turns_until_s = -math.inf
        if report.capacity_bps > old.capacity_bps:
            for service in self._services.values():
                if dlink in service.dlinks[Role.WORKING]:
                    service.peaks = Peak(PEAK_S), Peak(PEAK_S)
        view.capacity.update(report.capacity_bps, now_s)
        view.forecast.update(report.forecast_bps, now_s)
        self._unsettled[dlink] = None
        self.wake()

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        if (view := self._services.get(service)) and view.reverse_bps != rate_bps:
            view.reverse_bps = rate_bps
            self.wake()

    def wake(self) -> None:
        self._timer.no_later_than(self._site.scheduler.now_s)

    def _has_come(self, at_s: float) -> bool:
        """Whether it is that time yet. If not, we wake when it is."""
        if at_s > self._site.scheduler.now_s:
            self._timer.no_later_than(at_s)
        return at_s <= self._site.scheduler.now_s

    def _demand(self, name: str, service: _ServiceView) -> Demand:
        end = service.end
        bound = end.psc.defects or end.psc.remote or end.operator_command
        free_s = max(end.sound_since_s + end.config.damping_s, service.next_move_s)
        rates_bps = self._site.equipment.service_bps(name), service.reverse_bps
        for peak, rate_bps in zip(service.peaks, rates_bps, strict=True):
            peak.update(rate_bps, self._site.scheduler.now_s)
        movable, traffic_class = not bound and self._has_come(free_s), end.connection.traffic_class
        return Demand(
            name, rates_bps[0], traffic_class, service.paths, end.role, movable, rates_bps[1]
        )

    def _update_rooms(self) -> None:
        now_s = self._site.scheduler.now_s
        for dlink in tuple(self._unsettled):
            view = self._views[dlink]
            self._present[dlink] = view.room(view.capacity.damped(now_s))
            self._coming[dlink] = view.room(forecast_bps := view.forecast.damped(now_s))
            is_faded = forecast_bps < view.advertisement.nominal_bps
            (self._faded.add if is_faded else self._faded.discard)(dlink)
            if changes_s := [
                t for each in (view.capacity, view.forecast) if (t := each.next_change_s)
            ]:
                self._has_come(min(changes_s))
            else:
                del self._unsettled[dlink]

    def _reconsider(self) -> None:
        self._update_rooms()
        demands = [self._demand(*each) for each in self._services.items()]
        ends = (service.end for service in self._services.values())
        clear_sky = not (self._faded or any(end.psc.defects for end in ends))
        present, coming = self._present, self._coming
        placement = Placement(demands, present, probing=clear_sky and self._may_meet_tcp)
        if moves := self._at_once(placement) or self._in_turn(placement):
            self._move(moves, placement, foreseen=False)
            return
        if coming != present:
            foreseen = Placement(demands, coming)
            moves = self._at_once(foreseen)
            if moves and placement.loss(moves) <= placement.loss():
                self._move(moves, foreseen, foreseen=True)
                return
        self._restore(demands)

    def _at_once(self, placement: Placement) -> frozenset[str]:
        is_first_answer = self._site.scheduler.now_s >= self._takes_turns_until_s
        return placement.moves() if is_first_answer and placement.must_yield() else frozenset()

    def _in_turn(self, placement: Placement) -> frozenset[str]:
        if not (moves := placement.moves(helping=True)):
            self._wanting_since_s = None
            return moves
        if self._wanting_since_s is None:
            self._wanting_since_s = self._site.scheduler.now_s
        return moves if self._has_come(self._wanting_since_s + self._patience_s) else frozenset()

    def _move(self, names: frozenset[str], placement: Placement, foreseen: bool) -> None:
        now_s = self._site.scheduler.now_s
        services = [service for name, service in self._services.items() if name in names]
        # Only our own request can be withdrawn at will. One that is waiting to restore is taken
        # over first, and nothing moves until the far end has given up its own wait.
        leaving = [each.end for each in services if each.end.role is Role.PROTECTION]
        for end in leaving:
            end.request(Cause.MANUAL, Explanation(Reason.BALANCER, "the balancer takes over"))
        if any(end.psc.received and end.psc.received.request is not Request.NR for end in leaving):
            return
        self._wanting_since_s, self._takes_turns_until_s = None, now_s + self._round_s
        for service in services:
            end = service.end
            self._fit_since_s.pop(end.service.name, None)
            why = self._why(service, placement, foreseen)
            service.request(Cause.MANUAL if end.role is Role.WORKING else None, why, now_s)

    def _why(self, service: _ServiceView, placement: Placement, foreseen: bool) -> str:
        spare = placement.spare
        dlink = min(service.dlinks[service.end.role], key=lambda dlink: spare.get(dlink, math.inf))
        if spare.get(dlink, 0) >= 0:
            return "it makes room for another service"
        view, room = self._views[dlink], (self._coming if foreseen else self._present)[dlink]
        verb, history = ("is heading for", view.forecast) if foreseen else ("has", view.capacity)
        capacity_bps = history.damped(self._site.scheduler.now_s)
        load_bps = room.capacity_bps - spare[dlink]
        what = "traffic" if load_bps > capacity_bps else "traffic beside its OAM"
        way = "" if dlink in service.paths[service.end.role] else " on the way back"
        rates = f"{rate_text(capacity_bps)} for {rate_text(load_bps)}"
        return f"{dlink.link} {verb} {rates} of {what}{way}"

    def _at_its_peak(self, demand: Demand) -> Demand:
        peaks = self._services[demand.name].peaks
        for falls_s in filter(None, (peak.next_change_s for peak in peaks)):
            self._has_come(falls_s)
        return replace(demand, rate_bps=peaks[0].highest, reverse_bps=peaks[1].highest)

    def _restore(self, demands: list[Demand]) -> None:
        now_s = self._site.scheduler.now_s
        away = {d.name for d in demands if d.movable and d.role is Role.PROTECTION}
        if not away:
            self._fit_since_s = {}
            return
        peaks = [self._at_its_peak(d) if d.name in away else d for d in demands]
        self._fit_since_s = {
            name: self._fit_since_s.get(name, now_s)
            for name in Placement(peaks, self._coming).fit_back()
        }
        for name, service in self._services.items():
            end = service.end
            if name not in away or not end.psc.revertive:
                continue
            if name not in self._fit_since_s:
                end.request(
                    Cause.MANUAL, Explanation(Reason.BALANCER, "the working path has no room")
                )
                continue
            wait_s = end.config.wait_to_restore_s + self._return_wait_s
            if self._has_come(self._fit_since_s[name] + wait_s):
                service.request(None, "the working path has room again", now_s)
