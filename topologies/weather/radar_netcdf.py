"""Reads a radar's frames from a NetCDF file, in CF's and OpenSense's conventions.

The rain is a variable over time and two more dimensions. `radar_grids` finds where its cells lie,
and `rain_units` says what its values are. Rates, sums and reflectivities all become mm/h. Files
often leave the unit or a sum's interval unsaid, and a wrong guess there changes every fade, so each
assumption gets a note that names the key that settles it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from topologies.errors import BadInput
from topologies.instants import DateOrder
from topologies.netcdf import Floats, Variable, open_netcdf
from topologies.netcdf_times import Times, find_time, read_time
from topologies.weather.measured import end_of
from topologies.weather.radar import Radar
from topologies.weather.radar_grids import Grid, apart_m
from topologies.weather.rain_units import RainUnit, Rate, Reflectivity, Sum, parse_rain_unit

MAX_WHOLE_CELLS = 10_000
"""Of a grid with more cells, only the part around the network is read."""
_REFLECTIVITY = re.compile(r"dbz|reflectivity", re.IGNORECASE)
_JITTER = 1.1
"""A frame may come this much later than its interval implies, without a gap before it."""


@dataclass(frozen=True)
class RadarHints:
    """What the user says of a file, which overrules what the file says of itself."""

    variable: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    unit: str | None = None
    z_r: tuple[float, float] | None = None
    """The a and b of Z = a R^b."""
    dates: DateOrder | None = None


def read_radar_netcdf(
    path: Path, hints: RadarHints, notes: list[str], sites: Sequence[tuple[float, float]] = ()
) -> Radar:
    """`sites` are the latitudes and longitudes around which the rain is needed."""
    own: list[str] = []
    with open_netcdf(path) as file:
        # A name means the variable that is nearest to the root.
        variables = {each.path: each for each in file.variables}
        for each in file.variables:
            variables.setdefault(each.name, each)
        if not (time := find_time(variables)):
            raise BadInput(f"{path}: radar needs a variable `time`, among {', '.join(variables)}")
        rain = _rain(file.variables, variables, time, hints)
        variables |= next(g for g in file.groups if rain in g.variables.values()).variables
        time = find_time({name: x for name, x in variables.items() if "/" not in name}) or time
        sizes = _grid_sizes(rain, time)
        times = read_time(time, variables, hints.dates, own)
        unit = _unit(rain, times, hints, own)
        places = Grid(rain, sizes, variables).places(hints.latitude, hints.longitude, own)
        part = _around(places, sites, own)
        places = places[part]
        values = rain.numbers(dict(zip(sizes, part, strict=True)))
        sizes = {**(time.sizes or {"": 1}), **dict(zip(sizes, places.shape, strict=False))}
        radar = _radar(rain, rain.arranged(values, sizes), places, times, unit, hints, own)
        if unread := file.unread:
            own.append(f"did not use the variables {', '.join(unread)}")
    notes += [f"{path.name}: {each}" for each in own]
    return radar


def _grid_sizes(field: Variable, time: Variable) -> dict[str, int]:
    """Returns a field's dimensions besides time. One of length 1, such as a height, may go."""
    sizes = {name: size for name, size in field.sizes.items() if name not in time.sizes}
    for name in [name for name, size in sizes.items() if size == 1][: max(len(sizes) - 2, 0)]:
        del sizes[name]
    return sizes


def _rain(
    candidates: Sequence[Variable], named: Mapping[str, Variable], time: Variable, hints: RadarHints
) -> Variable:
    fields = [
        each
        for each in candidates
        if time.sizes.keys() <= each.sizes.keys()
        and len(_grid_sizes(each, time)) == 2
        and all(each.sizes.values())
        and not each.is_text
        and not re.fullmatch(r"(?i)(lat|lon)(g?itude)?s?|.*_(bnds|bounds)", each.name)
    ]
    if hints.variable:
        chosen = [each for each in fields if each is named.get(hints.variable)]
    else:
        rates = [each for each in fields if each.unit.casefold().startswith(("mm", "kg", "sum"))]
        chosen = rates if len(fields) > 1 and all(x.unit for x in fields) else fields
    if len(chosen) == 1:
        return chosen[0]
    if not fields:
        shapes = ", ".join(f"{x.path}({', '.join(x.sizes)})" for x in candidates[:20])
        raise BadInput(
            f"{time.file.path}: the rain must be a variable with values over time and the two "
            f"dimensions of a grid, and it has {shapes}"
        )
    names = ", ".join(each.path for each in fields)
    raise BadInput(f"{time.file.path}: name the rain with `variable`, one of: {names}")


def _step_s(times: Times) -> float | None:
    steps = np.diff(np.unique(times.starts_s[~np.isnan(times.starts_s)]))
    return float(np.median(steps)) if steps.size else None


