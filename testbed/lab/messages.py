"""What a supervisor tells its handle, besides events and measurements. Times are monotonic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Ready:
    """Process ids are those of Mininet's shells, as the lab's own PID namespace counts them."""

    at_s: float
    node_pids: Mapping[str, int]
    host_pids: Mapping[str, int]


@dataclass(frozen=True)
class Started:
    start_s: float


@dataclass(frozen=True)
class Failure:
    cause: str


class ServiceSnapshot(NamedTuple):
    """Its counters cover both directions."""

    sent_packets: int
    received_packets: int
    received_bytes: int
    paths: list[tuple[str, list[str]]]
    """The role and the links of each that it uses."""
    psc: str | None
    bfd: Mapping[str, str]


class Snapshot(NamedTuple):
    """Lists are in the order of the network's hops, or of the services. Counts are totals."""

    at_s: float
    t: float | None
    radios: list[tuple[float, str]]
    """Capacity and state."""
    dlink_bytes: list[int]
    services: list[ServiceSnapshot]
