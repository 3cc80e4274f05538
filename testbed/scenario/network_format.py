"""The `modems` and `network` keys of a scenario file.

A network either lists its nodes and links, or is generated. `LinkKind` holds the properties that
listed and generated links share. `networks` builds the `Network` from these entries.
"""

import re
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    field_validator,
    model_validator,
)

from testbed.scenario.climate_format import FailuresEntry
from testbed.scenario.weather_format import Position
from topologies import units
from topologies.network import ETHERNET_MTU, QueueSize
from topologies.options import (
    Distance,
    Frequency,
    Gain,
    Length,
    Name,
    Options,
    Power,
    RainRate,
    Rate,
    Share,
    Time,
    between,
    written_as,
    wrong,
)


def _queue_size(value: object) -> QueueSize:
    if value == "fq_codel":
        return QueueSize(fq_codel=True)
    if re.fullmatch(r"[\d.]+ ?m?s", str(value)):
        if not 1e-4 <= (time_s := units.TIME.parse(value)) <= 60:
            raise ValueError("must be from 0.1ms to 60s")
        return QueueSize(round(time_s * 1e6), "microseconds")
    if not re.search(r"\d", str(value)):
        raise ValueError(f"{value!r} is no queue; write 256kB, 100 packets, 50ms or fq_codel")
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
    WithJsonSchema({"type": "string", "examples": ["256kB", "100 packets", "50ms", "fq_codel"]}),
]
Delay = Annotated[Time, between(units.TIME, "0s", "10s")]
LossBurst = Annotated[float, Field(ge=1, le=1e6)]


def _or_distance(value: object, as_delay: ValidatorFunctionWrapHandler) -> object:
    return value if value == "distance" else as_delay(value)


if TYPE_CHECKING:
    DelayOrDistance = float | Literal["distance"]
else:
    # A union would report a wrong delay twice, once for each of its members.
    DelayOrDistance = Annotated[
        Delay,
        WrapValidator(_or_distance),
        WithJsonSchema(
            written_as(units.TIME).json_schema
            | {"pattern": f"{units.TIME.pattern}|^distance$", "examples": ["20ms", "distance"]}
        ),
    ]


class ModeEntry(Options):
    name: Name | None = None
    """The name of the ACM mode, such as 64QAM, which plans and the dashboard show."""
    threshold: Power
    """The lowest received level at which the mode works."""
    capacity: Rate
    """The capacity of each direction in this mode."""


class AtpcEntry(Options):
    """Automatic transmit power control (ATPC). The radio's `tx_power` is then the maximum."""

    target: Power
    """The received level that the far transmitter keeps, as far as its power allows."""
    min_power: Power
    """The lowest transmit power."""


class RadioEntry(Options):
    """A radio with ACM. With a `frequency` it has a link budget, so rain and radar can fade it."""

    modem: Name
    """The table of ACM modes: one of `modems`, or `microwave`, `e-band` or `terragraph`."""
    hysteresis: Gain = 0.0
    """How far above a mode's threshold the level must be before the modem steps up to it."""
    frequency: Frequency | None = None
    """The carrier frequency. A link budget needs it, `tx_power` and `antenna_gain`."""
    polarization: Literal["V", "H", "circular"] = "V"
    """Rain fades horizontal polarization most, and vertical least."""
    tx_power: Power | None = None
    """The transmit power at each end, which is the same in every mode."""
    antenna_gain: Gain | None = None
    """The gain of each antenna."""
    losses: Gain = 0.0
    """The losses in feeders and branching, at both ends together."""
    atpc: AtpcEntry | None = None

    @model_validator(mode="after")
    def _whole_budget(self) -> Self:
        given = {
            key: getattr(self, key) is not None for key in ("frequency", "tx_power", "antenna_gain")
        }
        if given["frequency"] and not all(given.values()):
            lacking = " and ".join(f"`{key}`" for key, is_given in given.items() if not is_given)
            raise wrong(f"a link budget also needs {lacking}")
        if self.atpc and not self.frequency:
            raise wrong("this needs a link budget, and so a `frequency`", "atpc")
        if self.atpc and self.atpc.min_power > (self.tx_power or 0):
            raise wrong("its `min_power` cannot be above `tx_power`", "atpc")
        return self


