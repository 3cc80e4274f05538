"""The public base of users' balancers, and the view of a head end that they are given.

A user writes one method, `balance`. This module supplies its measurements, and turns its moves into
PSC requests. docs/plugins.md says which of its names are public.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from agents.balancers.base import BalancerAgent
from agents.balancers.measuring import MeasuringAgent, MeasuringBalancer
from agents.protection import ProtectionEnd
from agents.protocols.notifications import LinkAdvertisement
from agents.protocols.psc import Cause, Request
from agents.site import Site
from routing.forwarding import Role
from routing.reasons import Explanation, Reason
from topologies.network import DirectedLink, Path


class HeadEndBalancer(MeasuringBalancer):
    @abstractmethod
    def balance(self, head_end: "HeadEnd") -> None:
        """Runs at each head end whenever a measurement or a protection state may have changed."""

    def start(self, site: Site, ends: Mapping[str, ProtectionEnd]) -> BalancerAgent:
        return MeasuringAgent(site, ends, lambda own, _: HeadEnd(site, own, self.balance))


class HeadEnd:
    """One node, with the protected services that start there. Rates count frames on the link."""

    def __init__(
        self, site: Site, ends: list[ProtectionEnd], balance: Callable[["HeadEnd"], None]
    ) -> None:
        self.node = site.node
        self.services = [BalancedService(end, self) for end in ends]
        self.memory: dict[Any, Any] = {}
        """The balancer's own state at this node, which lasts from one call to the next."""
        self._site = site
        self._balance = balance
        self._by_name = {service.name: service for service in self.services}
        self._advertised: dict[DirectedLink, LinkAdvertisement] = {}
        self._own_bps = defaultdict[DirectedLink, float](float)
        self._on_input = site.scheduler.timer(self._run)
        self._on_request = site.scheduler.timer(self.wake)
        self._on_damping = site.scheduler.timer(self.wake)

    @property
    def now_s(self) -> float:
        return self._site.scheduler.now_s

    def wake_after(self, delay_s: float) -> None:
        """Has `balance` called again after this delay, unless an earlier call is already due."""
        self._on_request.no_later_than(self.now_s + delay_s)

    def capacity_bps(self, dlink: DirectedLink) -> float:
        """Returns the capacity that was last advertised for a directed link of the services."""
        advertised = self._advertised.get(dlink)
        clear_sky_bps = self._site.network.clear_sky_bps[dlink]
        return advertised.capacity_bps if advertised else clear_sky_bps

    def load_bps(self, dlink: DirectedLink) -> float:
        """Returns all that is offered to such a link: OAM, others' traffic and this node's."""
        if not (each := self._advertised.get(dlink)):
            return self._own_bps[dlink]
        return self._own_bps[dlink] + each.oam_bps + sum(each.ahead_bps) + sum(each.behind_bps)

    # What follows is not public API.

    def on_advertisement(self, dlink: DirectedLink, advertisement: LinkAdvertisement) -> None:
        if self._advertised.get(dlink) != advertisement:
            self._advertised[dlink] = advertisement
            self.wake()

    def on_offered_load(self, service: str, rate_bps: float) -> None:
        if (view := self._by_name.get(service)) and view.reverse_bps != rate_bps:
            view.reverse_bps = rate_bps
            self.wake()

    def on_rates(self) -> None:
        self.wake()

    def wake(self) -> None:
        self._on_input.no_later_than(self.now_s)

    def book(self, service: "BalancedService", sign: int) -> None:
        """Adds the service's traffic to the load of its present path, or takes it off."""
        for dlink, rate_bps in service.loads(service.role):
            self._own_bps[dlink] += sign * rate_bps

    def _run(self) -> None:
        self._own_bps.clear()
        for service in self.services:
            service.rate_bps = self._site.equipment.service_bps(service.name)
            service.finish_return()
            self.book(service, 1)
            if service.damped_until_s > self.now_s:
                self._on_damping.no_later_than(service.damped_until_s)
        self._balance(self)


class BalancedService:
    """A protected service, as its head end sees it."""

    def __init__(self, end: ProtectionEnd, head_end: HeadEnd) -> None:
        self.name = end.service.name
        self.criticality = end.service.criticality
        self.paths: Mapping[Role, Path] = {role: end.connection.lsps[role].path for role in Role}
        self.rate_bps = self.reverse_bps = 0.0
        self._end = end
        self._head_end = head_end
        self._returning: Explanation | None = None

    @property
    def role(self) -> Role:
        return self._end.role

    @property
    def movable(self) -> bool:
        """Whether no failure, recent repair or operator's command decides the service's path."""
        end = self._end
        is_bound = end.psc.defects or end.psc.remote or end.operator_command
        return not is_bound and self._head_end.now_s >= self.damped_until_s

    @property
    def damped_until_s(self) -> float:
        """Until then the two ends may still be agreeing on a repair. It is not public API."""
        return self._end.last_defect_change_s + self._end.config.damping_s

    def spare_bps(self, role: Role) -> float:
        """Returns what the tightest link of that path would have left with the service on it."""
        head_end, present_bps = self._head_end, dict(self.loads(self.role))
        return min(
            head_end.capacity_bps(d) - head_end.load_bps(d) + present_bps.get(d, 0) - rate_bps
            for d, rate_bps in self.loads(Role(role))
        )

    def move(self, role: Role, cause: str = "the balancer chose it") -> None:
        """Moves the service to that path without loss. It does nothing unless it is `movable`."""
        role, why = Role(role), Explanation(Reason.BALANCER, str(cause))
        if not self.movable or role is self.role is Role.WORKING:
            return
        self._head_end.book(self, -1)
        # Only our own request can be withdrawn at will, so it first replaces any wait-to-restore.
        self._end.request(Cause.MANUAL, why)
        self._returning = why if role is Role.WORKING else None
        self.finish_return()
        self._head_end.book(self, 1)

    def finish_return(self) -> None:
        """Withdraws our request once the far end has stopped waiting. It is not public API."""
        psc = self._end.psc
        if psc.command is not Cause.MANUAL:  # a failure or the operator has overruled the move
            self._returning = None
        if self._returning and not (psc.received and psc.received.request is not Request.NR):
            why, self._returning = self._returning, None
            self._end.request(None, why)

    def loads(self, role: Role) -> Iterator[tuple[DirectedLink, float]]:
        """Yields what the service would put on each link of that path. It is not public API."""
        lsp = self._end.connection.lsps[role]
        if self.rate_bps or not self.reverse_bps:
            yield from ((dlink, self.rate_bps) for dlink in lsp.path)
        if self.reverse_bps:
            yield from ((dlink, self.reverse_bps) for dlink in lsp.return_path)
