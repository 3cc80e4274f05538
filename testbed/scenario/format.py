"""The scenario file, version 1. The docstrings of these fields go into the JSON Schema."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.network_format import ModeEntry, NetworkEntry
from testbed.scenario.weather_format import WeatherEntry
from topologies import units
from topologies.network import LinkMetric
from topologies.options import (
    Choice,
    Name,
    Options,
    RainRate,
    Rate,
    RateOrZero,
    Time,
    between,
    wrong,
)
from topologies.timeline import LinkState
from traffic.classes import Application
from traffic.senders import SENDERS, STEADY

VERSION = 1


if TYPE_CHECKING:
    SenderName = str
else:
    SenderName = Literal[*SENDERS]


class CallsEntry(Options):
    """Flows that come at random (Poisson), so that their mean is the service's `rate`."""

    rate: Rate | None = None
    """Of each call: by default that of the service's `class`."""
    holding: Annotated[Time, between(units.TIME, "100ms", "30d")] | None = None
    """Their mean length, in run time: by default that of the `class`."""
    seed: int = 1
    """For their arrivals and lengths."""


class ServiceEntry(Options):
    name: Name
    """By which results, expectations and commands know the service."""
    src: Name = Field(alias="from")
    """The node at which the traffic enters."""
    dst: Name = Field(alias="to")
    """The node at which it leaves."""
    rate: RateOrZero | None = None
    """In IP bits, or for TCP its payload. By default that of its `class` for each flow; TCP takes
    all that it can. With a `reverse_rate` it may be 0."""
    reverse_rate: Rate | None = None
    """What the same sender sends back, from `to` to `from`, in the same flows."""
    application: Application | None = Field(default=None, alias="class")
    """The limits that qmpr keeps to: best-effort by default."""
    start: Time = 0.0
    """The run time at which a steady sender begins."""
    stop: Time | None = None
    """The run time at which it ends: by default, with the scenario."""
    calls: CallsEntry | None = None
    criticality: float = Field(default=1, gt=0)
    """Higher matters more."""
    packet_size: int = Field(default=1400, ge=46, le=1500)
    """IP bytes in each UDP packet."""
    flows: int = Field(default=1, ge=1, le=10000)
    """How many 5-tuples the traffic is spread over."""
    sender: SenderName = STEADY.name
    """Numbered UDP, iperf3, or `none` for programs of your own."""
    vlan: int | None = Field(default=None, ge=1, le=4094)
    """Makes it an Ethernet pseudowire, chosen by this tag at both customer ports."""
    working: list[Name] | None = None
    """The nodes of the working path. A link's name between two of them picks a parallel link."""
    protection: list[Name] | None = None
    """Likewise for the protection path."""

    @model_validator(mode="after")
    def _sender_can_do_it(self) -> Self:
        if self.rate == 0 and not self.reverse_rate:
            raise wrong("must be from 1kbit to 10000Gbit, unless there is a `reverse_rate`", "rate")
        sender = SENDERS[self.sender]
        unrated = self.rate is None and self.application is None and self.reverse_rate is None
        if unrated and sender.keeps_rate:
            raise wrong("the key 'rate' is missing")
        for key in ("start", "stop", "calls"):
            if getattr(self, key) and not sender.keeps_schedule:
                raise wrong("only the steady sender can keep to this", key)
        if self.calls and (not self.rate or "flows" in self.model_fields_set):
            raise wrong("calls need the service's mean `rate`, and set its `flows`", "calls")
        if self.stop is not None and self.stop <= self.start:
            raise wrong("it must stop after it starts", "stop")
        if sender.most_flows and self.flows > sender.most_flows:
            raise wrong(f"{sender.program} has at most {sender.most_flows} flows", "flows")
        return self


