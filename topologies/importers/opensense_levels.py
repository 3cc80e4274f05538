"""Reads the signal levels of a NetCDF file's sublinks, and puts them all on one axis of time.

Each block's levels are one array, with a row for each sublink. A value that only marks a missing
sample becomes NaN. A receiver's noise floor is kept, since it shows an outage and not a gap.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from topologies.errors import BadInput
from topologies.headings import unit_of
from topologies.importers.hints import Hints
from topologies.importers.measurements import Measurements, Sublink
from topologies.importers.opensense_layout import Block
from topologies.levels.cleaning import RECEIVED_DBM
from topologies.netcdf import MAX_BYTES, Floats, Variable
from topologies.netcdf_times import read_time

_TRANSMITTED_DBM = (-90, 60)
_PYCOMLINK_MARK_DBM = -99.9
_NOISE_DB = 0.5


class Series(NamedTuple):
    times_s: Floats
    """The times in the file's order, in which some may be repeated or NaN."""
    received_dbm: Floats
    transmitted_dbm: Floats | None


def read_series(block: Block, hints: Hints, notes: list[str]) -> Series | None:
    if not (block.time and block.received and all(block.time_sizes.values())):
        return None
    times = read_time(block.time, block.variables, hints.dates, notes)
    if hints.time_zone:
        notes.append("took the times as its `units` give them, in UTC, in spite of --time-zone")
    name = block.received.name
    if name.casefold().endswith("_min"):
        since = "" if times.ends_s is not None else ", from its time stamp until the next"
        notes.append(f"played each interval's lowest level, {name!r}{since}, so fades seem longer")
    elif name.casefold().endswith(("_avg", "_mean", "_median", "_max")):
        notes.append(f"played {name!r}, as there is no lowest level, so fades are too shallow")
    received = _levels_dbm(block, block.received, RECEIVED_DBM, hints, notes)
    _drop_pycomlink_marks(received, notes)
    sent = None
    if block.transmitted:
        sent = _levels_dbm(block, block.transmitted, _TRANSMITTED_DBM, hints, notes)
    return Series(times.starts_s, received, sent)


def _levels_dbm(
    block: Block, variable: Variable, limits: tuple[int, int], hints: Hints, notes: list[str]
) -> Floats:
    sizes = {**block.sizes, **block.time_sizes}
    _check_size(variable.file.path, block.count, max(block.time_sizes.values()))
    levels = variable.arranged(variable.numbers(), sizes).copy().reshape(block.count, -1)
    for mark in hints.no_sample:
        levels[abs(levels - mark) < 0.005] = np.nan
    unit = unit_of(variable.unit)
    if unit in ("W", "mW"):
        with np.errstate(all="ignore"):
            levels = np.maximum(10 * np.log10(levels), limits[0])
    if unit in ("W", "dBW"):
        levels += 30
    elif variable.unit and unit not in ("mW", "dBm", "dB"):
        notes.append(f"took {variable.name!r} as dBm, although its unit is {variable.unit!r}")
    is_mark = (levels < limits[0]) | (levels > limits[1])
    if is_mark.any():
        levels[is_mark] = np.nan
        if variable is block.received and np.isnan(levels).all() and not block.path:
            raise variable.fault(
                f"none of its values is a level in dBm, from {limits[0]} to {limits[1]}; "
                "if they are packed, it needs a `scale_factor`"
            )
        notes.append(
            f"took the values of {variable.name!r} that are not from {limits[0]} to {limits[1]} "
            "dBm for missing samples"
        )
    return np.round(levels, 2, out=levels)


def _drop_pycomlink_marks(levels: Floats, notes: list[str]) -> None:
    """A sublink that also reports levels around the mark has its noise floor there."""
    is_mark = levels == _PYCOMLINK_MARK_DBM
    is_noise = ~is_mark & (levels <= _PYCOMLINK_MARK_DBM + _NOISE_DB)
    is_mark &= ~is_noise.any(axis=1, keepdims=True)
    if is_mark.any():
        levels[is_mark] = np.nan
        notes.append(
            f"took {_PYCOMLINK_MARK_DBM} dBm for a missing sample, as pycomlink does; if those are "
            "outages, set `weather.measured.missing` to `outage`"
        )


def measurements_of(
    path: Path, blocks: Sequence[tuple[Series, dict[Sublink, int]]], notes: list[str]
) -> Measurements:
    """Each block's series come with the row of each sublink to keep."""
    stamps = [series.times_s for series, _ in blocks]
    times_s = _distinct(stamps)
    if len(times_s) > 2 * max(map(len, stamps)):
        # Links that are polled in turn share no time, and all their times would take too much room.
        steps = [np.diff(_distinct([each])) for each in stamps]
        step_s = max(round(min((np.median(s) for s in steps if s.size), default=1)), 1)
        rounded = [np.round(each / step_s) * step_s for each in stamps]
        if len(fewer_s := _distinct(rounded)) < len(times_s):
            stamps, times_s = rounded, fewer_s
            notes.append(f"rounded the times to {step_s} s, since each link has its own")
    _check_size(path, sum(len(rows) for _, rows in blocks), len(times_s))
    result = Measurements(times_s, {}, {})
    for (series, rows), own_s in zip(blocks, stamps, strict=True):
        received = _at(times_s, own_s, series.received_dbm, np.fmin)
        if len(_distinct([own_s])) < np.count_nonzero(~np.isnan(own_s)):
            notes.append("took the lowest level of the samples that have the same time")
        result.received_dbm.update({key: received[row] for key, row in rows.items()})
        if series.transmitted_dbm is not None:
            sent = _at(times_s, own_s, series.transmitted_dbm, np.fmax)
            result.transmitted_dbm.update({key: sent[row] for key, row in rows.items()})
    return result


def _distinct(stamps: Sequence[Floats]) -> Floats:
    times_s = np.concatenate(stamps)
    return np.unique(times_s[~np.isnan(times_s)])


def _at(times_s: Floats, own_s: Floats, levels: Floats, choose: np.ufunc) -> Floats:
    """Returns levels at `times_s`, given them at `own_s`. `choose` settles repeated times."""
    if np.array_equal(times_s, own_s):
        return levels
    order = np.argsort(own_s)[: np.count_nonzero(~np.isnan(own_s))]
    distinct_s, firsts = np.unique(own_s[order], return_index=True)
    result = np.full((len(levels), len(times_s)), np.nan)
    result[:, times_s.searchsorted(distinct_s)] = choose.reduceat(levels[:, order], firsts, axis=1)
    return result


def _check_size(path: Path, sublinks: int, times: int) -> None:
    if 8 * sublinks * times > MAX_BYTES:
        raise BadInput(
            f"{path}: {sublinks:,} sublinks at {times:,} times unpack to more than the limit of "
            f"{MAX_BYTES >> 30} GiB; save a shorter period, or fewer links"
        )
