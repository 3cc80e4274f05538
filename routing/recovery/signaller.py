"""Keeps one LSP for each service on its best path, as its head end would."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from routing.control import Controller, Decision
from routing.cspf import cspf
from routing.forwarding import (
    Connection,
    ForwardingState,
    Lsp,
    LspId,
    Protection,
    Role,
    Supervision,
)
from routing.graph import Graph, Weights
from routing.labels import TunnelLabels
from topologies.network import Network, Path
from traffic.services import Service


class Signaller(Controller):
    """With `by_bandwidth` it finds paths by CSPF, and otherwise as if they needed no room."""

    hellos = False

    def __init__(
        self, network: Network, services: Sequence[Service], reaction_s: float, by_bandwidth: bool
    ) -> None:
        super().__init__(network, services, reaction_s)
        self._graph = Graph(network)
        self._costs = self._graph.inverse_capacities()
        self._by_bandwidth = by_bandwidth

    def _begin(self, paths: Mapping[str, Path], bfd: Protection, reports: bool, spare: int) -> None:
        tunnels = [LspId(name, Role.WORKING) for name in self.services]
        self._labels = labels = TunnelLabels(self.network, tunnels, spare)
        supervision = Supervision(bfd, labels.probes(), reports)
        connections = {
            name: Connection(
                name,
                (service.src, service.dst),
                {Role.WORKING: labels.signal(LspId(name, Role.WORKING), paths[name])},
                pseudowire_labels=labels.pseudowire(service, i),
            )
            for i, (name, service) in enumerate(self.services.items())
        }
        self.state = ForwardingState(
            connections, spare_labels=labels.spans, supervision=supervision
        )

    def _lsp(self, service: str) -> Lsp:
        return self.state.connections[service].lsps[Role.WORKING]

    def _best_paths(self, costs: Weights, only: Collection[str] | None = None) -> dict[str, Path]:
        """Of the services that have any. Those not asked for keep the room that they have."""
        links, found = self.network.links, {}
        free_bps = {dlink: links[dlink.link].capacity_bps for dlink in self.network.directed_links}
        lost = {
            dlink.link
            for dlink, cost in zip(self.network.directed_links, costs, strict=True)
            if cost == math.inf
        }
        known: dict[tuple[str, str], Path | None] = {}
        for service in sorted(self.services.values(), key=lambda each: -each.criticality):
            ends = service.src, service.dst
            wanted_bps = self._by_bandwidth * (service.rate_bps or 0)
            reverse_bps = self._by_bandwidth * service.reverse_rate_bps
            if only is not None and service.name not in only:
                path: Path | None = self._lsp(service.name).path
            elif service.working and lost.isdisjoint(dlink.link for dlink in service.working):
                path = found[service.name] = service.working
            else:
                if ends not in known:
                    known[ends] = self._graph.path(costs, *ends)
                roomy = (wanted_bps or reverse_bps) and cspf(
                    self._graph, costs, *ends, free_bps, wanted_bps, service.name, reverse_bps
                )
                if path := roomy or known[ends]:
                    found[service.name] = path
            for dlink in path or ():
                free_bps[dlink] -= wanted_bps
                free_bps[dlink.back] -= reverse_bps
        return found

    def _install(self, lsps: Sequence[Lsp], why: str) -> Iterator[Decision]:
        for lsp in lsps:
            if lsp.path != self._lsp(lsp.id.service).path:
                way = self.network.path_text(lsp.path)
                yield Decision("switch", lsp.id.service, str(Role.WORKING), f"{why}; now {way}")
        if lsps:
            old = self.state.connections
            new = {s.id.service: replace(old[s.id.service], lsps={Role.WORKING: s}) for s in lsps}
            self.state = replace(self.state, connections={**old, **new})
