"""The scenario file, version 1. The docstrings of these fields go into the JSON Schema."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from testbed.scenario.weather_format import Position, WeatherEntry
from topologies import units
from topologies.network import QueueSize
from topologies.options import (
    Choice,
    Distance,
    Frequency,
    Gain,
    Length,
    Name,
    Options,
    Power,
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
from traffic.services import Sender

VERSION = 1


def _queue_size(value: object) -> QueueSize:
    if match := re.fullmatch(r"(\d+) ?packets?", str(value)):
        size = QueueSize(int(match[1]), "packets")
    else:
        size = QueueSize(round(units.SIZE.parse(value)), "bytes")
    if not (1 if size.unit == "packets" else 2000) <= size.limit <= 10**9:
        raise ValueError("must be from 2kB to 1000MB, or a count such as `100 packets`")
    return size


Queue = Annotated[
    QueueSize,
    BeforeValidator(_queue_size),
    WithJsonSchema({"type": "string", "examples": ["256kB", "100 packets"]}),
]


class ModeEntry(Options):
    name: Name | None = None
    threshold: Power
    """The lowest received level at which the mode works."""
    capacity: Rate


class RadioEntry(Options):
    """With a `frequency` it has a link budget, and so can follow rain and radar."""

    modem: Name
    """One of `modems`, or the bundled `microwave` or `e-band`."""
    hysteresis: Gain = 0.0
    """How far above a mode's threshold the level must be to climb to it."""
    frequency: Frequency | None = None
    polarization: Literal["V", "H", "circular"] = "V"
    tx_power: Power | None = None
    antenna_gain: Gain | None = None
    """Of each antenna."""
    losses: Gain = 0.0
    """In feeders and branching, at both ends together."""

    @model_validator(mode="after")
    def _whole_budget(self) -> Self:
        given = {
            key: getattr(self, key) is not None for key in ("frequency", "tx_power", "antenna_gain")
        }
        if any(given.values()) and not all(given.values()):
            lacking = " and ".join(f"`{key}`" for key, there in given.items() if not there)
            raise wrong(f"a link budget also needs {lacking}")
        return self


class OpticalEntry(Options):
    """Free-space optics: full capacity until fog takes more than the margin, and then none."""

    margin: Gain
    """Under a clear sky."""
    wavelength: Annotated[Length, between(units.LENGTH, "400nm", "2000nm")] = 1550e-9
    """1550nm by default."""


class HybridEntry(Options):
    """An optical link, which has the name, and beside it a radio, which has NAME-rf."""

    fso: Rate
    rf: Rate | None = None
    """Unless the link has a `radio`."""


class LinkKind(Options):
    """A link has a fixed `capacity`, or a `radio`, or is `hybrid`."""

    capacity: Rate | None = None
    """Of each direction, in Ethernet frame bits."""
    radio: RadioEntry | None = None
    """Its capacity follows the weather."""
    optical: OpticalEntry | None = None
    """With `capacity`, for a link that fog can obscure. A hybrid one has 20dB by default."""
    hybrid: HybridEntry | None = None
    length: Distance | None = None
    """By default, the distance between its ends."""
    queue: Queue = QueueSize()
    """What each direction can hold for each class of traffic: 256kB by default."""
    delay: Annotated[Time, between(units.TIME, "0s", "10s")] = 0.0
    """One way. It needs netem in the kernel."""
    loss: Share = 0.0
    """Random, in each direction. It needs netem in the kernel."""
    cost: float | None = Field(default=None, ge=0.001, le=1e9)
    """Its weight when paths are computed."""
    risks: list[Name] = []
    """Its shared-risk groups, such as a mast or a duct."""

    @model_validator(mode="after")
    def _one_source_of_capacity(self) -> Self:
        if self.hybrid:
            if self.capacity or (self.hybrid.rf is None) == (self.radio is None):
                raise wrong("a hybrid link needs `rf` or `radio`, and no `capacity`", "hybrid")
            return self
        if (self.capacity is None) == (self.radio is None):
            raise wrong("a link needs either `capacity` or `radio`, and not both")
        if self.optical and self.radio:
            raise wrong("an optical link has a `capacity`, not a `radio`", "optical")
        return self


