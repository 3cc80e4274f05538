"""Checks a table's lengths against its coordinates, which also settles their unit.

A column's unit is the one in which its typical length equals the distance between the link's ends.
If it fits only with latitude and longitude exchanged, the import stops. After that each link is
checked by itself.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from topologies.importers.amounts import LENGTH, Amount
from topologies.importers.columns import Column, Columns
from topologies.importers.hints import Hints
from topologies.importers.notes import Tally
from topologies.network import length_fits

_CLOSE = 0.02
_FITS = 0.12


class Stated(NamedTuple):
    length: Amount
    apart_m: float | None
    """The distance between the link's ends, if both have a position."""
    swapped_apart_m: float | None
    """That distance with latitude and longitude exchanged, if they could be."""


def _misfit(pairs: Sequence[tuple[float, float]], unit: str) -> float:
    """Returns the median relative error of lengths in this unit, against their distances."""
    return median(abs(LENGTH.convert(number, unit) / apart_m - 1) for number, apart_m in pairs)


def length_unit(columns: Columns, column: Column, stated: Sequence[Stated], hints: Hints) -> str:
    """Returns the unit of the lengths whose cells have none."""
    table, given = columns.table, column.meaning.unit or hints.length_unit
    _refuse_swapped(columns, stated, hints)
    bare = [each for each in stated if not each.length.unit]
    pairs = [(each.length.number, each.apart_m) for each in bare if each.apart_m]
    fitting = min(LENGTH.units, key=lambda unit: _misfit(pairs, unit)) if pairs else None
    if fitting and _misfit(pairs, fitting) > _FITS:
        fitting = None
    if not bare or (given and (fitting in (None, given) or not column.meaning.unit)):
        return given or "m"
    if given and fitting:
        # A cable's route is longer than the distance, but nothing is much shorter.
        ratio = LENGTH.convert(1, given) / LENGTH.convert(1, fitting)
        if 1 < ratio < 2 and not columns.find("frequency"):
            return given
        columns.note(
            f"took the lengths in {column.heading!r} as {fitting}, since as {given} they "
            "contradict the coordinates"
        )
        return fitting
    if pairs and not fitting:
        detours = {u: median(LENGTH.convert(n, u) / m for n, m in pairs) for u in ("m", "km")}
        fitting = next((unit for unit, detour in detours.items() if 0.8 < detour < 2), None)
    if not fitting:
        reason = "fit the coordinates in no unit" if pairs else "no coordinates show which"
        raise table.fault(
            table.header,
            f"the lengths in {column.heading!r} have no unit, and {reason}: they may be mi, ft, "
            "m or km; say which with --length-unit",
        )
    columns.note(
        f"took the lengths in {column.heading!r}, which have no unit, as {fitting}, "
        "to fit the coordinates"
    )
    return fitting


def _refuse_swapped(columns: Columns, stated: Sequence[Stated], hints: Hints) -> None:
    known = [each for each in stated if each.apart_m and each.swapped_apart_m]
    if hints.coordinates or not known:
        return

    def misfit(distances_m: list[float | None]) -> float:
        return min(
            median(
                abs(LENGTH.convert(each.length.number, each.length.unit or unit) / (m or 1) - 1)
                for each, m in zip(known, distances_m, strict=True)
            )
            for unit in LENGTH.units
        )

    as_given = misfit([each.apart_m for each in known])
    if misfit([each.swapped_apart_m for each in known]) < _CLOSE < as_given / 2:
        raise columns.table.fault(
            columns.table.header,
            "the links' lengths fit their coordinates only with latitude and longitude exchanged; "
            "if they are swapped, use --coordinates swapped, and if not, --coordinates as-given",
        )


def checked_length_m(stated: Stated, unit: str, is_radio: bool, label: str, tally: Tally) -> float:
    """Returns a link's length, and notes it if it contradicts the distance between its ends."""
    number, apart_m = stated.length.number, stated.apart_m
    length_m = LENGTH.convert(number, stated.length.unit or unit)
    if not apart_m or length_fits(length_m, apart_m):
        return length_m
    both = f"{label} ({length_m / 1e3:.4g} km, for {apart_m / 1e3:.4g} km)"
    for slip in (1e-3, 1e3):
        if abs(length_m * slip / apart_m - 1) <= _FITS:
            tally.add(
                "corrected the length of {count}, which the coordinates show to have m and km "
                "confused: {names}",
                both,
            )
            return length_m * slip
    if is_radio or length_m < apart_m:
        tally.add(
            "kept the length of {count}, although the coordinates contradict it; one of the two is "
            "wrong, and the length sets the link budget and the depth of fades: {names}",
            both,
        )
    return length_m
