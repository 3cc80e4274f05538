"""advice.json, version 1. docs/upgrades.md explains each field."""

from typing import Literal

from pydantic import Field

from testbed.availability.format import Availability, Part
from testbed.upgrades.catalogue import Kind


class Upgrade(Part):
    kind: Kind
    link: str | None
    text: str
    price: float


class Step(Part):
    """The state after some more upgrades, in the years of the search."""

    upgrades: list[Upgrade]
    cost: float
    services_missing: int
    worst_minutes_a_year: float
    total_minutes_a_year: float


class Advice(Part):
    version: int = 1
    mode: Literal["simulated"] = "simulated"
    scenario: str
    command: str
    currency: str
    cost: float
    upgrades: list[Upgrade]
    target_met: bool
    """Whether every service meets its target in the years of the search."""
    confirmed: bool
    """Whether every service also meets it in the years that the search did not see."""
    is_cheapest: bool
    line_of_sight_checked: bool = False
    search_years: int
    trials: int
    steps: list[Step] = Field(min_length=1)
    notes: list[str]
    confirmation: Availability
