"""The `traffic` and `matrix` keys of a scenario file. `services` builds the services from them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.climate_format import DemandEntry, Target
from topologies import units
from topologies.options import Name, Options, Rate, RateOrZero, Time, between, wrong
from traffic.classes import Application
from traffic.senders import SENDERS, STEADY, VIDEO, Sender

MAX_RATE_STEPS = 100_000

Flows = Annotated[int, Field(ge=1, le=10000)]
Split = Literal["flows", "packets"]

if TYPE_CHECKING:
    SenderName = str
else:
    SenderName = Literal[*SENDERS]


class CallsEntry(Options):
    """Flows that arrive at random (Poisson), and whose mean total is the service's `rate`."""

    rate: Rate | None = None
    """The rate of each call. It defaults to that of the service's `class`."""
    holding: Annotated[Time, between(units.TIME, "100ms", "30d")] | None = None
    """The mean length of a call, in run time. It defaults to that of the service's `class`."""
    seed: int = 1
    """The random seed for the arrivals and lengths of calls."""


class RateStepEntry(Options):
    """A row of a table of rates."""

    at: Time
    """The run time from which the rates hold."""
    rate: RateOrZero | None = None
    """The service's rate from then on."""
    reverse_rate: RateOrZero | None = None
    """The rate of its reverse direction from then on."""

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if self.rate is None and self.reverse_rate is None:
            raise wrong("the key 'rate' is missing")
        return self


class VideoEntry(Options):
    """The video and the player of `sender: video`."""

    rates: list[Rate] | None = Field(default=None, min_length=1, max_length=50)
    """The video's bit rates. By default there are five, up to the service's `rate` or 8Mbit."""
    segment: Annotated[Time, between(units.TIME, "100ms", "60s")] = 2.0
    """The length of each segment: 2s by default."""
    buffer: Annotated[Time, between(units.TIME, "200ms", "1h")] | None = None
    """The most video that the player holds: five segments by default."""

    @model_validator(mode="after")
    def _holds_two_segments(self) -> Self:
        if self.buffer and self.buffer < 2 * self.segment:
            raise wrong("it must hold two segments: one that plays, and the next", "buffer")
        return self


def _unsupported_keys(sender: Sender) -> Iterator[tuple[str, str]]:
    """Yields each key that a service with this sender must not have, and the reason."""
    for key in () if sender.varies_rate else ("calls", "rates", "rate_table"):
        yield key, "only the steady sender supports this key"
    for key in () if sender.generates else ("start", "stop"):
        yield key, "this needs a sender; time your own programs yourself"
    if sender.keeps_rate:
        yield "congestion_control", "only TCP has this; choose its `sender`"
    if sender is VIDEO:
        yield "reverse_rate", "video goes one way; add a service for the other"
    else:
        yield "video", "this needs `sender: video`"


class ServiceEntry(Options):
    name: Name
    """The name by which results, expectations and commands refer to the service."""
    src: Name = Field(alias="from")
    """The node at which the traffic enters."""
    dst: Name = Field(alias="to")
    """The node at which the traffic leaves."""
    rate: RateOrZero | None = None
    """The offered load, in IP bits, or in payload bits for TCP.

    By default each flow has the rate of the `class`, and TCP with no `class` takes all that it can.
    The rate may be 0 if there is a `reverse_rate`.
    """
    reverse_rate: Rate | None = None
    """The offered load in the reverse direction, from the same sender and in the same flows."""
    rates: list[RateStepEntry] = Field(default=[], max_length=MAX_RATE_STEPS)
    """Later rates of a steady sender. Schemes plan for `rate`, which holds until the first."""
    rate_table: str | None = None
    """A CSV or xlsx file with the same, in columns such as `t` and `mbit`."""
    application: Application | None = Field(default=None, alias="class")
    """The application class, whose quality limits qmpr keeps to: best-effort by default."""
    start: Time = 0.0
    """The run time at which the sender begins."""
    stop: Time | None = None
    """The run time at which the sender stops: by default, the end of the scenario."""
    calls: CallsEntry | None = None
    criticality: float = Field(default=1, gt=0)
    """How much the service matters. A higher number matters more."""
    packet_size: int = Field(default=1400, ge=46, le=9000)
    """IP bytes in each UDP packet, up to the network's `mtu`. TCP's packets fill the MTU."""
    flows: Flows = 1
    """How many 5-tuples the traffic is spread over."""
    split: Split = "flows"
    """`packets` lets adaptive-te spread even one flow over several paths, which can reorder it."""
    sender: SenderName = STEADY.name
    """What generates the packets: numbered UDP, iperf3, video, or `none` for your programs."""
    congestion_control: str | None = Field(default=None, pattern=r"^\w{1,15}$")
    """The algorithm of TCP on this service, such as cubic or bbr: by default the machine's."""
    video: VideoEntry | None = None
    vlan: int | None = Field(default=None, ge=1, le=4094)
    """Makes the service an Ethernet pseudowire, which this tag selects at both customer ports."""
    working: list[Name] | None = None
    """The nodes of the working path. A link's name between two of them picks a parallel link."""
    protection: list[Name] | None = None
    """The nodes of the protection path, written as for `working`."""
    target: Target | None = None
    """This service's own availability target, in place of `availability.target`."""
    demand: DemandEntry | None = None

    @model_validator(mode="after")
    def _sender_can_do_it(self) -> Self:
        if self.rate == 0 and not self.reverse_rate:
            raise wrong("must be from 1kbit to 10000Gbit, unless there is a `reverse_rate`", "rate")
        sender = SENDERS[self.sender]
        unrated = self.rate is None and self.application is None and self.reverse_rate is None
        if unrated and sender.keeps_rate:
            raise wrong("the key 'rate' is missing")
        for key, cause in _unsupported_keys(sender):
            if getattr(self, key):
                raise wrong(cause, key)
        if self.rates and self.rate_table:
            raise wrong("give the rates either here or in `rates`", "rate_table")
        if self.video and self.video.rates and self.rate:
            raise wrong("this is the highest of `video.rates`, so leave it out", "rate")
        if self.calls and (not self.rate or "flows" in self.model_fields_set):
            raise wrong("calls need the service's mean `rate`, and set its `flows`", "calls")
        if self.stop is not None and self.stop <= self.start:
            raise wrong("it must stop after it starts", "stop")
        if sender.max_flows and self.flows > sender.max_flows:
            raise wrong(f"{sender.program} has at most {sender.max_flows} flows", "flows")
        return self


class MatrixEntry(Options):
    """Services generated from a pattern, and named FROM-TO. Disconnected pairs are skipped."""

    pattern: Literal["all-pairs", "to-gateway", "gravity"]
    """Equal rates between all nodes, from each node to a gateway, or a random gravity model."""
    rate: Rate
    """The rate of each service. For gravity, it is the mean rate."""
    reverse_rate: Rate | None = None
    """The same for the reverse direction. Under to-gateway, the gateway sends this to each node."""
    gateway: Name | None = None
    """The gateway for to-gateway: by default the node with the most links."""
    seed: int = 1
    """The random seed for gravity."""
    flows: Flows = 1
    """How many 5-tuples each service's traffic is spread over."""
    split: Split = "flows"
    """The `split` of each service."""