def _unit(rain: Variable, times: Times, hints: RadarHints, notes: list[str]) -> RainUnit:
    stated, text = parse_rain_unit(rain.unit), hints.unit or rain.unit
    unit = parse_rain_unit(text)
    description = f"{rain.name} {rain.attribute('standard_name')} {rain.attribute('long_name')}"
    if text and not unit:
        raise rain.fault(
            f"{text!r} is not a unit of rain; say what the values are with `unit`, such as mm/h, "
            "mm/5min, mm for each frame's sum, or dBZ"
        )
    if stated and stated != unit:
        notes.append(f"took {rain.name!r} as {text}, by `unit`, although it says {rain.unit!r}")
    if not unit and (hints.z_r or _REFLECTIVITY.search(description)):
        unit = Reflectivity()
    if isinstance(unit, Reflectivity) != bool(hints.z_r):
        raise rain.fault(
            f"it is in {text!r}, and `z_r` is only for dBZ"
            if hints.z_r
            else "it holds reflectivity, and not rain; `z_r: [200, 1.6]` converts dBZ by Marshall "
            "and Palmer's law Z = 200 R^1.6, or `unit` says what else the values are"
        )
    if unit:
        return unit
    is_sum = re.search(r"time: *sum", rain.attribute("cell_methods"))
    if is_sum or rain.attribute("standard_name").endswith("_amount"):
        notes.append(f"took {rain.name!r}, which is a sum with no unit, as mm; `unit` settles it")
        return Sum(1)
    step_s = _step_s(times) or 3600
    risk = "if it holds sums, the rain is wrong"
    if step_s != 3600:
        factor = f"{3600 / step_s:.3g} times as heavy"
        risk = f"if it holds sums in mm over each {_minutes(step_s)}, the true rain is {factor}"
    notes.append(
        f"{rain.name!r} has NO UNIT, and was taken as mm/h; {risk}. Settle it with "
        "`weather.radar.unit`: mm/h for rates, or mm for sums"
    )
    return Rate(1)


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:g} min"


def _around(
    places: Floats, sites: Sequence[tuple[float, float]], notes: list[str]
) -> tuple[slice, slice]:
    """Returns the rows and columns to read. They reach beyond the sites, as a report's map does."""
    if not sites or places[..., 0].size <= MAX_WHOLE_CELLS:
        return slice(None), slice(None)
    centre = np.array(min(sites[:: len(sites) // 50 + 1], key=lambda x: _reach_m(sites, x)))
    distances_m = apart_m(places, centre)
    is_near = distances_m <= distances_m.min() + 2 * _reach_m(sites, centre)
    rows, columns = (slice(max(each.min() - 2, 0), each.max() + 3) for each in np.nonzero(is_near))
    if (kept := places[rows, columns]).size < places.size:
        shapes = (" x ".join(map(str, each.shape[:2])) for each in (kept, places))
        notes.append("read only the {} cells around the network, of {}".format(*shapes))
    return rows, columns


def _reach_m(sites: Sequence[tuple[float, float]], centre: tuple[float, float] | Floats) -> float:
    return float(apart_m(np.array(sites), np.array(centre)).max())


def _radar(
    rain: Variable,
    values: Floats,
    places: Floats,
    times: Times,
    unit: RainUnit,
    hints: RadarHints,
    notes: list[str],
) -> Radar:
    known = np.flatnonzero(~np.isnan(times.starts_s))[::-1]
    starts_s, lasts = np.unique(times.starts_s[known], return_index=True)
    if len(lasts) < len(known):
        notes.append("took the last of the frames that have the same time")
    values = values[known[lasts]]
    lengths_s = None if times.ends_s is None else times.ends_s[known[lasts]] - starts_s
    with np.errstate(over="ignore"):
        if hints.z_r:
            a, b = hints.z_r
            values = (10 ** (values / 10) / a) ** (1 / b)
            notes.append(f"converted {rain.name!r} from dBZ by Z = {a:g} R^{b:g}")
        elif isinstance(unit, Rate):
            values *= unit.mm_h
        elif isinstance(unit, Sum):
            lengths_s = _intervals_s(rain, unit, times, lengths_s, len(starts_s), notes)
            rises = np.diff(np.nansum(values, axis=(1, 2)))
            if len(rises) > 3 and (rises > 0).sum() > 2 and not (np.diff(values, axis=0) < 0).any():
                notes.append(
                    f"{rain.name!r} never falls; if it is a running total, the rain is too heavy"
                )
            values *= (unit.mm * 3600 / lengths_s)[:, None, None]
    values[(values < 0) | np.isinf(values)] = np.nan  # some radars mark a missing value with -1
    if lengths_s is None:
        return Radar(starts_s, places, values, end_of(starts_s))
    # A frame with an interval must not hold beyond it, or it would bring more rain than fell.
    before_gaps = np.flatnonzero(np.diff(starts_s) > _JITTER * lengths_s[:-1])
    last_s = min(lengths_s[-1], _step_s(times) or np.inf) if times.ends_s is None else lengths_s[-1]
    return Radar(
        np.insert(starts_s, before_gaps + 1, (starts_s + lengths_s)[before_gaps]),
        places,
        np.insert(values, before_gaps + 1, np.nan, axis=0) if before_gaps.size else values,
        float(starts_s[-1] + last_s),
    )


def _intervals_s(
    rain: Variable, unit: Sum, times: Times, bounded_s: Floats | None, count: int, notes: list[str]
) -> Floats:
    """Returns the interval of each sum: its unit's, or its time bounds', or the frames' spacing."""
    step_s = _step_s(times)
    if unit.interval_s:
        implied_s = step_s if bounded_s is None else float(np.median(bounded_s))
        if implied_s and not 1 / _JITTER < implied_s / unit.interval_s < _JITTER:
            notes.append(
                f"took {rain.name!r} as sums over {_minutes(unit.interval_s)}, by its unit, "
                f"although its times show {_minutes(implied_s)}; if those are right, the true "
                f"rain is {unit.interval_s / implied_s:.3g} times as heavy, and `unit: mm` says so"
            )
        intervals_s, source = np.full(count, unit.interval_s), ""
    elif bounded_s is not None:
        intervals_s, source = bounded_s, ", by their time bounds,"
    elif step_s:
        intervals_s, source = np.full(count, step_s), ", the spacing of the frames (see `unit`),"
    else:
        raise rain.fault("it is one sum, with no interval; give that with `unit`, such as mm/5min")
    since = "; each plays from its time stamp, so if that ends its interval, the rain comes late"
    notes.append(
        f"converted {rain.name!r} from sums over {_minutes(float(np.median(intervals_s)))}{source} "
        f"to mm/h{since if bounded_s is None else ''}"
    )
    return intervals_s
