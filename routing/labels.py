"""Gives out labels. Each node has a label space of its own, shared by its interfaces."""

from collections.abc import Mapping
from itertools import count

from routing.forwarding import Connection, Lsp, LspId, Protection, Role
from topologies.network import Network, Path, reverse
from traffic.services import Service


class Labels:
    def __init__(self, network: Network) -> None:
        # Nodes start from different thousands, so that a swap shows in a capture.
        self._next = {node: count(1000 * (1 + i % 500)) for i, node in enumerate(network.nodes)}

    def connect(
        self, service: Service, paths: Mapping[Role, Path], protection: Protection | None = None
    ) -> Connection:
        lsps = {role: self._lsp(LspId(service.name, role), path) for role, path in paths.items()}
        ends = (service.src, service.dst)
        inner = {end: next(self._next[end]) for end in ends} if service.vlan else None
        return Connection(service.name, lsps, protection, pseudowire_labels=inner)

    def _lsp(self, lsp: LspId, path: Path) -> Lsp:
        return Lsp(lsp, path, {hop: next(self._next[hop.dst]) for hop in path + reverse(path)})
