"""Senders: what puts a service's traffic on the network, and what can be assumed of it.

A sender describes itself here, so that schemes, the simulator and the results never ask which one
they have. A lab runs it through the generator that testbed/lab/generators.py has for its `program`.
"""

from dataclasses import dataclass
from typing import ClassVar

UDP_HEADER_BYTES = 28
TCP_HEADER_BYTES = 52
"""IP, TCP and the timestamp option."""

_TCP, _UDP = 6, 17


@dataclass(frozen=True)
class Sender:
    """The properties of a kind of sender. The defaults describe UDP that Rainfade sends."""

    name: ClassVar[str]
    program: ClassVar[str | None]
    """The program that a lab runs, or None if the user's own programs send."""
    ip_protocol: ClassVar[int] = _UDP
    """The protocol of its data, or 0 if it may pause, so that silence alone is no gap."""
    numbers_packets: ClassVar[bool] = False
    """Whether its own sink measures loss, gaps and delay. If not, the customer ports meter it."""
    varies_rate: ClassVar[bool] = False
    """Whether it obeys a service's `calls`, and changes of its rate."""
    is_elastic: ClassVar[bool] = False
    """Whether it slows down under loss, so that goodput judges it and it needs no rate."""
    is_session: ClassVar[bool] = False
    """Whether it gets replies that do not count as traffic."""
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

    def rate_share(self, packet_bytes: int) -> float:
        """Returns the share of its IP bytes that a scenario's `rate` counts: TCP's is payload."""
        return self.payload_share(packet_bytes) if self.is_elastic else 1

    def packet_bytes(self, asked_bytes: int, mtu: int) -> int:
        """Returns the size of its IP packets when the scenario asks for `asked_bytes`."""
        return mtu if self.is_elastic else asked_bytes

    def payload_share(self, packet_bytes: int) -> float:
        """Returns the share of an IP packet that the application gets."""
        if self.is_elastic:
            return (packet_bytes - TCP_HEADER_BYTES) / packet_bytes
        return 1 - UDP_HEADER_BYTES / packet_bytes


class Steady(Sender):
    """Numbered UDP packets at an even rate, from steady.c."""

    name = program = "steady"
    numbers_packets = varies_rate = True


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


class IperfUdp(_Iperf):
    """iperf3 over UDP."""

    name = "iperf3-udp"


class VideoSender(Sender):
    """Video segments over HTTP, at an adaptive bit rate. Its rate is the highest bit rate."""

    name = program = "video"
    ip_protocol = 0
    is_elastic = is_session = True
    max_flows = 1


class NoSender(Sender):
    """Rainfade sends nothing, and meters whatever the user's own programs send."""

    name = "none"
    program = None
    ip_protocol = 0


STEADY, IPERF3_TCP, IPERF3_UDP, NO_SENDER = Steady(), IperfTcp(), IperfUdp(), NoSender()
VIDEO = VideoSender()

SENDERS = {sender.name: sender for sender in (STEADY, IPERF3_TCP, IPERF3_UDP, VIDEO, NO_SENDER)}
