"""The price list of `advise`. prices.yaml has the defaults, and explains each key."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from routing.schemes import SCHEMES
from testbed.scenario.document import Document
from testbed.scenario.loading import split_label
from topologies import units
from topologies.errors import unknown
from topologies.options import (
    Distance,
    Frequency,
    Gain,
    Length,
    Name,
    Options,
    Power,
    between,
    wrong,
)

DEFAULTS = Path(__file__).with_name("prices.yaml")

Price = Annotated[float, Field(ge=0, le=1e15)]
Diameter = Annotated[Length, between(units.LENGTH, "0.1m", "5m")]


class AntennaOffer(Options):
    diameter: Diameter
    price: Price


class RadioOffer(Options):
    frequency: Frequency
    modem: Name
    tx_power: Power
    diameter: Diameter
    """The size of the dishes that come with it."""


class BandOffer(RadioOffer):
    replace: Price | None = None
    add: Price | None = None

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.replace is None and self.add is None:
            raise wrong("a band needs a price to `replace` a radio, or to `add` a carrier")
        return self


class NewLinkOffer(RadioOffer):
    range: Distance
    price: Price


class Prices(Options):
    version: Literal["1"]
    currency: Name
    antennas: list[AntennaOffer] = Field(default=[], max_length=20)
    max_gain: Gain
    bands: list[BandOffer] = Field(default=[], max_length=20)
    new_link: NewLinkOffer | None = None
    schemes: dict[Name, Price] = {}


class PriceList(NamedTuple):
    prices: Prices
    content: dict[str, Any]
    """The prices as they were written, with the defaults filled in."""
    defaulted: list[str]
    """The keys that kept their default."""


def read_prices(path: Path | None, modems: Collection[str]) -> PriceList:
    defaults = Document.read(DEFAULTS)
    document = Document.read(path, "a price list") if path else defaults
    defaulted = [key for key in defaults.data if not path or key not in document.data]
    content = defaults.data | document.data
    given = {key: value for key, value in content.items() if value is not None}
    prices = document.validate(Prices, given)
    radios: dict[tuple[str | int, ...], RadioOffer | None] = {("new_link",): prices.new_link}
    radios |= {("bands", i): band for i, band in enumerate(prices.bands)}
    for key, radio in radios.items():
        if radio and radio.modem not in modems:
            raise document.fault((*key, "modem"), unknown("modem", radio.modem, modems))
    for label in prices.schemes:
        with document.blaming("schemes", label):
            SCHEMES[split_label(label)[0]]
    return PriceList(prices, content, [key for key in defaulted if key != "version"])
