"""The scheme `fast-reroute`: local repair into bypass tunnels that are set up in advance.

The point of local repair (PLR), which is the node just before a failure, switches traffic into a
bypass without the controller. The controller provisions each service's LSP and its bypasses. Once a
link is declared down or up, it moves the LSPs to their best paths make-before-break, and finds new
bypasses for them.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from routing.bfd_options import Bfd
from routing.control import Controller, Decision
from routing.forwarding import Lsp
from routing.paths import PathFinder
from routing.recovery import dimensioning, tunnel_counts
from routing.recovery.bypasses import BypassFinder, BypassLabels, Threat
from routing.recovery.signaller import Signaller
from routing.schemes import ControlledScheme
from topologies.errors import some
from topologies.network import DirectedLink, Network, Path, reverse
from topologies.options import Name, Share, Time
from traffic.services import Service

_GAPS = {
    "link": "no bypass goes round the link {}",
    "node": "no bypass goes round the node {}",
    "risk-group": "no bypass of the link {} avoids all of its SRLGs",
}


class FastReroute(ControlledScheme):
    """MPLS fast reroute: local repair into a bypass, and then a lossless move to the best path."""

    backup: Literal["facility", "one-to-one"] = "facility"
    """Whether LSPs share a bypass (`facility`), or each has its own (`one-to-one`)."""
    against: list[Threat] = ["link", "node", "risk-group"]
    """What a bypass avoids if it can, in order of priority. It always avoids the link."""
    protect: Share = 1.0
    """The share of each link's traffic that has a bypass, most critical first: 100% by default."""
    cspf: bool = False
    """Whether LSPs take the shortest path with enough residual capacity for their rate."""
    bfd: Bfd = Bfd()
    reaction: Time = 2.0
    """How long a failure or a repair must last before LSPs and bypasses are recomputed."""
    core: list[Name] = []
    """The backbone routers, for the figures that `plan` shows. All others are edge routers."""

    def control(self, network: Network, services: Sequence[Service]) -> Controller:
        for node in self.core:
            network.node(node)
        return _FastRerouteController(network, services, self)

    def figures(self, network: Network, services: Sequence[Service]) -> dict[str, float]:
        finder, core = PathFinder(network), set(self.core or network.nodes)
        costs = tunnel_counts.without_edge_transit(finder, finder.inverse_capacities(), core)
        demands = [(each.src, each.dst, each.rate_bps or 0) for each in services]
        reverse_bps = [each.reverse_rate_bps for each in services]
        figures: dict[str, float] = {}
        for domain in tunnel_counts.DOMAINS if self.core else ():
            counted = tunnel_counts.full_mesh(finder, costs, core, domain, "node" in self.against)
            figures |= counted.figures(domain.replace("-", "_") + "_")
        domains = {"backbone_only_": False, "edge_to_edge_": True} if self.core else {"": True}
        for prefix, edge_to_edge in domains.items():
            sizer = dimensioning.Sizer(
                finder, costs, demands, core, edge_to_edge, self.cspf, reverse_bps
            )
            rerouted_bps = sizer.for_rerouting()
            figures[f"{prefix}rerouting_needs_mbit"] = rerouted_bps.sum() / 1e6
            needed_bps = sizer.for_bypasses(rerouted_bps, self.protect)
            figures[f"{prefix}bypasses_need_mbit"] = needed_bps.sum() / 1e6
        return figures