class OpticalEntry(Options):
    """Free-space optics (FSO): full capacity until fog exceeds the margin, and then none."""

    margin: Gain
    """The fade margin under a clear sky."""
    wavelength: Annotated[Length, between(units.LENGTH, "400nm", "2000nm")] = 1550e-9
    """The laser's wavelength: 1550nm by default."""


class HybridEntry(Options):
    """An FSO link, which takes the link's name, and a parallel RF link named NAME-rf."""

    fso: Rate
    """The capacity of the FSO link."""
    rf: Rate | None = None
    """The fixed capacity of the RF link. Leave it out if the link has a `radio`."""


class LinkKind(Options):
    """A link has a fixed `capacity`, or a `radio`, or several `carriers`, or is `hybrid`."""

    capacity: Rate | None = None
    """The capacity of each direction, in Ethernet frame bits."""
    reverse_capacity: Rate | None = None
    """The capacity from the second node to the first, if it is not `capacity`."""
    radio: RadioEntry | None = None
    """Makes it a radio link, whose capacity follows the weather."""
    carriers: list[RadioEntry] | None = Field(default=None, min_length=1, max_length=8)
    """Makes it a link of several radios on one path, whose capacities add up."""
    optical: OpticalEntry | None = None
    """With `capacity`, makes it an FSO link. A hybrid link has a margin of 20dB by default."""
    hybrid: HybridEntry | None = None
    length: Distance | None = None
    """The length of the link: by default, the distance between its ends."""
    queue: Queue = QueueSize()
    """The queue of each direction and traffic class: 256kB by default.

    It is a size, a count of packets, a time at the clear-sky capacity, or `fq_codel`.
    """
    delay: DelayOrDistance = 0.0
    """The one-way delay, or `distance` for the time that light takes over the link's length."""
    jitter: Delay = 0.0
    """How far a frame's delay may lie either side of `delay`. Frames keep their order."""
    loss: Share = 0.0
    """The share of frames lost at random in each direction."""
    loss_burst: LossBurst = 1.0
    """The mean number of frames lost in a row. With 1, each frame is lost independently."""
    cost: float | None = Field(default=None, ge=0.001, le=1e9)
    """The link's weight when paths are computed."""
    risks: list[Name] = []
    """The link's shared-risk link groups (SRLGs), such as a mast or a duct."""
    rain_climate: RainRate | None = None
    """This link's own `rain_climate`."""
    failures: FailuresEntry | None = None
    """This link's own failures, in place of `availability.link_failures`."""

    @property
    def radios(self) -> list[RadioEntry]:
        return [self.radio] if self.radio else self.carriers or []

    @model_validator(mode="after")
    def _one_source_of_capacity(self) -> Self:
        if self.reverse_capacity and (not self.capacity or self.optical):
            raise wrong("this is only for a link of fixed `capacity`", "reverse_capacity")
        if self.radio and self.carriers:
            raise wrong("list every radio here, and leave `radio` out", "carriers")
        if not all(each.frequency for each in self.carriers or ()):
            raise wrong("each carrier needs a link budget, and so a `frequency`", "carriers")
        if self.hybrid:
            if self.capacity or (self.hybrid.rf is None) != bool(self.radios):
                raise wrong("a hybrid link needs `rf` or `radio`, and no `capacity`", "hybrid")
            return self
        if (self.capacity is None) != bool(self.radios):
            raise wrong("a link needs either `capacity` or `radio`, and not both")
        if self.optical and self.radios:
            raise wrong("an optical link has a `capacity`, not a `radio`", "optical")
        return self


