"""Keeps one LSP for each service on its best path, as its head end would."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from routing.bfd_options import Bfd
from routing.cspf import cspf
from routing.lsp_controller import MovableLsps
from routing.paths import PathFinder, Weights
from topologies.network import Network, Path
from traffic.services import Service


class Signaller(MovableLsps):
    """Finds paths by CSPF if `by_bandwidth`, and otherwise takes the shortest whatever its load."""

    needs_hellos = False

    def __init__(
        self, network: Network, services: Sequence[Service], reaction_s: float, by_bandwidth: bool
    ) -> None:
        super().__init__(network, services, reaction_s)
        self._finder = PathFinder(network)
        self._costs = self._finder.inverse_capacities()
        self._by_bandwidth = by_bandwidth

    def _provision(
        self,
        paths: Mapping[str, Path],
        bfd: Bfd,
        sends_ais: bool,
        spare: int,
        ais_delay_s: float = 0,
    ) -> None:
        """Plans the first state, with BFD on every link and `spare` labels for bypasses."""
        self.connect(paths)
        link_bfd = self._labels.link_bfd(bfd.timers(), sends_ais, ais_delay_s)
        self._labels.fill_pool(spare)
        self.state = replace(self.state, link_bfd=link_bfd, reserved_labels=self._labels.spans)

    def _best_paths(self, costs: Weights, only: Collection[str] | None = None) -> dict[str, Path]:
        """Returns the best path of each service that has one, or of those in `only`.

        Services outside `only` keep their paths, and the capacity that they take there.
        """
        free_bps, found = dict(self.network.clear_sky_bps), {}
        lost = {
            dlink.link
            for dlink, cost in zip(self.network.directed_links, costs, strict=True)
            if cost == math.inf
        }
        shortest: dict[tuple[str, str], Path | None] = {}
        for service in sorted(self.services.values(), key=lambda each: -each.criticality):
            ends = service.src, service.dst
            wanted_bps = self._by_bandwidth * (service.rate_bps or 0)
            reverse_bps = self._by_bandwidth * service.reverse_rate_bps
            if only is not None and service.name not in only:
                path: Path | None = self._lsp(service.name).path
            elif service.working and lost.isdisjoint(dlink.link for dlink in service.working):
                path = found[service.name] = service.working
            else:
                if ends not in shortest:
                    shortest[ends] = self._finder.path(costs, *ends)
                constrained = (
                    shortest[ends]
                    and (wanted_bps or reverse_bps)
                    and cspf(
                        self._finder, costs, *ends, free_bps, wanted_bps, service.name, reverse_bps
                    )
                )
                if path := constrained or shortest[ends]:
                    found[service.name] = path
            for dlink in path or ():
                free_bps[dlink] -= wanted_bps
                free_bps[dlink.back] -= reverse_bps
        return found