class LinkEntry(LinkKind):
    name: Name | None = None
    """By default its two ends, joined by a hyphen."""
    between: tuple[Name, Name]
    """The nodes at its ends."""


class GenerateEntry(Options):
    """A synthetic network."""

    shape: Literal["ring", "meshed-tree", "geometric", "waxman", "T1M1", "T1M2", "T2M1", "T2M2"]
    """The last four are the access networks of the paper on multi-plane routing."""
    nodes: int | None = Field(default=None, ge=3, le=2000)
    links: int | None = Field(default=None, le=20000)
    """For geometric and waxman: twice the nodes by default."""
    spacing: Distance = 3000.0
    """The usual distance between neighbours: 3km by default."""
    fanout: int = Field(default=3, ge=2, le=100)
    """For meshed-tree."""
    alpha: float = Field(default=0.15, ge=0.001, le=100)
    """For waxman: the larger, the more long links."""
    seed: int = 1
    link: LinkKind | None = None
    """What every link is like."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        owners = {
            "links": ("geometric", "waxman"),
            "fanout": ("meshed-tree",),
            "alpha": ("waxman",),
            **dict.fromkeys(("nodes", "link"), ("ring", "meshed-tree", "geometric", "waxman")),
        }
        for key, shapes in owners.items():
            if key in self.model_fields_set and self.shape not in shapes:
                raise wrong(f"this is only for {', '.join(shapes)}", key)
        if self.shape not in owners["nodes"]:
            return self
        if self.nodes is None or self.link is None:
            raise wrong(f"the key {'link' if self.nodes else 'nodes'!r} is missing")
        most = self.nodes * (self.nodes - 1) // 2
        if self.links is not None and not self.nodes - 1 <= self.links <= most:
            raise wrong(f"{self.nodes} nodes take from {self.nodes - 1} to {most} links", "links")
        return self


class NetworkEntry(Options):
    nodes: dict[Name, Position] = Field(default={}, min_length=2, max_length=5000)
    """A list of names, or a mapping from name to position."""
    links: list[LinkEntry] = Field(default=[], min_length=1, max_length=20000)
    generate: GenerateEntry | None = None
    """Instead of `nodes` and `links`."""

    @model_validator(mode="after")
    def _listed_or_generated(self) -> Self:
        if (bool(self.nodes), bool(self.links)) != (not self.generate,) * 2:
            raise wrong("a network needs `nodes` and `links`, or else `generate`")
        return self

    @field_validator(
        "nodes", mode="before", json_schema_input_type=dict[Name, Position | None] | list[Name]
    )
    @classmethod
    def _names_alone(cls, nodes: Any) -> Any:
        if isinstance(nodes, list) and all(isinstance(name, str) for name in nodes):
            if twice := [name for i, name in enumerate(nodes) if name in nodes[:i]]:
                raise ValueError(f"the node {twice[0]!r} is listed twice")
            nodes = dict.fromkeys(nodes)
        if isinstance(nodes, dict):
            return {name: {} if entry is None else entry for name, entry in nodes.items()}
        return nodes


class CallsEntry(Options):
    """Flows that come at random (Poisson), so that their mean is the service's `rate`."""

    rate: Rate | None = None
    """Of each call: by default that of the service's `class`."""
    holding: Annotated[Time, between(units.TIME, "100ms", "30d")] | None = None
    """Their mean length, in run time: by default that of the `class`."""
    seed: int = 1