class LinkEntry(LinkKind):
    name: Name | None = None
    """The name of the link: by default its two ends, joined by a hyphen."""
    between: tuple[Name, Name]
    """The nodes at the link's ends."""
    in_service: bool | None = None
    """With false, no path uses the link. By default it is false if its levels show it to be off."""


class GenerateEntry(Options):
    """A synthetic network."""

    shape: Literal["ring", "meshed-tree", "geometric", "waxman", "T1M1", "T1M2", "T2M1", "T2M2"]
    """The topology. T1M1 to T2M2 are the access networks of the MPR paper."""
    nodes: int | None = Field(default=None, ge=3, le=2000)
    """The number of nodes. The access networks do not take it."""
    links: int | None = Field(default=None, le=20000)
    """The number of links, for geometric and waxman: twice the nodes by default."""
    spacing: Distance = 3000.0
    """The usual distance between neighbours: 3km by default."""
    fanout: int = Field(default=3, ge=2, le=100)
    """The number of children of each node, for meshed-tree."""
    alpha: float = Field(default=0.15, ge=0.001, le=100)
    """Waxman's distance parameter. A larger value gives more long links."""
    seed: int = 1
    """The random seed, for the shapes whose positions or links are random."""
    link: LinkKind | None = None
    """The properties that every generated link has."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        shapes_by_key = {
            "links": ("geometric", "waxman"),
            "fanout": ("meshed-tree",),
            "alpha": ("waxman",),
            **dict.fromkeys(("nodes", "link"), ("ring", "meshed-tree", "geometric", "waxman")),
        }
        for key, shapes in shapes_by_key.items():
            if key in self.model_fields_set and self.shape not in shapes:
                raise wrong(f"this is only for {', '.join(shapes)}", key)
        if self.shape not in shapes_by_key["nodes"]:
            return self
        if self.nodes is None or self.link is None:
            raise wrong(f"the key {'link' if self.nodes else 'nodes'!r} is missing")
        max_links = self.nodes * (self.nodes - 1) // 2
        if self.links is not None and not self.nodes - 1 <= self.links <= max_links:
            raise wrong(
                f"{self.nodes} nodes take from {self.nodes - 1} to {max_links} links", "links"
            )
        return self


class NodeEntry(Position):
    """A site. Its position is `x` and `y`, or `lat` and `lon`."""

    altitude: Annotated[Length, between(units.LENGTH, "-500m", "9km")] | None = None
    """The height of its antennas above the sea, which multipath depends on."""
    failures: FailuresEntry | None = None
    """This node's own failures, in place of `availability.node_failures`."""


class NetworkEntry(Options):
    nodes: dict[Name, NodeEntry] = Field(default={}, min_length=2, max_length=20000)
    """A list of names, or a mapping from name to position."""
    links: list[LinkEntry] = Field(default=[], min_length=1, max_length=20000)
    """The links. Each carries both directions, and several may join the same two nodes."""
    generate: GenerateEntry | None = None
    """Generates the network, instead of listing its `nodes` and `links`."""
    mtu: int = Field(default=ETHERNET_MTU, ge=1280, le=9000)
    """The largest IP packet of a customer, on every link. Labels and Ethernet come on top."""

    @model_validator(mode="after")
    def _listed_or_generated(self) -> Self:
        if (bool(self.nodes), bool(self.links)) != (not self.generate,) * 2:
            raise wrong("a network needs `nodes` and `links`, or else `generate`")
        return self

    @field_validator(
        "nodes", mode="before", json_schema_input_type=dict[Name, NodeEntry | None] | list[Name]
    )
    @classmethod
    def _names_alone(cls, nodes: Any) -> Any:
        if isinstance(nodes, list) and all(isinstance(name, str) for name in nodes):
            if twice := [name for name, times in Counter(nodes).items() if times > 1]:
                raise ValueError(f"the node {twice[0]!r} is listed twice")
            nodes = dict.fromkeys(nodes)
        if isinstance(nodes, dict):
            return {name: {} if entry is None else entry for name, entry in nodes.items()}
        return nodes
