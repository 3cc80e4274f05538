"""How often two places are in heavy rain together: measured, and in the synthetic climate.

Each figure is the chance that a second place is over a threshold while a first is. The climate's
rain is taken at the same places as the measurements, and judged in the same way.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

from benchmarks.figures import Figure
from benchmarks.labs import SHARED, are_present
from testbed.sweeps.workers import cores, in_parallel
from topologies.climate.path_rain import Paths, path_rain
from topologies.climate.rarity import rarity
from topologies.climate.storms import StormModel, Storms
from topologies.network import origin_of, project
from topologies.units import YEAR_S

AMSTERDAM = SHARED / "data/rain/amsterdam_gauges_5min.nc"
OPENRAINER = SHARED / "data/cml/netcdf/openrainer_cml_8d.nc"
GOERLITZ = SHARED / "data/rain/goerlitz_gauge_5min.nc"
BANDS_KM = ((2, 5), (5, 10), (10, 20))
FITTED_UNTIL = np.datetime64("2017-05-01")
"""The model was fitted to the gauges before this date, and to no link."""
MINUTES = round(YEAR_S / 60)
_STORMY_MINUTES = 8 * 1440
_WITHIN = {"at_least": 1 / 1.5, "at_most": 1.5}


def places(lats, lons, origin) -> np.ndarray:
    return np.array([complex(*project(*each, origin)) for each in zip(lats, lons, strict=True)])


def synthetic_rain(paths: Paths, percent: float, seed: int, year: int) -> sparse.csr_array:
    """Returns each path's rain by minute, where it is as heavy as for `percent` of the time."""
    model, start_s = StormModel(), year * YEAR_S
    storms = Storms(model, seed, paths.middles, paths.lengths_m.max() / 2)
    floors = np.array([rarity(model, each).rain(percent) for each in paths.lengths_m])
    during = storms.during(start_s, start_s + YEAR_S)
    wet = dict(path_rain(during, model.cell_life_s, paths, floors, start_s, 60, MINUTES))
    rows = np.repeat(list(wet), [len(each.steps) for each in wet.values()])
    steps, rain = map(np.concatenate, zip(*wet.values(), strict=True))
    return sparse.csr_array((rain, (rows, steps)), shape=(len(floors), MINUTES))


def chances(over, pairs: Sequence[np.ndarray], known=None) -> np.ndarray:
    """Returns the chance for each set of pairs. `over` and `known` are by place and time."""
    over = sparse.csr_array(over, dtype=float)
    both = (over @ over.T).toarray()
    either = np.diag(both)[:, None] + 0 * both if known is None else over @ known.T.astype(float)
    return np.array([both[each].sum() / either[each].sum() for each in pairs])


def by_distance(at: np.ndarray) -> list[np.ndarray]:
    km = np.abs(at[:, None] - at) / 1e3
    return [(low < km) & (km <= high) for low, high in BANDS_KM]