class ServiceEntry(Options):
    name: Name
    src: Name = Field(alias="from")
    """The node at which the traffic enters."""
    dst: Name = Field(alias="to")
    """The node at which it leaves."""
    rate: Rate | None = None
    """In IP bits. By default that of its `class` for each flow; TCP takes all that it can."""
    application: Application | None = Field(default=None, alias="class")
    """The limits that qmpr keeps to: best-effort by default."""
    start: Time = 0.0
    stop: Time | None = None
    """With `start`, in run time: when a steady sender sends. By default throughout."""
    calls: CallsEntry | None = None
    criticality: float = Field(default=1, gt=0)
    """Higher matters more."""
    packet_size: int = Field(default=1400, ge=46, le=1500)
    """IP bytes in each UDP packet."""
    flows: int = Field(default=1, ge=1, le=10000)
    """How many 5-tuples the traffic is spread over."""
    sender: Sender = Sender.STEADY
    """Numbered UDP, iperf3, or `none` for programs of your own."""
    vlan: int | None = Field(default=None, ge=1, le=4094)
    """Makes it an Ethernet pseudowire, chosen by this tag at both customer ports."""
    working: list[Name] | None = None
    """The nodes of the working path. A link's name between two of them picks a parallel link."""
    protection: list[Name] | None = None
    """Likewise for the protection path."""

    @model_validator(mode="after")
    def _sender_can_do_it(self) -> Self:
        unrated = self.rate is None and self.application is None
        if unrated and self.sender in (Sender.STEADY, Sender.IPERF3_UDP):
            raise wrong("the key 'rate' is missing")
        for key in ("start", "stop", "calls"):
            if getattr(self, key) and self.sender is not Sender.STEADY:
                raise wrong("only the steady sender can keep to this", key)
        if self.calls and (self.rate is None or "flows" in self.model_fields_set):
            raise wrong("calls need the service's mean `rate`, and set its `flows`", "calls")
        if self.stop is not None and self.stop <= self.start:
            raise wrong("it must stop after it starts", "stop")
        if self.flows > 128 and self.sender in (Sender.IPERF3_TCP, Sender.IPERF3_UDP):
            raise wrong("iperf3 has at most 128 flows", "flows")
        return self


class MatrixEntry(Options):
    """Services by pattern, named FROM-TO. They join only nodes that links join."""

    pattern: Literal["all-pairs", "to-gateway", "gravity"]
    rate: Rate
    """Of each service; for gravity, their mean."""
    gateway: Name | None = None
    """For to-gateway: by default the node with the most links."""
    seed: int = 1
    """For gravity."""


class EventEntry(Options):
    at: Time
    """Run time."""
    link: Name | None = None
    node: Name | None = None
    """Instead of `link`: all of the node's links."""
    risk: Name | None = None
    """Instead of `link`: all that have this shared-risk group."""
    cost: Literal["out", "in"] | None = None
    """The operator makes routing keep off the links, or lets it return."""
    src: Name | None = Field(default=None, alias="from")
    """Changes only the direction that leaves this node."""
    capacity: RateOrZero | None = None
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
    longest_gap_at_most: Time | None = None
    switches_at_most: int | None = Field(default=None, ge=0)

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
    duration: Annotated[Time, between(units.TIME, "10ms", "3660d")] | None = None
    """By default the length of the weather, or else 5 s beyond the last event, or else 10 s."""
    scale: float = Field(default=1, ge=1e-6, le=1000)
    """Plays every rate, capacity and queue size at this multiple, so that a lab can carry it."""
    rain_climate: RainRate = 42.0
    """For `plan`: the rain rate exceeded 0.01 % of the year. 42mm/h by default."""
    modems: dict[Name, Annotated[list[ModeEntry], Field(min_length=1)]] = {}
    """Adaptive modulation tables, by name."""
    network: NetworkEntry
    weather: WeatherEntry | None = None
    traffic: list[ServiceEntry] = Field(default=[], max_length=60000)
    """The services."""
    matrix: MatrixEntry | None = None
    """More services."""
    scheme: Choice = Choice(name="linear-protection")
    """A name, or a mapping with `name` and the scheme's options."""
    compare: list[Name] = []
    """The schemes that `compare` plays if it is given none."""
    events: list[EventEntry] = []
    """Changes to links. Each holds until the next event, or the next change of mode."""
    expect: list[ExpectEntry] = []
    """Checks on the results. If one fails, the exit status is 1."""

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        """Before all else, since a newer file would fail on keys that we do not know."""
        if str(data.get("version", VERSION)) != str(VERSION):
            raise wrong(f"this Rainfade reads version {VERSION}, not {data['version']}", "version")
        return {key: value for key, value in data.items() if value is not None}
