"""Finds the backup tunnels of fast reroute, and gives them labels (RFC 4090 s3)."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Literal

from routing.forwarding import Bypass, Lsp
from routing.graph import Graph, Weights
from routing.labels import TunnelLabels
from topologies.network import Hop, Path, reverse

Threat = Literal["link", "node", "risk-group"]


class BypassFinder:
    """For one state of the network."""

    def __init__(self, graph: Graph, costs: Weights, against: Collection[Threat]) -> None:
        self._graph = graph
        self._costs = costs
        self._against = against
        self._found: dict[tuple[Hop, str], tuple[Path, list[Threat]]] = {}
        self.gaps: dict[tuple[Threat, str], set[str]] = {}
        """The links and nodes that some services have no bypass for, and those services."""

    def along(self, service: str, path: Path) -> dict[Hop, Path]:
        """For each hop that can have one, in both directions."""
        bypasses = {}
        for way in (path, reverse(path)):
            for hop, after in zip(way, (*way[1:], None), strict=True):
                beyond = after.dst if after and "node" in self._against else hop.dst
                if (hop, beyond) not in self._found:
                    self._found[hop, beyond] = self._find(hop, beyond)
                bypass, lacks = self._found[hop, beyond]
                for threat in lacks:
                    place = hop.dst if threat == "node" else hop.link
                    self.gaps.setdefault((threat, place), set()).add(service)
                if bypass:
                    bypasses[hop] = bypass
        return bypasses

    def _find(self, hop: Hop, beyond: str) -> tuple[Path, list[Threat]]:
        """The best protection that there is, and the threats that it leaves."""
        network = self._graph.network
        shunned: dict[Threat, set[str]] = {}
        if beyond != hop.dst:
            shunned["node"] = {each.link for each in network.hops_from[hop.dst]}
        if "risk-group" in self._against and (risks := network.links[hop.link].risks):
            shunned["risk-group"] = {link for risk in risks for link in network.risk_groups[risk]}
        for met in (list(shunned), ["node"], ["risk-group"], []):
            if shunned.keys() >= set(met):
                links = {hop.link}.union(*(shunned[threat] for threat in shunned if threat in met))
                merge = beyond if "node" in met else hop.dst
                if path := self._graph.path(
                    self._graph.without(self._costs, links), hop.src, merge
                ):
                    return path, [threat for threat in shunned if threat not in met]
        return (), ["link", "node"] if "node" in shunned else ["link"]


class BypassLabels:
    """A facility bypass serves every LSP that wants its path. A detour serves one."""

    def __init__(self, labels: TunnelLabels, stacked: bool) -> None:
        self._labels = labels
        self._stacked = stacked
        self._made: dict[Hashable, Bypass] = {}

    def protect(self, lsp: Lsp, paths: dict[Hop, Path]) -> Iterator[tuple[Hop, Bypass]]:
        """A hop goes without if some node has run out of labels."""
        for hop, path in paths.items():
            key = path if self._stacked else (lsp.id, hop, lsp.labels[hop], lsp.path, path)
            if key not in self._made:
                labels = self._labels.take([each.dst for each in path[:-1]])
                if labels is None:
                    continue
                self._made[key] = Bypass(path, labels, self._stacked)
            yield hop, self._made[key]

    def keep_only(self, lsps: Iterable[Lsp]) -> None:
        used = {id(bypass) for lsp in lsps for bypass in lsp.bypasses.values()}
        for key, bypass in list(self._made.items()):
            if id(bypass) not in used:
                del self._made[key]
                self._labels.give_back(
                    zip((h.dst for h in bypass.path), bypass.labels, strict=False)
                )