class _FastRerouteController(Signaller):
    def __init__(self, network: Network, services: Sequence[Service], options: FastReroute) -> None:
        super().__init__(network, services, options.reaction, options.cspf)
        self._options = options
        bypass_finder = BypassFinder(self._finder, self._costs, options.against)
        paths = self._best_paths(self._costs)
        bypasses, unprotected = self._choose(bypass_finder, paths)
        stacked = options.backup == "facility"
        wanted = [path for each in bypasses.values() for path in each.values()]
        at_nodes = Counter(
            dlink.dst for path in (set(wanted) if stacked else wanted) for dlink in path
        )
        # Reserve labels for the bypasses in use, for those just retired, and for the longer ones
        # that failures cause.
        spare = 6 * max(at_nodes.values(), default=0) + 256
        self._provision(paths, options.bfd, sends_ais=False, spare=spare)
        self._bypass_labels = BypassLabels(self._labels, stacked)
        self._retired: dict[str, Lsp] = {}
        lsps = [self._protected(self._lsp(name), bypasses[name]) for name in self.services]
        connections = {
            lsp.id.service: self.state.connections[lsp.id.service].with_lsps(lsp) for lsp in lsps
        }

        notes = [
            f"{_GAPS[threat].format(place)}, for {some(sorted(names))}"
            for (threat, place), names in bypass_finder.gaps.items()
        ]
        if unprotected:
            left_out = some(sorted(unprotected))
            notes.append(f"the `protect` share leaves some link without a bypass for {left_out}")
        backups = {id(each): each.path for lsp in lsps for each in lsp.bypasses.values()}
        counted = tunnel_counts.count(list(paths.values()), list(backups.values()))
        self.state = replace(
            self.state, connections=connections, notes=tuple(notes), metrics=counted.figures()
        )

    def _choose(
        self, bypass_finder: BypassFinder, paths: Mapping[str, Path]
    ) -> tuple[dict[str, dict[DirectedLink, Path]], set[str]]:
        """Returns each service's bypass paths, and the services that `protect` left without some.

        Each directed link protects its services from the most critical down, while they fit its
        protected share.
        """
        bypasses = {name: bypass_finder.along(name, path) for name, path in paths.items()}
        if self._options.protect == 1:
            return bypasses, set()
        loads_bps = {
            name: {
                dlink: stream.rate_bps or 0
                for stream, direction in zip(
                    self.services[name].streams, (path, reverse(path)), strict=True
                )
                if stream.rate_bps != 0
                for dlink in direction
            }
            for name, path in paths.items()
        }
        share_bps: dict[DirectedLink, float] = {}
        for each in loads_bps.values():
            for dlink, rate_bps in each.items():
                share_bps[dlink] = share_bps.get(dlink, 1) + self._options.protect * rate_bps
        unprotected = set()
        for name in sorted(paths, key=lambda name: -self.services[name].criticality):
            for dlink, rate_bps in loads_bps[name].items():
                share_bps[dlink] -= rate_bps
                if share_bps[dlink] < 0 and dlink in bypasses[name]:
                    del bypasses[name][dlink]
                    unprotected.add(name)
        return bypasses, unprotected

    def _protected(self, lsp: Lsp, bypasses: dict[DirectedLink, Path]) -> Lsp:
        return replace(lsp, bypasses=dict(self._bypass_labels.protect(lsp, bypasses)))

    def decide(self, now_s: float) -> list[Decision]:
        if not (why := self.links.converge(now_s)):
            return []
        costs = self.links.weigh(self._finder, self._costs)
        paths = self._best_paths(costs)
        bypasses, _ = self._choose(BypassFinder(self._finder, costs, self._options.against), paths)
        self._bypass_labels.keep_only([*self.state.lsps(), *self._retired.values()])
        return self._install((lsp, why) for lsp in self._renewed(paths, bypasses))

    def _renewed(
        self, paths: Mapping[str, Path], bypasses: Mapping[str, dict[DirectedLink, Path]]
    ) -> Iterator[Lsp]:
        """Yields a new LSP for each service whose path or bypasses have changed.

        A change of bypasses alone also takes a new LSP, so that no label in use changes its
        meaning.
        """
        for name, path in paths.items():
            old = self._lsp(name)
            had = {dlink: bypass.path for dlink, bypass in old.bypasses.items()}
            if (path, bypasses[name]) != (old.path, had):
                self._retired[name] = old
                yield self._protected(self._moved(name, path), bypasses[name])
