"""Finds a NetCDF file's variable of time, and decodes it by CF's rules into seconds since 1970."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from topologies.instants import DateOrder, parse_instant
from topologies.netcdf import Floats, Variable

_SPELLINGS = {
    1e-9: "ns nanosecond",
    1e-6: "us microsecond",
    1e-3: "ms msec millisecond",
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
SECONDS_IN = {
    word + plural: seconds
    for seconds, words in _SPELLINGS.items()
    for word in words.split()
    for plural in ("", "s" * (len(word) > 1))
}
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_GREGORIAN_FROM_S = -12_219_292_800
_LATEST_S = 7e9
_UNIX_TIMES_S = (3e8, 4.2e9)
"""A time with no unit must be from about 1980 to 2100."""


class Times(NamedTuple):
    """The time of each sample, in the file's order. It is NaN where the file has none."""

    starts_s: Floats
    """The start of each sample's interval if the file has time bounds, and otherwise its stamp."""
    ends_s: Floats | None


def find_time(variables: Mapping[str, Variable]) -> Variable | None:
    def clues(each: Variable) -> tuple[bool, ...]:
        return (
            each.name.casefold() == "time",
            each.attribute("standard_name") == "time" or each.attribute("axis") == "T",
            each.name.casefold() in ("times", "timestamp", "datetime", "valid_time"),
            " since " in each.unit and bool(each.sizes),
        )

    candidates = [each for each in variables.values() if len(each.sizes) < 2 and any(clues(each))]
    return max(candidates, key=lambda each: (bool(each.sizes), clues(each)), default=None)


def read_time(
    time: Variable, variables: Mapping[str, Variable], dates: DateOrder | None, notes: list[str]
) -> Times:
    stamps_s = np.ravel(_seconds(time, time, dates, notes))
    if not (known := np.count_nonzero(~np.isnan(stamps_s))):
        raise time.fault("it holds no time")
    if known < stamps_s.size:
        notes.append(f"left out {stamps_s.size - known:,} of the time steps, which have no time")
    names = (time.attribute("bounds"), f"{time.name}_bnds", f"{time.name}_bounds")
    bounds = next((variables[name] for name in names if name in variables), None)
    if not bounds:
        return Times(stamps_s, None)
    pair = [name for name, size in bounds.sizes.items() if name not in time.sizes and size == 2]
    bounds_s = _seconds(bounds, bounds if " since " in bounds.unit else time, dates, [])
    bounds_s = bounds.arranged(bounds_s, time.sizes | {next(iter(pair), "2 bounds"): 2})
    starts_s, ends_s = np.sort(bounds_s.reshape(-1, 2)).T
    if not ((starts_s < ends_s) | np.isnan(stamps_s)).all():
        notes.append(f"ignored {bounds.name!r}, since some of its intervals are empty")
        return Times(stamps_s, None)
    if np.unique(starts_s).size == 1 < np.unique(ends_s).size:
        raise bounds.fault("all its intervals start together; each must follow the one before")
    if np.any(abs(starts_s - stamps_s) > 0):
        notes.append(f"played each sample from the start of its interval in {bounds.name!r}")
    return Times(np.where(np.isnan(stamps_s), np.nan, starts_s), ends_s)


def _seconds(
    variable: Variable, described_by: Variable, dates: DateOrder | None, notes: list[str]
) -> Floats:
    try:
        if variable.is_text:
            texts = variable.texts()
            instants = [parse_instant(each, dates) if each else np.nan for each in texts.flat]
            seconds = np.reshape(instants, texts.shape)
        else:
            numbers = variable.numbers()
            # NumPy's "not a time" is the lowest integer, and xarray writes it as it is.
            numbers[numbers == np.iinfo(np.int64).min] = np.nan
            step_s, epoch_s = _scale(described_by, numbers, notes)
            with np.errstate(over="ignore"):
                seconds = numbers * step_s + epoch_s
    except ValueError as error:
        raise variable.fault(str(error)) from error
    if np.any(abs(seconds) > _LATEST_S):
        raise variable.fault(f"as {described_by.unit!r}, its times are not from 1750 to 2190")
    return np.round(seconds, 3)


def _scale(time: Variable, numbers: Floats, notes: list[str]) -> tuple[float, float]:
    """Returns the seconds in one unit of the times, and the instant from which they count."""
    calendar = time.attribute("calendar").casefold()
    if calendar not in _CALENDARS:
        raise ValueError(f"its calendar is {calendar!r}, and must be the standard one")
    found = re.fullmatch(r"(\w+)\s+since\s+(.+)", time.unit, re.IGNORECASE)
    if found and found[1].casefold() in SECONDS_IN:
        epoch_s = parse_instant(found[2])
        if epoch_s < _GREGORIAN_FROM_S and calendar != "proleptic_gregorian":
            raise ValueError(f"it counts from {found[2]!r}, which is in the Julian calendar")
        return SECONDS_IN[found[1].casefold()], epoch_s
    known = numbers[~np.isnan(numbers)]
    # Such a number could also be a date and an hour, as in 2025061410.
    is_date = all(re.fullmatch(r"20[0-3]\d[01]\d[0-3]\d[0-2]\d", f"{x:.0f}") for x in known[:99])
    for unit in () if found or is_date else ("s", "ms", "us", "ns"):
        low, high = (each / SECONDS_IN[unit] for each in _UNIX_TIMES_S)
        if np.all((low < known) & (known < high)):
            notes.append(f"took the times, which name no start, as {unit} since 1970")
            return SECONDS_IN[unit], 0
    raise ValueError(
        f"its `units` are {time.unit!r}, and must be like 'seconds since 1970-01-01 00:00:00'"
    )
