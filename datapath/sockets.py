"""Socket options that Python lacks."""

import socket

_SO_SNDBUFFORCE = 32


def force_send_buffer(sender: socket.socket, size_bytes: int) -> None:
    """Sets a send buffer that may exceed the host's `wmem_max`, which a lab leaves unchanged."""
    sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, size_bytes)
