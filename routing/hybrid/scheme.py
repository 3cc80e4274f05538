"""The scheme `hybrid`, which turns reservations into LSPs, meters and call admission.

Each reservation from planning.py becomes an LSP, and the protected LSPs are replicated on the RF
links. Meters at the source divide a steady service among its LSPs. A service of calls has hash
buckets instead, which the controller fills as it admits each call. The LSPs never move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from routing.control import Controller, Decision
from routing.forwarding import (
    MAX_ROLES,
    Connection,
    ForwardingState,
    Hashed,
    Metered,
    Reservation,
    ReservedLspTransport,
)
from routing.hybrid.ingress import Grant, Ingress
from routing.hybrid.model import Demand, Key, Reservations, Spans, totals_bps
from routing.hybrid.planning import Routing, reserve
from routing.hybrid.reverse_traffic import ReverseTraffic
from routing.hybrid.unsplittable import Router
from routing.igp.sites import ignored_paths
from routing.labels import Labels
from routing.notifications import DemandNotification, Notification
from routing.schemes import ControlledScheme
from topologies.errors import BadInput, some
from topologies.names import unused
from topologies.network import LinkMetric, Network
from topologies.options import Time, wrong
from traffic.services import Service

MAX_RF_LOAD = 0.98
"""The share of an RF link that protected frames may fill.

