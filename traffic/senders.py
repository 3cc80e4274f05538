"""Senders: what puts a service's traffic on the network, and what can be assumed of it.

A sender describes itself here, so that schemes, the simulator and the results never ask which one
they have. A lab runs it through the generator that testbed/lab/generators.py has for its `program`.
"""

from dataclasses import dataclass
from typing import ClassVar

UDP_HEADER_BYTES = 28
TCP_PACKET_BYTES, TCP_SEGMENT_BYTES = 1500, 1448
"""A full TCP packet, and its payload beneath IP, TCP and the timestamp option."""

_TCP, _UDP = 6, 17


@dataclass(frozen=True)
class Sender:
    """The properties of a kind of sender. The defaults describe UDP that Rainfade sends."""

    name: ClassVar[str]
    program: ClassVar[str | None]
    """The program that a lab runs, or None if the user's own programs send."""
    ip_protocol: ClassVar[int] = _UDP
    numbers_packets: ClassVar[bool] = False
    """Whether its own sink measures loss, gaps and delay. If not, the customer ports meter it."""
    keeps_schedule: ClassVar[bool] = False
    """Whether it obeys a service's `start`, `stop` and `calls`."""
    is_elastic: ClassVar[bool] = False
    """Whether it slows down under loss, so that goodput judges it and it needs no rate."""
    is_session: ClassVar[bool] = False
    """Whether it always has data to send, and gets replies that do not count as traffic."""
    max_flows: ClassVar[int | None] = None
    min_flow_bps: ClassVar[float] = 0

    @property
    def generates(self) -> bool:
        """Whether Rainfade itself sends the traffic."""
        return self.program is not None

    @property
    def keeps_rate(self) -> bool:
        """Whether it sends at the service's rate whatever the network does."""
        return self.generates and not self.is_elastic

    @property
    def rate_share(self) -> float:
        """The share of its IP bytes that a scenario's `rate` counts."""
        return 1

    def packet_bytes(self, asked_bytes: int) -> int:
        """Returns the size of its IP packets when the scenario asks for `asked_bytes`."""
        return asked_bytes

    def payload_share(self, packet_bytes: int) -> float:
        """Returns the share of an IP packet that the application gets."""
        return 1 - UDP_HEADER_BYTES / packet_bytes


class Steady(Sender):
    """Numbered UDP packets at an even rate, from steady.c."""

    name = program = "steady"
    numbers_packets = keeps_schedule = True


class _Iperf(Sender):
    program = "iperf3"
    is_session = True
    max_flows = 128
    min_flow_bps = 2  # iperf3 takes a payload rate of 0 as unlimited


class IperfTcp(_Iperf):
    """iperf3 over TCP. Its rate counts payload, as iperf3's own option does."""

    name = "iperf3-tcp"
    ip_protocol = _TCP
    is_elastic = True

    @property
    def rate_share(self) -> float:
        return TCP_SEGMENT_BYTES / TCP_PACKET_BYTES

    def packet_bytes(self, asked_bytes: int) -> int:
        return TCP_PACKET_BYTES

    def payload_share(self, packet_bytes: int) -> float:
        return self.rate_share


class IperfUdp(_Iperf):
    """iperf3 over UDP."""

    name = "iperf3-udp"


class NoSender(Sender):
    """Rainfade sends nothing, and meters whatever the user's own programs send."""

    name = "none"
    program = None
    ip_protocol = 0


STEADY, IPERF3_TCP, IPERF3_UDP, NO_SENDER = Steady(), IperfTcp(), IperfUdp(), NoSender()

SENDERS = {sender.name: sender for sender in (STEADY, IPERF3_TCP, IPERF3_UDP, NO_SENDER)}
