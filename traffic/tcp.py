"""Reads the state of a host's TCP connections from the kernel, as `ss` does (sock_diag(7)).

It sees every connection, so it measures iperf3, video and a user's own programs alike.
"""

import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from traffic import netlink

NETLINK_SOCK_DIAG = 4

_SOCK_DIAG_BY_FAMILY = 20
_INET_DIAG_INFO, _INET_DIAG_CONG = 2, 4
_SENDING_STATES = sum(1 << state for state in (1, 4, 8))  # ESTABLISHED, FIN-WAIT-1, CLOSE-WAIT
_SOCKET = struct.Struct("=8x16s16s4xQ20x")  # struct inet_diag_msg: the addresses and the cookie
_TCP_INFO = struct.Struct("=16xI48xI8xI16xI96xQ")
"""Of struct tcp_info, these are snd_mss, rtt, snd_cwnd, total_retrans and bytes_sent."""
_CONTROL_BYTES = 2000
"""A connection that has sent less carries no data, only requests or iperf3's control messages."""


class Connection(NamedTuple):
    cookie: int
    source: bytes
    destination: bytes
    """An IPv4 address, which is also how the IPv6 addresses of a lab end."""
    congestion_control: str
    rtt_s: float
    window_bytes: int
    retransmissions: int
    sent_bytes: int


def _connection(message: bytes, family: int) -> Connection:
    source, destination, cookie = _SOCKET.unpack_from(message)
    found = dict(netlink.attributes(message[_SOCKET.size :]))
    mss, rtt_us, window, retransmissions, sent = _TCP_INFO.unpack_from(found[_INET_DIAG_INFO])
    ends = (each[:4] if family == socket.AF_INET else each[12:] for each in (source, destination))
    algorithm = found.get(_INET_DIAG_CONG, b"").rstrip(b"\0").decode()
    return Connection(
        cookie, next(ends), next(ends), algorithm, rtt_us / 1e6, window * mss, retransmissions, sent
    )


def connections(diagnostics: socket.socket) -> Iterator[Connection]:
    """Yields the connections of the socket's namespace. A kernel without sock_diag gives none."""
    wanted = 1 << _INET_DIAG_INFO - 1 | 1 << _INET_DIAG_CONG - 1
    for family in (socket.AF_INET, socket.AF_INET6):
        request = struct.pack("BBBxI48x", family, socket.IPPROTO_TCP, wanted, _SENDING_STATES)
        with suppress(OSError):
            for message in netlink.dump(diagnostics, _SOCK_DIAG_BY_FAMILY, request):
                yield _connection(message, family)


@dataclass(frozen=True)
class TcpReading:
    """Totals over the samples in which a stream had a connection that carried data."""

    congestion_control: str | None = None
    samples: int = 0
    total_rtt_s: float = 0.0
    """A sample's round-trip time is the mean of the smoothed ones of the stream's connections."""
    longest_rtt_s: float = 0.0
    total_window_bytes: int = 0
    """A sample's congestion window is the sum of those of the stream's connections."""
    retransmissions: int = 0


class TcpMeter:
    """Samples the connections of one stream."""

    def __init__(self, congestion_control: str | None) -> None:
        self.reading = TcpReading(congestion_control)
        self._retransmissions: dict[int, int] = {}
        self._earlier: dict[int, int] = {}

    def ignore_past(self, found: Sequence[Connection]) -> None:
        """Leaves out what these connections have retransmitted before the run."""
        self._earlier = {each.cookie: each.retransmissions for each in found}

    def sample(self, found: Sequence[Connection]) -> None:
        if not (carrying := [each for each in found if each.sent_bytes >= _CONTROL_BYTES]):
            return
        for each in carrying:
            earlier = self._earlier.get(each.cookie, 0)
            self._retransmissions[each.cookie] = each.retransmissions - earlier
        old, rtt_s = self.reading, sum(each.rtt_s for each in carrying) / len(carrying)
        seen = old.congestion_control.split(", ") if old.samples and old.congestion_control else []
        algorithms = sorted({*seen, *(each.congestion_control for each in carrying)})
        self.reading = replace(
            old,
            congestion_control=", ".join(algorithms),
            samples=old.samples + 1,
            total_rtt_s=old.total_rtt_s + rtt_s,
            longest_rtt_s=max(old.longest_rtt_s, rtt_s),
            total_window_bytes=old.total_window_bytes + sum(each.window_bytes for each in carrying),
            retransmissions=sum(self._retransmissions.values()),
        )
