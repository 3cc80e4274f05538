"""Follows a packet through forwarding state, label by label, as the datapath would."""

from collections.abc import Container
from dataclasses import dataclass

from routing.forwarding import ForwardingState, Role
from topologies.network import Hop, Path

TTL = 64


@dataclass(frozen=True)
class Walk:
    hops: Path
    fault: str | None = None
    """Why the packet was not delivered."""


def walk(
    state: ForwardingState, service: str, start: str, role: Role, failed: Container[Hop] = ()
) -> Walk:
    """Where a packet goes that enters the service at `start` while the selector is at `role`."""
    connection = state.connections[service]
    lsp = connection.lsps[role]
    hop = lsp.leaving(start)[0]
    label = lsp.labels[hop]
    hops: Path = ()
    while len(hops) < TTL - 2:  # each node takes one off, the last included
        if hop in failed:
            return Walk(hops, f"link {hop.link} has failed")
        hops += (hop,)
        entry = state.label_table.get((hop.dst, label))
        if entry is None:
            return Walk(hops, f"{hop.dst} does not know label {label}")
        if entry.out is None or entry.out_label is None:
            arrived = (entry.lsp.service, hop.dst) == (service, connection.far_end(start))
            return Walk(hops, None if arrived else f"delivered to {entry.lsp.service} at {hop.dst}")
        hop, label = entry.out, entry.out_label
    return Walk(hops, f"a TTL of {TTL} runs out")
