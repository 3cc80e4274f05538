"""A network's climate, and the yearly outage that ITU-R P.530 predicts for each link in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from topologies.budgets import Radio
from topologies.climate.multipath import SHORTEST_M, Multipath, Terrain
from topologies.network import Network
from topologies.propagation import COMMONEST_PERCENT, RAREST_PERCENT, FadeCurve

DEFAULT_RAIN_MM_H = 42.0
DEFAULT_ALTITUDE_M = 100.0

ClimateSource = Literal["scenario", "ITU-R P.837", "default"]
Bound = Literal["estimated", "at least", "at most"]


@dataclass(frozen=True)
class Climate:
    rain_mm_h: float = DEFAULT_RAIN_MM_H
    """The rain rate that is exceeded for 0.01 % of the year, on links that have none below."""
    source: ClimateSource = "default"
    rain_by_link: Mapping[str, float] = field(default_factory=dict)
    terrain: Terrain | None = None
    """What multipath depends on. Without it, there is no multipath."""
    altitudes_m: Mapping[str, float] = field(default_factory=dict)
    remedy: str = ""
    """What would give the real climate, if this one is only the default."""

    def rain_on(self, link: str) -> float:
        return self.rain_by_link.get(link, self.rain_mm_h)

    def curves(self, network: Network, link: str) -> list[FadeCurve]:
        """Returns the distribution of rain fades for each carrier of a radio link."""
        length_m, carriers = network.length_m(link), network.links[link].carriers
        assert length_m
        return [
            FadeCurve.of(radio.frequency_hz, radio.tilt_deg, length_m, self.rain_on(link))
            for _, radio in carriers
            if isinstance(radio, Radio)
        ]

    def multipath(self, network: Network, link: str) -> list[Multipath]:
        """Returns the multipath of each carrier of a radio link, or nothing if it has none."""
        length_m, ends = network.length_m(link) or 0, network.links[link].ends
        if not self.terrain or length_m < SHORTEST_M:
            return []
        known_m = [self.altitudes_m[end] for end in ends if end in self.altitudes_m]
        known_m = known_m or [DEFAULT_ALTITUDE_M]
        return [
            Multipath.of(self.terrain, radio.frequency_hz, length_m, (known_m[0], known_m[-1]))
            for _, radio in network.links[link].carriers
            if isinstance(radio, Radio)
        ]

    def __str__(self) -> str:
        rates = [self.rain_mm_h, *self.rain_by_link.values()]
        low, high = (f"{each:.3g}" for each in (min(rates), max(rates)))
        rain = f"{low if low == high else f'{low} to {high}'} mm/h for 0.01 % of the year"
        if self.source == "default":
            return f"The climate is only the DEFAULT, and not this network's: {rain}. {self.remedy}"
        origin = "`rain_climate`" if self.source == "scenario" else "the map of ITU-R P.837"
        return f"The climate is from {origin}: {rain}."


class Prediction(NamedTuple):
    """One capacity that a link can have, and how often it has less."""

    name: str
    capacity_bps: float
    margin_db: float
    """The fade margin of the carrier that is the first to lose this capacity."""
    rain_percent: float
    """The share of a year for which rain takes it, extrapolated beyond P.530's range."""
    multipath_percent: float

    @property
    def outage_percent(self) -> float:
        return min(self.rain_percent + self.multipath_percent, 100)

    @property
    def availability_percent(self) -> float:
        """The availability by P.530, which beyond that method's range is only a `bound`."""
        rain_percent = min(max(round(self.rain_percent, 9), RAREST_PERCENT), COMMONEST_PERCENT)
        outage_percent = min(rain_percent + self.multipath_percent, 100)
        return round(100 - outage_percent, 5) if self.margin_db >= 0 else 0

    @property
    def bound(self) -> Bound:
        if self.margin_db < 0 or RAREST_PERCENT < self.rain_percent < COMMONEST_PERCENT:
            return "estimated"
        return "at least" if self.rain_percent <= RAREST_PERCENT else "at most"


def predict(network: Network, link: str, climate: Climate) -> list[Prediction]:
    """Returns a radio link's capacities, from the lowest up.

    For one carrier these are its ACM modes. Several carriers see the same rain, so they give up
    their modes in a fixed order, and each step of that order is a capacity.
    """
    by_carrier = list(_modes(network, link, climate))
    if len(by_carrier) == 1:
        return by_carrier[0]
    steps = [(i, mode) for i, modes in enumerate(by_carrier) for mode in modes]
    held: dict[int, Prediction] = {}
    predictions = []
    for i, mode in sorted(steps, key=lambda step: step[1].outage_percent):
        if mode.margin_db >= 0:
            held[i] = mode
            modes = [held[each] for each in sorted(held)]
            name, total_bps = " + ".join(m.name for m in modes), sum(m.capacity_bps for m in modes)
            predictions.append(mode._replace(name=name, capacity_bps=total_bps))
    return predictions


def _modes(network: Network, link: str, climate: Climate) -> Iterator[list[Prediction]]:
    levels_dbm, curves = network.full_power_levels_dbm(link), climate.curves(network, link)
    multipath = climate.multipath(network, link)
    for i, (modem, _) in enumerate(network.links[link].carriers):
        margins_db = [levels_dbm[i] - mode.threshold_dbm for mode in modem.modes]
        yield [
            Prediction(
                mode.name,
                mode.capacity_bps,
                margin_db,
                curves[i].percent(margin_db) if margin_db >= 0 else 100,
                multipath[i].percent(margin_db) if multipath and margin_db >= 0 else 0,
            )
            for mode, margin_db in zip(modem.modes, margins_db, strict=True)
        ]
