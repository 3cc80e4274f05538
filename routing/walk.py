"""Follows packets through forwarding state, label by label or route by route."""

import zlib
from collections.abc import Container, Iterator
from dataclasses import dataclass

from routing.forwarding import ForwardingState
from topologies.network import DirectedLink, Path

TTL = 64
EVENLY = 60
"""A number of flows that splits without remainder over up to six next hops."""

MOST_HOPS = TTL - 2  # each node takes one off, the last included


@dataclass(frozen=True)
class Walk:
    dlinks: Path
    fault: str | None = None
    """Why the packet was not delivered."""
    share: float = 1.0
    """Of the flows that set out together."""


def walk(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[DirectedLink] = (),
) -> Walk:
    """Where one packet goes that enters the service at `start`, and is given `role`."""
    return next(walks(state, service, start, role, failed, flows=1))


def walks(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[DirectedLink] = (),
    flows: int = EVENLY,
) -> Iterator[Walk]:
    """The same for some flows, which part as evenly as they can where a route has several hops."""
    if state.connections[service].planes:
        return _route(state, service, start, role, failed, flows)
    return iter([_switch(state, service, start, role, failed)])


def _switch(
    state: ForwardingState, service: str, start: str, role: str, failed: Container[DirectedLink]
) -> Walk:
    connection = state.connections[service]
    lsp = connection.lsps[role]
    dlink = lsp.leaving(start)[0]
    stack, bypass = [lsp.labels[dlink]], lsp.bypasses.get(dlink)
    dlinks: Path = ()
    while len(dlinks) < MOST_HOPS:
        if dlink in failed and bypass:
            stack[-1:] = bypass.first_labels(lsp.merge_label(dlink))
            dlink = bypass.path[0]
        if dlink in failed and (dlink := lsp.twins.get(dlink, dlink)) in failed:
            return Walk(dlinks, f"link {dlink.link} has failed")
        dlinks += (dlink,)
        entry = state.label_table.get((dlink.dst, stack[-1]))
        if entry is None:
            return Walk(dlinks, f"{dlink.dst} does not know label {stack[-1]}")
        if entry.out is None:
            arrived = (entry.lsp.service, dlink.dst) == (service, connection.far_end(start))
            return Walk(
                dlinks, None if arrived else f"delivered to {entry.lsp.service} at {dlink.dst}"
            )
        dlink, stack[-1:] = entry.out, [entry.out_label] if entry.out_label else []
        lsp = state.lsp(entry.lsp)
        bypass = None if entry.on_bypass else lsp.bypasses.get(dlink)
    return Walk(dlinks, f"a TTL of {TTL} runs out")


def _route(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[DirectedLink],
    flows: int,
) -> Iterator[Walk]:
    assert state.routes
    connection = state.connections[service]
    trees, end = state.routes.planes[connection.planes.index(role)], connection.far_end(start)
    pending: list[tuple[Path, str, str, int]] = [((), start, state.routes.gateway or end, flows)]
    while pending:
        dlinks, node, goal, number = pending.pop()
        goal = end if node == goal else goal
        if node == goal:
            yield Walk(dlinks, None, number / flows)
        elif len(dlinks) == MOST_HOPS:
            yield Walk(dlinks, f"a TTL of {TTL} runs out", number / flows)
        elif not (choices := trees[goal].get(node)):
            yield Walk(dlinks, f"{node} has no route to {goal}", number / flows)
        elif (
            before := [dlink for dlink in dlinks if dlink in choices]
        ) and not state.routes.gateway:
            pending.append(
                ((*dlinks, before[0]), before[0].dst, goal, number)
            )  # it hashes as it did
        else:
            # As with a hash, each service's odd flows go their own way at each node.
            turn = zlib.crc32(f"{service} {node}".encode()) if len(choices) > 1 else 0
            for i, dlink in reversed(list(enumerate(choices))):
                part = len(range((i + turn) % len(choices), number, len(choices)))
                if part and dlink in failed:
                    yield Walk(dlinks, f"link {dlink.link} has failed", part / flows)
                elif part:
                    pending.append(((*dlinks, dlink), dlink.dst, goal, part))