class MatrixEntry(Options):
    """Services by pattern, named FROM-TO. They join only nodes that links join."""

    pattern: Literal["all-pairs", "to-gateway", "gravity"]
    """Between all nodes alike, from each to one, or between all by random masses."""
    rate: Rate
    """Of each service; for gravity, their mean."""
    reverse_rate: Rate | None = None
    """Likewise for the way back: under to-gateway, what the gateway sends to each node."""
    gateway: Name | None = None
    """For to-gateway: by default the node with the most links."""
    seed: int = 1
    """For gravity."""


class EventEntry(Options):
    at: Time
    """Run time."""
    link: Name | None = None
    """The name of the link that changes."""
    node: Name | None = None
    """Instead of `link`: all of the node's links."""
    risk: Name | None = None
    """Instead of `link`: all that have this shared-risk group."""
    cost: Literal["out", "in"] | None = None
    """The operator makes routing keep off the links, or lets it return."""
    src: Name | None = Field(default=None, alias="from")
    """Changes only the direction that leaves this node."""
    capacity: RateOrZero | None = None
    """What the radio reports from then on."""
    state: LinkState | None = None
    """`down` loses the carrier, and `cut` frames, silently. `obscured` is for optical links."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if [self.link, self.node, self.risk].count(None) != 2:
            raise wrong("an event needs one of `link`, `node` and `risk`")
        if self.capacity is None and self.state is None and self.cost is None:
            raise wrong("an event needs `capacity` or `state`, or `cost`")
        if self.src and (self.cost or not self.link):
            raise wrong("this is only for the capacity or state of one `link`", "from")
        if self.src and self.state is LinkState.DOWN:
            raise wrong("a carrier is lost in both directions; use `cut` for one", "from")
        return self


class ExpectEntry(Options):
    service: Name | None = None
    """By default, each service in turn."""
    delivered_at_least: float | None = Field(default=None, ge=0, le=1)
    """A share of the packets sent."""
    lost_packets_at_most: int | None = Field(default=None, ge=0)
    """Packets that were sent and never arrived."""
    longest_gap_at_most: Time | None = None
    """The longest time in which nothing arrives."""
    switches_at_most: int | None = Field(default=None, ge=0)
    """How often its traffic may change path."""

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if all(value is None for name, value in self if name != "service"):
            raise wrong("an expectation needs a bound, such as `delivered_at_least: 0.99`")
        return self


class ScenarioFile(Options):
    """A network, its weather, its traffic, and the scheme that protects it."""

    version: int
    """Of this format: 1."""
    description: str | None = None
    """A sentence for the report."""
    duration: Annotated[Time, between(units.TIME, "10ms", "3660d")] | None = None
    """By default the length of the weather, or else 5 s beyond the last event, or else 10 s."""
    scale: float = Field(default=1, ge=1e-6, le=1000)
    """Plays every rate, capacity and queue size at this multiple, so that a lab can carry it."""
    rain_climate: RainRate = 42.0
    """For `plan`: the rain rate exceeded 0.01 % of the year. 42mm/h by default."""
    modems: dict[Name, Annotated[list[ModeEntry], Field(min_length=1)]] = {}
    """Adaptive modulation tables, by name."""
    network: NetworkEntry
    """The sites, and the links between them."""
    weather: WeatherEntry | None = None
    traffic: list[ServiceEntry] = Field(default=[], max_length=60000)
    """The services."""
    matrix: MatrixEntry | None = None
    """More services."""
    scheme: Choice = Choice(name="linear-protection")
    """A name, or a mapping with `name` and the scheme's options."""
    metric: LinkMetric | None = None
    """What every scheme takes a link to cost, unless it has a `cost`. By default, each its own."""
    compare: list[Name] = []
    """The schemes that `compare` plays if it is given none."""
    events: list[EventEntry] = []
    """Changes to links. Each holds until an event changes it again, whatever the weather does."""
    expect: list[ExpectEntry] = []
    """Checks on the results. If one fails, the exit status is 1."""

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        """Before all else, since a newer file would fail on keys that we do not know."""
        if str(data.get("version", VERSION)) != str(VERSION):
            raise wrong(f"this Rainfade reads version {VERSION}, not {data['version']}", "version")
        return {key: value for key, value in data.items() if value is not None}
