"""Turns rain and fog into fades, and fades into changes of link capacity.

Each link is divided into short segments. At each sample time, the intensities of all cells and of
the radar are added up at the middle of each segment, converted to dB/km (see `propagation`), and
integrated along the link. The clear-sky level minus that fade is the received level, from which the
link's modem picks its ACM mode.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from topologies.budgets import Radio
from topologies.network import Link, Network
from topologies.propagation import fog_db_per_km, rain_coefficients
from topologies.timeline import Change, follow_levels
from topologies.weather.cells import Cell
from topologies.weather.radar import Radar
from topologies.weather.sampling import Sampling

SPACING_M = 100.0
"""The longest segment of a link. Each segment has the weather at its middle."""

_MAX_SEGMENTS = 1000

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Sky:
    """All the weather of a run, in weather time. Rain fades RF links, and fog fades FSO links."""

    rain: Sequence[Cell] = ()
    fog: Sequence[Cell] = ()
    radar: Radar | None = None


class _CellIndex:
    """An index that finds the few cells, of a year's thousands, that are alive at given times."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._starts_s = np.array([cell.start_s for cell in cells])
        self._ends_s = np.array([cell.end_s for cell in cells])

    def during(self, times_s: Floats) -> Iterator[tuple[Cell, slice]]:
        for i in np.flatnonzero(
            (self._starts_s <= times_s[-1]) & (self._ends_s > times_s[0])
        ).tolist():
            first, last = times_s.searchsorted([self._starts_s[i], self._ends_s[i]])
            if first < last:
                yield self._cells[i], slice(first, last)


class Fades:
    """Computes the fades that a sky causes on some links, each of which must have a link budget."""

    def __init__(self, network: Network, links: Sequence[Link], sky: Sky) -> None:
        self._network = network
        self._links = links
        self._cells = {True: _CellIndex(sky.rain), False: _CellIndex(sky.fog)}
        self._is_radio = np.array([isinstance(link.budget, Radio) for link in links])
        self._points = [self._segment_midpoints(link) for link in links]
        self._low = np.array([points.min(axis=0) for points in self._points])
        self._high = np.array([points.max(axis=0) for points in self._points])
        self._coefficients = {
            i: rain_coefficients(link.budget.frequency_hz, link.budget.tilt_deg)
            for i, link in enumerate(links)
            if isinstance(link.budget, Radio)
        }
        self._radar = sky.radar
        self._radar_rain: dict[int, Floats] = {}
        self.beyond_radar: list[str] = []
        """The links that lie partly outside the radar's grid. The radar adds no rain there."""
        if sky.radar and network.origin and self._coefficients:
            points = [self._points[i] for i in self._coefficients]
            whole = sky.radar.over(np.concatenate(points), network.origin)
            parts = np.split(whole, np.cumsum([len(each) for each in points[:-1]]), axis=1)
            for i, rain in zip(self._coefficients, parts, strict=True):
                self._radar_rain[i] = np.nan_to_num(rain)
                self.beyond_radar += [links[i].name] if np.isnan(rain).any() else []

    def _segment_midpoints(self, link: Link) -> Floats:
        a, b = (np.array(self._network.nodes[end].position or (0.0, 0.0)) for end in link.ends)
        count = min(math.ceil(self._length_m(link) / SPACING_M), _MAX_SEGMENTS)
        points: Floats = a + np.outer((np.arange(count) + 0.5) / count, b - a)
        return points

    def _length_m(self, link: Link) -> float:
        length_m = self._network.length_m(link.name)
        assert length_m
        return length_m

    def at(self, times_s: Floats) -> dict[str, Floats]:
        """Returns each link's fade in dB at each time, omitting links that no weather is near."""
        fields: dict[int, Floats] = {}
        if self._radar:
            frames = np.maximum(self._radar.times_s.searchsorted(times_s, side="right") - 1, 0)
            covered = ((times_s >= self._radar.times_s[0]) & (times_s < self._radar.end_s))[:, None]
            fields = {i: rain[frames] * covered for i, rain in self._radar_rain.items()}
        for on_radios, cells in self._cells.items():
            for cell, life in cells.during(times_s):
                near = self._is_radio == on_radios
                if cell.centre is not None:
                    track = cell.centres(times_s[life][[0, -1]])
                    near &= (self._low <= track.max(axis=0) + cell.reach_m).all(axis=1)
                    near &= (self._high >= track.min(axis=0) - cell.reach_m).all(axis=1)
                for i in np.flatnonzero(near).tolist():
                    if i not in fields:
                        fields[i] = np.zeros((len(times_s), len(self._points[i])))
                    fields[i][life] += cell.intensity(times_s[life], self._points[i])
        return {
            self._links[i].name: self._integrate(i, field) for i, field in sorted(fields.items())
        }

    def _integrate(self, i: int, field: Floats) -> Floats:
        link, wet = self._links[i], field > 0
        db_per_km = np.zeros_like(field)
        if isinstance(link.budget, Radio):
            k, alpha = self._coefficients[i]
            db_per_km[wet] = k * field[wet] ** alpha
        elif link.budget:
            db_per_km[wet] = fog_db_per_km(1 / field[wet], link.budget.wavelength_m)
        fades_db: Floats = db_per_km.mean(axis=1) * self._length_m(link) / 1e3
        return fades_db

    def changes(self, sampling: Sampling, speed: float, with_levels: bool) -> Iterator[Change]:
        """Yields the changes that the weather causes, in run time and in order for each link.

        Both directions of a link fade alike.
        """
        clear_dbm = {link.name: self._network.clear_level_dbm(link.name) for link in self._links}
        now_bps = {link.name: link.capacity_bps for link in self._links}
        # These links' last level was below the clear-sky one, or has not been yielded yet.
        disturbed = set(now_bps)
        for times_s in sampling.batches():
            fades = self.at(times_s)
            for name in sorted(disturbed | fades.keys()):
                link, fades_db = self._network.links[name], fades.get(name, np.zeros(1))
                levels_dbm = clear_dbm[name] - fades_db
                for change in follow_levels(
                    link,
                    link.directed_links,
                    times_s / speed,
                    levels_dbm,
                    now_bps[name],
                    with_levels,
                ):
                    if change.capacity_bps is not None:
                        now_bps[name] = change.capacity_bps
                    yield change
            disturbed = {name for name, fades_db in fades.items() if fades_db[-1]}
