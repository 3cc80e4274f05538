"""What could be bought for one network, and the scenario that results from a choice of it.

A `Fit` is one way to equip one link: as it is, with larger antennas, in a lower band, or with a
second carrier. A `Design` is a scheme, and at most one fit for each link. A link that does not
exist yet is built by having a fit in the design.
"""

import copy
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any, Literal, NamedTuple

from testbed.availability.blame import planned_loads_bps
from testbed.availability.case import Case
from testbed.scenario.document import Document
from testbed.scenario.loading import split_label, validate
from testbed.scenario.network_format import LinkEntry, RadioEntry
from testbed.scenario.networks import modems_of, radio_link
from testbed.upgrades.prices import Prices, RadioOffer
from topologies.budgets import Radio, dish_gain_dbi
from topologies.climate.statistics import Climate, Prediction, predict
from topologies.errors import BadInput
from topologies.names import unused
from topologies.network import Link, Network

Entry = dict[str, Any]
Kind = Literal["antennas", "band", "carrier", "link", "scheme"]

_WORTHWHILE_DB = 1.0
_LOWER_BAND = 0.9
"""A band counts as lower if its frequency is under this share of the link's lowest."""


@dataclass(frozen=True)
class Fit:
    link: Link = field(compare=False)
    name: str
    """The name of the link."""
    text: str
    """What is bought. It is empty for a link as it is."""
    price: float
    kind: Kind = field(compare=False)
    entry: Entry = field(compare=False)
    """The link as a scenario file would have it."""
    rain_mm_h: float = field(compare=False)
    modes: list[Prediction] = field(compare=False)

    def percent_at_most(self, capacity_bps: float) -> float:
        """Returns the percentage of a year for which P.530 leaves the link no more than this."""
        above = (mode for mode in self.modes if mode.capacity_bps > capacity_bps + 1)
        return next((mode.outage_percent for mode in above), 100)


class Design(NamedTuple):
    scheme: str | None = None
    """The label of another scheme, or None for the scenario's own."""
    fits: frozenset[Fit] = frozenset()

    def having(self, fit: Fit) -> "Design":
        return self._replace(fits=self.without(fit.name).fits | {fit})

    def without(self, link: str) -> "Design":
        return self._replace(fits=frozenset(each for each in self.fits if each.name != link))

    @property
    def by_link(self) -> dict[str, Fit]:
        return {each.name: each for each in sorted(self.fits, key=lambda each: each.name)}

    @property
    def new_links(self) -> frozenset[str]:
        return frozenset(each.name for each in self.fits if each.kind == "link")


class _Radios(NamedTuple):
    text: str
    price: float
    kind: Kind
    radios: list[Entry]


