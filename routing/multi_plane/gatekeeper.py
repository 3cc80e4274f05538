"""Admits each service's flows to one of its paths, and keeps them there."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from routing.control import Controller, Decision, DemandNews, News, RateNews
from routing.forwarding import ForwardingState
from routing.groups import flows_by_bucket
from routing.multi_plane.admission import Admission
from routing.multi_plane.reliability import reliability
from routing.schemes import REACTION_S, ControlledScheme
from topologies import units
from topologies.errors import some
from topologies.network import Hop, Network, Path
from topologies.options import Share, Time, between
from traffic.classes import PROFILES
from traffic.services import Service


class AdmittingScheme(ControlledScheme):
    reaction: Time = REACTION_S
    """How long a failure or a repair must last before paths change."""
    retry: Annotated[Time, between(units.TIME, "100ms", "3660d")] = 1.0
    """How often a blocked flow asks again."""
    link_failure: Share = 0.01
    """Each link's chance of being down, for the reliability figure: 1% by default."""
    seed: int = Field(default=1, ge=0)
    """For the choice among paths that have room."""


class Gatekeeper(Controller):
    """A hop's load is what has been admitted to it, and whatever more it is measured to carry."""

    hears_rates = True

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
        self._unbooked_bps: Mapping[Hop, float] = {}
        self._paths = {name: self._find_paths(name) for name in self.services}
        self._groups: dict[str, list[str | None]] = {
            service.name: [None] * len(flows_by_bucket(service)) for service in services
        }
        self._active = {service.name for service in services if not service.start_s}
        self._asking = set(self._active)

        blocked = {each.service: each.flows or 0 for each in self._admit() if not each.role}
        self._publish()
        failure = dict.fromkeys(network.links, options.link_failure)
        demands = [paths.values() for paths in self._paths.values()]
        self.state = replace(
            self.state,
            notes=state.notes
            + (f"even a clear sky has no room for all flows of {some(list(blocked))}",)
            * bool(blocked),
            metrics={
                **state.metrics,
                "reliability": round(reliability(demands, failure), 4),
                "blocked_flows": sum(blocked.values()),
            },
        )

    @abstractmethod
    def _find_paths(self, service: str) -> dict[str, Path]:
        """By role, those that routing believes to work."""

    def _reconverge(self, why: str) -> list[Decision]:
        """Changes `state`, if it must, now that `links.given_up` has changed."""
        return []

    def hear(self, news: News, now_s: float) -> None:
        super().hear(news, now_s)
        if isinstance(news, RateNews):
            booked_bps = self._booked_bps()
            self._unbooked_bps = {
                hop: bps - booked_bps[hop]
                for hop, bps in news.hop_bps.items()
                if bps > booked_bps[hop]
            }
        elif isinstance(news, DemandNews) and news.active != (news.service in self._active):
            self._active ^= {news.service}
            self._asking.add(news.service)
            self._groups[news.service] = [None] * len(self._groups[news.service])
        if any(any(self._waiting(name)) for name in self._active):
            self._await_tick(now_s, self._retry_s)

    def decide(self, now_s: float) -> list[Decision]:
        decisions = []
        if why := self.links.converge(now_s):
            decisions += self._reconverge(why)
            self._await_tick(now_s, self._retry_s)
            for name, group in self._groups.items():
                paths = self._paths[name] = self._find_paths(name)
                if not paths.keys() >= set(filter(None, group)):
                    self._groups[name] = [role if role in paths else None for role in group]
                    self._asking.add(name)
        retrying = self._has_ticked(now_s)
        if self._asking or retrying:
            decisions += self._admit(retrying)
            self._publish()
        return decisions

    def _waiting(self, service: str) -> Iterator[tuple[int, int]]:
        """Each bucket that has no role, and its number of flows."""
        for bucket, flows in enumerate(flows_by_bucket(self.services[service])):
            if flows and not self._groups[service][bucket]:
                yield bucket, flows

    def _flow_bps(self, service: Service) -> float:
        overhead_bytes = self.state.connections[service.name].overhead_bytes
        return service.frame_bps(overhead_bytes) / sum(flows_by_bucket(service))

    def _booked_bps(self) -> dict[Hop, float]:
        booked_bps = dict.fromkeys(self.network.hops, 0.0)
        for name, service in self.services.items():
            flows = Counter[str | None]()
            for role, number in zip(self._groups[name], flows_by_bucket(service), strict=True):
                flows[role] += number
            for role, path in self._paths[name].items():
                for hop in path if flows[role] else ():
                    booked_bps[hop] += flows[role] * self._flow_bps(service)
        return booked_bps

    def _admit(self, retrying: bool = False) -> list[Decision]:
        """The most critical go first. Only a flow's first refusal goes on record."""
        admission, asking, self._asking = self._admission, self._asking, set()
        admission.load_bps = self._booked_bps()
        for hop, bps in self._unbooked_bps.items():
            admission.load_bps[hop] += bps
        decisions = []
        for service in sorted(self.services.values(), key=lambda each: -each.criticality):
            name, paths = service.name, self._paths[service.name]
            if name not in self._active or not (retrying or name in asking):
                continue
            frame_bytes = service.packet_bytes + self.state.connections[name].overhead_bytes
            outcomes = Counter[str | None]()
            for bucket, flows in self._waiting(name):
                rate_bps = flows * self._flow_bps(service)
                role = admission.choose(paths, rate_bps, frame_bytes, PROFILES[service.application])
                if role:
                    self._groups[name][bucket] = role
                    admission.book(paths[role], rate_bps)
                outcomes[role] += flows
            decisions += [
                Decision("admission", name, role, state="admitted" if role else "blocked", flows=n)
                for role, n in outcomes.items()
                if role or name in asking
            ]
        return decisions

    def _publish(self) -> None:
        """Buckets that the service does not fill follow its first, for other programs' sake."""
        old, changed = self.state.connections, {}
        for name, roles in self._groups.items():
            flows = flows_by_bucket(self.services[name])
            group = tuple(role if n else roles[0] for role, n in zip(roles, flows, strict=True))
            if group != old[name].group:
                changed[name] = replace(old[name], group=group)
        if changed:
            self.state = replace(self.state, connections={**old, **changed})
