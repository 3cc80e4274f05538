"""Turns placements into forwarding state: one-way LSPs with bypasses, buckets and policers.

An LSP never changes. A new route or a new bypass takes a new LSP with labels from the pool, and the
old LSP's labels rest at the back of that pool while its frames drain (make-before-break).
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from routing.engineering.placements import PACKET_BUCKETS, Placement, Stream
from routing.forwarding import (
    MAX_ROLES,
    BfdTimers,
    Connection,
    Engineered,
    ForwardingState,
    Ingress,
    Lsp,
    LspId,
    OneWayLspTransport,
)
from routing.forwarding.connections import traffic_classes
from routing.forwarding.selections import flows_by_bucket
from routing.labels import Labels
from routing.path_model import Route
from routing.paths import PathFinder
from routing.recovery.bypasses import BypassFinder, BypassLabels, Threat
from topologies.network import DirectedLink, Path

_AGAINST: list[Threat] = ["link", "risk-group"]
_RESTING_LABELS = 256


class _Direction:
    """The LSPs and the buckets of one stream."""

    def __init__(self, stream: Stream) -> None:
        service, self.stream = stream.service, stream
        name = "reverse" if service.is_reverse else "forward"
        # The spare role lets a report show a move in another colour.
        self.roles = tuple(f"{name}-{n + 1}" for n in range(min(stream.max_lsps + 1, MAX_ROLES)))
        self.lsps: dict[Route, Lsp] = {}
        self.placement: Placement = {}
        self._weights: Sequence[int] = [1]
        if stream.parts > 1:
            by_packet = service.splits_packets
            self._weights = [1] * PACKET_BUCKETS if by_packet else flows_by_bucket(service)
        self._routes: list[Route] = [()] * stream.parts
        """The route of each bucket that has a flow."""

    def free_roles(self, placement: Placement) -> Iterator[str]:
        """Yields the roles for new routes: first the idle ones, and then those being given up."""
        taken = {lsp.id.role: route for route, lsp in self.lsps.items()}
        idle = [role for role in self.roles if role not in taken]
        return iter([*idle, *(role for role, route in taken.items() if route not in placement)])

    def fill_buckets(self, placement: Placement) -> None:
        """Gives each route its share of the flows, and moves as few buckets as it can."""
        self.placement, flows_per_part = placement, sum(self._weights) / self.stream.parts
        lacking = {route: each.parts * flows_per_part for route, each in placement.items()}
        moving = []
        for bucket, route in enumerate(self._routes):
            if lacking.get(route, 0) > self._weights[bucket] / 2:
                lacking[route] -= self._weights[bucket]
            else:
                moving.append(bucket)
        for bucket in moving:
            route = self._routes[bucket] = max(lacking, key=lacking.__getitem__)
            lacking[route] -= self._weights[bucket]

    def ingress(self) -> Ingress:
        """A bucket that has no flow follows one that has, since other flows may hash into it."""
        roles = {route: lsp.id.role for route, lsp in self.lsps.items()}
        used = [roles[route] for route in self._routes]
        policers_bps = {
            roles[route]: each.limit_bps
            for route, each in self.placement.items()
            if each.limit_bps < math.inf and self.stream.is_policed
        }
        buckets = (*used, *used[: len(self._weights) - len(used)])
        return Ingress(buckets, self.stream.service.splits_packets, policers_bps)


class Signalling:
    def __init__(
        self,
        finder: PathFinder,
        streams: Sequence[Stream],
        placements: Sequence[Placement],
        bfd: BfdTimers,
    ) -> None:
        """`streams` has both directions of each service, forward first."""
        self._finder = finder
        self._dlinks = finder.network.directed_links
        self._directions = [_Direction(stream) for stream in streams]
        self._labels = labels = Labels(finder.network)
        self._costs = finder.inverse_capacities()
        self._usual = self._detours = BypassFinder(finder, self._costs, _AGAINST)
        self._failed = self._unprotected = frozenset[DirectedLink]()
        self._bypass_labels = BypassLabels(labels, stacked=True)

        services = [stream.service for stream in streams[::2]]
        self._classes = traffic_classes(services)
        self._pseudowires = {service.name: labels.pseudowire(service) for service in services}
        link_bfd = labels.link_bfd(bfd, sends_ais=False)
        # Every LSP and every bypass may cross a node, and so may those that are replacing them.
        labels.fill_pool(
            2 * (sum(s.max_lsps for s in streams) + len(self._dlinks)) + _RESTING_LABELS
        )
        self.state = ForwardingState({}, link_bfd=link_bfd, reserved_labels=labels.spans)
        self.install(dict(enumerate(placements)))

    def path(self, route: Route) -> Path:
        return tuple(self._dlinks[i] for i in route)

    def role(self, number: int, route: Route) -> str:
        return self._directions[number].lsps[route].id.role

    def set_faults(
        self, failed: frozenset[DirectedLink], unprotected: frozenset[DirectedLink]
    ) -> None:
        """From now on, bypasses avoid the `failed` links, and the `unprotected` ones have none."""
        if failed != self._failed:
            is_failed = [dlink in failed for dlink in self._dlinks]
            costs = np.where(is_failed, np.inf, self._costs)
            self._detours = BypassFinder(self._finder, costs, _AGAINST)
        self._failed, self._unprotected = failed, unprotected

    def renew_bypasses(self) -> None:
        """Replaces each LSP that lacks the bypasses that it should have now."""
        self._bypass_labels.keep_only(self.state.lsps())
        wanted = {dlink: self._bypass(dlink) for dlink in self.state.lsps_over}
        stale = {
            lsp.id
            for dlink, lsps in self.state.lsps_over.items()
            for lsp in lsps
            if wanted[dlink] != (lsp.bypasses[dlink].path if dlink in lsp.bypasses else ())
        }
        step = {
            i: each.placement
            for i, each in enumerate(self._directions)
            if any(lsp.id in stale for lsp in each.lsps.values())
        }
        self.install(step, stale)

    def _bypass(self, dlink: DirectedLink) -> Path:
        if dlink in self._unprotected:
            return ()
        usual = self._usual.around(dlink)
        return usual if self._failed.isdisjoint(usual) else self._detours.around(dlink)

    def install(self, step: Mapping[int, Placement], stale: Collection[LspId] = ()) -> None:
        """Puts these placements into `state`. Their LSPs that are `stale` are set up anew."""
        retired = []
        for i, placement in step.items():
            direction = self._directions[i]
            old, free_roles, lsps = direction.lsps, direction.free_roles(placement), {}
            for route in placement:
                if route in old and old[route].id not in stale:
                    lsps[route] = old[route]
                else:
                    role = old[route].id.role if route in old else next(free_roles)
                    lsps[route] = self._set_up(LspId(direction.stream.service.name, role), route)
            retired += [lsp for route, lsp in old.items() if lsps.get(route) is not lsp]
            direction.lsps = lsps
            direction.fill_buckets(placement)
        self._labels.give_back((d.dst, label) for lsp in retired for d, label in lsp.labels.items())
        if step:
            changed = map(self._connection, sorted({i // 2 for i in step}))
            connections = {**self.state.connections, **{each.service: each for each in changed}}
            self.state = replace(self.state, connections=connections)

    def _set_up(self, lsp_id: LspId, route: Route) -> Lsp:
        path = self.path(route)
        labels = self._labels.borrow([dlink.dst for dlink in path])
        assert labels is not None
        lsp = Lsp(path, (), dict(zip(path, labels, strict=True)), lsp_id)
        bypasses = {dlink: bypass for dlink in path if (bypass := self._bypass(dlink))}
        return replace(lsp, bypasses=dict(self._bypass_labels.protect(lsp, bypasses)))

    def _connection(self, number: int) -> Connection:
        forward, reverse = both = self._directions[2 * number : 2 * number + 2]
        service = forward.stream.service
        lsps = sorted((lsp for each in both for lsp in each.lsps.values()), key=lambda lsp: lsp.id)
        transport = OneWayLspTransport(
            {lsp.id.role: lsp for lsp in lsps},
            self._pseudowires[service.name],
            roles_by_end={service.src: forward.roles, service.dst: reverse.roles},
        )
        selection = Engineered(forward.ingress(), reverse.ingress())
        ends, traffic_class = (service.src, service.dst), self._classes[service.criticality]
        return Connection(service.name, ends, transport, selection, traffic_class)
