"""Reads a table of the kernel's by a netlink dump (netlink(7)).

pyroute2 decodes every attribute, and takes most of a millisecond for each message. A lab reads its
connections at every sample, and its queues every few milliseconds of a fade.
"""

import os
import socket
import struct
from collections.abc import Iterator

_ERROR, _DONE, _DUMP_REQUEST = 2, 3, 0x301
_HEADER = struct.Struct("IHH8x")
_ATTRIBUTE = struct.Struct("HH")


def dump(netlink: socket.socket, kind: int, request: bytes) -> list[bytes]:
    """Returns the body of each message of the reply. Raises OSError if the kernel refuses."""
    netlink.send(_HEADER.pack(_HEADER.size + len(request), kind, _DUMP_REQUEST) + request)
    bodies: list[bytes] = []
    data = b""
    while True:
        data = data or netlink.recv(1 << 16)
        length, kind, _ = _HEADER.unpack_from(data)
        body, data = data[_HEADER.size : length], data[length:]
        if kind not in (_ERROR, _DONE):
            bodies.append(body)
        elif (code := struct.unpack_from("i", body)[0]) < 0:
            raise OSError(-code, os.strerror(-code))
        else:
            return bodies


def attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields the type and the value of each attribute."""
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        yield kind, data[_ATTRIBUTE.size : length]
        data = data[(length + 3) & ~3 :]
