"""Sends frames into nodes from the lab's own namespace. bpf/backplane.h receives them."""

import fcntl
import socket
import termios
import time
from collections.abc import Iterable
from contextlib import suppress

from datapath.layout import Layout
from datapath.sockets import force_send_buffer

SHORTEST_FRAME = 60

_BURST = 64
_POLL_S, _DRAINS_WITHIN_S = 0.0001, 0.5


class Backplane:
    """One socket serves every node. A frame's source MAC address names the port to use."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        # A frame is charged to this socket until it has left every queue on its path.
        force_send_buffer(self._socket, 16 << 20)
        self._markers: socket.socket | None = None
        self._sent = 0

    def send(self, node: str, frame: bytes) -> None:
        self.send_on(self._layout.backplanes[node].far.name, frame)

    def send_all(self, frames: Iterable[tuple[str, bytes]]) -> None:
        """Sends each frame into its node, in bursts that the CPU's backlog can hold."""
        for node, frame in frames:
            self.send(node, frame)
            self._sent += 1
            if not self._sent % _BURST:
                self._await_backlog(node)

    def _await_backlog(self, node: str) -> None:
        """Sends a frame that the node discards, and sleeps until the kernel has freed it.

        Before Linux 6.5, a busy CPU leaves its backlog to ksoftirqd, which the agents would starve.
        """
        self._markers = self._markers or socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        address = self._layout.backplanes[node].far.name, 0
        until_s = time.monotonic() + _DRAINS_WITHIN_S
        with suppress(OSError):
            self._markers.sendto(bytes(SHORTEST_FRAME), socket.MSG_DONTWAIT, address)
        while (
            any(fcntl.ioctl(self._markers, termios.TIOCOUTQ, bytes(4)))
            and time.monotonic() < until_s
        ):
            time.sleep(_POLL_S)

    def send_on(self, interface: str, frame: bytes) -> None:
        with suppress(OSError):  # every protocol here recovers from a lost frame
            self._socket.sendto(frame.ljust(SHORTEST_FRAME, b"\0"), (interface, 0))
