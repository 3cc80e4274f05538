"""The management channel, by which nodes report to the controller."""

import pickle
import socket
import time
from contextlib import suppress

from datapath.layout import ServiceEnd
from datapath.sockets import force_send_buffer
from routing.notifications import Notification

ManagementMessage = Notification | ServiceEnd
"""An end is one whose selector has moved."""

_BUFFER_BYTES = 16 << 20


class Management:
    """Nodes never wait for the controller. If it has died, their reports are lost."""

    def __init__(self) -> None:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        self._nodes, self._controller = socket.socketpair(type=kind)
        force_send_buffer(self._nodes, _BUFFER_BYTES)

    def send(self, reports: list[ManagementMessage]) -> None:
        with suppress(BlockingIOError):
            self._nodes.send(pickle.dumps((time.monotonic(), reports)))

    def fileno(self) -> int:
        return self._controller.fileno()

    def take(self) -> list[tuple[float, ManagementMessage]]:
        """Returns the waiting reports, each with the time at which it was sent."""
        taken: list[tuple[float, ManagementMessage]] = []
        with suppress(BlockingIOError):
            while size := self._controller.recv_into(
                bytearray(1), 1, socket.MSG_PEEK | socket.MSG_TRUNC
            ):
                sent_s, reports = pickle.loads(self._controller.recv(size))
                taken += [(sent_s, report) for report in reports]
        return taken
