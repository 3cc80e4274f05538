"""The label allocator. Each node has one label space, which all its interfaces share.

A static LSP takes the next free label at each node that it crosses. A movable LSP takes a block of
four labels at every node: one for each direction, in two generations. Each move switches to the
other generation, so the old path still delivers what is in flight (make-before-break). Bypasses and
one-way LSPs come and go, so they borrow their labels from a pool. The pool lends the label that has
rested longest. The LSPs that ride a tunnel take consecutive labels, and only at its ends.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from routing.forwarding import (
    BfdTimers,
    Connection,
    Fixed,
    LabelledPath,
    LinkBfd,
    Lsp,
    LspId,
    LspTransport,
    Pseudowire,
    Selection,
    Tunnel,
    TunnelId,
)
from topologies.network import DirectedLink, Network, Path, reverse
from traffic.services import Service

_BLOCK = 4


class Labels:
    """Allocates the labels of one network's LSPs. A scheme uses one allocator for all of them."""

    def __init__(self, network: Network) -> None:
        self._network = network
        # Nodes start from different thousands, so that a label swap shows in a capture.
        self._first = {node: 1000 * (1 + i % 500) for i, node in enumerate(network.nodes)}
        # The rest are offsets from each node's first label.
        self._used = dict.fromkeys(network.nodes, 0)
        self._used_everywhere = self._used_anywhere = 0
        self._blocks: dict[LspId, int] = {}
        self._generations: dict[LspId, int] = {}
        self._never_lent: dict[str, range] = {}
        self._given_back: dict[str, deque[int]] = {node: deque() for node in network.nodes}

    def connect(
        self,
        service: Service,
        paths: Mapping[str, Path],
        selection: Selection | None = None,
        *,
        return_paths: Mapping[str, Path] | None = None,
        movable: bool = False,
    ) -> Connection:
        """Returns a connection with an LSP on each of the paths, which are keyed by role.

        An LSP is co-routed unless `return_paths` has its role. Only `movable` LSPs can `move`.
        """
        if selection is None and len(paths) > 1:
            raise ValueError("several paths need a selection, such as Protected(), to choose one")
        if not isinstance(selection, Selection | None):
            raise TypeError(f"the selection must be an object such as Protected(), not {selection}")
        transport = self.transport(service, paths, return_paths, movable)
        return Connection(service.name, (service.src, service.dst), transport, selection or Fixed())

    def transport(
        self,
        service: Service,
        paths: Mapping[str, Path],
        return_paths: Mapping[str, Path] | None = None,
        movable: bool = False,
    ) -> LspTransport:
        """Returns the LSPs of `connect`, and their pseudowire if the service carries Ethernet."""
        lsps, ends = {}, (service.src, service.dst)
        for role, path in paths.items():
            lsp, path = LspId(service.name, role), self.checked(path, *ends)
            back = self._return_path(path, (return_paths or {}).get(role))
            if movable:
                self._blocks[lsp], self._generations[lsp] = self._take_block(), 1
                lsps[role] = self._next_generation(lsp, path, back)
            else:
                lsps[role] = Lsp(path, back, self._take_along(path + back), lsp)
        return LspTransport(lsps, self.pseudowire(service))

    def connect_in_tunnels(
        self,
        name: str,
        services: Sequence[Service],
        paths: Mapping[str, Path],
        selection: Selection,
    ) -> list[Connection]:
        """Returns connections whose LSPs ride a co-routed tunnel on each of the paths.

        A service may start at either end of the paths.
        """
        lsps: dict[str, dict[str, Lsp]] = {service.name: {} for service in services}
        for role, path in paths.items():
            back = reverse(path)
            tunnel = Tunnel(path, back, self._take_along(path + back), TunnelId(name, role))
            for service in services:
                labels = dict.fromkeys(path, self._take(path[-1].dst))
                labels |= dict.fromkeys(back, self._take(back[-1].dst))
                directions = tunnel.leaving(service.src), tunnel.leaving(service.dst)
                lsp = Lsp(*directions, labels, LspId(service.name, role), tunnel=tunnel)
                lsps[service.name][role] = lsp
        return [
            Connection(
                each.name,
                (each.src, each.dst),
                LspTransport(lsps[each.name], self.pseudowire(each)),
                selection,
            )
            for each in services
        ]

    def pseudowire(self, service: Service) -> Pseudowire | None:
        """Returns the inner labels of a service that carries Ethernet, and otherwise None."""
        ends = service.src, service.dst
        return Pseudowire({end: self._take(end) for end in ends}) if service.vlan else None

    def move(self, lsp: LspId, path: Path) -> Lsp:
        """Returns a movable LSP on a new, co-routed path, with labels that its old path lacks."""
        return self._next_generation(lsp, path, reverse(path))

    def link_bfd(self, timers: BfdTimers, sends_ais: bool, ais_delay_s: float = 0) -> LinkBfd:
        """Returns a BFD session for every link of the network."""
        carriers = {
            name: LabelledPath((forward,), (back,), self._take_along((forward, back)))
            for name, link in self._network.links.items()
            for forward, back in [link.directed_links]
        }
        return LinkBfd(timers, carriers, sends_ais, ais_delay_s)

    def fill_pool(self, size: int) -> None:
        """Sets aside `size` labels at every node, for `borrow`."""
        for node in self._first:
            first = self._take(node, size)
            self._never_lent[node] = range(first, first + size)

    def borrow(self, nodes: Sequence[str]) -> tuple[int, ...] | None:
        """Returns a label from each node's pool, or None if one of those pools is empty."""
        if all(self._never_lent[node] or self._given_back[node] for node in nodes):
            return tuple(map(self._lend, nodes))
        return None

    def _lend(self, node: str) -> int:
        if not (unused := self._never_lent[node]):
            return self._given_back[node].popleft()
        self._never_lent[node] = unused[1:]
        return unused[0]

    def give_back(self, labels: Iterable[tuple[str, int]]) -> None:
        for node, label in labels:
            self._given_back[node].append(label)

    @property
    def spans(self) -> dict[str, range]:
        """Each node's range of allocated labels, for a state's `reserved_labels`."""
        return {
            node: range(first, first + max(self._used[node], self._used_everywhere))
            for node, first in self._first.items()
        }

    def checked(self, path: Sequence[DirectedLink] | None, src: str, dst: str) -> Path:
        """Returns the path as a tuple. Raises ValueError unless an LSP could follow it."""
        known = self._network.port_ids
        if not path or not all(isinstance(each, DirectedLink) and each in known for each in path):
            raise ValueError(
                f"the path from {src} to {dst} must be a sequence of the network's directed links, "
                f"not {path!r}"
            )
        is_joined = all(a.dst == b.src for a, b in pairwise(path))
        if not is_joined or (path[0].src, path[-1].dst) != (src, dst):
            steps = ", ".join(f"{each.src} > {each.dst}" for each in path)
            raise ValueError(f"the path {steps} does not lead from {src} to {dst}")
        if len({src, *(each.dst for each in path)}) <= len(path):
            raise ValueError(f"the path {self._network.path_text(tuple(path))} visits a node twice")
        return tuple(path)

    def _return_path(self, path: Path, given: Path | None) -> Path:
        if given is None:
            return reverse(path)
        back = self.checked(given, path[-1].dst, path[0].src)
        if not set(path).isdisjoint(back):
            raise ValueError("the two directions of an LSP cannot cross a link the same way")
        return back

    def _take(self, node: str, count: int = 1) -> int:
        """Returns the first of `count` consecutive labels at the node."""
        offset = max(self._used[node], self._used_everywhere)
        self._used[node] = offset + count
        self._used_anywhere = max(self._used_anywhere, offset + count)
        return self._first[node] + offset

    def _take_along(self, dlinks: Path) -> dict[DirectedLink, int]:
        return {dlink: self._take(dlink.dst) for dlink in dlinks}

    def _take_block(self) -> int:
        offset = self._used_anywhere
        self._used_everywhere = self._used_anywhere = offset + _BLOCK
        return offset

    def _next_generation(self, lsp: LspId, path: Path, back: Path) -> Lsp:
        self._generations[lsp] ^= 1
        offset = self._blocks[lsp] + 2 * self._generations[lsp]
        labels = {dlink: self._first[dlink.dst] + offset for dlink in path}
        labels |= {dlink: self._first[dlink.dst] + offset + 1 for dlink in back}
        return Lsp(path, back, labels, lsp)
