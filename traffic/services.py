"""A service is a customer's traffic between two sites.

A `Service` describes the forward direction, and its `reverse` describes the other as a `Service`
too. Each direction is a stream, so code that handles one stream handles both. `flow_events` lists
when flows start and stop, for the senders, the simulator and admission control. `rate_changes`
lists when rates change, of which admission control gets no notice.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from topologies.network import Path, reverse
from traffic.calls import Calls
from traffic.classes import Application
from traffic.senders import NO_SENDER, STEADY, Sender
from traffic.video import Video


class StreamId(NamedTuple):
    """One direction of a service."""

    service: str
    reverse: bool

    def __str__(self) -> str:
        return f"{self.service} (reverse)" if self.reverse else self.service


class RateStep(NamedTuple):
    """A stream has this rate from this run time on."""

    at_s: float
    rate_bps: float


@dataclass(frozen=True)
class Service:
    """A customer's traffic from `src` to `dst`.

    `rate_bps` counts IP bytes. It is None if no rate is declared, and 0 if nothing is sent forward.
    With a `vlan`, the service carries Ethernet rather than IP.
    """

    name: str
    src: str
    dst: str
    rate_bps: float | None = None
    criticality: float = 1.0
    packet_bytes: int = 1400
    flows: int = 1
    sender: Sender = STEADY
    vlan: int | None = None
    working: Path | None = None
    protection: Path | None = None
    application: Application = Application.BEST_EFFORT
    start_s: float = 0.0
    stop_s: float = math.inf
    calls: Calls | None = None
    """With calls, `rate_bps` is a mean and `flows` is the maximum number of calls at once."""
    reverse_rate_bps: float = 0.0
    """The rate from `dst` back to `src`."""
    is_reverse: bool = False
    """Whether this is another service's `reverse`, and so has that one's ends swapped."""
    rate_steps: tuple[RateStep, ...] = ()
    """Changes of the rate, in time order. Schemes plan for `rate_bps`, which holds before them."""
    reverse_rate_steps: tuple[RateStep, ...] = ()
    congestion_control: str | None = None
    """The algorithm of all TCP on this service, or None for the machine's default."""
    video: Video | None = None
    splits_packets: bool = False
    """Whether the packets of one flow may take different paths, and so arrive out of order."""

    @property
    def id(self) -> StreamId:
        return StreamId(self.name, self.is_reverse)

    @cached_property
    def reverse(self) -> "Service":
        """The reverse direction, as a stream with the same flows at the same times."""
        calls = self.calls
        if calls and self.rate_bps:
            calls = replace(calls, rate_bps=calls.rate_bps * self.reverse_rate_bps / self.rate_bps)
        return replace(
            self,
            src=self.dst,
            dst=self.src,
            rate_bps=self.reverse_rate_bps,
            reverse_rate_bps=0.0,
            rate_steps=self.reverse_rate_steps,
            reverse_rate_steps=(),
            working=self.working and reverse(self.working),
            protection=self.protection and reverse(self.protection),
            calls=calls,
            is_reverse=True,
        )

    @property
    def streams(self) -> tuple["Service", "Service"]:
        """Both directions, forward first."""
        return self, self.reverse

    @property
    def active_sender(self) -> Sender:
        """The sender that the lab runs for this direction."""
        return NO_SENDER if self.rate_bps == 0 else self.sender

    @property
    def payload_share(self) -> float:
        """The share of the stream's IP bytes that the application gets."""
        return self.sender.payload_share(self.packet_bytes)

    def offered_bits(self, until_s: float) -> float:
        """Returns the IP bits that the customer has offered by that run time."""
        if self.calls:
            spans_s = (min(until_s, call.stop_s) - call.start_s for call in self.calls.each)
            return self.calls.rate_bps * sum(max(span_s, 0) for span_s in spans_s)
        return sum(
            rate_bps * max(min(until_s, to_s) - from_s, 0) for from_s, to_s, rate_bps in self.spans
        )

    @cached_property
    def spans(self) -> list[tuple[float, float, float]]:
        """The start, the end and the rate of each period of steady sending, even at a rate of 0."""
        steps = [(0.0, self.rate_bps or 0.0), *self.rate_steps, (math.inf, 0.0)]
        clipped = (
            (max(from_s, self.start_s), min(to_s, self.stop_s), rate_bps)
            for (from_s, rate_bps), (to_s, _) in pairwise(steps)
        )
        return [span for span in clipped if span[0] < span[1]]

    @property
    def peak_bps(self) -> float:
        """The highest rate that the stream can offer."""
        if self.calls:
            return self.calls.rate_bps * self.flows
        return max(rate_bps for _, _, rate_bps in self.spans)

    @property
    def pauses(self) -> bool:
        """Whether it may fall silent by itself, so that a gap at its sink says nothing."""
        return bool(self.calls or (self.rate_steps and not all(span[2] for span in self.spans)))

    @property
    def starts_at_once(self) -> bool:
        return not (self.start_s or self.calls)

    def frame_bps(self, overhead_bytes: int) -> float:
        """Returns the rate on a link, headers included, or 0 if no rate is declared."""
        return (self.rate_bps or 0) * (1 + overhead_bytes / self.packet_bytes)


class FlowEvent(NamedTuple):
    """One flow of a service starts or stops, or all of them do if `flow` is None."""

    at_s: float
    service: str
    flow: int | None
    on: bool


def flow_events(services: Iterable[Service]) -> list[FlowEvent]:
    """Returns the flow events in time order. A service that starts at once has no start event."""
    found = []
    for service in services:
        spans: Iterable[tuple[float, float, int | None]] = (
            service.calls.each if service.calls else [(service.start_s, service.stop_s, None)]
        )
        for start_s, stop_s, flow in spans:
            found += [FlowEvent(start_s, service.name, flow, True)] * (not service.starts_at_once)
            found += [FlowEvent(stop_s, service.name, flow, False)] * (stop_s < math.inf)
    return sorted(found, key=lambda event: event.at_s)


class RateChange(NamedTuple):
    at_s: float
    stream: StreamId
    rate_bps: float


def rate_changes(streams: Iterable[Service]) -> list[RateChange]:
    """Returns the changes in time order. None comes before its stream starts."""
    found = (
        RateChange(from_s, stream.id, rate_bps)
        for stream in streams
        if stream.rate_steps
        for from_s, _, rate_bps in stream.spans
    )
    return sorted(found, key=lambda change: change.at_s)
