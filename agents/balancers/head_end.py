"""The head end of the `measured` and `predictive` balancers.

It keeps the latest advertisement of every directed link on its services' working and protection
paths. After each change it asks `placement` which services should move, and moves them by a PSC
manual switch. A service reverts once its working path has had enough residual capacity for the
wait-to-restore time.

Head ends do not talk to one another, but they converge all the same:

1. A move lowers the traffic that the whole network loses; see placement.py. The exceptions are
   yielding to another head end and reverting. Those go only where the service fits, and so do not
   raise the loss.
2. That holds only if no other head end moves meanwhile. So the head end that ranks last on a link
   reacts to a fade at once, and every other move waits for the head end's own time slot (see
   slots.py).
3. Measurements can mislead, so each service's moves are rate-limited as well.
"""

import math
from collections.abc import Iterable, Mapping

from agents.balancers.history import History, Peak
from agents.balancers.placement import RETURN_MARGIN, Demand, Placement, ResidualCapacity
from agents.balancers.slots import TimeSlots
from agents.protection import ProtectionEnd
from agents.protocols.notifications import LinkAdvertisement
from agents.protocols.psc import Cause, Request
from agents.site import Site
from routing.forwarding import Role
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink, reverse
from topologies.units import rate_text

MOVE_BURST, MOVE_INTERVAL_S = 4, 1.0
"""A token bucket: a service may make a burst of so many moves, and then one in each interval."""
PEAK_S = 30.0
"""A service reverts only if its peak rate over this long fits, so a pause does not mislead."""


class _LinkView:
    def __init__(self, nominal_bps: float, damping_s: float) -> None:
        self.advertisement = LinkAdvertisement(0, nominal_bps, nominal_bps, nominal_bps)
        self.capacity = History(nominal_bps, damping_s)
        self.forecast = History(nominal_bps, damping_s)
        self.users: list[tuple[_ServiceView, Role, bool]] = []
        """Each service that can load the link, by which role, and whether in reverse."""

    def is_short(self, advertised: LinkAdvertisement) -> bool:
        """Returns whether our services would overload the link, if all took it at their peak."""
        ours_bps = sum(service.peaks[is_reverse].highest for service, _, is_reverse in self.users)
        others_bps = sum((advertised.oam_bps, *advertised.ahead_bps, *advertised.behind_bps))
        return advertised.forecast_bps < others_bps + ours_bps * RETURN_MARGIN

    def residual(self, capacity_bps: float) -> ResidualCapacity:
        advertised = self.advertisement
        user_bps = max(capacity_bps - advertised.oam_bps, 0)
        return ResidualCapacity(user_bps, advertised.ahead_bps, advertised.behind_bps)


class _ServiceView:
    def __init__(self, end: ProtectionEnd) -> None:
        self.end = end
        self.paths = {role: end.connection.lsps[role].path for role in Role}
        self.dlinks = {role: path + reverse(path) for role, path in self.paths.items()}
        self.rate_bps = self.reverse_bps = 0.0
        self.peaks = Peak(PEAK_S), Peak(PEAK_S)
        self.bucket_full_s = -math.inf

    @property
    def next_move_s(self) -> float:
        return self.bucket_full_s - (MOVE_BURST - 1) * MOVE_INTERVAL_S


