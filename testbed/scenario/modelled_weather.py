"""Builds a scenario's modelled weather: its climate, rain cells, fog and radar.

All of these fade the links that have a budget and no measured levels, and their fades add up.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from testbed.scenario.document import Document
from testbed.scenario.networks import locate
from testbed.scenario.weather_format import CellEntry, Position, RandomEntry, WeatherEntry
from topologies.budgets import Optics, Radio
from topologies.climate.statistics import Climate
from topologies.errors import some
from topologies.network import Link, Network, Point
from topologies.timeline import Change
from topologies.units import YEAR_S
from topologies.weather.cells import Arrivals, Cell, sigma_for_peak_m
from topologies.weather.clouds import MAX_CLOUDS, Cloud, of_cell, of_radar
from topologies.weather.fades import Fades, Sky
from topologies.weather.radar import Radar
from topologies.weather.reception import Receiver, Source, weather_changes
from topologies.weather.sampling import Sampling

if TYPE_CHECKING:
    from topologies.climate.synthesis import ClimateFades

MAX_STEPS = 20_000_000
MAX_RANDOM_CELLS = 1_000_000
_DAY_S = 86_400
_LONGEST_CLIMATE_STEP_S = 300


def step_of(entry: WeatherEntry, span_s: float) -> float:
    return entry.step or (10 if span_s <= _DAY_S else 60)


def check_cell_count(document: Document, key: str, cells: float) -> None:
    if cells > MAX_RANDOM_CELLS:
        cause = f"that would make over {MAX_RANDOM_CELLS:,} of them"
        raise document.fault(("weather", key, "every"), cause)


def sites_of(document: Document, network: Network, links: Sequence[Link]) -> list[Point]:
    """Returns the positions of the links' ends. Raises BadInput if an end has none."""
    ends = {end: network.nodes[end].position for link in links for end in link.ends}
    if without_position := [name for name, position in ends.items() if position is None]:
        cause = f"weather that is not uniform needs a position for {some(without_position)}"
        raise document.fault(("weather",), cause)
    return [position for position in ends.values() if position]


