"""The raw measurements of a run, as they come in.

A lab or the simulator adds a `Sample` of running totals to the `Recording` at regular intervals.
When the run is over it adds one `Ending`, with the figures that are known only then. `summary`
derives the results from these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.scenario.scenario import Scenario
from topologies.network import DirectedLink
from traffic.iperf import IperfResult
from traffic.meters import Outage, Reading
from traffic.services import StreamId
from traffic.tcp import TcpReading
from traffic.video import VideoResult


def sample_period_s(duration_s: float) -> float:
    """Returns 0.1 s, or a longer period if that would make over a thousand samples."""
    return max(0.1, duration_s / 1000)


class StreamRole(NamedTuple):
    """One direction of a service, on one of its LSPs or planes."""

    stream: StreamId
    role: str


@dataclass(frozen=True)
class Sample:
    """Running totals at a moment of run time. A stream that is left out has sent nothing."""

    t: float
    streams: Mapping[StreamId, Reading]
    path_bytes: Mapping[StreamRole, int]
    """IP bytes that have reached the sink by each role, be it an LSP or a plane."""
    dlink_bytes: Mapping[DirectedLink, int]
    """Frame bytes that have crossed each directed link, OAM included."""
    tcp: Mapping[StreamId, TcpReading] = field(default_factory=dict)


SAMPLED_FIELDS = "sent_bytes", "received_bytes", "received_packets", "total_delay_s"
"""The fields of a `Reading` that are kept for every sample."""
SAMPLED_TCP_FIELDS = "samples", "total_rtt_s", "total_window_bytes", "retransmissions"

CounterKey = StreamRole | DirectedLink | tuple[StreamId, str]
"""A counter is the bytes of a role or a directed link, or one of a stream's `SAMPLED_FIELDS`."""


class LinkLoss(NamedTuple):
    queue_drops: int
    air_losses: int


@dataclass(frozen=True)
class LossTimes:
    black_hole_s: float
    loop_s: float
    total_s: float
    longest_s: float


@dataclass(frozen=True)
class HostHealth:
    """How well the machine kept up."""

    prio: bool
    netem: bool
    switch_in_kernel: bool | None
    """Whether Open vSwitch used its kernel module. It is None on the other datapath."""
    run_fault: str | None
    real_time: bool
    cpu_percent: float
    stolen_percent: float
    """The highest CPU steal time among the lab's CPUs: what a hypervisor gave to other guests."""
    dropped_packets: int
    lost_captures: int
    late_s: Mapping[str, float]
    fq_codel: bool = True
    bfd_slow_percent: float = 0
    overflowed_backlog: bool = False
    """Whether some of the dropped packets found a CPU's backlog full."""


@dataclass(frozen=True)
class Ending:
    """The measurements that are taken once, when a run ends."""

    complete: bool
    played_s: float
    outages: Mapping[StreamId, list[Outage]]
    iperf: Mapping[StreamId, IperfResult]
    losses: Mapping[DirectedLink, LinkLoss]
    path_packets: Mapping[StreamRole, tuple[int, int]]
    """The packets sent and received on each LSP that has a reservation."""
    expired: Mapping[StreamId, int]
    """The number of packets whose TTL expired, for each IP-routed stream."""
    loss_times: Mapping[StreamId, LossTimes]
    host: HostHealth | None
    video: Mapping[StreamId, VideoResult] = field(default_factory=dict)
    controller_log: bytes = b""
    """What a user's own OpenFlow application has printed."""


class Recording:
    def __init__(self, scenario: Scenario, datapath: str | None) -> None:
        self.datapath = datapath
        """The name of the lab's datapath, or None in a simulation."""
        self.readings: dict[StreamId, Reading] = {
            stream.id: Reading() for each in scenario.services for stream in each.streams
        }
        self.tcp: Mapping[StreamId, TcpReading] = {}
        self.ending: Ending | None = None
        self.times_s: list[float] = []
        self._keys: Sequence[CounterKey] = ()
        self._rows: list[NDArray[np.float64]] = []

    @property
    def time_s(self) -> float:
        return self.times_s[-1] if self.times_s else 0.0

    def add(self, sample: Sample) -> None:
        self.readings |= sample.streams
        totals: dict[CounterKey, float] = dict(
            chain(sample.path_bytes.items(), sample.dlink_bytes.items())
        )
        for stream, reading in sample.streams.items():
            for name in SAMPLED_FIELDS:
                totals[stream, name] = getattr(reading, name) or 0
        self.tcp = sample.tcp
        for stream, tcp in sample.tcp.items():
            for name in SAMPLED_TCP_FIELDS:
                totals[stream, name] = getattr(tcp, name)
        self.add_totals(sample.t, list(totals), np.fromiter(totals.values(), float))

    def add_totals(self, t: float, keys: Sequence[CounterKey], totals: NDArray[np.float64]) -> None:
        """Adds a sample as an array. The keys must be the same for every sample."""
        self._keys = keys
        if self.times_s and t == self.times_s[-1]:  # the run has stopped on a sample
            del self.times_s[-1], self._rows[-1]
        self.times_s.append(t)
        self._rows.append(totals)

    def increments(self, samples: Sequence[int]) -> dict[object, NDArray[np.float64]]:
        """Returns how much each counter grew from each of these samples to the next, by its key."""
        grown = np.empty((len(samples) - 1, len(self._keys)))
        for row, (before, after) in zip(grown, pairwise(samples), strict=True):
            np.subtract(self._rows[after], self._rows[before], out=row)
        return dict(zip(self._keys, grown.T, strict=True))
