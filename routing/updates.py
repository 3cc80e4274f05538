"""The order in which one forwarding state can replace another without losing a packet."""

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
    """With none, the route is withdrawn."""


@dataclass(frozen=True)
class Update:
    """Each field is a step, which must be done at all nodes before the next begins."""

    erased: list[Lsp]
    """LSPs that traffic left one move ago, whose labels the new ones take over."""
    made: list[Lsp]
    route_rounds: list[list[RouteChange]]
    connections: list[Connection]
    """Whose ends must be written anew. This is what moves traffic onto new LSPs."""


class FibUpdatePlanner:
    """Orders the writes from one state to the next. It remembers the LSPs that still drain."""

    def __init__(self) -> None:
        self._retired: dict[LspId, Lsp] = {}

    def plan(self, old: ForwardingState, new: ForwardingState) -> Update:
        update = Update([], [], _route_rounds(old, new), [])
        for name, connection in new.connections.items():
            before = old.connections.get(name)
            if before == connection:
                continue
            update.connections.append(connection)
            for role, lsp in connection.lsps.items():
                if before and before.lsps[role] == lsp:
                    continue
                update.made.append(lsp)
                if lsp.id in self._retired:
                    update.erased.append(self._retired[lsp.id])
                if before:
                    self._retired[lsp.id] = before.lsps[role]
        return update


def _route_rounds(old: ForwardingState, new: ForwardingState) -> list[list[RouteChange]]:
    rounds: dict[int, list[RouteChange]] = {}
    for plane, trees in enumerate(new.routes.planes):
        before: Mapping[str, Tree] = old.routes.planes[plane] if old.routes.planes else {}
        for dst, tree in trees.items():
            for turn, node in _nearest_first(before.get(dst, {}), tree):
                change = RouteChange(node, plane, dst, tree.get(node, ()))
                rounds.setdefault(turn, []).append(change)
    return [rounds[turn] for turn in sorted(rounds)]


def _nearest_first(old: Tree, new: Tree) -> Iterator[tuple[int, str]]:
    """A node changes after all that its new paths lead through, as in RFC 6976.

    A packet then follows old routes until it meets a changed node, and new ones from there on.
    Neither has a loop, so it meets none.
    """
    changed = {node for node in old.keys() | new.keys() if old.get(node) != new.get(node)}

    turns: dict[str, int] = {}

    def turn(node: str) -> int:
        if node not in turns:
            turns[node] = 0  # routers that converge one by one do make loops
            onward = max((turn(dlink.dst) for dlink in new.get(node, ())), default=0)
            turns[node] = (node in changed) + onward
        return turns[node]

    return ((turn(node), node) for node in sorted(changed))