class ModelledWeather:
    def __init__(
        self,
        document: Document,
        entry: WeatherEntry,
        network: Network,
        climate: Climate,
        duration_s: float,
        radar: Radar | None = None,
    ) -> None:
        """The radar's times must count from the start of the run."""
        self._document = document
        self._entry = entry
        self._network = network
        self._climate = climate
        self._duration_s = duration_s
        self._span_s = duration_s * entry.speed
        self._step_s = step_of(entry, self._span_s)
        self.notes: list[str] = []
        self._sky = sky = Sky(list(self._rain()), list(self._fog()), radar, entry.wet_antennas)
        self._links = self._exposed_links()
        self._radios = [link for link in self._links if isinstance(link.budget, Radio)]
        self._cells = [*sky.rain, *sky.fog] if self._links else []
        is_placed = radar or any(cell.centre for cell in self._cells)
        self._sites = sites_of(document, network, self._links) if is_placed else []
        if entry.wet_antennas and not (entry.rain or entry.storms or radar):
            self.notes.append("`wet_antennas` acts only on radar and rain cells, and there is none")
        if entry.climate and self._radios:
            self.notes += self._climate_notes()

    def _exposed_links(self) -> list[Link]:
        """Returns the links that this weather can fade. Raises BadInput if one lacks a value."""
        entry, network = self._entry, self._network
        has_rain = bool(entry.climate or entry.rain or entry.storms or self._sky.radar)
        has_fog = bool(entry.fog or entry.fog_banks)
        if not (has_rain or has_fog):
            return []
        if self._span_s / self._step_s > MAX_STEPS:
            cause = f"it would take over {MAX_STEPS:,} steps; give a longer `step`"
            raise self._document.fault(("weather",), cause)
        measured = entry.measured.columns if entry.measured else {}
        radios = [
            link for link in network.links.values() if link.modem and link.name not in measured
        ]
        if has_rain and (without_budget := [link.name for link in radios if not link.budget]):
            cause = (
                f"rain cannot act on {some(without_budget)} without `frequency`, "
                "`tx_power` and `antenna_gain`"
            )
            raise self._document.fault(("weather",), cause)
        links = [link for link in radios if link.budget and (has_fog or not link.rf_link)]
        if without_length := [link.name for link in links if not network.length_m(link.name)]:
            cause = f"fog cannot act on {some(without_length)} without a `length` or positions"
            raise self._document.fault(("weather",), cause)
        for is_present, kind, words in (
            (has_rain, Radio, "rain acts only on radio"),
            (has_fog, Optics, "fog acts only on optical"),
        ):
            if is_present and not any(isinstance(link.budget, kind) for link in links):
                self.notes.append(f"{words} links without measured levels, and there is none")
        return links

    def _climate_notes(self) -> Iterator[str]:
        yield str(self._climate)
        ends = dict.fromkeys(end for link in self._radios for end in link.ends)
        if unplaced := [end for end in ends if not self._network.nodes[end].position]:
            yield (
                "these sites have no position, so which links fade together is a guess from "
                f"their lengths: {some(unplaced)}"
            )
        if self._sky.rain or self._sky.radar:
            yield "the other rain adds to the climate's, so links fade more than P.530 predicts"
        if self._step_s > _LONGEST_CLIMATE_STEP_S:
            yield f"a `step` of {self._step_s:g} s makes the climate's fades too long and too few"

    def changes(self, with_levels: bool) -> Iterator[Change]:
        if not self._links:
            return iter(())
        sky, network = self._sky, self._network
        receivers = {link.name: Receiver(network, link) for link in self._links}
        has_climate = bool(self._entry.climate and self._radios)
        # A fade that is harmless by itself may matter in a sum, or to a balancer that reads levels.
        needs_all = with_levels or (has_climate and (sky.rain or sky.radar))
        harmless_db = {} if needs_all else {x: each.harmless_db for x, each in receivers.items()}
        sources: list[Source] = [self._climate_fades(harmless_db).over] if has_climate else []
        if self._cells or sky.radar:
            fades = Fades(network, self._links, sky, harmless_db)
            sources.append(fades.over)
            if fades.beyond_radar:
                beyond = some(fades.beyond_radar)
                self.notes.append(f"the radar does not cover all of {beyond}; the rest stays dry")
        sampling = Sampling(self._cells, sky.radar, self._sites, self._span_s, self._step_s)
        if sampling.needed_step_s:
            self.notes.append(
                f"some cells are too brief or too fast for a step of {self._step_s:g} s, and may "
                f"pass unseen; set `weather.step` to {max(int(sampling.needed_step_s * 1e3), 1)}ms"
            )
        speed = self._entry.speed
        return weather_changes(receivers, sources, sampling.windows(), speed, with_levels)

    def clouds(self) -> Iterator[Cloud]:
        speed, duration_s, network = self._entry.speed, self._duration_s, self._network
        yield from (of_cell(cell, speed, duration_s) for cell in self._cells)
        if self._sky.radar and network.origin and self._links:
            for square in of_radar(self._sky.radar, network.origin, self._sites):
                yield of_cell(square, speed, duration_s)._replace(kind="radar")
        is_mapped = all(node.position for node in network.nodes.values())
        if self._entry.climate and self._radios and is_mapped:
            for cell in self._climate_fades({}).heaviest_cells(self._span_s, MAX_CLOUDS):
                yield of_cell(cell, speed, duration_s)._replace(kind="climate")

    def _climate_fades(self, harmless_db: dict[str, list[float]]) -> "ClimateFades":
        # This is imported late, since it needs SciPy, which a lab's own processes do without.
        from topologies.climate.synthesis import ClimateFades, Stretch

        entry = self._entry.climate
        assert entry
        stretch = Stretch(entry.seed, (entry.year - 1) * YEAR_S + entry.start)
        return ClimateFades(
            self._network, self._radios, self._climate, stretch, self._step_s, harmless_db
        )

    def _cell(self, key: str, i: int, entry: CellEntry, peak: float, size_m: float) -> Cell:
        with self._document.blaming("weather", key, i, "centre"):
            centre = locate(entry.centre or Position(), self._network.origin, "the centre")
        velocity = (entry.velocity.x, entry.velocity.y) if entry.velocity else (0, 0)
        return Cell(
            peak, centre, size_m, key == "fog", velocity, entry.start, entry.end or math.inf
        )

    def _arrivals(self, key: str, entry: RandomEntry, wind: float) -> tuple[Arrivals, list[Point]]:
        check_cell_count(self._document, key, (self._span_s + entry.lifetime) / entry.every)
        links = [link for link in self._network.links.values() if link.budget]
        sites = sites_of(self._document, self._network, links)
        return Arrivals(entry.seed, entry.every, entry.lifetime, wind), sites or [Point(0, 0)]

    def _rain(self) -> Iterator[Cell]:
        for i, rain in enumerate(self._entry.rain):
            yield self._cell(
                "rain", i, rain, rain.peak, rain.sigma or sigma_for_peak_m(rain.peak, rain.width)
            )
        if storms := self._entry.storms:
            arrivals, sites = self._arrivals("storms", storms, storms.wind)
            yield from arrivals.storms(sites, self._span_s, storms.peak, storms.width)

    def _fog(self) -> Iterator[Cell]:
        for i, fog in enumerate(self._entry.fog):
            yield self._cell("fog", i, fog, 1 / fog.visibility, fog.radius)
        if banks := self._entry.fog_banks:
            arrivals, sites = self._arrivals("fog_banks", banks, banks.wind)
            yield from arrivals.fog_banks(sites, self._span_s, banks.visibility, banks.radius)
