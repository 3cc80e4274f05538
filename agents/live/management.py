"""The management channel, over which nodes send notifications to the controller."""

import pickle
import socket
import time
from contextlib import suppress

from datapath.layout import ServiceEnd
from datapath.sockets import force_send_buffer
from routing.notifications import Notification

ManagementMessage = Notification | ServiceEnd
"""A `ServiceEnd` as a message says that this end's selector or bridge has moved."""

_BUFFER_BYTES = 16 << 20
_PEEK_SIZE = socket.MSG_PEEK | socket.MSG_TRUNC


class Management:
    """A channel on which nodes never block. If the controller has died, their messages are lost."""

    def __init__(self) -> None:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        self._nodes, self._controller = socket.socketpair(type=kind)
        force_send_buffer(self._nodes, _BUFFER_BYTES)

    def send(self, messages: list[ManagementMessage]) -> None:
        with suppress(BlockingIOError):
            self._nodes.send(pickle.dumps((time.monotonic(), messages)))

    def fileno(self) -> int:
        return self._controller.fileno()

    def take(self) -> list[tuple[float, ManagementMessage]]:
        """Returns the waiting messages, each with the time at which it was sent."""
        taken: list[tuple[float, ManagementMessage]] = []
        with suppress(BlockingIOError):
            while size := self._controller.recv_into(bytearray(1), 1, _PEEK_SIZE):
                sent_s, messages = pickle.loads(self._controller.recv(size))
                taken += [(sent_s, message) for message in messages]
        return taken
