"""What became of a stream's packets. Figures that its sender cannot measure are None."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outage:
    """A silence at the sink across which packets were lost, or iperf3 stalled."""

    start_s: float
    length_s: float
    lost_packets: int


@dataclass(frozen=True)
class Reading:
    """Totals since the traffic began. Bytes are IP bytes."""

    sent_packets: int = 0
    received_packets: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    reordered_packets: int | None = None
    duplicate_packets: int | None = None
    total_delay_s: float | None = None
    longest_delay_s: float | None = None
    longest_gap_s: float | None = None
    payload_bytes: int = 0
    """What has reached the application: UDP's payload, and what TCP has acknowledged."""
