"""Turns rain cells, radar and fog into fades.

Each link is divided into short segments. At each sample time, the intensities of all cells and of
the radar are added up at the middle of each segment, converted to dB/km (see `propagation`), and
integrated along the link. `reception` turns those fades into changes of capacity.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from topologies.budgets import Radio
from topologies.network import Link, Network
from topologies.propagation import fog_db_per_km, rain_coefficients, wet_antenna_db
from topologies.weather.cells import Cell
from topologies.weather.radar import Radar
from topologies.weather.reception import Fade
from topologies.weather.sampling import Window

SPACING_M = 100.0
"""The longest segment of a link. Each segment has the weather at its middle."""

_MAX_SEGMENTS = 1000
_BATCH_SIZE = 256

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Sky:
    """All the weather of a run, in weather time. Rain fades RF links, and fog fades FSO links."""

    rain: Sequence[Cell] = ()
    fog: Sequence[Cell] = ()
    radar: Radar | None = None
    wets_antennas: bool = False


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

    def __init__(
        self,
        network: Network,
        links: Sequence[Link],
        sky: Sky,
        harmless_db: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """`over` may leave out a fade that is within each carrier's `harmless_db`."""
        self._wets_antennas = sky.wets_antennas
        self._network = network
        self._links = links
        self._cells = {True: _CellIndex(sky.rain), False: _CellIndex(sky.fog)}
        self._is_radio = np.array([isinstance(link.budget, Radio) for link in links])
        self._points = [self._segment_midpoints(link) for link in links]
        self._low = np.array([points.min(axis=0) for points in self._points])
        self._high = np.array([points.max(axis=0) for points in self._points])
        self._coefficients = {
            i: [
                rain_coefficients(radio.frequency_hz, radio.tilt_deg)
                for _, radio in link.carriers
                if isinstance(radio, Radio)
            ]
            for i, link in enumerate(links)
            if isinstance(link.budget, Radio)
        }
        self._harmless_mm_h = np.zeros(len(links))
        """The uniform rain below which each link's fade does not matter."""
        if harmless_db and not (sky.radar or sky.wets_antennas):
            for i, carriers in self._coefficients.items():
                km, fades_db = self._length_m(links[i]) / 1e3, harmless_db[links[i].name]
                self._harmless_mm_h[i] = min(
                    (db / km / k) ** (1 / alpha)
                    for (k, alpha), db in zip(carriers, fades_db, strict=True)
                )
        self._was_wet = np.zeros(len(links), bool)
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
        """Returns the fade of each link's first carrier at each time, as `by_carrier` does."""
        return {name: db[0] for name, db in self.by_carrier(times_s).items()}

    def by_carrier(self, times_s: Floats) -> dict[str, Floats]:
        """Returns each link's fade in dB by carrier and time, unless no weather is near it."""
        return self._fades_db(times_s, np.ones((len(times_s), len(self._links)), bool))

    def over(self, window: Window) -> dict[str, Fade]:
        """Returns the fades that matter. Windows must come in order."""
        parts: dict[str, list[Fade]] = {}
        batches = np.split(window.times_s, range(_BATCH_SIZE, len(window.times_s), _BATCH_SIZE))
        faded: dict[str, Floats] = {}
        for times_s in batches:
            before, faded = faded, self._fades_db(times_s, self._wanted(times_s))
            for name in before.keys() - faded.keys():
                parts[name].append(Fade(times_s[:1], 0 * before[name][:, :1]))
            for name, db in faded.items():
                if name not in parts and times_s[0] > window.times_s[0]:
                    parts[name] = [Fade(window.times_s[:1], 0 * db[:, :1])]
                is_new = np.append(True, db[0, 1:] != db[0, :-1])
                parts.setdefault(name, []).append(Fade(times_s[is_new], db[:, is_new]))
        return {
            name: Fade(*map(np.hstack, zip(*each, strict=True))) for name, each in parts.items()
        }

    def _wanted(self, times_s: Floats) -> Flags:
        """Returns, by time and link, whether the fade may matter, or did at the sample before."""
        most_mm_h = np.zeros((len(times_s), len(self._links)))
        for cell, life in self._cells[True].during(times_s):
            most_mm_h[life] += cell.greatest(times_s[life], self._low, self._high)
        is_wet = np.vstack([self._was_wet, most_mm_h >= self._harmless_mm_h])
        self._was_wet = is_wet[-1]
        return np.asarray(is_wet[1:] | is_wet[:-1])

    def _fades_db(self, times_s: Floats, wanted: Flags) -> dict[str, Floats]:
        """Returns the fades where they are wanted, by time and link. Elsewhere they are 0."""
        fields: dict[int, Floats] = {}
        if self._radar:
            frames = np.maximum(self._radar.times_s.searchsorted(times_s, side="right") - 1, 0)
            covered = ((times_s >= self._radar.times_s[0]) & (times_s < self._radar.end_s))[:, None]
            fields = {i: rain[frames] * covered for i, rain in self._radar_rain.items()}
        for on_radios, cells in self._cells.items():
            for cell, life in cells.during(times_s):
                near = (self._is_radio == on_radios) & wanted[life].any(axis=0)
                if cell.centre is not None:
                    track = cell.centres(times_s[life][[0, -1]])
                    near &= (self._low <= track.max(axis=0) + cell.reach_m).all(axis=1)
                    near &= (self._high >= track.min(axis=0) - cell.reach_m).all(axis=1)
                for i in np.flatnonzero(near).tolist():
                    if i not in fields:
                        fields[i] = np.zeros((len(times_s), len(self._points[i])))
                    rows = life.start + np.flatnonzero(wanted[life, i])
                    fields[i][rows] += cell.intensity(times_s[rows], self._points[i])
        return {
            self._links[i].name: self._integrate(i, field) for i, field in sorted(fields.items())
        }

    def _integrate(self, i: int, field: Floats) -> Floats:
        link, wet = self._links[i], field > 0
        db_per_km = np.zeros((len(link.carriers), *field.shape))
        if isinstance(link.budget, Radio):
            for carrier, (k, alpha) in zip(db_per_km, self._coefficients[i], strict=True):
                carrier[wet] = k * field[wet] ** alpha
        elif link.budget:
            db_per_km[0][wet] = fog_db_per_km(1 / field[wet], link.budget.wavelength_m)
        fades_db: Floats = db_per_km.mean(axis=2) * self._length_m(link) / 1e3
        if self._wets_antennas and isinstance(link.budget, Radio):
            fades_db += wet_antenna_db(field[:, [0, -1]]).mean(axis=1)
        return fades_db
