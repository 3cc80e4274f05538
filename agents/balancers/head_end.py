"""Moves the services that start at a node, from what it has heard about both their paths.

Head ends do not talk to one another. When several overload a hop, the reports tell each whether
the loss is its own, and only those whose it is move. If the overload lasts, because they have
nowhere to go, the others help. They help, and return, in turns, so as not to do so as a herd.
"""

from collections.abc import Iterable, Mapping

from agents.balancers.history import History
from agents.balancers.placement import Demand, Placement, Room
from agents.protection import ProtectionEnd
from agents.protocols.psc import Cause, Request
from agents.protocols.reports import LinkReport
from agents.site import Site
from routing.forwarding import Role
from topologies.network import Hop
from topologies.units import rate_text

TURN_S = 0.25
"""Long enough for one head end's move to be measured and reported to the next."""
TURNS = 8


class _HopView:
    def __init__(self, nominal_bps: float, damping_s: float) -> None:
        self.report = LinkReport(0, nominal_bps, nominal_bps, nominal_bps)
        self.capacity = History(nominal_bps, damping_s)
        self.forecast = History(nominal_bps, damping_s)

    def room(self, capacity_bps: float) -> Room:
        report = self.report
        return Room(max(capacity_bps - report.oam_bps, 0), report.ahead_bps, report.behind_bps)


class HeadEnd:
    def __init__(self, site: Site, ends: Iterable[ProtectionEnd], ranks: Mapping[str, int]) -> None:
        self._site = site
        self._ends = {end.service.name: end for end in ends}
        self._paths = {
            name: {role: end.connection.lsps[role].path for role in Role}
            for name, end in self._ends.items()
        }
        self._views = {
            hop: _HopView(site.network.links[hop.link].capacity_bps, end.config.damping_s)
            for name, end in self._ends.items()
            for path in self._paths[name].values()
            for hop in path
        }
        neighbours = {lsp.path[0].src for hop in self._views for lsp in site.state.lsps_over[hop]}
        order = sorted(neighbours & ranks.keys(), key=ranks.__getitem__)
        self._return_wait_s = TURN_S * (order.index(site.node) % TURNS)
        self._patience_s = TURN_S * (1 + order[::-1].index(site.node) % TURNS)
        self._present = dict.fromkeys(self._views, Room(0))
        self._coming = dict(self._present)
        self._unsettled = set(self._views)  # whose rooms above may be out of date
        self._overloaded_since_s: float | None = None
        self._fit_since_s: dict[str, float] = {}
        self._alarm = site.schedule.alarm(self._reconsider)

    def on_report(self, hop: Hop, report: LinkReport) -> None:
        view, now_s = self._views.get(hop), self._site.schedule.now_s
        if view and view.report != report:
            view.report = report
            view.capacity.update(report.capacity_bps, now_s)
            view.forecast.update(report.forecast_bps, now_s)
            self._unsettled.add(hop)
            self.wake()

    def wake(self) -> None:
        self._alarm.no_later_than(self._site.schedule.now_s)

    def _has_come(self, at_s: float) -> bool:
        """Whether it is that time yet. If not, we wake when it is."""
        if at_s > self._site.schedule.now_s:
            self._alarm.no_later_than(at_s)
        return at_s <= self._site.schedule.now_s

    def _demand(self, name: str) -> Demand:
        end = self._ends[name]
        bound = end.psc.defects or end.psc.remote or end.operator_command
        movable = not bound and self._has_come(end.sound_since_s + end.config.damping_s)
        rate_bps = self._site.equipment.service_bps(name)
        return Demand(
            name, rate_bps, end.connection.traffic_class, self._paths[name], end.role, movable
        )

    def _update_rooms(self) -> None:
        now_s = self._site.schedule.now_s
        for hop in tuple(self._unsettled):
            view = self._views[hop]
            self._present[hop] = view.room(view.capacity.damped(now_s))
            self._coming[hop] = view.room(view.forecast.damped(now_s))
            if changes_s := [
                t for each in (view.capacity, view.forecast) if (t := each.next_change_s)
            ]:
                self._has_come(min(changes_s))
            else:
                self._unsettled.remove(hop)

    def _reconsider(self) -> None:
        self._update_rooms()
        demands = [self._demand(name) for name in self._ends]
        present, coming = self._present, self._coming
        placement = Placement(demands, present)
        foreseen = placement if coming == present else Placement(demands, coming)
        if moves := placement.moves() or self._help(demands, present, placement):
            self._move(moves, placement, present, "has")
        elif foreseen is not placement and (moves := _harmless(foreseen.moves(), placement)):
            self._move(moves, foreseen, coming, "is heading for")
        else:
            self._restore(demands, set(foreseen.fit_back()))

    def _help(
        self, demands: list[Demand], rooms: Mapping[Hop, Room], placement: Placement
    ) -> frozenset[str]:
        used = {hop for d in demands if d.rate_bps for hop in d.paths[d.role]}
        spare = placement.spare
        if all(spare[hop] >= 0 for hop in used):
            self._overloaded_since_s = None
            return frozenset()
        if self._overloaded_since_s is None:
            self._overloaded_since_s = self._site.schedule.now_s
        if not self._has_come(self._overloaded_since_s + self._patience_s):
            return frozenset()
        return _harmless(Placement(demands, rooms, helping=True).moves(), placement)

    def _move(
        self, names: frozenset[str], placement: Placement, rooms: Mapping[Hop, Room], verb: str
    ) -> None:
        spare, now_s = placement.spare, self._site.schedule.now_s
        ends = [end for name, end in self._ends.items() if name in names]
        # Only our own request can be withdrawn at will. One that is waiting to restore is taken
        # over first, and nothing moves until the far end has given up its own wait.
        leaving = [end for end in ends if end.role is Role.PROTECTION]
        for end in leaving:
            end.request(Cause.MANUAL, "the balancer takes over")
        if any(end.psc.received and end.psc.received.request is not Request.NR for end in leaving):
            return
        self._overloaded_since_s = None
        for end in ends:
            hop = min(self._paths[end.service.name][end.role], key=spare.__getitem__)
            history = self._views[hop].capacity if verb == "has" else self._views[hop].forecast
            if spare[hop] < 0:
                capacity, load = history.damped(now_s), rooms[hop].capacity_bps - spare[hop]
                why = f"{hop.link} {verb} {rate_text(capacity)} for {rate_text(load)} of traffic"
            else:
                why = "it makes room for another service"
            self._fit_since_s.pop(end.service.name, None)
            end.request(Cause.MANUAL if end.role is Role.WORKING else None, why)

    def _restore(self, demands: list[Demand], fitting: set[str]) -> None:
        now_s = self._site.schedule.now_s
        self._fit_since_s = {name: self._fit_since_s.get(name, now_s) for name in fitting}
        for demand in demands:
            end = self._ends[demand.name]
            if not (demand.movable and end.role is Role.PROTECTION and end.psc.revertive):
                continue
            if demand.name not in fitting:
                end.request(Cause.MANUAL, "the working path has no room")
                continue
            wait_s = end.config.wait_to_restore_s + self._return_wait_s
            if self._has_come(self._fit_since_s[demand.name] + wait_s):
                end.request(None, "the working path has room again")


def _harmless(moves: frozenset[str], placement: Placement) -> frozenset[str]:
    """The moves, provided that they cost our own services nothing as things stand."""
    return moves if moves and placement.loss(moves) <= placement.loss() else frozenset()
