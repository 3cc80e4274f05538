"""The scenario file, version 1. The docstrings of these fields go into the JSON Schema.

`ScenarioFile` is the root model, and each `...Entry` is one mapping within the file. The models
convert units to SI, and check what can be checked within one entry. Names that refer to other
entries are checked later, when the network and the services are built.
"""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.climate_format import (
    AvailabilityEntry,
    DemandEntry,
    MultipathEntry,
    Target,
)
from testbed.scenario.network_format import Delay, LossBurst, ModeEntry, NetworkEntry
from testbed.scenario.weather_format import WeatherEntry
from topologies import units
from topologies.impairments import ImpairmentChange
from topologies.network import LinkMetric
from topologies.options import (
    Choice,
    Name,
    Options,
    RainRate,
    Rate,
    RateOrZero,
    Share,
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
    """Flows that arrive at random (Poisson), and whose mean total is the service's `rate`."""

    rate: Rate | None = None
    """The rate of each call. It defaults to that of the service's `class`."""
    holding: Annotated[Time, between(units.TIME, "100ms", "30d")] | None = None
    """The mean length of a call, in run time. It defaults to that of the service's `class`."""
    seed: int = 1
    """The random seed for the arrivals and lengths of calls."""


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
    application: Application | None = Field(default=None, alias="class")
    """The application class, whose quality limits qmpr keeps to: best-effort by default."""
    start: Time = 0.0
    """The run time at which a steady sender begins."""
    stop: Time | None = None
    """The run time at which a steady sender stops: by default, the end of the scenario."""
    calls: CallsEntry | None = None
    criticality: float = Field(default=1, gt=0)
    """How much the service matters. A higher number matters more."""
    packet_size: int = Field(default=1400, ge=46, le=1500)
    """IP bytes in each UDP packet."""
    flows: int = Field(default=1, ge=1, le=10000)
    """How many 5-tuples the traffic is spread over."""
    sender: SenderName = STEADY.name
    """What generates the packets: numbered UDP, iperf3, or `none` for programs of your own."""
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
        for key in ("start", "stop", "calls"):
            if getattr(self, key) and not sender.keeps_schedule:
                raise wrong("only the steady sender supports this key", key)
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


class EventEntry(Options):
    at: Time
    """The run time at which the change happens."""
    link: Name | None = None
    """The name of the link that changes."""
    node: Name | None = None
    """Changes all the links of this node, instead of one `link`."""
    risk: Name | None = None
    """Changes all the links of this shared-risk link group (SRLG), instead of one `link`."""
    cost: Literal["out", "in"] | None = None
    """Costs the links out, so that routing avoids them, or costs them in again."""
    src: Name | None = Field(default=None, alias="from")
    """Changes only the direction that leaves this node."""
    capacity: RateOrZero | None = None
    """The capacity that the link has from then on, and of which its radio notifies the node."""
    state: LinkState | None = None
    """`down` loses the carrier, and `cut` drops frames silently. `obscured` is for FSO links."""
    delay: Delay | None = None
    """The one-way delay from then on."""
    jitter: Delay | None = None
    """The jitter from then on."""
    loss: Share | None = None
    """The share of frames lost from then on."""
    loss_burst: LossBurst | None = None
    """The mean number of frames lost in a row from then on."""

    @property
    def impairment(self) -> ImpairmentChange | None:
        change = ImpairmentChange(self.delay, self.jitter, self.loss, self.loss_burst)
        return None if change == ImpairmentChange() else change

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if [self.link, self.node, self.risk].count(None) != 2:
            raise wrong("an event needs one of `link`, `node` and `risk`")
        if self.capacity is None and not (self.state or self.cost or self.impairment):
            raise wrong("an event needs `capacity` or `state`, or `delay`, `loss` or `cost`")
        if self.src and (self.cost or not self.link):
            raise wrong("this is only for one `link`, and not for its `cost`", "from")
        if self.src and self.state is LinkState.DOWN:
            raise wrong("a carrier is lost in both directions; use `cut` for one", "from")
        return self


class ExpectEntry(Options):
    service: Name | None = None
    """The service to check. By default, every service is checked."""
    delivered_at_least: float | None = Field(default=None, ge=0, le=1)
    """The smallest share of the packets sent that must arrive."""
    lost_packets_at_most: int | None = Field(default=None, ge=0)
    """How many packets may be sent and never arrive."""
    longest_gap_at_most: Time | None = None
    """The longest time for which nothing may arrive."""
    switches_at_most: int | None = Field(default=None, ge=0)
    """How many times the service may change path."""

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if all(value is None for name, value in self if name != "service"):
            raise wrong("an expectation needs a bound, such as `delivered_at_least: 0.99`")
        return self


class ScenarioFile(Options):
    """A network, its weather, its traffic, and the scheme that protects it."""

    version: int
    """The version of the file format, which is 1."""
    description: str | None = None
    """A sentence for the report."""
    duration: Annotated[Time, between(units.TIME, "10ms", "3660d")] | None = None
    """The length of the run.

    It defaults to the length of the measured weather, or else 5 s beyond the last event, or else 10
    s.
    """
    scale: float = Field(default=1, ge=1e-6, le=1000)
    """Plays every rate, capacity and queue size at this multiple, so that a lab can carry it."""
    samples: int | None = Field(default=None, ge=1, le=1000)
    """The most samples in timeseries.csv: by default 1000, or fewer in a large simulation."""
    rain_climate: RainRate | None = None
    """The rain rate exceeded for 0.01 % of the year.

    By default `weather.climate` reads it from ITU's map, and otherwise it is 42mm/h.
    """
    multipath: MultipathEntry | None = None
    availability: AvailabilityEntry = AvailabilityEntry()
    modems: dict[Name, Annotated[list[ModeEntry], Field(min_length=1)]] = {}
    """Tables of ACM (adaptive coding and modulation) modes, by the name of the modem."""
    network: NetworkEntry
    """The sites, and the links between them."""
    weather: WeatherEntry | None = None
    traffic: list[ServiceEntry] = Field(default=[], max_length=60000)
    """The services."""
    matrix: MatrixEntry | None = None
    """Further services, generated from a pattern."""
    scheme: Choice = Choice(name="linear-protection")
    """The scheme that routes and protects: its name, or a mapping with `name` and its options."""
    metric: LinkMetric | None = None
    """The link metric, for links that have no `cost`. By default, each scheme uses its own."""
    compare: list[Name] = []
    """The schemes that `compare` plays if it is given none."""
    events: list[EventEntry] = []
    """Changes to links. Each holds until an event changes it again, whatever the weather does."""
    expect: list[ExpectEntry] = []
    """Checks on the results. If one fails, the exit status is 1."""

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        """Checks the version first, since a newer file would otherwise fail on unknown keys."""
        if str(data.get("version", VERSION)) != str(VERSION):
            raise wrong(f"this Rainfade reads version {VERSION}, not {data['version']}", "version")
        return {key: value for key, value in data.items() if value is not None}
