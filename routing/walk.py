"""Follows packets through forwarding state, label by label or route by route."""

import zlib
from collections.abc import Container, Iterator
from dataclasses import dataclass

from routing.forwarding import ForwardingState
from topologies.network import Hop, Path

TTL = 64
EVENLY = 60
"""A number of flows that splits without remainder over up to six next hops."""

MOST_HOPS = TTL - 2  # each node takes one off, the last included


@dataclass(frozen=True)
class Walk:
    hops: Path
    fault: str | None = None
    """Why the packet was not delivered."""
    share: float = 1.0
    """Of the flows that set out together."""


def walk(
    state: ForwardingState, service: str, start: str, role: str, failed: Container[Hop] = ()
) -> Walk:
    """Where one packet goes that enters the service at `start`, and is given `role`."""
    return next(walks(state, service, start, role, failed, flows=1))


def walks(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[Hop] = (),
    flows: int = EVENLY,
) -> Iterator[Walk]:
    """The same for some flows, which part as evenly as they can where a route has several hops."""
    if state.connections[service].planes:
        return _route(state, service, start, role, failed, flows)
    return iter([_switch(state, service, start, role, failed)])


def _switch(
    state: ForwardingState, service: str, start: str, role: str, failed: Container[Hop]
) -> Walk:
    connection = state.connections[service]
    lsp = connection.lsps[role]
    hop = lsp.leaving(start)[0]
    stack, bypass = [lsp.labels[hop]], lsp.bypasses.get(hop)
    hops: Path = ()
    while len(hops) < MOST_HOPS:
        if hop in failed and bypass:
            stack[-1:] = bypass.first_labels(lsp.merge_label(hop))
            hop = bypass.path[0]
        if hop in failed and (hop := lsp.twins.get(hop, hop)) in failed:
            return Walk(hops, f"link {hop.link} has failed")
        hops += (hop,)
        entry = state.label_table.get((hop.dst, stack[-1]))
        if entry is None:
            return Walk(hops, f"{hop.dst} does not know label {stack[-1]}")
        if entry.out is None:
            arrived = (entry.lsp.service, hop.dst) == (service, connection.far_end(start))
            return Walk(hops, None if arrived else f"delivered to {entry.lsp.service} at {hop.dst}")
        hop, stack[-1:] = entry.out, [entry.out_label] if entry.out_label else []
        lsp = state.lsp(entry.lsp)
        bypass = None if entry.on_bypass else lsp.bypasses.get(hop)
    return Walk(hops, f"a TTL of {TTL} runs out")


def _route(
    state: ForwardingState, service: str, start: str, role: str, failed: Container[Hop], flows: int
) -> Iterator[Walk]:
    assert state.routes
    connection = state.connections[service]
    trees, end = state.routes.planes[connection.planes.index(role)], connection.far_end(start)
    pending: list[tuple[Path, str, str, int]] = [((), start, state.routes.gateway or end, flows)]
    while pending:
        hops, node, goal, number = pending.pop()
        goal = end if node == goal else goal
        if node == goal:
            yield Walk(hops, None, number / flows)
        elif len(hops) == MOST_HOPS:
            yield Walk(hops, f"a TTL of {TTL} runs out", number / flows)
        elif not (choices := trees[goal].get(node)):
            yield Walk(hops, f"{node} has no route to {goal}", number / flows)
        elif (before := [hop for hop in hops if hop in choices]) and not state.routes.gateway:
            pending.append(((*hops, before[0]), before[0].dst, goal, number))  # it hashes as it did
        else:
            # As with a hash, each service's odd flows go their own way at each node.
            turn = zlib.crc32(f"{service} {node}".encode()) if len(choices) > 1 else 0
            for i, hop in reversed(list(enumerate(choices))):
                part = len(range((i + turn) % len(choices), number, len(choices)))
                if part and hop in failed:
                    yield Walk(hops, f"link {hop.link} has failed", part / flows)
                elif part:
                    pending.append(((*hops, hop), hop.dst, goal, part))
