"""Walks packets through a forwarding state, label by label or route by route.

A walk reads the same label tables and routes that a datapath is given. So it proves delivery and
freedom from loops without root, both for every loaded scenario and in the property tests.
"""

from collections.abc import Container, Iterator
from itertools import product

from routing.forwarding import Connection, ForwardingState, IpTransport, LspId, TunnelId
from routing.forwarding.packets import EVENLY, MAX_HOPS, TTL, Walk
from topologies.network import DirectedLink, Path, nodes_of


def walk(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[DirectedLink] = (),
) -> Walk:
    """Follows one packet that enters the service at `start` and is given `role`."""
    return next(walks(state, service, start, role, failed, flows=1))


def walks(
    state: ForwardingState,
    service: str,
    start: str,
    role: str,
    failed: Container[DirectedLink] = (),
    flows: int = EVENLY,
) -> Iterator[Walk]:
    """Follows `flows` flows, which split as evenly as they can among equal-cost next hops."""
    connection = state.connections[service]
    if isinstance(connection.transport, IpTransport):
        end, plane = connection.far_end(start), connection.roles.index(role)
        return state.routes.walks(service, start, end, plane, flows, failed)
    is_set_up = role in connection.lsps and role in connection.roles_from(start)
    return iter([_switch_labels(state, connection, start, role, failed)] if is_set_up else [])


def delivery_faults(state: ForwardingState) -> Iterator[str]:
    """Describes each path that loses packets or has a loop, over all roles and both directions."""
    for name, connection in state.connections.items():
        for role, start in product(connection.roles, connection.ends):
            for each in walks(state, name, start, role):
                subject = f"the {role} path of {name} from {start}"
                if each.fault:
                    yield f"{subject} cannot deliver: {each.fault}"
                # A packet may rightly pass a node twice on its way to a gateway and back.
                elif len(set(nodes_of(each.path))) <= len(each.path) and not state.routes.gateway:
                    yield f"{subject} passes a node twice"


def _switch_labels(
    state: ForwardingState,
    connection: Connection,
    start: str,
    role: str,
    failed: Container[DirectedLink],
) -> Walk:
    lsp = connection.lsps[role]
    dlink = lsp.leaving(start)[0]
    stack, bypass = lsp.stack(dlink)[::-1], lsp.bypasses.get(dlink)
    path: Path = ()
    while len(path) < MAX_HOPS:
        if dlink in failed and bypass:
            stack[-1:] = bypass.first_labels(lsp.merge_label(dlink))
            dlink = bypass.path[0]
        if dlink in failed and (dlink := lsp.replicas.get(dlink, dlink)) in failed:
            return Walk(path, f"link {dlink.link} has failed")
        path += (dlink,)
        entry = state.label_table.get((dlink.dst, stack[-1]))
        if entry and not entry.out and isinstance(entry.lsp, TunnelId) and len(stack) > 1:
            stack.pop()
            entry = state.label_table.get((dlink.dst, stack[-1]))
        if entry is None:
            return Walk(path, f"{dlink.dst} does not know label {stack[-1]}")
        if entry.out is None:
            if isinstance(entry.lsp, TunnelId):
                return Walk(path, f"it ends in the tunnel {entry.lsp.name} at {dlink.dst}")
            if (entry.lsp.service, dlink.dst) == (connection.service, connection.far_end(start)):
                return Walk(path)
            return Walk(path, f"it is delivered to {entry.lsp.service} at {dlink.dst}")
        dlink, stack[-1:] = entry.out, [entry.out_label] if entry.out_label else []
        lsp = state.lsp(entry.lsp) if isinstance(entry.lsp, LspId) else lsp
        bypass = None if entry.on_bypass else lsp.bypasses.get(dlink)
    return Walk(path, f"a TTL of {TTL} runs out")
