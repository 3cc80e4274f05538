"""Sends frames into nodes from the lab's own namespace. bpf/oam.h receives them."""

import socket
from contextlib import suppress

from datapath.layout import Layout
from datapath.sockets import force_send_buffer

SHORTEST_FRAME = 60


class Backplane:
    """One socket serves every node. A frame's source MAC address names the port to use."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        # A frame is charged to this socket until it has left every queue on its path.
        force_send_buffer(self._socket, 16 << 20)

    def send(self, node: str, frame: bytes) -> None:
        self.send_on(self._layout.backplanes[node].far.name, frame)

    def send_on(self, interface: str, frame: bytes) -> None:
        with suppress(OSError):  # every protocol here recovers from a lost frame
            self._socket.sendto(frame.ljust(SHORTEST_FRAME, b"\0"), (interface, 0))
