"""The admission controller, which admits each flow to one of its service's paths.

Flows are admitted by hash bucket. When a flow starts, admission.py chooses a role for its bucket,
and the flow's rate is booked on that role's path. The flow stays there until it ends or the role
loses its path. A bucket with no role is blocked: a steady flow retries on a timer, and a call is
lost. Subclasses provide the paths, as planes or as LSPs.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from routing.control import Controller, Decision
from routing.forwarding import ForwardingState, Hashed
from routing.forwarding.selections import flows_by_bucket
from routing.multi_plane.admission import Admission, streams_on
from routing.multi_plane.reliability import reliability
from routing.notifications import DemandNotification, Notification, RateNotification
from routing.reasons import Explanation
from routing.schemes import REACTION_S, ControlledScheme
from topologies import units
from topologies.errors import some
from topologies.network import DirectedLink, Network, Path
from topologies.options import Share, Time, between
from traffic.classes import PROFILES
from traffic.services import Service


class AdmittingScheme(ControlledScheme):
    reaction: Time = REACTION_S
    """How long a failure or a repair must last before paths change."""
    retry: Annotated[Time, between(units.TIME, "100ms", "3660d")] = 1.0
    """The time between a blocked flow's attempts at admission."""
    link_failure: Share = 0.01
    """The probability that a link is down, for the reliability figure: 1% by default."""
    seed: int = Field(default=1, ge=0)
    """Seeds the random choice among the paths that a flow fits."""


