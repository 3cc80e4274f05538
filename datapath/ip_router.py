"""Writes IP routes into the nodes' routing tables, where `ip rule` and `ip route` show them.

Plane 0 is the main table, and plane n is table 100 + n, chosen by a rule on the DSCP. If there is a
gateway, table 200 + n holds plane n's one route towards it, for packets that have yet to pass the
gateway. bpf/ip.h marks the packets. Under OSPF this module only prepares the nodes and their
addresses, and FRR writes the routes.
"""

import errno
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyroute2 import NetlinkError

from datapath.frr_config import link_address
from datapath.layout import FIRST_NODE_ID, NEIGHBOUR, Layout
from datapath.netns import Namespace
from routing.forwarding import Routes
from routing.updates import RouteChange

_MAIN, _PLANES, _TO_GATEWAY = 254, 100, 200
_ONLINK = 4
_LAST_RESORT = 4096
_FIVE_TUPLE = 0x37


def _table(plane: int) -> int:
    return _PLANES + plane if plane else _MAIN


class IpRouter:
    def __init__(self, layout: Layout, routes: Routes, nodes: Mapping[str, Namespace]) -> None:
        self._layout = layout
        self._gateway = routes.gateway
        self._nodes = nodes
        for name, node in nodes.items():
            self._prepare(name, node, len(routes.planes))

    def _prepare(self, name: str, node: Namespace, planes: int) -> None:
        layout, netlink = self._layout, node.netlink
        node.configure(
            {
                "ipv4/ip_forward": 1,
                # Policy 1 would reuse the packet's hash, and every node would split flows alike.
                "ipv4/fib_multipath_hash_policy": 3,
                "ipv4/fib_multipath_hash_fields": _FIVE_TUPLE,
                "ipv4/fib_multipath_hash_seed": 1 + layout.nodes[name],
            }
        )
        netlink.addr("add", index=1, address=str(FIRST_NODE_ID + layout.nodes[name]), prefixlen=32)
        if layout.planned.igp:
            self._number_interfaces(name, node)
            return
        for dlink in layout.network.outgoing[name]:
            node.add_static_neighbour(layout.ports[dlink], layout.ports[dlink.back])
        if customer := layout.customers.get(name):
            node.add_static_neighbour(*customer)
        for plane in range(planes):
            tables = [_table(plane)]
            # A rule for TOS 0 matches every packet, so the rules of plane 0 come last.
            if plane:
                netlink.rule("add", priority=200 - plane, tos=plane << 2, table=tables[0])
            if self._gateway:
                tables.append(_TO_GATEWAY + plane)
                netlink.rule("add", priority=100 - plane, tos=plane << 2, fwmark=1, table=tables[1])
            for table in tables:  # the blackhole keeps an unroutable packet out of other planes
                netlink.route(
                    "add", dst="0.0.0.0/0", type="blackhole", table=table, priority=_LAST_RESORT
                )
            if customer:
                self._set(name, tables[0], str(layout.prefixes[name]), [customer.near.ifindex])

    def _number_interfaces(self, name: str, node: Namespace) -> None:
        """Gives the ports addresses in real subnets, which a routing protocol needs."""
        layout, add = self._layout, partial(node.netlink.addr, "add")
        for dlink in layout.network.outgoing[name]:
            port = layout.ports[dlink]
            add(index=port.ifindex, address=link_address(layout, dlink), prefixlen=30)
        if customer := layout.customers.get(name):
            prefix = layout.prefixes[name]
            add(index=customer.near.ifindex, address=str(prefix[-2]), prefixlen=prefix.prefixlen)

    def write(self, change: RouteChange) -> None:
        ports = [self._layout.ports[dlink].ifindex for dlink in change.next_hops]
        self._set(change.node, _table(change.plane), str(self._layout.prefixes[change.dst]), ports)
        if change.dst == self._gateway:
            self._set(change.node, _TO_GATEWAY + change.plane, "0.0.0.0/0", ports)

    def _set(self, node: str, table: int, dst: str, ports: list[int]) -> None:
        netlink = self._nodes[node].netlink
        next_hops: list[dict[str, Any]] = [
            {"gateway": NEIGHBOUR, "oif": port, "flags": _ONLINK} for port in ports
        ]
        try:
            if next_hops:
                via = next_hops[0] if len(next_hops) == 1 else {"multipath": next_hops}
                netlink.route("replace", dst=dst, table=table, priority=1, **via)
            else:
                netlink.route("del", dst=dst, table=table, priority=1)
        except NetlinkError as error:
            # Linux holds no route through a port that is down. `restore` adds it later.
            if error.code not in (errno.ENETDOWN, errno.ESRCH):
                raise
            up = [port for port in ports if netlink.link("get", index=port)[0]["state"] == "up"]
            if up:
                self._set(node, table, dst, up)
            elif ports:
                self._set(node, table, dst, [])

    def restore(self, link: str, routes: Routes) -> None:
        """Restores the neighbours and routes that Linux removed when the link's ports went down."""
        ports = self._layout.ports
        for dlink in self._layout.network.links[link].directed_links:
            self._nodes[dlink.src].add_static_neighbour(ports[dlink], ports[dlink.back])
            for plane, trees in enumerate(routes.planes):
                for dst, tree in trees.items():
                    if dlink in tree.get(dlink.src, ()):
                        self.write(RouteChange(dlink.src, plane, dst, tree[dlink.src]))