The rest is left for OAM, replies and late timers.
"""
METER_HEADROOM = 1.1
"""For bursty senders, a meter passes this multiple of its reservation if capacity allows."""


class Hybrid(ControlledScheme):
    """Hybrid RF/FSO links: a fair share of each service is replicated on RF, to survive fog."""

    skips_unreachable: ClassVar[bool] = True
    default_metric: ClassVar[LinkMetric] = "hops"

    routing: Routing = "splittable"
    """The algorithm that finds the reservations."""
    cost: Literal["linear", "quadratic", "exponential"] = "linear"
    """The cost function that rollout minimises."""
    time_limit: Time = 60.0
    """The time after which rollout stops, and returns the best that it has found."""

    @model_validator(mode="after")
    def _only_for_rollout(self) -> Self:
        for key in ("cost", "time_limit"):
            if key in self.model_fields_set and self.routing != "rollout":
                raise wrong("this is only for `routing: rollout`", key)
        return self

    def unsuited_to(self, network: Network) -> str | None:
        is_hybrid = any(link.rf_link for link in network.links.values())
        return None if is_hybrid else "no link is hybrid"

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        if unrated := [service.name for service in services if service.rate_bps is None]:
            raise BadInput(f"this scheme reserves by `rate`, and there is none for {some(unrated)}")
        return _HybridController(network, services, self)


class _HybridController(Controller):
    """Plans the LSPs and their meters once, and then admits calls to the LSPs during the run."""

    obeys_costs = False

    def __init__(self, network: Network, services: Sequence[Service], options: Hybrid) -> None:
        super().__init__(network, services, reaction_s=0)
        self._spans = spans = Spans(network)
        demands = [Demand(s.src, s.dst, s.rate_bps or 0, s.criticality) for s in services]
        planned, finished = reserve(
            spans, demands, options.routing, options.cost, options.time_limit
        )
        safe = spans.reachable(demands, spans.protectable_bps)
        notes = [*ignored_paths(services)]
        if not spans.rf_links:
            notes.append("no link is hybrid, so no frames are replicated")
        if unprotectable := [
            s.name for s, is_safe in zip(services, safe, strict=True) if s.rate_bps and not is_safe
        ]:
            notes.append(
                f"no radio path serves {some(unprotectable)}: such a service is unprotected, "
                "and does not count towards `fairness`"
            )
        if not finished:
            notes.append(
                f"rollout stopped at its time limit of {options.time_limit:g} s, "
                "so the plan is the best that it had found"
            )

        first_come = options.routing == "first-come"
        lsps = [
            self._choose_lsps(demands[i], planned, i, first_come and bool(service.calls))
            if service.rate_bps
            else {}
            for i, service in enumerate(services)
        ]
        if truncated := [
            s.name for s, each in zip(services, lsps, strict=True) if len(each) > MAX_ROLES
        ]:
            notes.append(f"only the {MAX_ROLES} largest paths are kept for {some(truncated)}")
        reverse_traffic = ReverseTraffic(
            spans, services, [dict(_largest(each)) if each else {} for each in lsps]
        )
        lsps = reverse_traffic.lsps
        notes += [*reverse_traffic.notes(), *_srlg_notes(network, lsps)]
        reserved = Reservations(
            *(
                [{p: bps for (s, p), bps in each.items() if s is is_protected} for each in lsps]
                for is_protected in (True, False)
            )
        )
        self._roles = {
            s.name: dict(_role_names(each)) for s, each in zip(services, lsps, strict=True)
        }
        labels = Labels(network)
        transports = {
            s.name: self._reserve(labels, s, each) for s, each in zip(services, lsps, strict=True)
        }
        self._ingress = Ingress(
            spans,
            reserved,
            first_come,
            [list(each) for each in reserved.unprotected],
            reverse_traffic.loads_bps,
        )
        self._grants: dict[tuple[str, int], Grant] = {}
        self._numbers = {name: i for i, name in enumerate(self.services)}
        self._buckets: dict[str, list[str | None]] = {
            service.name: [None] * service.flows for service in services if service.calls
        }
        self._requests: list[DemandNotification] = []
        counted = [is_safe and bool(s.rate_bps) for s, is_safe in zip(services, safe, strict=True)]
        wanted_bps = sum(demand.rate_bps for demand in demands) or 1
        self.state = ForwardingState(
            {each.service: each for each in self._connect(transports, reserved)},
            notes=tuple(notes),
            metrics={
                "fairness": round(reserved.fairness(demands, counted), 6),
                "protected_share": round(totals_bps(reserved.protected).sum() / wanted_bps, 6),
                "unprotected_share": round(totals_bps(reserved.unprotected).sum() / wanted_bps, 6),
            }
            | ({"blocked_flows": 0} if any(service.calls for service in services) else {}),
        )

    def _choose_lsps(
        self, demand: Demand, planned: Reservations, i: int, both_kinds: bool
    ) -> dict[Key, float]:
        """Returns demand `i`'s LSPs and rates. One is always unprotected, to take any excess."""
        protected, unprotected = planned.protected[i], planned.unprotected[i]
        if both_kinds:
            none = dict.fromkeys(protected | unprotected, 0.0)
            protected, unprotected = none | protected, none | unprotected
        if not unprotected:
            spans = self._spans
            paths = list(protected) or Router(spans, [demand], spans.own_bps).route([0], "swp")
            unprotected = {paths[0]: 0}
        return {
            (is_protected, path): bps
            for is_protected, shares in ((True, protected), (False, unprotected))
            for path, bps in shares.items()
        }

    def _reserve(
        self, labels: Labels, service: Service, rates_bps: dict[Key, float]
    ) -> ReservedLspTransport:
        """Returns the service's LSPs. The protected ones are replicated on the RF links."""
        roles = self._roles[service.name]
        plain = labels.transport(service, {role: path for (_, path), role in roles.items()})
        replicated = plain.with_lsps(
            *(
                plain.lsps[role].replicated(self._spans.rf_links_along(path))
                for (protected, path), role in roles.items()
                if protected
            )
        )
        reservations = {roles[key]: Reservation(key[0], bps) for key, bps in rates_bps.items()}
        return ReservedLspTransport(replicated.lsps, plain.pseudowire, reservations=reservations)

    def _connect(
        self, transports: dict[str, ReservedLspTransport], reserved: Reservations
    ) -> Iterator[Connection]:
        """Yields the connections: calls get hash buckets, and steady services get meters.

        The hybrid paper counts no headers, so protected meters shrink until their frames fit.
        """
        spans = self._spans
        overhead_factors = [
            1 + transport.overhead_bytes / self.services[name].packet_bytes
            for name, transport in transports.items()
        ]
        framed = [
            {path: bps * factor for path, bps in paths.items()}
            for paths, factor in zip(reserved.protected, overhead_factors, strict=True)
        ]
        fits = MAX_RF_LOAD * spans.protectable_bps / np.maximum(spans.loads_bps(framed), 1e-9)
        left_bps = dict(
            zip(spans.dlinks, (MAX_RF_LOAD * spans.protectable_bps).tolist(), strict=True)
        )
        has_calls = any(service.calls for service in self.services.values())
        for (name, transport), factor in zip(transports.items(), overhead_factors, strict=True):
            ends = self.services[name].src, self.services[name].dst
            if name in self._buckets:
                yield Connection(name, ends, transport, Hashed(tuple(self._buckets[name])))
                continue
            meters_bps = {}
            for role, each in transport.reservations.items():
                path, meter_bps = transport.lsps[role].path, each.rate_bps * factor
                if each.protected:  # calls need the headroom for their own reservations
                    meter_bps *= min(
                        1 if has_calls else METER_HEADROOM, *(fits[spans.numbers[d]] for d in path)
                    )
                    left_bps |= {dlink: left_bps[dlink] - meter_bps for dlink in path}
                meters_bps[role] = float(meter_bps)
            yield Connection(name, ends, transport, Metered(meters_bps))
        self._ingress.residual_bps |= {
            ("radio", dlink): bps / max(overhead_factors, default=1)
            for dlink, bps in left_bps.items()
        }

    def handle(self, notification: Notification, now_s: float) -> None:
        super().handle(notification, now_s)
        if not isinstance(notification, DemandNotification):
            return
        if self.services[notification.service].calls:
            self._requests.append(notification)

    def decide(self, now_s: float) -> list[Decision]:
        self.links.converge(now_s)
        requests, self._requests, decisions = self._requests, [], []
        for request in requests:
            name, calls = request.service, self.services[request.service].calls
            assert calls
            for flow in range(calls.flows) if request.flow is None else [request.flow]:
                if grant := self._grants.pop((name, flow), None):
                    self._ingress.release(grant, calls.rate_bps)
                self._buckets[name][flow] = role = (
                    self._admit(name, flow, calls.rate_bps) if request.active else None
                )
                if request.active:
                    state = "admitted" if role else "blocked"
                    decisions.append(Decision("admission", name, role, state=state, flows=1))
        if requests:
            old = self.state.connections
            new = {
                name: replace(old[name], selection=Hashed(tuple(self._buckets[name])))
                for name in {request.service for request in requests}
            }
            self.state = replace(self.state, connections={**old, **new})
        return decisions

    def _admit(self, service: str, flow: int, rate_bps: float) -> str | None:
        roles, declared_down = self._roles[service], self.links.declared_down

        def works(grant: Grant) -> bool:
            rf_links = self._spans.rf_links if grant.protected else {}
            lost = (
                d.link in declared_down and rf_links.get(d, d).link in declared_down
                for d in grant.path
            )
            return (grant.protected, grant.path) in roles and not any(lost)

        if not (grant := self._ingress.admit(self._numbers[service], rate_bps, works)):
            return None
        self._grants[service, flow] = grant
        return roles[grant.protected, grant.path]


