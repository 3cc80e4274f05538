"""Netlink requests about one interface, encoded once by pyroute2 and sent many times.

Encoding takes a millisecond, and a lab's hundreds of ports need the same few requests.
"""

import os
import socket
import struct
from functools import cache, lru_cache
from typing import Any

from pyroute2 import IPBatch, NetlinkError

_INDEX_AT = 20  # in tcmsg and in ifinfomsg alike, after the netlink header
_ACK = struct.Struct("16xi")


@cache
def _encoder(pid: int) -> Any:
    """Returns this process's encoder. A forked process needs its own."""
    return IPBatch()


def encode(method: str, *arguments: Any, **options: Any) -> bytes:
    """Returns the request that this method of pyroute2's IPRoute would send."""
    encoder = _encoder(os.getpid())
    encoder.reset()
    getattr(encoder, method)(*arguments, index=1, **options)
    return bytes(encoder.batch)


encode_cached = lru_cache(maxsize=4096)(encode)


def send(netlink: socket.socket, request: bytes, ifindex: int | None = None) -> None:
    if ifindex is not None:
        request = request[:_INDEX_AT] + struct.pack("i", ifindex) + request[_INDEX_AT + 4 :]
    netlink.send(request)
    (code,) = _ACK.unpack(netlink.recv(_ACK.size))
    if code:
        raise NetlinkError(-code, os.strerror(-code))
