"""The paper's MPLS baseline (section V.C): a few static LSPs for each service."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from pydantic import Field
from scipy.sparse import csr_array
from scipy.sparse.csgraph import yen

from routing.control import Controller
from routing.forwarding import MOST_ROLES, ForwardingState
from routing.graph import Graph
from routing.igp.sites import ignored_paths
from routing.labels import Labels
from routing.multi_plane.gatekeeper import AdmittingScheme, Gatekeeper
from routing.walk import MOST_HOPS
from topologies.errors import BadInput
from topologies.network import Network, Path
from traffic.services import Service

_MOST_TRIED = 100


class KPaths(AdmittingScheme):
    """MPLS on the k shortest paths: each new flow takes one at random from those that have room."""

    k: int = Field(default=4, ge=1, le=MOST_ROLES)
    """How many paths each service has, if there are so many."""
    max_hops: int = Field(default=MOST_HOPS, ge=1, le=MOST_HOPS)
    """The most links that a path may have."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        finder, labels = KShortest(network), Labels(network)
        between = cache(finder.between)
        connections = {}
        for service in services:
            paths = between(service.src, service.dst, self.k, self.max_hops)
            roles = {f"path-{n}": path for n, path in enumerate(paths)}
            connections[service.name] = labels.connect(service, roles)
        state = ForwardingState(connections, notes=tuple(ignored_paths(services)))
        return _Lsps(network, services, state, self, by_quality=False)


class _Lsps(Gatekeeper):
    heeds_costs = False

    def _find_paths(self, service: str) -> dict[str, Path]:
        return {
            role: lsp.path
            for role, lsp in self.state.connections[service].lsps.items()
            if self.links.given_up.isdisjoint(hop.link for hop in lsp.path)
        }


class KShortest:
    """Paths are ranked by the links' costs. Each hop is a vertex too, since it may have a twin."""

    def __init__(self, network: Network) -> None:
        self._graph = graph = Graph(network)
        self._costs = graph.inverse_capacities()
        self._nodes = nodes = len(graph.index)
        hops = nodes + np.arange(len(network.hops), dtype=np.int32)
        edges = np.concatenate([graph.tails, hops]), np.concatenate([hops, graph.heads])
        self._matrix = csr_array((np.tile(self._costs, 2), edges))

    def between(self, src: str, dst: str, k: int, most_hops: int = MOST_HOPS) -> list[Path]:
        """The k shortest, except that one shares as few links with the first as any path can."""

        def allowed(paths: list[Path]) -> list[Path]:
            return [path for path in paths if len(path) <= most_hops]

        paths = allowed(self._shortest(src, dst, k))
        if len(paths) < k:
            paths = allowed(self._shortest(src, dst, _MOST_TRIED))[:k]
        if not paths:
            raise BadInput(f"no path of at most {most_hops} hops was found from {src} to {dst}")
        links = {hop.link for hop in paths[0]}

        def overlap(path: Path) -> int:
            return sum(hop.link in links for hop in path)

        costs = self._graph.without(self._costs, links, self._costs.sum())
        apart = self._graph.path(costs, src, dst)
        if k > 1 and allowed([apart]) and overlap(apart) < min(map(overlap, paths)):
            return [*paths[: k - 1], apart]
        return paths

    def _shortest(self, src: str, dst: str, k: int) -> list[Path]:
        start, goal, hops = self._graph.index[src], self._graph.index[dst], self._graph.network.hops
        paths = []
        for before in yen(self._matrix, start, goal, k, return_predecessors=True)[1]:
            path: Path = ()
            vertex = goal
            while vertex != start:
                path = (hops[before[vertex] - self._nodes], *path)
                vertex = before[before[vertex]]
            paths.append(path)
        return paths
