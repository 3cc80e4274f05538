"""Receives a netlink notification for each route that a routing daemon writes in a node."""

import select
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress

from pyroute2.netlink import NLM_F_DUMP, NLM_F_REQUEST
from pyroute2.netlink.rtnl import RTM_GETROUTE, RTM_NEWROUTE, RTMGRP_IPV4_ROUTE
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from datapath.layout import Layout
from datapath.netns import Namespace
from routing.updates import RouteChange

_SO_RCVBUFFORCE = 33
_DUMP_ROUTES = struct.pack(
    "IHH8xB11x", 28, RTM_GETROUTE, NLM_F_REQUEST | NLM_F_DUMP, socket.AF_INET
)


class RouteWatch:
    """Watches all nodes' routing tables. The first changes that it gives are all present routes.

    Linux sends no notification for a route that goes down with its port, so such a route seems to
    last until it is replaced.
    """

    def __init__(self, layout: Layout, nodes: Mapping[str, Namespace]) -> None:
        self._dlinks = layout.dlinks_by_ifindex
        self._sites = {str(prefix): site for site, prefix in layout.prefixes.items()}
        self._parse = MarshalRtnl().parse
        self._poller = select.epoll()
        self._listeners: dict[int, tuple[str, socket.socket]] = {}
        for node, namespace in nodes.items():
            with namespace.enter():
                listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
            listener.bind((0, RTMGRP_IPV4_ROUTE))
            listener.send(_DUMP_ROUTES)
            self._poller.register(listener, select.EPOLLIN)
            self._listeners[listener.fileno()] = node, listener

    def fileno(self) -> int:
        return self._poller.fileno()

    def take(self) -> Iterator[RouteChange]:
        for fd, _ in self._poller.poll(0):
            node, listener = self._listeners[fd]
            with suppress(BlockingIOError):
                while True:
                    yield from self._changes(node, listener.recv(1 << 16))

    def _changes(self, node: str, data: bytes) -> Iterator[RouteChange]:
        for route in self._parse(data):
            site = self._sites.get(f"{route.get('RTA_DST')}/{route.get('dst_len')}")
            if site is None or site == node:
                continue
            ports = [each["oif"] for each in route.get("RTA_MULTIPATH") or ()]
            ports = sorted(ports) or [route.get("RTA_OIF")]
            next_hops = [self._dlinks.get(port) for port in ports]
            is_new = route["header"]["type"] == RTM_NEWROUTE
            yield RouteChange(node, 0, site, tuple(filter(None, next_hops)) if is_new else ())
