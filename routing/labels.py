"""Gives out labels. Each node has a label space of its own, shared by its interfaces."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from routing.forwarding import PROBE, Connection, Lsp, LspId, Protection
from topologies.network import Link, Network, Path, reverse
from traffic.services import Service


def _first_labels(network: Network) -> dict[str, int]:
    """Nodes start from different thousands, so that a swap shows in a capture."""
    return {node: 1000 * (1 + i % 500) for i, node in enumerate(network.nodes)}


class Labels:
    """For LSPs that never move."""

    def __init__(self, network: Network) -> None:
        self._next = {node: count(first) for node, first in _first_labels(network).items()}

    def connect(
        self, service: Service, paths: Mapping[str, Path], protection: Protection | None = None
    ) -> Connection:
        lsps = {role: self._lsp(LspId(service.name, role), path) for role, path in paths.items()}
        ends = (service.src, service.dst)
        inner = {end: next(self._next[end]) for end in ends} if service.vlan else None
        return Connection(service.name, ends, lsps, protection, pseudowire_labels=inner)

    def probe(self, link: Link) -> Lsp:
        return self._lsp(LspId(link.name, PROBE), link.directed_links[:1])

    def _lsp(self, lsp: LspId, path: Path) -> Lsp:
        return Lsp(
            lsp, path, {dlink: next(self._next[dlink.dst]) for dlink in path + reverse(path)}
        )


class TunnelLabels:
    """For LSPs that move, make-before-break.

    Each has four labels at every node: one for each direction, in two generations. A new path
    takes the other generation, so the old one still carries what is on its way. After those
    each node has a label for each of its links, and some `spare` ones.
    """

    def __init__(self, network: Network, tunnels: Sequence[LspId], spare: int = 0) -> None:
        self._network = network
        self._offsets = {tunnel: 4 * i for i, tunnel in enumerate(tunnels)}
        self._generations = dict.fromkeys(tunnels, 1)
        self.spans = {
            node: range(first, first + 4 * len(tunnels) + len(network.outgoing[node]) + spare)
            for node, first in _first_labels(network).items()
        }
        self._free = {node: deque(span[4 * len(tunnels) :]) for node, span in self.spans.items()}

    def take(self, nodes: Sequence[str]) -> tuple[int, ...] | None:
        """One at each node, if all have one."""
        if all(self._free[node] for node in nodes):
            return tuple(self._free[node].popleft() for node in nodes)
        return None

    def give_back(self, labels: Iterable[tuple[str, int]]) -> None:
        for node, label in labels:
            self._free[node].append(label)

    def probes(self) -> dict[str, Lsp]:
        return {
            name: Lsp(
                LspId(name, PROBE),
                link.directed_links[:1],
                {dlink: self._free[dlink.dst].popleft() for dlink in link.directed_links},
            )
            for name, link in self._network.links.items()
        }

    def signal(self, tunnel: LspId, path: Path) -> Lsp:
        self._generations[tunnel] ^= 1
        offset = self._offsets[tunnel] + 2 * self._generations[tunnel]
        labels = {dlink: self.spans[dlink.dst][offset] for dlink in path}
        labels |= {dlink: self.spans[dlink.dst][offset + 1] for dlink in reverse(path)}
        return Lsp(tunnel, path, labels)

    def pseudowire(self, service: Service, number: int) -> dict[str, int] | None:
        ends = (service.src, service.dst)
        return {end: self.spans[end].stop + number for end in ends} if service.vlan else None