def _srlg_notes(network: Network, lsps: list[dict[Key, float]]) -> Iterator[str]:
    """Yields a note if protected traffic crosses an SRLG.

    A replica travels beside its original, so the scheme has no backup path to route around one.
    """
    links = {dlink.link for each in lsps for protected, path in each if protected for dlink in path}
    if in_srlgs := [name for name in sorted(links) if network.links[name].srlgs]:
        yield (
            f"protected traffic crosses {some(in_srlgs)}, where it is safe from fog "
            "but not from the failure of a shared risk (SRLG)"
        )


def _largest(lsps: dict[Key, float]) -> list[tuple[Key, float]]:
    """Returns up to `MAX_ROLES` LSPs, protected first and then by falling rate.

    The largest unprotected LSP is always among them.
    """
    ranked = sorted(lsps.items(), key=lambda item: (not item[0][0], -item[1]))
    spill = next(item for item in ranked if not item[0][0])
    others = [item for item in ranked if item is not spill][: MAX_ROLES - 1]
    return [item for item in ranked if item is spill or item in others]


def _role_names(lsps: dict[Key, float]) -> Iterator[tuple[Key, str]]:
    names: set[str] = set()
    for key in lsps:
        names.add(name := unused("protected" if key[0] else "unprotected", names))
        yield key, name
