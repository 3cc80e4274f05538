"""Netlink requests that add a veth pair, an address, a neighbour or a route (rtnetlink(7)).

pyroute2 takes a millisecond to encode each, and a failure may change thousands of routes.
"""

import socket
import struct
from collections.abc import Sequence
from functools import lru_cache

from datapath.addressing import NEIGHBOUR, Prefix
from datapath.layout import Interface, Pair

MAIN_TABLE = 254

_NEW_LINK, _NEW_ADDRESS, _NEW_ROUTE, _DELETE_ROUTE, _NEW_NEIGHBOUR = 16, 20, 24, 25, 28
_ACKNOWLEDGED, _CREATE_OR_REPLACE, _CREATE_ONLY = 0x5, 0x500, 0x600
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_NET_NS_PID = 1, 3, 4, 18, 19
_IFLA_NUM_TX_QUEUES, _IFLA_NUM_RX_QUEUES = 31, 32
_IFLA_INFO_KIND, _IFLA_INFO_DATA, _VETH_INFO_PEER = 1, 2, 1
_IFA_LOCAL, _IFA_F_NODAD = 2, 2
_NDA_DST, _NDA_LLADDR, _NUD_PERMANENT = 1, 2, 0x80
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PRIORITY, _RTA_PREFSRC, _RTA_MULTIPATH = 1, 4, 5, 6, 7, 9
_RTA_METRICS, _RTAX_CC_ALGO = 8, 16
_RTPROT_STATIC, _RTN_UNICAST, _RTN_BLACKHOLE, _RTNH_F_ONLINK = 4, 1, 6, 4
_SCOPE_UNIVERSE, _SCOPE_LINK = 0, 253
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_METRIC, _LAST_RESORT = 1, 4096


def _message(kind: int, body: bytes, flags: int = _CREATE_OR_REPLACE) -> bytes:
    return struct.pack("IHH8x", 16 + len(body), kind, _ACKNOWLEDGED | flags) + body


def _attribute(kind: int, value: bytes | int) -> bytes:
    data = struct.pack("I", value) if isinstance(value, int) else value
    return struct.pack("HH", 4 + len(data), kind) + data + bytes(-len(data) % 4)


def _packed(prefix: Prefix) -> bytes:
    return prefix.network_address.packed


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def veth(pair: Pair, far_pid: int, mtu: int) -> bytes:
    """Adds a veth pair, with its far end in the network namespace of a process."""

    def end(interface: Interface) -> bytes:
        return (
            struct.pack("4xi8x", interface.ifindex)
            + _attribute(_IFLA_IFNAME, interface.name.encode() + b"\0")
            + _attribute(_IFLA_ADDRESS, _mac(interface.mac))
            + _attribute(_IFLA_MTU, mtu)
            + _attribute(_IFLA_NUM_TX_QUEUES, 1)
            + _attribute(_IFLA_NUM_RX_QUEUES, 1)
        )

    peer = _attribute(_VETH_INFO_PEER, end(pair.far) + _attribute(_IFLA_NET_NS_PID, far_pid))
    kind = _attribute(_IFLA_INFO_KIND, b"veth\0") + _attribute(_IFLA_INFO_DATA, peer)
    return _message(_NEW_LINK, end(pair.near) + _attribute(_IFLA_LINKINFO, kind), _CREATE_ONLY)


def address(ifindex: int, own: Prefix, subnet_bits: int = 0) -> bytes:
    """Gives an interface the first address of `own`, in a subnet of 2 ** `subnet_bits`."""
    length = own.max_prefixlen - subnet_bits
    flags = _IFA_F_NODAD * (own.version == 6)
    header = struct.pack("BBBBi", _FAMILIES[own.version], length, flags, _SCOPE_UNIVERSE, ifindex)
    return _message(_NEW_ADDRESS, header + _attribute(_IFA_LOCAL, _packed(own)))


def neighbour(ifindex: int, version: int, mac: str) -> bytes:
    """Maps the interface's `NEIGHBOUR` to a MAC address."""
    body = struct.pack("B3xiH2x", _FAMILIES[version], ifindex, _NUD_PERMANENT)
    body += _attribute(_NDA_DST, NEIGHBOUR[version].packed)
    body += _attribute(_NDA_LLADDR, _mac(mac))
    return _message(_NEW_NEIGHBOUR, body)


@lru_cache(maxsize=4096)  # every node has a route to each prefix
def _route(
    to: Prefix,
    table: int,
    kind: int = _RTN_UNICAST,
    scope: int = _SCOPE_UNIVERSE,
    flags: int = 0,
    metric: int = _METRIC,
) -> bytes:
    fields = _FAMILIES[to.version], to.prefixlen, table, _RTPROT_STATIC, scope, kind, flags
    attributes = _attribute(_RTA_DST, _packed(to)) + _attribute(_RTA_PRIORITY, metric)
    return struct.pack("BB2xBBBBI", *fields) + attributes


def sender_options(source: Prefix, congestion_control: str | None) -> bytes:
    """Returns the attributes that give a host's connections over a route these settings."""
    options = _attribute(_RTA_PREFSRC, _packed(source))
    if congestion_control:
        algorithm = _attribute(_RTAX_CC_ALGO, congestion_control.encode() + b"\0")
        options += _attribute(_RTA_METRICS, algorithm)
    return options


def route(to: Prefix, ports: Sequence[int], table: int = MAIN_TABLE, options: bytes = b"") -> bytes:
    """Routes a prefix by way of each port's `NEIGHBOUR`. With no port, it withdraws the route."""
    if not ports:
        return _message(_DELETE_ROUTE, _route(to, table), flags=0)
    via = _attribute(_RTA_GATEWAY, NEIGHBOUR[to.version].packed)
    flags = _RTNH_F_ONLINK * (to.version == 4)
    if len(ports) == 1:
        body = _route(to, table, flags=flags) + via + _attribute(_RTA_OIF, ports[0])
    else:
        hops = b"".join(struct.pack("HBxi", 8 + len(via), flags, port) + via for port in ports)
        body = _route(to, table) + _attribute(_RTA_MULTIPATH, hops)
    return _message(_NEW_ROUTE, body + options)


def on_link_route(to: Prefix, port: int, options: bytes) -> bytes:
    """Routes a prefix straight out of a port, where ARP or neighbour discovery finds each host."""
    body = _route(to, MAIN_TABLE, scope=_SCOPE_LINK) + _attribute(_RTA_OIF, port)
    return _message(_NEW_ROUTE, body + options)


def blackhole(to: Prefix, table: int) -> bytes:
    """Drops what no other route of the table takes."""
    return _message(_NEW_ROUTE, _route(to, table, _RTN_BLACKHOLE, metric=_LAST_RESORT))
