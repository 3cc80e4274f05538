"""Forwarding state as OpenFlow 1.3 flow entries. Nothing here talks to a switch.

Table 0 holds the services' ends and the labels, and hands routed packets on to table 1, which
holds the routes. A switch's port has the number of the node's interface that it is patched to.
"""

import random
from collections.abc import Iterator
from functools import partial
from ipaddress import IPv4Network
from typing import NamedTuple

from datapath.addressing import in_version
from datapath.layout import Layout, ServiceEnd
from routing.forwarding import TO_GATEWAY, Connection, Hashed, IpTransport, Lsp
from routing.updates import RouteChange

MPLS = 0x8847
ETHERTYPES = {4: 0x0800, 6: 0x86DD}
ENDS, ROUTES = 0, 1

_PROTOCOLS = {"udp": 17, "tcp": 6}
_SPLIT_BUCKETS = 64
_IPV6_EXPLICIT_NULL = 2
"""A switch cannot see beneath labels, so IPv6 travels under this one, as in 6PE (RFC 4798)."""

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
        labelled = partial(_match, ENDS, 100, eth_type=MPLS, mpls_label=label)
        if entry.out:
            out = layout.ports[entry.out].ifindex
            swap = ("dec_mpls_ttl", None), ("mpls_label", entry.out_label), ("output", out)
            # Open vSwitch caches a swap as a write of the whole entry. A cached flow that did not
            # match the bottom-of-stack bit would give one packet's bit to the next.
            yield node, label, {labelled(mpls_bos=bottom): swap for bottom in (0, 1)}
        else:
            deliver = ("dec_ttl", None), ("output", layout.customers[node].near.ifindex)
            ipv4 = ("pop_mpls", ETHERTYPES[4]), *deliver
            ipv6 = ("pop_mpls", MPLS), ("pop_mpls", ETHERTYPES[6]), *deliver
            yield node, label, {labelled(mpls_bos=1): ipv4, labelled(mpls_bos=0): ipv6}


def end_flows(
    layout: Layout, connection: Connection, node: str, selected: str, bridges_both: bool
) -> Flows:
    """Returns the flows that admit traffic at a service end, and drop its unselected LSPs."""
    beyond = layout.plan.beyond(ServiceEnd(node, connection.service))
    port = layout.customers[node].near.ifindex
    selection = connection.selection
    buckets = selection.buckets if isinstance(selection, Hashed) else (selected,)
    default_role = buckets[0]
    side = "src" if node == connection.ends[0] else "dst"
    enter = partial(_enter, layout, connection, node, bridges_both)
    flows: Flows = {}
    for version in ETHERTYPES:
        entering = _match(ENDS, 200, in_port=port, **_to(version, beyond))
        flows[entering] = enter(default_role, version)
        for bucket, role in enumerate(buckets):
            if role != default_role:
                matches = _by_port(entering, side, bucket, len(buckets))
                flows |= dict.fromkeys(matches, enter(role, version))
    for role, lsp in connection.lsps.items():
        if role != selected and not selection.merges:
            label = lsp.labels[lsp.leaving(connection.far_end(node))[-1]]
            flows[_match(ENDS, 101, eth_type=MPLS, mpls_label=label)] = ()
    return flows


def _enter(
    layout: Layout,
    connection: Connection,
    node: str,
    bridges_both: bool,
    role: str | None,
    version: int,
) -> tuple[Action, ...]:
    if role is None:
        return ()
    if isinstance(connection.transport, IpTransport):
        routes = layout.planned.routes
        dscp = connection.roles.index(role) | TO_GATEWAY * (routes.gateway not in (None, node))
        return *[("ip_dscp", dscp)] * routes.marked, ("goto", ROUTES)
    actions: list[Action] = [("dec_ttl", None), ("push_mpls", MPLS)]
    if version == 6:
        actions += [("mpls_label", _IPV6_EXPLICIT_NULL), ("push_mpls", MPLS)]
    actions.append(("mpls_tc", connection.traffic_class))
    for lsp in connection.lsps.values() if bridges_both else [connection.lsps[role]]:
        dlink = lsp.leaving(node)[0]
        actions += [("mpls_label", lsp.labels[dlink]), ("output", layout.ports[dlink].ifindex)]
    return tuple(actions)


def router_flows(layout: Layout, node: str) -> Flows:
    """Returns the flows that every IP router has, whatever its routes."""
    routes = layout.planned.routes
    if not routes.planes:
        return {}
    flows: Flows = {}
    for version, ethertype in ETHERTYPES.items():
        flows[_match(ENDS, 1, eth_type=ethertype)] = (("goto", ROUTES),)
        for plane in range(len(routes.planes)) if node == routes.gateway else ():
            to_gateway = _match(ENDS, 2, eth_type=ethertype, ip_dscp=plane | TO_GATEWAY)
            flows[to_gateway] = ("ip_dscp", plane), ("goto", ROUTES)
        if routes.marked:  # what belongs to no service takes the first plane
            port = layout.customers[node].near.ifindex
            unmarked = _match(ENDS, 3, in_port=port, eth_type=ethertype)
            flows[unmarked] = ("ip_dscp", 0), ("goto", ROUTES)
        local = _match(ROUTES, 1, **_to(version, layout.prefixes[node]))
        flows[local] = _forward(layout.customers[node].near.ifindex)
    return flows


def route_flows(layout: Layout, change: RouteChange) -> Flows:
    return _route_flows(layout, change, 4) | _route_flows(layout, change, 6)


def _route_flows(layout: Layout, change: RouteChange, version: int) -> Flows:
    """Returns the flows of one route.

    Open vSwitch's select groups do not hash UDP ports, so ECMP splits flows by hash buckets too.
    Each node assigns the buckets to next hops in an order of its own.
    """
    routes = layout.planned.routes
    ports = [layout.ports[dlink].ifindex for dlink in change.next_hops]
    if not ports:
        return {}
    plane: dict[str, Value] = {"ip_dscp": change.plane} if routes.marked else {}
    route = _match(ROUTES, 10, **_to(version, layout.prefixes[change.dst]), **plane)
    flows = {route: _forward(ports[0])}
    if change.dst == routes.gateway:
        dscp = change.plane | TO_GATEWAY
        to_gateway = _match(ROUTES, 20, eth_type=ETHERTYPES[version], ip_dscp=dscp)
        flows[to_gateway] = _forward(ports[0])
    if len(ports) > 1:
        order = random.Random(change.node).sample(range(_SPLIT_BUCKETS), _SPLIT_BUCKETS)
        for i, bucket in enumerate(order):
            if i % len(ports):
                matches = _by_port(route, "src", bucket, _SPLIT_BUCKETS)
                flows |= dict.fromkeys(matches, _forward(ports[i % len(ports)]))
    return flows


def _to(version: int, destination: IPv4Network) -> dict[str, Value]:
    """Returns the fields that match a prefix, or its IPv6 twin."""
    prefix = in_version(version, destination)
    masked = str(prefix.network_address), str(prefix.netmask)
    return {"eth_type": ETHERTYPES[version], f"ipv{version}_dst": masked}


def _forward(port: int) -> tuple[Action, ...]:
    """Returns the actions that route a packet out of a port.

    A switch never sends a packet back out of its ingress port, as a gateway may have to. So an Open
    vSwitch extension first clears the ingress port.
    """
    return ("dec_ttl", None), ("in_port_nxm", 0), ("output", port)
