"""The `modems` and `network` of a scenario file."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from testbed.scenario.weather_format import Position
from topologies import units
from topologies.network import QueueSize
from topologies.options import (
    Distance,
    Frequency,
    Gain,
    Length,
    Name,
    Options,
    Power,
    Rate,
    Share,
    Time,
    between,
    wrong,
)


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
    """Such as 64QAM, for plans and the dashboard."""
    threshold: Power
    """The lowest received level at which the mode works."""
    capacity: Rate
    """Of each direction, in this mode."""


class RadioEntry(Options):
    """With a `frequency` it has a link budget, and so can follow rain and radar."""

    modem: Name
    """One of `modems`, or the bundled `microwave` or `e-band`."""
    hysteresis: Gain = 0.0
    """How far above a mode's threshold the level must be to climb to it."""
    frequency: Frequency | None = None
    """With `tx_power` and `antenna_gain`, it makes the link budget."""
    polarization: Literal["V", "H", "circular"] = "V"
    """Rain fades horizontal most, and vertical least."""
    tx_power: Power | None = None
    """At each end, and the same in every mode."""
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
    """The optical side's capacity."""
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
    """How many, for all but the access networks."""
    links: int | None = Field(default=None, le=20000)
    """For geometric and waxman: twice the nodes by default."""
    spacing: Distance = 3000.0
    """The usual distance between neighbours: 3km by default."""
    fanout: int = Field(default=3, ge=2, le=100)
    """For meshed-tree."""
    alpha: float = Field(default=0.15, ge=0.001, le=100)
    """For waxman: the larger, the more long links."""
    seed: int = 1
    """For positions and links, where they are random."""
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
    """Each carries both directions. They may be parallel."""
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
