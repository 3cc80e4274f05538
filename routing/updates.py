"""Orders the writes that replace one forwarding state by another without losing a packet.

LSPs move make-before-break: the new LSP's labels are installed before its ends switch to it, and
the old LSP stays until its labels are needed again, so that frames in flight drain. IP routes
change in rounds that avoid micro-loops. A datapath carries out the resulting `Update`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from routing.forwarding import Connection, ForwardingState, Lsp, LspId, Tree
from topologies.network import DirectedLink


class RouteChange(NamedTuple):
    node: str
    plane: int
    dst: str
    next_hops: tuple[DirectedLink, ...]
    """An empty tuple withdraws the route."""


@dataclass(frozen=True)
class Update:
    """The steps of one update, in order. All nodes must finish a step before the next begins."""

    erased: list[Lsp]
    """The LSPs that traffic left one move ago. The new LSPs reuse their labels."""
    made: list[Lsp]
    route_rounds: list[list[RouteChange]]
    connections: list[Connection]
    """The connections whose ends must be rewritten. This step moves traffic onto the new LSPs."""


class FibUpdatePlanner:
    """Orders the writes from one state to the next. It remembers the LSPs that still drain."""

    def __init__(self) -> None:
        self._retired: dict[LspId, Lsp] = {}

    def plan(self, old: ForwardingState, new: ForwardingState) -> Update:
        update = Update([], [], _route_rounds(old, new), [])
        for name, connection in new.connections.items():
            before = old.connections.get(name)
            if before is connection or before == connection:
                continue
            update.connections.append(connection)
            for role, lsp in connection.lsps.items():
                if before and before.lsps.get(role) == lsp:
                    continue
                update.made.append(lsp)
                if lsp.id in self._retired:
                    update.erased.append(self._retired[lsp.id])
                if before and connection.transport.alternates_labels:
                    self._retired[lsp.id] = before.lsps[role]
        return update


def _route_rounds(old: ForwardingState, new: ForwardingState) -> list[list[RouteChange]]:
    """Routes to the ends of services go first, so that no service waits for a lab's others."""
    ends = {new.routes.gateway, *(end for each in new.connections.values() for end in each.ends)}
    rounds: dict[tuple[bool, int], list[RouteChange]] = {}
    for plane, trees in enumerate(new.routes.planes):
        before: Mapping[str, Tree] = old.routes.planes[plane] if old.routes.planes else {}
        for dst, tree in trees.items():
            for number, node in _nearest_first(before.get(dst, {}), tree):
                change = RouteChange(node, plane, dst, tree.get(node, ()))
                rounds.setdefault((dst not in ends, number), []).append(change)
    return [rounds[key] for key in sorted(rounds)]


def _nearest_first(old: Tree, new: Tree) -> Iterator[tuple[int, str]]:
    """Yields each changed node with the round in which it updates, ordered as in RFC 6976.

    A node updates after all the nodes on its new paths. A packet then follows old routes until it
    meets an updated node, and new routes from there on. Neither set has a loop, so the packet never
    loops.
    """
    changed = {node for node in old.keys() | new.keys() if old.get(node) != new.get(node)}

    round_by_node: dict[str, int] = {}

    def round_of(node: str) -> int:
        if node not in round_by_node:
            # ends the recursion if `new` has a micro-loop, as it may during convergence
            round_by_node[node] = 0
            onward = max((round_of(dlink.dst) for dlink in new.get(node, ())), default=0)
            round_by_node[node] = (node in changed) + onward
        return round_by_node[node]

    return ((round_of(node), node) for node in sorted(changed))
