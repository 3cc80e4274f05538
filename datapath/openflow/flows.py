"""Forwarding state as OpenFlow 1.3 flow entries. Nothing here talks to a switch.

Table 0 holds the services' ends and the labels, and hands routed packets on to table 1, which
holds the routes. A switch's port has the number of the node's interface that it is patched to.
"""

import random
from collections.abc import Iterator
from typing import NamedTuple

from datapath.layout import Layout, ServiceEnd
from routing.forwarding import TO_GATEWAY, Connection, Hashed, IpTransport, Lsp
from routing.updates import RouteChange

IP, MPLS = 0x0800, 0x8847
ENDS, ROUTES = 0, 1

_PROTOCOLS = {"udp": 17, "tcp": 6}
_SPLIT_BUCKETS = 64

Value = int | str | tuple[int, int] | tuple[str, str]
"""The value of a field. A pair is a value and its mask."""
Action = tuple[str, Value | None]
"""An action and its argument.

The action is output, goto, push_mpls, pop_mpls, dec_ttl or dec_mpls_ttl. Any other name is a field
to set.
"""


class Match(NamedTuple):
    table: int
    priority: int
    fields: tuple[tuple[str, Value], ...]


Flows = dict[Match, tuple[Action, ...]]
"""The actions of each flow entry. An entry with no action drops its packets."""


def _match(table: int, priority: int, **fields: Value) -> Match:
    return Match(table, priority, tuple(fields.items()))


def _by_port(match: Match, side: str, bucket: int, buckets: int) -> Iterator[Match]:
    """Yields `match` narrowed to one hash bucket of the `Hashed` selection, for UDP and TCP."""
    for name, number in _PROTOCOLS.items():
        port = f"{name}_{side}", (bucket << 1, buckets - 1 << 1)
        yield Match(match.table, match.priority + 1, (*match.fields, ("ip_proto", number), port))


def label_flows(layout: Layout, lsp: Lsp) -> Iterator[tuple[str, int, Flows]]:
    """Yields the node, the incoming label and the flow entry for each label of an LSP."""
    for (node, label), entry in lsp.label_entries():
        actions: tuple[Action, ...]
        if entry.out:
            out = layout.ports[entry.out].ifindex
            actions = ("dec_mpls_ttl", None), ("mpls_label", entry.out_label), ("output", out)
        else:
            out = layout.customers[node].near.ifindex
            actions = ("pop_mpls", IP), ("dec_ttl", None), ("output", out)
        yield node, label, {_match(ENDS, 100, eth_type=MPLS, mpls_label=label): actions}


def end_flows(layout: Layout, connection: Connection, node: str, selected: str) -> Flows:
    """Returns the flows that admit traffic at a service end, and drop its unselected LSPs."""
    address = layout.addresses[ServiceEnd(connection.far_end(node), connection.service)]
    port = layout.customers[node].near.ifindex
    entering = _match(ENDS, 200, in_port=port, eth_type=IP, ipv4_dst=address)
    selection = connection.selection
    buckets = selection.buckets if isinstance(selection, Hashed) else (selected,)
    default_role = buckets[0]
    flows = {entering: _enter(layout, connection, node, default_role)}
    side = "src" if node == connection.ends[0] else "dst"
    for bucket, role in enumerate(buckets):
        if role != default_role:
            matches = _by_port(entering, side, bucket, len(buckets))
            flows |= dict.fromkeys(matches, _enter(layout, connection, node, role))
    for role, lsp in connection.lsps.items():
        if role != selected and not selection.merges:
            label = lsp.labels[lsp.leaving(connection.far_end(node))[-1]]
            flows[_match(ENDS, 101, eth_type=MPLS, mpls_label=label)] = ()
    return flows


def _enter(
    layout: Layout, connection: Connection, node: str, role: str | None
) -> tuple[Action, ...]:
    if role is None:
        return ()
    if isinstance(connection.transport, IpTransport):
        routes = layout.planned.routes
        dscp = connection.roles.index(role) | TO_GATEWAY * (routes.gateway not in (None, node))
        return *[("ip_dscp", dscp)] * routes.marked, ("goto", ROUTES)
    actions: list[Action] = [("dec_ttl", None), ("push_mpls", MPLS)]
    actions.append(("mpls_tc", connection.traffic_class))
    bridges_both = connection.selection.bridges_both
    for lsp in connection.lsps.values() if bridges_both else [connection.lsps[role]]:
        dlink = lsp.leaving(node)[0]
        actions += [("mpls_label", lsp.labels[dlink]), ("output", layout.ports[dlink].ifindex)]
    return tuple(actions)


def router_flows(layout: Layout, node: str) -> Flows:
    """Returns the flows that every IP router has, whatever its routes."""
    routes = layout.planned.routes
    if not routes.planes:
        return {}
    flows: Flows = {_match(ENDS, 1, eth_type=IP): (("goto", ROUTES),)}
    for plane in range(len(routes.planes)) if node == routes.gateway else ():
        to_gateway = _match(ENDS, 2, eth_type=IP, ip_dscp=plane | TO_GATEWAY)
        flows[to_gateway] = ("ip_dscp", plane), ("goto", ROUTES)
    if customer := layout.customers.get(node):
        local = _match(ROUTES, 1, eth_type=IP, ipv4_dst=_prefix(layout, node))
        flows[local] = _forward(customer.near.ifindex)
    return flows


def route_flows(layout: Layout, change: RouteChange) -> Flows:
    """Returns the flows of one route.

    Open vSwitch's select groups do not hash UDP ports, so ECMP splits flows by hash buckets too.
    Each node assigns the buckets to next hops in an order of its own.
    """
    routes = layout.planned.routes
    ports = [layout.ports[dlink].ifindex for dlink in change.next_hops]
    if not ports:
        return {}
    plane: dict[str, Value] = {"ip_dscp": change.plane} if routes.marked else {}
    route = _match(ROUTES, 10, eth_type=IP, ipv4_dst=_prefix(layout, change.dst), **plane)
    flows = {route: _forward(ports[0])}
    if change.dst == routes.gateway:
        to_gateway = _match(ROUTES, 20, eth_type=IP, ip_dscp=change.plane | TO_GATEWAY)
        flows[to_gateway] = _forward(ports[0])
    if len(ports) > 1:
        order = random.Random(change.node).sample(range(_SPLIT_BUCKETS), _SPLIT_BUCKETS)
        for i, bucket in enumerate(order):
            if i % len(ports):
                matches = _by_port(route, "src", bucket, _SPLIT_BUCKETS)
                flows |= dict.fromkeys(matches, _forward(ports[i % len(ports)]))
    return flows


def _prefix(layout: Layout, node: str) -> tuple[str, str]:
    return str(layout.prefixes[node].network_address), str(layout.prefixes[node].netmask)


def _forward(port: int) -> tuple[Action, ...]:
    """Returns the actions that route a packet out of a port.

    A switch never sends a packet back out of its ingress port, as a gateway may have to. So an Open
    vSwitch extension first clears the ingress port.
    """
    return ("dec_ttl", None), ("in_port_nxm", 0), ("output", port)
