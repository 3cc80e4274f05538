"""availability.json, version 1. docs/availability.md explains each field."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from testbed.results.estimates import Estimate
from testbed.results.format import NodeResult
from topologies.climate.statistics import Bound, ClimateSource
from topologies.units import MINUTES_A_YEAR


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)


class CauseMinutes(Part):
    links: list[str]
    nodes: list[str]
    is_failure: bool
    """Whether equipment had failed, rather than only faded."""
    minutes_a_year: float


class ServiceAvailability(Part):
    src: str = Field(validation_alias="from", serialization_alias="from")
    dst: str = Field(validation_alias="to", serialization_alias="to")
    path: list[str]
    """The nodes of its first path under a clear sky."""
    target_percent: float
    meets_target: bool
    is_certain: bool
    """Whether the target lies outside the confidence interval."""
    availability_percent: float
    unavailable_minutes_a_year: Estimate
    bad_year_minutes: float
    worst_year_minutes: float
    unavailable_periods_a_year: float
    severely_errored_seconds_a_year: float
    outage_minutes_a_year: Estimate
    full_rate_percent: Estimate | None
    bta_percent: Estimate | None
    independent_minutes_a_year: float
    causes: list[CauseMinutes]
    minutes_by_year: list[float]

    @property
    def allowed_minutes(self) -> float:
        return allowed_minutes(self.target_percent / 100)


def allowed_minutes(target: float) -> float:
    return (1 - target) * MINUTES_A_YEAR


class Blamed(Part):
    """A link or a node, or a pair of them. Minutes are summed over the services."""

    links: list[str]
    nodes: list[str]
    minutes_a_year: float
    share: float
    services: int


class SavedStorm(Part):
    name: str
    file: str
    year: int
    day: int
    unavailable_minutes: float
    services: list[str]
    links: list[str]
    simulated_delivered: float | None
    """What `simulate` gives for the saved file, and so what `run` should confirm."""


class SchemeAvailability(Part):
    scheme: str
    services: dict[str, ServiceAvailability] = Field(min_length=1)
    blame: list[Blamed]
    pairs: list[Blamed]
    storms: list[SavedStorm] = []

    @property
    def missing(self) -> list[str]:
        return [name for name, each in self.services.items() if not each.meets_target]

    @property
    def total_minutes(self) -> float:
        return sum(each.unavailable_minutes_a_year.mean for each in self.services.values())


class ModeAvailability(Part):
    name: str
    mbit: float
    fade_margin_db: float
    availability_percent: float
    margin: float | None
    p530_percent: float
    p530_is: Bound


class LinkAvailability(Part):
    between: tuple[str, str]
    mbit: float = Field(gt=0)
    length_km: float | None
    rain_climate_mm_h: float | None
    modes: list[ModeAvailability]


class Site(NodeResult):
    lat: float | None = None
    lon: float | None = None


class ClimateUsed(Part):
    source: ClimateSource
    rain_mm_h: float
    text: str
    seed: int
    multipath: bool


class Availability(Part):
    version: int = 1
    mode: Literal["simulated"] = "simulated"
    scenario: str
    command: str
    years: int = Field(ge=1)
    years_asked: int
    climate: ClimateUsed
    severe_loss: float
    equipment_failures: bool
    notes: list[str]
    schemes: list[SchemeAvailability] = Field(min_length=1)
    nodes: dict[str, Site] = Field(min_length=1)
    links: dict[str, LinkAvailability]

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        services = [each for scheme in self.schemes for each in scheme.services.values()]
        used = {end for each in self.links.values() for end in each.between}
        used |= {node for each in services for node in (each.src, each.dst, *each.path)}
        if unknown := used - self.nodes.keys():
            raise ValueError(f"it refers to an unknown node, {min(unknown)}")
        if any(each.services.keys() != self.schemes[0].services.keys() for each in self.schemes):
            raise ValueError("the schemes do not have the same services")
        return self
