"""The measurements of a stream. A figure that its sender cannot measure is None."""

from dataclasses import dataclass
from typing import Protocol

from traffic.services import StreamId


@dataclass(frozen=True)
class Outage:
    """A gap at the sink in which packets were lost, or in which iperf3 stalled."""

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
    """The bytes that reached the application: UDP's payload, and what TCP has acknowledged."""


class Meter(Protocol):
    """Measures some streams during one run."""

    def reading(self, key: StreamId) -> Reading: ...

    def collect_outages(self) -> None:
        """Empties the meter's buffers. It must be called several times a second."""

    def outages(self, key: StreamId) -> list[Outage]:
        """Returns the collected outages, followed by the one in progress if there is one."""
