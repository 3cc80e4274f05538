"""The fades of a climate, as a source of modelled weather."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from topologies.climate.draws import Floats
from topologies.climate.layout import lay_paths
from topologies.climate.notches import Notches
from topologies.climate.path_rain import Wet, path_rain
from topologies.climate.rarity import rarity
from topologies.climate.statistics import Climate
from topologies.climate.storms import StormModel, Storms
from topologies.network import Link, Network, Point
from topologies.propagation import FadeCurve
from topologies.weather.cells import Cell
from topologies.weather.reception import Fade
from topologies.weather.sampling import Window

_DRIZZLE_MM_H = 1.0


@dataclass(frozen=True)
class Stretch:
    """Which part of a climate's endless weather is played."""

    seed: int
    start_s: float = 0.0


class ClimateFades:
    def __init__(
        self,
        network: Network,
        links: Sequence[Link],
        climate: Climate,
        stretch: Stretch,
        step_s: float,
        harmless_db: Mapping[str, Sequence[float]],
    ) -> None:
        """The links must be radios. Fades within a link's `harmless_db` may be left out."""
        self._links = links
        self._climate = climate
        self._start_s = stretch.start_s
        self._step_s = step_s
        self._model = model = StormModel()
        self._paths = paths = lay_paths(network, links)
        self._storms = Storms(model, stretch.seed, paths.middles, paths.lengths_m.max() / 2)
        self._curves = [climate.curves(network, link.name) for link in links]
        self._rarities = [rarity(model, length_m) for length_m in paths.lengths_m.tolist()]
        self._floors = np.array(
            [self._floor(i, harmless_db.get(link.name, [0])) for i, link in enumerate(links)]
        )
        self._notches = {
            link.name: list(_notches(network, link, climate, stretch.seed))
            for link in links
            if climate.multipath(network, link.name)
        }

    def _floor(self, i: int, harmless_db: Sequence[float]) -> float:
        """Returns the least rain on a link that matters."""
        return self._rarities[i].rain(max(map(FadeCurve.percent, self._curves[i], harmless_db)))

    def over(self, window: Window) -> dict[str, Fade]:
        """Returns the fades. Multipath needs still air, so it does not add to a rain fade."""
        start_s, step_s = float(window.times_s[0]), self._step_s
        first = math.floor(start_s / step_s + 1e-9)
        steps = max(math.ceil(window.end_s / step_s - 1e-9) - first, 1)
        from_s, to_s = self._start_s + first * step_s, self._start_s + window.end_s
        storms, life_s = self._storms.during(from_s, to_s), self._model.cell_life_s
        fades = {}
        for i, wet in path_rain(storms, life_s, self._paths, self._floors, from_s, step_s, steps):
            samples, db = self._fade_db(i, wet, steps)
            fades[self._links[i].name] = Fade(np.maximum((first + samples) * step_s, start_s), db)
        for name, carriers in self._notches.items():
            parts = [fades[name]] if name in fades else []
            for i, notches in enumerate(carriers):
                times_s, db = notches.over(self._start_s + start_s, to_s)
                parts.append(Fade(start_s + times_s, np.eye(len(carriers))[:, [i]] * db))
            fades[name] = reduce(lambda a, b: a.joined(b, np.maximum), parts)
        return fades

    def _fade_db(self, i: int, wet: Wet, steps: int) -> tuple[Floats, Floats]:
        """Returns the samples at which a link's fade may change, and its fade at those."""
        samples = np.union1d(np.append(wet.steps, 0), wet.steps[wet.steps + 1 < steps] + 1)
        percents = self._rarities[i].percent(wet.rain)
        db = np.zeros((len(self._curves[i]), len(samples)))
        db[:, samples.searchsorted(wet.steps)] = [curve.db(percents) for curve in self._curves[i]]
        return samples.astype(float), db

    def heaviest_cells(self, span_s: float, count: int) -> list[Cell]:
        """Returns the heaviest cells near the links, for a map. Their peaks are in mm/h."""
        life_s = self._model.cell_life_s
        to_mm_h = self._climate.rain_mm_h / rarity(self._model, 0).rain(0.01)
        rows, least_mm_h = np.zeros((0, 7)), _DRIZZLE_MM_H
        for storm in self._storms.during(self._start_s, self._start_s + span_s):
            starts_s, peaks = storm.middles_s - life_s / 2 - self._start_s, storm.peaks * to_mm_h
            at, wind = storm.centres - storm.wind * life_s / 2, np.full(len(peaks), storm.wind)
            columns = peaks, at.real, at.imag, storm.sigmas_m, wind.real, wind.imag, starts_s
            shown = (peaks > least_mm_h) & (starts_s > -life_s) & (starts_s < span_s)
            rows = np.vstack([rows, np.column_stack(columns)[shown]])
            if len(rows) > count:
                rows = rows[np.argpartition(-rows[:, 0], count)[:count]]
                least_mm_h = rows[:, 0].min()
        return [
            Cell(peak, Point(x, y), sigma_m, False, (east, north), start_s, start_s + life_s, True)
            for peak, x, y, sigma_m, east, north, start_s in rows.tolist()
        ]


def _notches(network: Network, link: Link, climate: Climate, seed: int) -> Iterator[Notches]:
    """Yields the notches of each carrier. Parallel links and carriers share the air of a hop."""
    levels_dbm, hop = network.full_power_levels_dbm(link.name), repr(sorted(link.ends))
    for (modem, _), level_dbm, multipath in zip(
        link.carriers, levels_dbm, climate.multipath(network, link.name), strict=True
    ):
        margins_db = {level_dbm - mode.threshold_dbm for mode in modem.modes}
        margins_db |= {each - modem.hysteresis_db for each in margins_db}
        yield Notches(multipath, sorted(margins_db), seed, hop)
