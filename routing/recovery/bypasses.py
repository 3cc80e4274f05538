"""Finds the backup tunnels of fast reroute, and gives them labels (RFC 4090 s3)."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Literal

from routing.forwarding import Bypass, Lsp
from routing.labels import Labels
from routing.paths import PathFinder, Weights
from routing.srlgs import pinned, with_fewer_srlgs
from topologies.network import DirectedLink, Path, reverse

Threat = Literal["link", "node", "risk-group"]


class BypassFinder:
    """For one state of the network."""

    def __init__(self, finder: PathFinder, costs: Weights, against: Sequence[Threat]) -> None:
        self._finder = finder
        self._costs = costs
        self._against = against
        self._found: dict[tuple[DirectedLink, str], tuple[Path, list[Threat]]] = {}
        self.gaps: dict[tuple[Threat, str], set[str]] = {}
        """The links and nodes that some services have no bypass for, and those services."""

    def along(self, service: str, path: Path) -> dict[DirectedLink, Path]:
        """For each hop that can have one, in both directions."""
        bypasses = {}
        for way in (path, reverse(path)):
            for dlink, after in zip(way, (*way[1:], None), strict=True):
                beyond = after.dst if after and "node" in self._against else dlink.dst
                if (dlink, beyond) not in self._found:
                    self._found[dlink, beyond] = self._find(dlink, beyond)
                bypass, lacks = self._found[dlink, beyond]
                for threat in lacks:
                    place = dlink.dst if threat == "node" else dlink.link
                    self.gaps.setdefault((threat, place), set()).add(service)
                if bypass:
                    bypasses[dlink] = bypass
        return bypasses

    def _find(self, dlink: DirectedLink, beyond: str) -> tuple[Path, list[Threat]]:
        """The best protection that there is, and the threats that it leaves."""
        network = self._finder.network
        shunned: dict[Threat, set[str]] = {}
        if beyond != dlink.dst:
            shunned["node"] = {each.link for each in network.outgoing[dlink.dst]}
        if "risk-group" in self._against and (risks := network.links[dlink.link].srlgs):
            shunned["risk-group"] = {link for risk in risks for link in network.srlg_links[risk]}
        # Where no bypass meets both threats, the one that `against` names first prevails.
        for met in (list(shunned), *([each] for each in self._against if each in shunned), []):
            links = {dlink.link}.union(*(shunned[threat] for threat in met))
            costs, merge = (
                self._finder.without(self._costs, links),
                beyond if "node" in met else dlink.dst,
            )
            if path := self._finder.path(costs, dlink.src, merge):
                if "risk-group" in shunned:  # it may avoid some of the link's SRLGs, if not all
                    routes = pinned((dlink,)), self._finder.route(costs, dlink.src, merge)
                    _, path = with_fewer_srlgs(network, ((dlink,), path), [routes], ("risk",))
                return path, [threat for threat in shunned if threat not in met]
        return (), ["link", "node"] if "node" in shunned else ["link"]


class BypassLabels:
    """A facility bypass serves every LSP that wants its path. A detour serves one."""

    def __init__(self, labels: Labels, stacked: bool) -> None:
        self._labels = labels
        self._stacked = stacked
        self._made: dict[Hashable, Bypass] = {}

    def protect(
        self, lsp: Lsp, paths: dict[DirectedLink, Path]
    ) -> Iterator[tuple[DirectedLink, Bypass]]:
        """A hop goes without if some node has run out of labels."""
        for dlink, path in paths.items():
            key = path if self._stacked else (lsp.id, dlink, lsp.labels[dlink], lsp.path, path)
            if key not in self._made:
                labels = self._labels.borrow([each.dst for each in path[:-1]])
                if labels is None:
                    continue
                self._made[key] = Bypass(path, labels, self._stacked)
            yield dlink, self._made[key]

    def keep_only(self, lsps: Iterable[Lsp]) -> None:
        used = {id(bypass) for lsp in lsps for bypass in lsp.bypasses.values()}
        for key, bypass in list(self._made.items()):
            if id(bypass) not in used:
                del self._made[key]
                self._labels.give_back(
                    zip((h.dst for h in bypass.path), bypass.labels, strict=False)
                )
