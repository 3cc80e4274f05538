"""The schemes `mpr` and `qmpr`: multi-plane routing, in which a packet's DSCP selects its plane.

A plane is a set of link weights with its own IP routing tables. planes.py builds the planes once,
if asked through optimisation.py, and srlg_planes.py adds any that SRLGs call for. Each service has
one role per plane, and the admission controller assigns its flows to those roles.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import ClassVar

from pydantic import Field

from routing.control import Controller, Decision, reroutes
from routing.forwarding import MAX_ROLES, Connection, ForwardingState, IpTransport, Routes
from routing.forwarding.packets import MAX_HOPS
from routing.igp.sites import ignored_paths, sites_of
from routing.multi_plane.admission_controller import AdmissionController, AdmittingScheme
from routing.multi_plane.optimisation import hop_bound, optimise, summary
from routing.multi_plane.planes import PlaneBuilder, shortfalls, unmet_links
from routing.multi_plane.srlg_planes import SrlgPlanes
from routing.paths import PathFinder, Weights
from routing.reasons import Explanation
from routing.srlgs import srlg_note
from routing.walk import walk
from topologies.errors import BadInput, some
from topologies.network import Network, Path
from topologies.options import Name
from traffic.services import Service


class Mpr(AdmittingScheme):
    """Multi-plane routing: each new flow takes a random one of the planes that it fits."""

    by_quality: ClassVar[bool] = False

    gateway: Name | None = None
    """A node that all traffic must pass: the MPR paper's case I. Without one it is case II."""
    max_planes: int = Field(default=6, ge=1, le=MAX_ROLES)
    """The maximum number of planes."""
    max_hops: int | None = Field(default=None, ge=1)
    """The hop limit of a plane's paths: between two sites, or between a site and the gateway."""
    max_x: int = Field(default=64, ge=1, le=512)
    """The highest penalty factor, the MPR paper's X, to try on links that other planes use."""
    optimise: bool = False
    """Whether to seek the planes of least hop bound and cost, by the MPR paper's equation 12."""
    closing_planes: bool = True
    """Whether to try planes that aim at the links in no plane or in all. The MPR paper has none."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        return _MultiPlaneController(network, services, self)


class Qmpr(Mpr):
    """QoS-aware `mpr`: each new flow takes the cheapest plane that meets its class's limits."""

    by_quality: ClassVar[bool] = True


class _MultiPlaneController(AdmissionController):
    """Treats each plane as an OSPF instance, which routes around a failure on its own weights."""

    def __init__(self, network: Network, services: Sequence[Service], options: Mpr) -> None:
        self._finder = finder = PathFinder(network)
        self._gateway = gateway = options.gateway and network.node(options.gateway).name
        self._sites = sites = sites_of(services)
        island = {node: i for i, nodes in enumerate(network.islands) for node in nodes}
        if gateway:
            if apart := [site for site in sites if island[site] != island[gateway]]:
                raise BadInput(f"no links join the gateway {gateway} to {some(apart)}")
            pairs = [(site, gateway) for site in sites if site != gateway]
            self._sites = list(dict.fromkeys([*sites, gateway]))
        else:
            pairs = [(a, b) for a, b in combinations(sites, 2) if island[a] == island[b]]
        builder = PlaneBuilder(finder, pairs, options.closing_planes)
        max_hops = min(options.max_hops or MAX_HOPS, MAX_HOPS // 2 if gateway else MAX_HOPS)
        limits = options.max_planes, options.max_x, max_hops
        planes = optimise(builder, *limits) if options.optimise else builder.build(*limits)
        if network.srlg_links and services:
            legs = [
                [(end, gateway) for end in ends if end != gateway] if gateway else [ends]
                for ends in dict.fromkeys((each.src, each.dst) for each in services)
            ]
            srlg_planes = SrlgPlanes(network, builder, pairs, legs)
            planes = srlg_planes.complete(planes, options.max_planes, max_hops)
        self._weights = [plane.weights for plane in planes]
        roles = tuple(f"plane-{n}" for n in range(len(planes)))
        outcome = [summary(planes)] if options.optimise else []
        state = ForwardingState(
            {s.name: Connection(s.name, (s.src, s.dst), IpTransport(roles)) for s in services},
            notes=(*ignored_paths(services), *outcome, *shortfalls(finder, planes)),
            routes=self._routes(self._weights),
            metrics={
                "planes": len(planes),
                "longest_path_hops": hop_bound(planes),
                "links_in_no_plane_or_all": unmet_links(planes),
            },
        )
        super().__init__(network, services, state, options, options.by_quality)
        notes = (
            note
            for name, paths in self._paths.items()
            for note in srlg_note(network, name, paths.values())
        )
        self.state = replace(self.state, notes=(*self.state.notes, *notes))

    def _routes(self, weights: Sequence[Weights]) -> Routes:
        planes = (self._finder.trees(each, self._sites, split=False) for each in weights)
        return Routes(tuple(planes), marked=True, gateway=self._gateway)

    def for_a_lab(self) -> Controller:
        self._sites = list(self.network.nodes)
        self.state = replace(self.state, routes=self._routes(self._weights))
        return self

    def _find_paths(self, service: str) -> dict[str, Path]:
        connection = self.state.connections[service]
        by_role = {
            role: walk(self.state, service, connection.ends[0], role) for role in connection.roles
        }
        return {role: each.path for role, each in by_role.items() if not each.fault}

    def _reconverge(self, why: Explanation) -> list[Decision]:
        old = self.state
        self.state = replace(
            old, routes=self._routes([self.links.weigh(self._finder, w) for w in self._weights])
        )
        return list(reroutes(self.network, old, self.state, why))