class AdmissionController(Controller):
    """Takes a directed link's load to be its booked rate, plus any excess that is measured."""

    needs_rates = True

    def __init__(
        self,
        network: Network,
        services: Sequence[Service],
        state: ForwardingState,
        options: AdmittingScheme,
        by_quality: bool,
    ) -> None:
        super().__init__(network, services, options.reaction)
        self.state = state
        self._retry_s = options.retry
        self._admission = Admission(network, self.links.capacity_bps, by_quality, options.seed)
        self._unbooked_bps: Mapping[DirectedLink, float] = {}
        self._paths = {name: self._find_paths(name) for name in self.services}
        self._buckets: dict[str, list[str | None]] = {
            service.name: [None] * len(flows_by_bucket(service)) for service in services
        }
        self._booked_bps = dict.fromkeys(network.directed_links, 0.0)
        self._waiting: dict[str, dict[int, bool]] = {name: {} for name in self.services}
        """Each service's buckets that await admission, and whether this is their first attempt."""
        self._dirty = set(self.services)
        for service in services:
            self._on_demand(DemandNotification(service.name, service.starts_at_once))

        blocked = {str(each.service): each.flows or 0 for each in self._admit() if not each.role}
        self._publish()
        failure = dict.fromkeys(network.links, options.link_failure)
        demands = [paths.values() for paths in self._paths.values()]
        notes = state.notes
        if blocked:
            notes += (f"flows of {some(list(blocked))} are blocked even in clear sky",)
        self.state = replace(
            self.state,
            notes=notes,
            metrics={
                **state.metrics,
                "reliability": round(reliability(demands, failure), 4),
                "blocked_flows": sum(blocked.values()),
            },
        )

    @abstractmethod
    def _find_paths(self, service: str) -> dict[str, Path]:
        """Returns the service's path in each role, except paths that routing knows are down."""

    def _reconverge(self, why: Explanation) -> list[Decision]:
        """Changes `state`, if it must, now that `links.declared_down` has changed."""
        return []

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if isinstance(notification, RateNotification):
            excess = (
                (dlink, bps - self._booked_bps[dlink])
                for dlink, bps in notification.dlink_bps.items()
            )
            self._unbooked_bps = {dlink: bps for dlink, bps in excess if bps > 0}
        elif isinstance(notification, DemandNotification):
            self._on_demand(notification)
        if any(self._waiting.values()):
            self._await_tick(now_s, self._retry_s)

    def _on_demand(self, notification: DemandNotification) -> None:
        name, waiting = notification.service, self._waiting[notification.service]
        flows = flows_by_bucket(self.services[name])
        for bucket in range(len(flows)) if notification.flow is None else [notification.flow]:
            if not notification.active:
                self._assign(name, bucket, None)
                waiting.pop(bucket, None)
            elif flows[bucket] and not self._buckets[name][bucket]:
                waiting.setdefault(bucket, True)

    def decide(self, now_s: float) -> list[Decision]:
        decisions = []
        if why := self.links.converge(now_s):
            decisions += self._reconverge(why)
            self._await_tick(now_s, self._retry_s)
            for name in self.services:
                self._follow(name, self._find_paths(name))
        decisions += self._admit(retrying=self._has_ticked(now_s))
        self._publish()
        return decisions

    def _follow(self, service: str, paths: dict[str, Path]) -> None:
        """Moves the bookings to new paths. A flow whose role has lost its path is admitted anew."""
        if paths == self._paths[service]:
            return
        admitted = {bucket: role for bucket, role in enumerate(self._buckets[service]) if role}
        for bucket in admitted:
            self._assign(service, bucket, None)
        self._paths[service] = paths
        for bucket, role in admitted.items():
            if role in paths:
                self._assign(service, bucket, role)
            else:
                self._waiting[service][bucket] = True

    def _bucket_rates_bps(self, name: str, bucket: int) -> tuple[float, float]:
        """Returns the frame rates of a bucket's flows, forward and reverse."""
        service = self.services[name]
        reverse_bps = service.reverse_rate_bps and self._bucket_bps(service.reverse, bucket)
        return self._bucket_bps(service, bucket), reverse_bps

    def _bucket_bps(self, service: Service, bucket: int) -> float:
        flows = flows_by_bucket(service)
        frame_bps = service.frame_bps(self._overhead_bytes(service.name))
        if service.calls and service.rate_bps:
            return frame_bps * service.calls.rate_bps / service.rate_bps
        return frame_bps * flows[bucket] / sum(flows)

    def _overhead_bytes(self, service: str) -> int:
        return self.state.connections[service].overhead_bytes

    def _assign(self, service: str, bucket: int, role: str | None) -> None:
        buckets = self._buckets[service]
        for each, sign in ((buckets[bucket], -1), (role, 1)):
            if each:
                rates_bps = self._bucket_rates_bps(service, bucket)
                for direction, rate_bps in streams_on(self._paths[service][each], *rates_bps):
                    for dlink in direction:
                        self._booked_bps[dlink] += sign * rate_bps
        buckets[bucket] = role
        self._dirty.add(service)

    def _admit(self, retrying: bool = False) -> list[Decision]:
        """Admits the waiting flows, most critical first.

        Only a flow's first refusal is recorded. A call that is refused does not retry.
        """
        asking = [
            self.services[name]
            for name, waiting in self._waiting.items()
            if waiting and (retrying or any(waiting.values()))
        ]
        if not asking:
            return []
        admission, decisions = self._admission, []
        admission.load_bps = {
            dlink: bps + self._unbooked_bps.get(dlink, 0) for dlink, bps in self._booked_bps.items()
        }
        for service in sorted(asking, key=lambda each: -each.criticality):
            name = service.name
            paths, waiting = self._paths[name], self._waiting[name]
            frame_bytes = service.packet_bytes + self._overhead_bytes(name)
            profile, outcomes = PROFILES[service.application], Counter[str | None]()
            for bucket, is_new in list(waiting.items()):
                rate_bps, reverse_bps = self._bucket_rates_bps(name, bucket)
                role = admission.choose(paths, rate_bps, frame_bytes, profile, reverse_bps)
                waiting[bucket] = False
                if role:
                    self._assign(name, bucket, role)
                    admission.book(paths[role], rate_bps, reverse_bps)
                if role or service.calls:
                    del waiting[bucket]
                if role or is_new:
                    outcomes[role] += flows_by_bucket(service)[bucket]
            decisions += [
                Decision("admission", name, role, state="admitted" if role else "blocked", flows=n)
                for role, n in outcomes.items()
            ]
        return decisions

    def _publish(self) -> None:
        """Writes the changed hash buckets into `state`.

        A bucket that none of the service's flows uses gets the first bucket's role, so that other
        programs' packets get through too.
        """
        old, changed = self.state.connections, {}
        for name in self._dirty:
            roles, flows = self._buckets[name], flows_by_bucket(self.services[name])
            buckets = tuple(role if n else roles[0] for role, n in zip(roles, flows, strict=True))
            if (selection := Hashed(buckets)) != old[name].selection:
                changed[name] = replace(old[name], selection=selection)
        self._dirty = set()
        if changed:
            self.state = replace(self.state, connections={**old, **changed})
