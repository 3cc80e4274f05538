"""A service is a customer's traffic between two sites."""

import math
from dataclasses import dataclass
from enum import StrEnum

from topologies.network import Path
from traffic.classes import Application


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
    application: Application = Application.BEST_EFFORT
    start_s: float = 0.0
    stop_s: float = math.inf

    def sending_s(self, until_s: float) -> float:
        """How long it has been sending by that run time."""
        return max(min(until_s, self.stop_s) - self.start_s, 0)

    def frame_bps(self, overhead_bytes: int) -> float:
        """Its rate on a link, or 0 if it declares none."""
        return (self.rate_bps or 0) * (1 + overhead_bytes / self.packet_bytes)
