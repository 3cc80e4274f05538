"""The keys of a scenario file that describe its climate, and what years of it are judged by."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from topologies import units
from topologies.options import (
    Length,
    Options,
    Share,
    Time,
    between,
    quantity,
    written_as,
    wrong,
)

Target = Annotated[Share, between(units.SHARE, "50%", "99.99999%")]


class ClimateEntry(Options):
    """Synthetic weather that fits the network's climate, by `rain_climate` or by its place."""

    seed: int = 1
    """The same seed gives the same weather."""
    year: int = Field(default=1, ge=1, le=100_000)
    """The year of the endless weather in which the run starts."""
    start: Time = Field(default=0.0, alias="from")
    """How far into that year the run starts."""


class MultipathEntry(Options):
    """Multipath on hops of 5 km or more. `multipath: {}` reads both values from ITU's maps."""

    gradient: float | None = Field(default=None, ge=-2000, le=0)
    """dN1: the refractivity gradient of the lowest 65 m not exceeded for 1 % of a year, in N/km."""
    roughness: Annotated[Length, between(units.LENGTH, "0m", "5km")] | None = None
    """The standard deviation of the terrain's height, over 110 km by 110 km."""


class FailuresEntry(Options):
    """Equipment failures at random, which `availability` and `advise` play."""

    mtbf: Annotated[
        float, quantity(units.TIME), between(units.TIME, "1d", "1000000y"), written_as(units.TIME)
    ]
    """The mean time between failures, such as 30y."""
    repair: Annotated[Time, between(units.TIME, "1s", "30d")]
    """The time from a failure until its repair."""


class Load(NamedTuple):
    """A demand, in bit/s or as a share of a service's rate."""

    value: float
    is_share: bool

    def share_of(self, rate_bps: float) -> float:
        return self.value if self.is_share else self.value / rate_bps


def _load(text: Any) -> Load:
    is_share = str(text).rstrip().endswith("%")
    load = Load((units.SHARE if is_share else units.RATE).parse(text), is_share)
    if load.value < 0 or (is_share and load.value > 1):
        raise ValueError("must be a rate, or from 0% to 100% of the service's `rate`")
    return load


Demand = Annotated[
    Load,
    BeforeValidator(_load),
    WithJsonSchema({"type": ["string", "integer"], "examples": ["40%", "60Mbit"]}),
]


class DemandEntry(Options):
    """How a service's demand varies, for Backhaul Traffic Availability. Its `rate` is the peak."""

    daily: list[Demand] | None = Field(default=None, min_length=2, max_length=1440)
    """The demand in equal parts of a day, such as its 24 hours."""
    least: Demand = Field(default=Load(0, True), alias="min")
    """The lowest demand: 0 by default."""
    mean: Demand | None = None
    """The mean demand. Give this, or else `daily`."""
    most: Demand = Field(default=Load(1, True), alias="max")
    """The highest demand: by default, the service's `rate`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set
        if (self.daily and given != {"daily"}) or not (self.daily or self.mean):
            raise wrong("a demand has either `daily`, or a `mean` with its `min` and `max`")
        return self


class AvailabilityEntry(Options):
    """What `availability` and `advise` assume. Services, links and nodes may have their own."""

    target: Target = 0.9999
    """The share of the time for which each service should be available: 99.99% by default."""
    severe_loss: Annotated[Share, between(units.SHARE, "1%", "100%")] = 0.5
    """The share of a second's frames whose loss makes it severely errored: 50% by default."""
    demand: DemandEntry | None = None
    link_failures: FailuresEntry | None = None
    """The failures of each link."""
    node_failures: FailuresEntry | None = None
    """The failures of each node, which take all its links down."""
