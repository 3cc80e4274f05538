"""Turns a scenario's weather into the script that the radios play.

Weather comes from three kinds of source. Measured levels drive their links directly. Modelled
weather (see `modelled_weather`) is summed, sampled in steps, and turned into fades on the other
links. Obscurations cut FSO links outright. Each source yields changes to directed links, whose
times are converted from weather time to run time. The physics is in `topologies.weather`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path

import numpy as np

from testbed.scenario.document import Document
from testbed.scenario.measured_weather import load_levels
from testbed.scenario.modelled_weather import ModelledWeather, check_cell_count, sites_of
from testbed.scenario.radar_weather import load_radar
from testbed.scenario.weather_format import (
    WeatherEntry,
)
from topologies.budgets import Optics
from topologies.climate.statistics import Climate
from topologies.errors import some
from topologies.instants import instant_text, parse_instant, parse_zone
from topologies.network import Network
from topologies.timeline import Change, ChangeSource, LinkState, follow_levels
from topologies.weather.cells import Cell
from topologies.weather.clouds import Cloud, of_cell
from topologies.weather.idle import dark_stretch_s
from topologies.weather.measured import Levels
from topologies.weather.obscurations import obscured_intervals, random_patches
from topologies.weather.radar import Radar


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

    def changes(
        self, network: Network, climate: Climate, duration_s: float, with_levels: bool
    ) -> list[Change]:
        """Returns the changes to the links of `network`, which are those in service."""
        self._network = network
        return [
            *self._measured(with_levels),
            *self._modelled(climate, duration_s, with_levels),
            *self._obscured(duration_s),
        ]

    def _obscured(self, duration_s: float) -> Iterator[Change]:
        entry, speed, network = self._entry.obscurations, self._entry.speed, self._network
        if not entry:
            return
        links = [link for link in network.links.values() if isinstance(link.budget, Optics)]
        if not links:
            self.notes.append("obscurations act only on optical links, and there is none")
            return
        span_s = duration_s * speed
        check_cell_count(self._document, "obscurations", span_s / entry.every)
        sites = partial(sites_of, self._document, network)
        patches = list(
            random_patches(sites(links), span_s, entry.every, entry.lasts, entry.covers, entry.seed)
        )
        for (start_s, end_s), centre, radius_m in patches:
            disc = Cell(1, centre, radius_m, disc=True, start_s=start_s, end_s=end_s)
            self.clouds.append(of_cell(disc, speed, duration_s))
        for link in links:
            for start_s, end_s in obscured_intervals(patches, *sites([link])):
                for dlink in link.directed_links:
                    yield Change(
                        start_s / speed, dlink, state=LinkState.OBSCURED, cause=ChangeSource.WEATHER
                    )
                    yield Change(
                        end_s / speed, dlink, state=LinkState.UP, cause=ChangeSource.WEATHER
                    )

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

    def _modelled(self, climate: Climate, duration_s: float, with_levels: bool) -> list[Change]:
        radar = self._radar and replace(
            self._radar,
            times_s=self._radar.times_s - self._start_s,
            end_s=self._radar.end_s - self._start_s,
        )
        weather = ModelledWeather(
            self._document, self._entry, self._network, climate, duration_s, radar
        )
        changes = list(weather.changes(with_levels))
        self.clouds += weather.clouds()
        self.notes += weather.notes
        return changes
