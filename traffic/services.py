"""A service is a customer's traffic between two sites."""

from dataclasses import dataclass
from enum import StrEnum

from topologies.network import Path


class Sender(StrEnum):
    STEADY = "steady"
    IPERF3_TCP = "iperf3-tcp"
    IPERF3_UDP = "iperf3-udp"
    NONE = "none"  # the user's own programs send


@dataclass(frozen=True)
class Service:
    """`rate_bps` counts IP bytes. With a `vlan`, the service carries Ethernet rather than IP."""

    name: str
    src: str
    dst: str
    rate_bps: float | None = None
    criticality: float = 1.0
    packet_bytes: int = 1400
    flows: int = 1
    sender: Sender = Sender.STEADY
    vlan: int | None = None
    working: Path | None = None
    protection: Path | None = None
