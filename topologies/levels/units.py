"""Reads a level's cell, and converts it to dBm from the unit of the cell or of its heading."""

import math
import re
from collections.abc import Collection, Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from topologies.headings import unit_in
from topologies.tables import MISSING, Row

NO_SAMPLE_WORDS = MISSING | {
    *("u", "no data", "nodata", "no value", "undefined", "unknown", "timeout", "error", "nil"),
    *("-nan", "n.a.", "\\n", "?", "---", "#value!", "#div/0!", "\N{EM DASH}", "\N{EN DASH}"),
}
_POWERS = {each.casefold(): each for each in ("dBm", "dBW", "mW", "W")} | {"db": "dBm"}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*(dbm|dbw|db|mw|w)", re.IGNORECASE)
_SCALES = (
    (r"0[.,]01 ?dB|1/100 ?dB|dBm ?[x*/] ?100", "0.01 dBm"),
    (r"0[.,]1 ?dB|1/10 ?dB|dBm ?[x*/] ?10|tenths", "0.1 dBm"),
    (r"(^|[\s(\[])-dBm", "-dBm"),
)
_DIVISORS = {"0.01 dBm": 100, "0.1 dBm": 10, "-dBm": -1}


@lru_cache(maxsize=1 << 16)
def read_cell(text: str) -> tuple[float, bool]:
    """Returns a cell's number, and whether it has a unit of its own and so is now in dBm.

    The number is NaN for no sample, and infinite if the cell is not a number.
    """
    if text.casefold() in NO_SAMPLE_WORDS:
        return math.nan, False
    found = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    digits = re.sub("^'?[-\N{MINUS SIGN}\N{EN DASH}] ?", "-", found[1] if found else text)
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        return math.inf, False
    if found and (unit := _POWERS[found[2].casefold()]) != "dBm":
        number = float(to_dbm(np.array(number), unit, ()))
    return number, bool(found)


def has_levels(rows: Iterable[Row], column: int) -> bool:
    """Returns whether a column has received levels, as one for a link "A" or "End" does."""
    numbers = [read_cell(row(column))[0] for row in rows]
    return sum(each < -1 for each in numbers) > sum(each > 0 for each in numbers)


@lru_cache(maxsize=4096)
def unit_of_levels(text: str) -> str | None:
    """Returns the unit that a heading, a row of units or the name of a metric states."""
    for pattern, unit in _SCALES:
        if re.search(pattern, text, re.IGNORECASE):
            return unit
    # MW also stands for microwave, and W for west.
    watts = re.search(r"(?:^|[(\[])(m?W)(?:$|[)\]])", text)
    return watts[1] if watts else unit_in(text, ("dBm", "dBW"))


def to_dbm(
    numbers: NDArray[np.float64], unit: str, marks: Collection[float]
) -> NDArray[np.float64]:
    """Converts the numbers, except the `marks` of no sample, which have no unit."""
    if unit in _DIVISORS:
        levels = numbers / _DIVISORS[unit]
    elif unit == "dBW":
        levels = numbers + 30
    else:
        # A number below zero can be no power, so it is a level under a wrong heading.
        milliwatts = np.maximum(numbers, 1e-20) * (1e3 if unit == "W" else 1)
        levels = np.where(numbers < 0, numbers, 10 * np.log10(milliwatts))
    return np.where(np.isin(numbers, list(marks)), numbers, levels.round(3))
