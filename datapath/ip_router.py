"""Writes IP routes into the nodes' routing tables, where `ip rule` and `ip route` show them.

Plane 0 is the main table, and plane n is table 100 + n, chosen by a rule on the DSCP. If there is a
gateway, table 200 + n holds plane n's one route towards it, for packets that have yet to pass the
gateway. bpf/ip.h marks the packets. Every route has an IPv6 twin. Under OSPF, FRR writes the IPv4
routes, and this module only their twins.
"""

import errno
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Network, ip_network

from pyroute2 import NetlinkError

from datapath import rtnetlink
from datapath.addressing import FIRST_NODE_ID, Prefix, in_version
from datapath.frr_config import link_address
from datapath.layout import Layout
from datapath.netns import IP_VERSIONS, Namespace
from routing.forwarding import TO_GATEWAY, Routes
from routing.updates import RouteChange

_PLANES, _TO_GATEWAY = 100, 200
_LOOPBACK = 1
_FIVE_TUPLE = 0x37
_ICMP_INTERVAL_MS = 10
_EVERYWHERE = {4: ip_network("0.0.0.0/0"), 6: ip_network("::/0")}


def _table(plane: int) -> int:
    return _PLANES + plane if plane else rtnetlink.MAIN_TABLE


def _make_router(layout: Layout, name: str, node: Namespace) -> None:
    """Gives the node its addresses, and has it forward."""
    node.limit_icmp(_ICMP_INTERVAL_MS)
    node.configure({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
    node.add_address(_LOOPBACK, layout.plan.of_node(name))  # the first is the source of ICMP
    node.send(rtnetlink.address(_LOOPBACK, IPv4Network(FIRST_NODE_ID + layout.nodes[name])))


def route_through_switch(layout: Layout, name: str, node: Namespace) -> None:
    """Lets a node's own stack answer pings and expired TTLs, while its OpenFlow switch forwards.

    The stack's packets enter the switch as those of the customer host do.
    """
    _make_router(layout, name, node)
    _, patch = layout.patches[layout.customers[name].near]
    node.add_static_neighbour(*patch)
    node.disable_offload(patch.near)
    for version in IP_VERSIONS:
        node.send(rtnetlink.route(_EVERYWHERE[version], [patch.near.ifindex]))


class IpRouter:
    def __init__(self, layout: Layout, routes: Routes, nodes: Mapping[str, Namespace]) -> None:
        self._layout = layout
        self._gateway = routes.gateway
        self._nodes = nodes
        self._versions = IP_VERSIONS[1:] if layout.planned.igp else IP_VERSIONS
        """The versions of IP whose routes are written here."""
        self._prefixes = {
            node: [in_version(version, prefix) for version in self._versions]
            for node, prefix in layout.prefixes.items()
        }
        for name, node in nodes.items():
            self._prepare(name, node, len(routes.planes))

    def _prepare(self, name: str, node: Namespace, planes: int) -> None:
        layout, customer = self._layout, self._layout.customers[name]
        _make_router(layout, name, node)
        node.configure({"ipv4/fib_multipath_hash_seed": 1 + layout.nodes[name]})
        # Policy 1 would reuse the packet's hash, and every node would split flows alike.
        hashing = {"fib_multipath_hash_policy": 3, "fib_multipath_hash_fields": _FIVE_TUPLE}
        node.configure(
            {f"ipv{v}/{key}": each for v in IP_VERSIONS for key, each in hashing.items()}
        )
        if layout.planned.igp:
            self._number_interfaces(name, node)
        for dlink in layout.network.outgoing[name]:
            node.add_static_neighbour(layout.ports[dlink], layout.ports[dlink.back])
        node.add_static_neighbour(*customer)
        for plane in range(planes):
            for version in self._versions:
                self._add_plane(node, plane, version)
            for prefix in self._prefixes[name]:
                self._set(name, _table(plane), prefix, [customer.near.ifindex])

    def _add_plane(self, node: Namespace, plane: int, version: int) -> None:
        family = socket.AF_INET if version == 4 else socket.AF_INET6

        def add_rule(**rule: int) -> None:
            node.netlink.rule("add", family=family, **rule)  # a node's first use of it is slow

        tables = [_table(plane)]
        # A rule for TOS 0 matches every packet, so the rules of plane 0 come last.
        if plane:
            add_rule(priority=200 - plane, tos=plane << 2, table=tables[0])
        if self._gateway:
            tables.append(_TO_GATEWAY + plane)
            dscp = plane if version == 4 else plane | TO_GATEWAY  # IPv4's rules see three bits
            add_rule(priority=100 - plane, tos=dscp << 2, fwmark=1, table=tables[1])
        for table in tables:  # the blackhole keeps an unroutable packet out of other planes
            node.send(rtnetlink.blackhole(_EVERYWHERE[version], table))

    def _number_interfaces(self, name: str, node: Namespace) -> None:
        """Gives the ports addresses in real subnets, which a routing protocol needs."""
        layout = self._layout
        for dlink in layout.network.outgoing[name]:
            own = IPv4Network(link_address(layout, dlink))
            node.send(rtnetlink.address(layout.ports[dlink].ifindex, own, subnet_bits=2))
        own, bits = IPv4Network(layout.plan.of_node(name)), 32 - layout.prefixes[name].prefixlen
        node.send(rtnetlink.address(layout.customers[name].near.ifindex, own, bits))

    def write(self, change: RouteChange) -> None:
        ports = [self._layout.ports[dlink].ifindex for dlink in change.next_hops]
        for prefix in self._prefixes[change.dst]:
            self._set(change.node, _table(change.plane), prefix, ports)
            if change.dst == self._gateway:
                self._set(
                    change.node, _TO_GATEWAY + change.plane, _EVERYWHERE[prefix.version], ports
                )

    def mirror(self, change: RouteChange) -> None:
        """Writes the IPv6 twin of a route of FRR's, whose port may have been down meanwhile."""
        ports = self._layout.ports
        for dlink in change.next_hops:
            self._nodes[dlink.src].add_static_neighbour(ports[dlink], ports[dlink.back])
        with suppress(NetlinkError):  # a user may have switched IPv6 off in the node
            self.write(change)

    def _set(self, node: str, table: int, to: Prefix, ports: Sequence[int]) -> None:
        namespace = self._nodes[node]
        try:
            namespace.send(rtnetlink.route(to, ports, table))
        except NetlinkError as error:
            # Linux holds no route through a port that is down. `restore` adds it later.
            if error.code not in (errno.ENETDOWN, errno.ESRCH):
                raise
            link = partial(namespace.netlink.link, "get")
            up = [port for port in ports if link(index=port)[0]["state"] == "up"]
            if ports:
                self._set(node, table, to, up)

    def restore(self, link: str, routes: Routes) -> None:
        """Restores the neighbours and routes that Linux removed when the link's ports went down."""
        ports = self._layout.ports
        for dlink in self._layout.network.links[link].directed_links:
            self._nodes[dlink.src].add_static_neighbour(ports[dlink], ports[dlink.back])
            for plane, trees in enumerate(routes.planes):
                for dst, tree in trees.items():
                    if dlink in tree.get(dlink.src, ()):
                        self.write(RouteChange(dlink.src, plane, dst, tree[dlink.src]))
