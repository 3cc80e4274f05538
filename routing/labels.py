"""Gives out labels. Each node has a label space of its own, shared by its interfaces."""

from collections.abc import Mapping, Sequence
from itertools import count

from routing.forwarding import Connection, Lsp, LspId, Protection
from topologies.network import Network, Path, reverse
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

    def _lsp(self, lsp: LspId, path: Path) -> Lsp:
        return Lsp(lsp, path, {hop: next(self._next[hop.dst]) for hop in path + reverse(path)})


class TunnelLabels:
    """For LSPs that move, make-before-break.

    Each has four labels at every node: one for each direction, in two generations. A new path
    takes the other generation, so the old one still carries what is on its way.
    """

    def __init__(self, network: Network, tunnels: Sequence[LspId]) -> None:
        self._offsets = {tunnel: 4 * i for i, tunnel in enumerate(tunnels)}
        self._generations = dict.fromkeys(tunnels, 1)
        self.spans = {
            node: range(first, first + 4 * len(tunnels))
            for node, first in _first_labels(network).items()
        }

    def signal(self, tunnel: LspId, path: Path) -> Lsp:
        self._generations[tunnel] ^= 1
        offset = self._offsets[tunnel] + 2 * self._generations[tunnel]
        labels = {hop: self.spans[hop.dst][offset] for hop in path}
        labels |= {hop: self.spans[hop.dst][offset + 1] for hop in reverse(path)}
        return Lsp(tunnel, path, labels)

    def pseudowire(self, service: Service, number: int) -> dict[str, int] | None:
        ends = (service.src, service.dst)
        return {end: self.spans[end].stop + number for end in ends} if service.vlan else None
