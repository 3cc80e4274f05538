"""Receives a netlink notification whenever an interface of some namespaces is set up or down."""

import select
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from datapath.netns import Namespace

_RTMGRP_LINK, _RTM_NEWLINK, _IFF_UP = 1, 16, 1
_LINK_MESSAGE = struct.Struct("4xH10x4xiI")  # the message type, the ifindex and the flags


class InterfaceChange(NamedTuple):
    namespace: str
    ifindex: int
    down: bool


class LinkWatch:
    """Every interface is taken to be up at first."""

    def __init__(self, namespaces: Mapping[str, Namespace]) -> None:
        self._down: set[tuple[str, int]] = set()
        self._poller = select.epoll()
        self._listeners: dict[int, tuple[str, socket.socket]] = {}
        for name, namespace in namespaces.items():
            with namespace.enter():
                listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            listener.bind((0, _RTMGRP_LINK))
            self._listeners[listener.fileno()] = name, listener
            self._poller.register(listener, select.EPOLLIN)

    def fileno(self) -> int:
        return self._poller.fileno()

    def take(self) -> Iterator[InterfaceChange]:
        for fd, _ in self._poller.poll(0):
            name, listener = self._listeners[fd]
            with suppress(OSError):  # nothing is left, or a user has made too many changes at once
                while True:
                    kind, ifindex, flags = _LINK_MESSAGE.unpack_from(listener.recv(8192))
                    down = not flags & _IFF_UP
                    if kind == _RTM_NEWLINK and down != ((name, ifindex) in self._down):
                        self._down ^= {(name, ifindex)}
                        yield InterfaceChange(name, ifindex, down)