class Catalogue:
    def __init__(self, written: Document, case: Case, prices: Prices) -> None:
        self._written = written
        self._numbers = case.link_numbers
        self._prices = prices
        self._loads_bps = planned_loads_bps(case.scenario)
        self.network, self.climate = case.scenario.network, case.scenario.climate
        file = validate(written)[0]
        self._modems = modems_of(written, file)
        self.schemes = {k: price for k, price in prices.schemes.items() if k != file.scheme.name}
        self.fits = cache(self._fits)
        """Returns the fits that can be bought for a link, the cheapest first."""
        self.as_it_is = cache(self._as_it_is)

    def cost(self, design: Design) -> float:
        scheme = self.schemes[design.scheme] if design.scheme else 0
        return scheme + math.fsum(each.price for each in design.fits)

    def document(self, design: Design) -> Document:
        document = copy.deepcopy(self._written)
        entries = document.data["network"]["links"]
        for name, fit in design.by_link.items():
            if name in self._numbers:
                entries[self._numbers[name]] = fit.entry
            else:
                entries.append(fit.entry)
        if design.scheme:
            name, options = split_label(design.scheme)
            document.put(("scheme",), name, "the price list")
            for option in options:
                document.override(option)
        return document

    @cached_property
    def new_links(self) -> dict[str, tuple[str, str]]:
        """The ends of each link that could be built, by the name that it would have."""
        offer, network = self._prices.new_link, self.network
        placed = {name: node.position for name, node in network.nodes.items() if node.position}
        found: dict[str, tuple[str, str]] = {}
        for a, b in combinations(placed, 2) if offer else ():
            if offer and 1 <= math.dist(placed[a], placed[b]) <= offer.range:
                found[unused(f"{a}-{b}-new", found, self._numbers)] = a, b
        return found

    def _as_it_is(self, name: str) -> Fit:
        link, entry = self.network.links[name], self._entry(name)
        return self._fit(link, "", 0, "antennas", entry, self.climate.rain_on(name))

    def _entry(self, name: str) -> Entry:
        return dict(self._written.data["network"]["links"][self._numbers[name]])

    def _fit(
        self, link: Link, text: str, price: float, kind: Kind, entry: Entry, rain_mm_h: float
    ) -> Fit:
        alone = Network(self.network.nodes, {link.name: link})
        climate = replace(self.climate, rain_by_link={link.name: rain_mm_h})
        modes = predict(alone, link.name, climate) if isinstance(link.budget, Radio) else []
        return Fit(link, link.name, text, price, kind, entry, rain_mm_h, modes)

    def _fits(self, name: str) -> list[Fit]:
        if name in self.new_links:
            entry, offers, rain_mm_h = self._new_link(name)
            length_m, needed_bps = None, 0.0
        elif isinstance((link := self.network.links[name]).budget, Radio):
            entry, rain_mm_h, length_m = (
                self._entry(name),
                self.climate.rain_on(name),
                link.length_m,
            )
            needed_bps = min(link.capacity_bps, self._loads_bps[name])
            offers = list(self._refits(entry.pop("carriers", None) or [entry.pop("radio")]))
        else:
            return []
        fits = []
        for text, price, kind, radios in sorted(offers, key=lambda each: each.price):
            changed = entry | ({"carriers": radios} if radios[1:] else {"radio": radios[0]})
            checked = LinkEntry.model_validate(changed).model_copy(update={"length": length_m})
            with suppress(BadInput):  # the budget does not close
                link = radio_link(name, checked, self._modems, self.network)
                if link.capacity_bps >= needed_bps:
                    fits.append(self._fit(link, text, price, kind, changed, rain_mm_h))
        return fits

    def _new_link(self, name: str) -> tuple[Entry, list[_Radios], float]:
        offer, ends = self._prices.new_link, self.new_links[name]
        assert offer
        entry: Entry = {"name": name, "between": list(ends)}
        rain_mm_h = _rain_near(self.network, self.climate, ends)
        if self.climate.rain_by_link:
            entry["rain_climate"] = f"{rain_mm_h:g}mm/h"
        offers = [
            _Radios(f"a new link at {text}", offer.price + extra, "link", [radio])
            for text, extra, radio in self._with_each_dish(offer)
        ]
        return entry, offers, rain_mm_h

    def _refits(self, radios: list[Entry]) -> Iterator[_Radios]:
        parsed = [RadioEntry.model_validate(each) for each in radios]
        for antenna in self._prices.antennas:
            larger = [
                written | {"antenna_gain": f"{gain_dbi:g}dBi"}
                if (gain_dbi := self._gain_dbi(antenna.diameter, each.frequency or 0))
                >= (each.antenna_gain or 0) + _WORTHWHILE_DB
                else written
                for written, each in zip(radios, parsed, strict=True)
            ]
            if larger != radios:
                yield _Radios(f"{antenna.diameter:g} m antennas", antenna.price, "antennas", larger)
        lowest_hz = min(each.frequency or 0 for each in parsed)
        for band in (x for x in self._prices.bands if x.frequency < _LOWER_BAND * lowest_hz):
            for text, extra, radio in self._with_each_dish(band):
                if band.replace is not None:
                    yield _Radios(f"a move to {text}", band.replace + extra, "band", [radio])
                if band.add is not None:
                    text = f"a second carrier at {text}"
                    yield _Radios(text, band.add + extra, "carrier", [*radios, radio])

    def _with_each_dish(self, offer: RadioOffer) -> Iterator[tuple[str, float, Entry]]:
        """Yields the radio with its own dishes and with each larger pair, and what those add."""
        larger = [
            (x.diameter, x.price) for x in self._prices.antennas if x.diameter > offer.diameter
        ]
        for diameter_m, price in [(offer.diameter, 0.0), *larger]:
            if gain_dbi := self._gain_dbi(diameter_m, offer.frequency):
                radio = {
                    "modem": offer.modem,
                    "frequency": f"{offer.frequency / 1e9:g}GHz",
                    "tx_power": f"{offer.tx_power:g}dBm",
                    "antenna_gain": f"{gain_dbi:g}dBi",
                }
                yield f"{offer.frequency / 1e9:g} GHz, with {diameter_m:g} m antennas", price, radio

    def _gain_dbi(self, diameter_m: float, frequency_hz: float) -> float:
        """Returns a dish's gain, or 0 if its beam would be too narrow to use."""
        gain_dbi = round(dish_gain_dbi(diameter_m, frequency_hz), 1)
        return gain_dbi if 0 < gain_dbi <= self._prices.max_gain else 0


def _rain_near(network: Network, climate: Climate, ends: Iterable[str]) -> float:
    near = [dlink.link for end in ends for dlink in network.outgoing[end]]
    rates = [climate.rain_by_link[name] for name in near if name in climate.rain_by_link]
    return round(sum(rates) / len(rates), 1) if rates else climate.rain_mm_h