class MeasuringHeadEnd:
    def __init__(self, site: Site, ends: Iterable[ProtectionEnd], ranks: Mapping[str, int]) -> None:
        self._site = site
        self._services = {end.service.name: _ServiceView(end) for end in ends}
        self._views = {
            dlink: _LinkView(site.network.clear_sky_bps[dlink], each.end.config.damping_s)
            for each in self._services.values()
            for dlinks in each.dlinks.values()
            for dlink in dlinks
        }
        for service in self._services.values():
            for role, dlinks in service.dlinks.items():
                for dlink in dlinks:
                    is_reverse = dlink not in service.paths[role]
                    self._views[dlink].users.append((service, role, is_reverse))
        sharing = {
            lsp.id.service: site.services[lsp.id.service]
            for dlink in self._views
            for lsp in site.planned.lsps_over[dlink]
        }.values()
        self._may_share_with_tcp = any(not s.sender.keeps_rate for s in sharing)
        neighbours = {service.src for service in sharing}
        order = sorted(neighbours & ranks.keys(), key=ranks.__getitem__)
        self._slots = TimeSlots(site.node, order)
        self._present = dict.fromkeys(self._views, ResidualCapacity(0))
        self._forecast = dict(self._present)
        self._stale = dict.fromkeys(self._views)
        """The links whose residual capacities may be stale. A set would make timers' order vary."""
        self._faded: set[DirectedLink] = set()
        self._slotted_until_s = -math.inf
        self._pending_since_s: float | None = None
        self._fit_since_s: dict[str, float] = {}
        self._is_settled = False
        """Whether reconsidering would change nothing, for as long as no input changes."""
        self._is_overloaded = False
        self._is_stuck = False
        """Whether no service can move, so that no advertisement can matter."""
        self._timer = site.scheduler.timer(self._reconsider)

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None:
        view, now_s = self._views.get(dlink), self._site.scheduler.now_s
        if not view or view.advertisement == advertisement:
            return
        old, new = view.advertisement, advertisement
        view.advertisement = new
        has_fallen = new.capacity_bps < old.capacity_bps or new.forecast_bps < old.forecast_bps
        if has_fallen and view.is_short(new):
            self._slotted_until_s = -math.inf
        view.capacity.update(new.capacity_bps, now_s)
        view.forecast.update(new.forecast_bps, now_s)
        self._stale[dlink] = None
        if new.capacity_bps > old.capacity_bps and view.is_short(old):
            for service, role, _ in view.users:
                if role is Role.WORKING:
                    service.peaks = Peak(PEAK_S), Peak(PEAK_S)
        if not (
            self._is_settled and self._changes_nothing(dlink, view) and self._rates_are_known()
        ):
            self.wake()

    def _changes_nothing(self, dlink: DirectedLink, view: _LinkView) -> bool:
        """Returns whether a link's advertisement leaves the last decision as it was.

        That is so if the link had and still has room for all that we might put on it. Without an
        overload, no service would leave its working path, so it is also so if the link carries
        nothing of ours, and had and still has room for no service that could revert to it. A rise
        in capacity changes nothing until damping ends, for which this sets the timer.
        """
        if self._is_stuck:
            return True
        needs_bps, is_used = [], self._is_overloaded
        for service, role, is_reverse in view.users:
            bps = service.reverse_bps if is_reverse else service.rate_bps
            if bps and (self._is_overloaded or role is Role.WORKING or role is service.end.role):
                needs_bps.append(bps * RETURN_MARGIN)
                is_used |= role is service.end.role
        if not needs_bps:
            return True
        had_bps, latest = self._forecast[dlink].free_bps, view.residual(view.forecast.latest)
        if not is_used and max(had_bps, latest.free_bps) < min(needs_bps):
            return True
        now_s = self._site.scheduler.now_s
        damped = view.residual(view.forecast.damped(now_s))
        if damped == self._forecast[dlink] == view.residual(view.capacity.damped(now_s)):
            for ends_s in filter(None, (view.capacity.next_change_s, view.forecast.next_change_s)):
                self._timer.no_later_than(ends_s)
            return True
        return min(had_bps, damped.free_bps) > sum(needs_bps)

    def _rates_are_known(self) -> bool:
        service_bps = self._site.equipment.service_bps
        return all(service_bps(name) == each.rate_bps for name, each in self._services.items())

    def on_rates(self) -> None:
        if not (self._is_settled and self._rates_are_known()):
            self.wake()

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        if (view := self._services.get(service)) and view.reverse_bps != rate_bps:
            view.reverse_bps = rate_bps
            self.wake()

    def wake(self) -> None:
        self._is_settled = False
        self._timer.no_later_than(self._site.scheduler.now_s)

    def _is_due(self, at_s: float) -> bool:
        """Returns whether that time has come. If it has not, this sets the timer for it."""
        if at_s > self._site.scheduler.now_s:
            self._timer.no_later_than(at_s)
        return at_s <= self._site.scheduler.now_s

    def _demand(self, name: str, service: _ServiceView) -> Demand:
        end = service.end
        service.rate_bps = rate_bps = self._site.equipment.service_bps(name)
        now_s, (forward, backward) = self._site.scheduler.now_s, service.peaks
        forward.update(rate_bps, now_s)
        backward.update(service.reverse_bps, now_s)
        pinned = end.psc.defects or end.psc.remote or end.operator_command
        movable = not pinned and self._is_due(
            max(end.last_defect_change_s + end.config.damping_s, service.next_move_s)
        )
        traffic_class = end.connection.traffic_class
        return Demand(
            name, rate_bps, traffic_class, service.paths, end.role, movable, service.reverse_bps
        )

    def _update_residuals(self) -> None:
        now_s = self._site.scheduler.now_s
        for dlink in tuple(self._stale):
            view = self._views[dlink]
            capacity_bps = view.capacity.damped(now_s)
            self._present[dlink] = present = view.residual(capacity_bps)
            forecast_bps = view.forecast.damped(now_s)
            is_same = forecast_bps == capacity_bps
            self._forecast[dlink] = present if is_same else view.residual(forecast_bps)
            is_faded = forecast_bps < view.advertisement.nominal_bps
            (self._faded.add if is_faded else self._faded.discard)(dlink)
            histories = view.capacity, view.forecast
            if changes_s := [t for each in histories if (t := each.next_change_s)]:
                self._is_due(min(changes_s))
            else:
                del self._stale[dlink]

    def _reconsider(self) -> None:
        self._is_settled = False
        demands = [self._demand(*each) for each in self._services.items()]
        self._is_stuck = not any(demand.movable for demand in demands)
        if self._is_stuck:
            self._is_settled, self._pending_since_s, self._fit_since_s = True, None, {}
            return
        self._update_residuals()
        ends = (service.end for service in self._services.values())
        clear_sky = not (self._faded or any(end.psc.defects for end in ends))
        present, forecast = self._present, self._forecast
        placement = Placement(demands, present, probing=clear_sky and self._may_share_with_tcp)
        if moves := self._immediate_moves(placement) or self._slotted_moves(placement):
            self._move(moves, placement, on_forecast=False)
            return
        if has_forecast := forecast != present:
            predicted = Placement(demands, forecast)
            moves = self._immediate_moves(predicted)
            if moves and placement.loss(moves) <= placement.loss():
                self._move(moves, predicted, on_forecast=True)
                return
        self._revert(demands, None if has_forecast else placement)
        self._is_overloaded = placement.is_overloaded
        peaks = (peak for service in self._services.values() for peak in service.peaks)
        self._is_settled = not (
            has_forecast
            or self._pending_since_s is not None
            or (self._is_overloaded and self._may_share_with_tcp)
            or any(peak.next_change_s for peak in peaks)
        )

    def _immediate_moves(self, placement: Placement) -> frozenset[str]:
        """Returns the moves that need no time slot, because this head end must yield to a fade."""
        may_skip_slot = self._site.scheduler.now_s >= self._slotted_until_s
        return placement.moves() if may_skip_slot and placement.must_yield() else frozenset()

    def _slotted_moves(self, placement: Placement) -> frozenset[str]:
        """Returns the moves that have waited for this head end's time slot."""
        if not (moves := placement.moves(cooperative=True)):
            self._pending_since_s = None
            return moves
        if self._pending_since_s is None:
            self._pending_since_s = self._site.scheduler.now_s
        return (
            moves if self._is_due(self._pending_since_s + self._slots.move_wait_s) else frozenset()
        )

    def _move(self, names: frozenset[str], placement: Placement, on_forecast: bool) -> None:
        now_s = self._site.scheduler.now_s
        services = [service for name, service in self._services.items() if name in names]
        # Only our own request can be withdrawn at will, so a manual switch first takes over from
        # any wait to restore. Nothing moves until the far end has given up its own wait.
        leaving = [each.end for each in services if each.end.role is Role.PROTECTION]
        for end in leaving:
            end.request(Cause.MANUAL, Explanation(Reason.BALANCER, "the balancer takes over"))
        if any(end.psc.received and end.psc.received.request is not Request.NR for end in leaving):
            return
        self._pending_since_s, self._slotted_until_s = None, now_s + self._slots.cycle_s
        for service in services:
            end = service.end
            self._fit_since_s.pop(end.service.name, None)
            why = self._explain_move(service, placement, on_forecast)
            self._request(service, Cause.MANUAL if end.role is Role.WORKING else None, why)

    def _request(self, service: _ServiceView, command: Cause | None, why: str) -> None:
        now_s, before = self._site.scheduler.now_s, service.end.role
        service.end.request(command, Explanation(Reason.BALANCER, why))
        if service.end.role is not before:
            service.bucket_full_s = max(service.bucket_full_s, now_s) + MOVE_INTERVAL_S
            self._slots.on_move(service.end.service.name, now_s)

    def _explain_move(self, service: _ServiceView, placement: Placement, on_forecast: bool) -> str:
        spare = placement.spare
        dlink = min(service.dlinks[service.end.role], key=lambda dlink: spare.get(dlink, math.inf))
        if spare.get(dlink, 0) >= 0:
            return "it frees capacity for another service"
        view = self._views[dlink]
        residual = (self._forecast if on_forecast else self._present)[dlink]
        verb, history = ("is heading for", view.forecast) if on_forecast else ("has", view.capacity)
        capacity_bps = history.damped(self._site.scheduler.now_s)
        load_bps = residual.capacity_bps - spare[dlink]
        what = "traffic" if load_bps > capacity_bps else "traffic beside its OAM"
        is_forward = dlink in service.paths[service.end.role]
        direction = "" if is_forward else " in the reverse direction"
        rates = f"{rate_text(capacity_bps)} for {rate_text(load_bps)}"
        return f"{dlink.link} {verb} {rates} of {what}{direction}"

    def _peak_demand(self, demand: Demand) -> Demand:
        peaks = self._services[demand.name].peaks
        if not (falls_s := [t for peak in peaks if (t := peak.next_change_s)]):
            return demand
        self._is_due(min(falls_s))
        return demand._replace(rate_bps=peaks[0].highest, reverse_bps=peaks[1].highest)

    def _revert(self, demands: list[Demand], present: Placement | None) -> None:
        """Reverts services. `present` is their placement, if that holds for the forecast too."""
        now_s = self._site.scheduler.now_s
        on_protection = {d.name for d in demands if d.movable and d.role is Role.PROTECTION}
        if not on_protection:
            self._fit_since_s = {}
            return
        peaks = [self._peak_demand(d) if d.name in on_protection else d for d in demands]
        at_peaks = present if present and peaks == demands else Placement(peaks, self._forecast)
        self._fit_since_s = {
            name: self._fit_since_s.get(name, now_s) for name in at_peaks.able_to_revert()
        }
        for name, service in self._services.items():
            end = service.end
            if name not in on_protection or not end.psc.revertive:
                continue
            if name not in self._fit_since_s:
                why = Explanation(Reason.BALANCER, "the working path lacks capacity")
                end.request(Cause.MANUAL, why)
                continue
            wait_s = end.config.wait_to_restore_s + self._slots.revert_wait_s
            if self._is_due(self._fit_since_s[name] + wait_s):
                self._request(service, None, "the working path has enough capacity again")
