"""What a supervisor tells its handle, besides events and measurements. Times are monotonic."""

from collections.abc import Mapping
from dataclasses import dataclass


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
