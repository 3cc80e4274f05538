"""Finds the bypass tunnels of fast reroute, and gives them labels (RFC 4090 s3).

A bypass leads from a point of local repair (PLR) to a merge point. The merge point is the next hop
for link protection, and the hop after that for node protection. `BypassFinder` chooses the paths,
and `BypassLabels` turns them into labelled tunnels.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Literal

from routing.forwarding import Bypass, Lsp
from routing.labels import Labels
from routing.paths import PathFinder, Weights
from routing.srlgs import pinned, with_fewer_srlgs
from topologies.network import DirectedLink, Path, reverse

Threat = Literal["link", "node", "risk-group"]


class BypassFinder:
    """Finds and caches bypass paths for one set of link costs."""

    def __init__(self, finder: PathFinder, costs: Weights, against: Sequence[Threat]) -> None:
        self._finder = finder
        self._costs = costs
        self._against = against
        self._found: dict[tuple[DirectedLink, str], tuple[Path, list[Threat]]] = {}
        self.gaps: dict[tuple[Threat, str], set[str]] = {}
        """For each threat and link or node, the services that no bypass protects against it."""

    def along(self, service: str, path: Path) -> dict[DirectedLink, Path]:
        """Returns a bypass for each directed link that can have one, in both directions."""
        bypasses = {}
        for direction in (path, reverse(path)):
            for dlink, after in zip(direction, (*direction[1:], None), strict=True):
                beyond = after.dst if after and "node" in self._against else dlink.dst
                bypass, uncovered = self._cached(dlink, beyond)
                for threat in uncovered:
                    place = dlink.dst if threat == "node" else dlink.link
                    self.gaps.setdefault((threat, place), set()).add(service)
                if bypass:
                    bypasses[dlink] = bypass
        return bypasses

    def around(self, dlink: DirectedLink) -> Path:
        """Returns the path of a bypass to the far end of the link. It is empty if there is none."""
        return self._cached(dlink, dlink.dst)[0]

    def _cached(self, dlink: DirectedLink, beyond: str) -> tuple[Path, list[Threat]]:
        if (dlink, beyond) not in self._found:
            self._found[dlink, beyond] = self._find(dlink, beyond)
        return self._found[dlink, beyond]

    def _find(self, dlink: DirectedLink, beyond: str) -> tuple[Path, list[Threat]]:
        """Returns the best bypass for the link, and the threats that it leaves uncovered."""
        network = self._finder.network
        avoided: dict[Threat, set[str]] = {}
        if beyond != dlink.dst:
            avoided["node"] = {each.link for each in network.outgoing[dlink.dst]}
        if "risk-group" in self._against and (srlgs := network.links[dlink.link].srlgs):
            avoided["risk-group"] = {link for srlg in srlgs for link in network.srlg_links[srlg]}
        # If no bypass avoids both the node and the SRLGs, the first in `against` prevails.
        for covered in (list(avoided), *([each] for each in self._against if each in avoided), []):
            links = {dlink.link}.union(*(avoided[threat] for threat in covered))
            costs = self._finder.without(self._costs, links)
            merge_point = beyond if "node" in covered else dlink.dst
            if path := self._finder.path(costs, dlink.src, merge_point):
                if "risk-group" in avoided:  # it may avoid some of the link's SRLGs, if not all
                    routes = pinned((dlink,)), self._finder.route(costs, dlink.src, merge_point)
                    _, path = with_fewer_srlgs(network, ((dlink,), path), [routes], ("risk",))
                return path, [threat for threat in avoided if threat not in covered]
        return (), ["link", "node"] if "node" in avoided else ["link"]


class BypassLabels:
    """Gives bypasses labels. LSPs share a facility bypass, and a one-to-one detour serves one."""

    def __init__(self, labels: Labels, stacked: bool) -> None:
        self._labels = labels
        self._stacked = stacked
        self._bypasses: dict[Hashable, Bypass] = {}

    def protect(
        self, lsp: Lsp, paths: dict[DirectedLink, Path]
    ) -> Iterator[tuple[DirectedLink, Bypass]]:
        """Yields each link's labelled bypass, unless a node on it has run out of labels."""
        for dlink, path in paths.items():
            key = path if self._stacked else (lsp.id, dlink, lsp.labels[dlink], lsp.path, path)
            if key not in self._bypasses:
                labels = self._labels.borrow([each.dst for each in path[:-1]])
                if labels is None:
                    continue
                self._bypasses[key] = Bypass(path, labels, self._stacked)
            yield dlink, self._bypasses[key]

    def keep_only(self, lsps: Iterable[Lsp]) -> None:
        used = {id(bypass) for lsp in lsps for bypass in lsp.bypasses.values()}
        for key, bypass in list(self._bypasses.items()):
            if id(bypass) not in used:
                del self._bypasses[key]
                self._labels.give_back(
                    zip((h.dst for h in bypass.path), bypass.labels, strict=False)
                )