def against_gauges(years: int, held_out: bool = True) -> Iterator[Figure]:
    with xr.open_dataset(AMSTERDAM) as data:
        period = (data.time.values >= FITTED_UNTIL) == held_out
        measured, lats, lons = data.rain_rate.values[period].T, data.lat.values, data.lon.values
    at = places(lats, lons, (lats.mean(), lons.mean()))
    paths, known = Paths(at, np.ones(len(at), complex), np.ones(len(at))), ~np.isnan(measured)
    minutes = np.arange(MINUTES)
    to_means = sparse.csr_array((np.full(MINUTES, 0.2), (minutes, minutes // 5)))
    played = in_parallel(
        lambda y: synthetic_rain(paths, 0.6, 2, y) @ to_means, range(years), cores()
    )
    rain = sparse.hstack(played).tocsr()
    for mm_h in (10, 25):
        share = (measured > mm_h).sum() / known.sum()
        threshold = np.sort(rain.data)[-round(share * rain.shape[0] * rain.shape[1])]
        theirs = chances(measured > mm_h, by_distance(at), known)
        ours = chances(rain > threshold, by_distance(at))
        for (low, high), a, b in zip(BANDS_KM, ours, theirs, strict=True):
            what = f"gauges over {mm_h} mm/h, {low} to {high} km: {a:.3f} over {b:.3f}"
            yield Figure(what + " (fitted)" * (not held_out), a / b, "times", **_WITHIN)


def against_links(years: int) -> Iterator[Figure]:
    """Compares OpenRainER's 8 stormy days with the wettest 8 days of each synthetic year."""
    with xr.open_dataset(OPENRAINER) as data:
        loss_db = (data.tsl - data.rsl).isel(sublink_id=0).transpose("cml_id", "time").values
        ends = [(data[f"site_{i}_lat"].values, data[f"site_{i}_lon"].values) for i in (0, 1)]
    usable = (np.isnan(loss_db).mean(axis=1) < 0.2) & (np.ptp(np.nan_to_num(loss_db), axis=1) > 0)
    origin = origin_of(list(zip(*ends[0], strict=True)))
    a, b = (places(*each, origin)[usable] for each in ends)
    paths = Paths((a + b) / 2, np.exp(1j * np.angle(b - a)), np.maximum(np.abs(b - a), 1))
    shared_ends = sum(np.abs(x[:, None] - y) < 30 for x in (a, b) for y in (a, b))
    pairs = [*by_distance(paths.middles), shared_ends == 1]
    theirs = chances(_deepest(np.nan_to_num(loss_db[usable], nan=-np.inf)), pairs)
    wettest = in_parallel(partial(_wettest_days, paths), range(years), cores())
    ours = chances(sparse.hstack(wettest), pairs)
    labels = [*(f"{low} to {high} km apart" for low, high in BANDS_KM), "that share a site"]
    for label, x, y in zip(labels, ours, theirs, strict=True):
        yield Figure(f"links {label}: {x:.3f} over {y:.3f}", x / y, "times", **_WITHIN)


def _wettest_days(paths: Paths, year: int) -> sparse.csr_array:
    rain = synthetic_rain(paths, 0.5, 2, year)
    sums = np.cumsum(rain.sum(axis=0))
    first = int((sums[_STORMY_MINUTES:] - sums[:-_STORMY_MINUTES]).argmax())
    days = rain[:, first : first + _STORMY_MINUTES].toarray()
    return sparse.csr_array(_deepest(days) & (days > 0))


def _deepest(fades: np.ndarray) -> np.ndarray:
    """Returns whether each sample is among the deepest 0.1 % of its link."""
    ranks = (-fades).argsort(axis=1, kind="stable").argsort(axis=1)
    return ranks < round(fades.shape[1] / 1000)


def spread_between_years(years: int) -> Iterator[Figure]:
    """Compares how much the time in heavy rain varies from year to year with Goerlitz's gauge."""
    with xr.open_dataset(GOERLITZ) as data:
        whole = data.rain_rate.sel(time=slice("1993", "2020"))
        measured, numbers = np.nan_to_num(whole.values), whole.time.dt.year.values - 1993
    gauge = Paths(np.zeros(1, complex), np.ones(1, complex), np.ones(1))
    played = in_parallel(partial(_five_minute_means, gauge), range(years), cores())
    rain, own = np.concatenate(played), np.repeat(range(years), len(played[0]))
    for percent in (1, 0.1, 0.01):
        ours, theirs = (
            np.bincount(year, rates > np.percentile(rates, 100 - percent))
            for rates, year in ((rain, own), (measured, numbers))
        )
        a, b = (each.std(ddof=1) / each.mean() for each in (ours, theirs))
        what = f"spread between years at {percent:g} %: {a:.2f} over {b:.2f}"
        yield Figure(what, a / b, "times", **_WITHIN)


def _five_minute_means(gauge: Paths, year: int) -> np.ndarray:
    rain = synthetic_rain(gauge, 3, 2, year).toarray()
    return rain.reshape(-1, 5).mean(axis=1).astype(np.float32)


def joint() -> Iterator[Figure]:
    """the climate's joint fades and its spread between years, over what was measured"""
    if are_present(AMSTERDAM):
        yield from against_gauges(100)
    if are_present(OPENRAINER):
        yield from against_links(40)
    if are_present(GOERLITZ):
        yield from spread_between_years(200)
