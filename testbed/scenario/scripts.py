"""Turns a scenario's weather into the script that the radios play.

Weather comes from three kinds of source. Measured levels drive their links directly. Modelled
weather (rain cells, fog and radar) is summed, sampled in steps, and turned into fades on the other
links. Obscurations cut FSO links outright. Each source yields changes to directed links, whose
times are converted from weather time to run time. The physics is in `topologies.weather`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from testbed.scenario.document import Document
from testbed.scenario.measured_weather import load_levels
from testbed.scenario.networks import locate
from testbed.scenario.radar_weather import load_radar
from testbed.scenario.weather_format import (
    CellEntry,
    Position,
    RandomEntry,
    WeatherEntry,
)
from topologies.budgets import Optics, Radio
from topologies.errors import some
from topologies.instants import instant_text, parse_instant, parse_zone
from topologies.network import Link, Network, Point
from topologies.timeline import Change, ChangeSource, LinkState, follow_levels
from topologies.weather.cells import Cell, Climate, sigma_for_peak_m
from topologies.weather.clouds import Cloud, of_cell, of_radar
from topologies.weather.fades import Fades, Sky
from topologies.weather.idle import dark_stretch_s
from topologies.weather.measured import Levels
from topologies.weather.obscurations import obscured_intervals, random_patches
from topologies.weather.radar import Radar
from topologies.weather.sampling import Sampling

MAX_STEPS = 20_000_000
MAX_RANDOM_CELLS = 1_000_000
_DAY_S = 86_400


class Weather:
    """A scenario's weather. It reads its data files at once, since they may set the duration."""

    def __init__(self, document: Document, entry: WeatherEntry, network: Network, folder: Path):
        self._document = document
        self._entry = entry
        self._network = network
        self.notes: list[str] = []
        self.data_files: dict[str, Callable[[Path], None]] = {}
        self.duration_s: float | None = None
        self.clouds: list[Cloud] = []
        self.start_s: float | None = None
        """The date and time at which recorded weather starts to play, in seconds since 1970."""
        self.dark_s: dict[str, float] = {}
        """The links that receive nothing while the weather plays, and for how long in all."""
        self._levels: Levels | None = None
        self._radar: Radar | None = None
        if entry.measured:
            self._levels = load_levels(document, network, entry.measured, folder, self.notes)
        if entry.radar:
            self._radar = load_radar(document, network, entry.radar, folder, self.notes)
        if self._levels or self._radar:
            self._start_s, end_s = self._window()
            self.start_s = self._start_s
            self.duration_s = (end_s - self._start_s) / entry.speed
            self.dark_s = self._dark_stretches_s(end_s)
            self._trim(self._start_s, end_s)

    def _dark_stretches_s(self, end_s: float) -> dict[str, float]:
        levels, entry, stretches = self._levels, self._entry.measured, {}
        for name, pair in entry.columns.items() if levels and entry else ():
            modem = self._network.links[name].modem
            assert levels
            assert modem
            lowest_dbm, window_s = modem.modes[0].threshold_dbm, (self._start_s, end_s)
            stretches[name] = max(
                dark_stretch_s(levels.times_s, levels.columns_dbm[each], lowest_dbm, window_s)
                for each in pair
            )
        return {name: dark_s for name, dark_s in stretches.items() if dark_s}

    def _window(self) -> tuple[float, float]:
        """Returns the start and end of the period to play, which all the data files must cover."""
        entry, sources = self._entry, [each for each in (self._levels, self._radar) if each]
        first_s = max(float(each.times_s[0]) for each in sources)
        last_s = min(each.end_s for each in sources)
        dates = next(
            (each.dates for each in (entry.measured, entry.radar) if each and each.dates), None
        )
        zone_name = entry.measured.time_zone if entry.measured else None
        zone = parse_zone(zone_name) if zone_name else UTC
        if first_s >= last_s:
            raise self._document.fault(("weather",), "its files cover no stretch of time together")
        bounds = []
        for key, text, default_s in (("from", entry.start, first_s), ("to", entry.end, last_s)):
            try:
                bounds.append(parse_instant(text, dates, zone) if text else default_s)
            except ValueError as error:
                raise self._document.fault(("weather", key), str(error)) from error
            if not first_s <= bounds[-1] <= last_s:
                span = f"{instant_text(first_s)} to {instant_text(last_s)}"
                raise self._document.fault(("weather", key), f"the measurements cover only {span}")
        if bounds[0] >= bounds[1]:
            raise self._document.fault(("weather", "to"), "the weather must end after it starts")
        return bounds[0], bounds[1]

    def _trim(self, start_s: float, end_s: float) -> None:
        """Trims the data to the period played, and points the document at the saved copies."""
        written = self._document.data["weather"]
        written |= {"from": instant_text(start_s), "to": instant_text(end_s)}
        if self._levels and self._entry.measured:
            self._levels = self._levels.window(start_s, end_s, self._entry.measured.missing)
            self.data_files["levels.csv"] = self._levels.save
            written["measured"]["file"] = "levels.csv"
        if self._radar:
            self._radar = self._radar.window(start_s, end_s)
            self.data_files |= {
                "radar.csv": self._radar.save_frames,
                "radar-grid.csv": self._radar.save_grid,
            }
            written["radar"] = {"file": "radar.csv", "grid": "radar-grid.csv"}

    def changes(self, network: Network, duration_s: float, with_levels: bool) -> list[Change]:
        """Returns the changes to the links of `network`, which are those in service."""
        self._network = network
        modelled = self._modelled(duration_s, with_levels)
        return [*self._measured(with_levels), *modelled, *self._obscured(duration_s)]

    def _obscured(self, duration_s: float) -> Iterator[Change]:
        entry, speed, network = self._entry.obscurations, self._entry.speed, self._network
        if not entry:
            return
        links = [link for link in network.links.values() if isinstance(link.budget, Optics)]
        if not links:
            self.notes.append("obscurations act only on optical links, and there is none")
            return
        span_s = duration_s * speed
        self._check_cell_count("obscurations", span_s / entry.every)
        patches = list(
            random_patches(
                self._sites(links), span_s, entry.every, entry.lasts, entry.covers, entry.seed
            )
        )
        for (start_s, end_s), centre, radius_m in patches:
            disc = Cell(1, centre, radius_m, disc=True, start_s=start_s, end_s=end_s)
            self.clouds.append(of_cell(disc, speed, duration_s))
        for link in links:
            for start_s, end_s in obscured_intervals(patches, *self._sites([link])):
                for dlink in link.directed_links:
                    yield Change(
                        start_s / speed, dlink, state=LinkState.OBSCURED, cause=ChangeSource.WEATHER
                    )
                    yield Change(
                        end_s / speed, dlink, state=LinkState.UP, cause=ChangeSource.WEATHER
                    )

    def _check_cell_count(self, key: str, cells: float) -> None:
        if cells > MAX_RANDOM_CELLS:
            cause = f"that would make over {MAX_RANDOM_CELLS:,} of them"
            raise self._document.fault(("weather", key, "every"), cause)

    def _measured(self, with_levels: bool) -> Iterator[Change]:
        entry, levels = self._entry.measured, self._levels
        if not entry or not levels:
            return
        times_s = (levels.times_s - self._start_s) / self._entry.speed
        for name, pair in entry.columns.items():
            if not (link := self._network.links.get(name)):
                continue
            for dlink, column in zip(link.directed_links, pair, strict=True):
                levels_dbm = levels.filled(column, entry.missing)
                yield from follow_levels(
                    link, [dlink], times_s, levels_dbm, link.capacity_bps, with_levels
                )
        if empty := [name for name, values in levels.columns_dbm.items() if np.isnan(values).all()]:
            taken_as = "an outage" if entry.missing == "outage" else "a clear sky"
            self.notes.append(f"no sample in column {some(empty)}: taken as {taken_as}")

    def _modelled(self, duration_s: float, with_levels: bool) -> Iterator[Change]:
        entry, network = self._entry, self._network
        span_s = duration_s * entry.speed
        step_s = entry.step or (10 if span_s <= _DAY_S else 60)
        radar = self._radar and replace(
            self._radar,
            times_s=self._radar.times_s - self._start_s,
            end_s=self._radar.end_s - self._start_s,
        )
        sky = Sky(list(self._rain(span_s)), list(self._fog(span_s)), radar)
        has_rain = bool(entry.rain or entry.storms or radar)
        has_fog = bool(entry.fog or entry.fog_banks)
        if not (has_rain or has_fog):
            return
        if span_s / step_s > MAX_STEPS:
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
        if not links:
            return
        cells = [*sky.rain, *sky.fog]
        sites = self._sites(links) if radar or any(cell.centre for cell in cells) else []
        self.clouds += [of_cell(cell, entry.speed, duration_s) for cell in cells]
        if radar and network.origin:
            squares = of_radar(radar, network.origin, sites)
            self.clouds += [
                of_cell(each, entry.speed, duration_s)._replace(kind="radar") for each in squares
            ]
        fades = Fades(network, links, sky)
        if fades.beyond_radar:
            self.notes.append(
                f"the radar does not cover all of {some(fades.beyond_radar)}; the rest stays dry"
            )
        sampling = Sampling(cells, radar, sites, span_s, step_s)
        if sampling.needed_step_s:
            self.notes.append(
                f"some cells are too brief or too fast for a step of {step_s:g} s, and may pass "
                f"unseen; set `weather.step` to {max(int(sampling.needed_step_s * 1e3), 1)}ms"
            )
        yield from fades.changes(sampling, entry.speed, with_levels)

    def _sites(self, links: list[Link]) -> list[Point]:
        """Returns the positions of the links' ends. Raises BadInput if an end has none."""
        ends = {end: self._network.nodes[end].position for link in links for end in link.ends}
        if without_position := [name for name, position in ends.items() if position is None]:
            cause = f"weather that is not uniform needs a position for {some(without_position)}"
            raise self._document.fault(("weather",), cause)
        return [position for position in ends.values() if position]

    def _cell(self, key: str, i: int, entry: CellEntry, peak: float, size_m: float) -> Cell:
        with self._document.blaming("weather", key, i, "centre"):
            centre = locate(entry.centre or Position(), self._network.origin, "the centre")
        velocity = (entry.velocity.x, entry.velocity.y) if entry.velocity else (0, 0)
        return Cell(
            peak, centre, size_m, key == "fog", velocity, entry.start, entry.end or math.inf
        )

    def _climate(
        self, key: str, entry: RandomEntry, wind: float, span_s: float
    ) -> tuple[Climate, list[Point]]:
        self._check_cell_count(key, (span_s + entry.lifetime) / entry.every)
        sites = self._sites([link for link in self._network.links.values() if link.budget])
        return Climate(entry.seed, entry.every, entry.lifetime, wind), sites or [Point(0, 0)]

    def _rain(self, span_s: float) -> Iterator[Cell]:
        for i, rain in enumerate(self._entry.rain):
            yield self._cell(
                "rain", i, rain, rain.peak, rain.sigma or sigma_for_peak_m(rain.peak, rain.width)
            )
        if storms := self._entry.storms:
            climate, sites = self._climate("storms", storms, storms.wind, span_s)
            yield from climate.storms(sites, span_s, storms.peak, storms.width)

    def _fog(self, span_s: float) -> Iterator[Cell]:
        for i, fog in enumerate(self._entry.fog):
            yield self._cell("fog", i, fog, 1 / fog.visibility, fog.radius)
        if banks := self._entry.fog_banks:
            climate, sites = self._climate("fog_banks", banks, banks.wind, span_s)
            yield from climate.fog_banks(sites, span_s, banks.visibility, banks.radius)
