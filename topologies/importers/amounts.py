"""A number from a cell, with its unit if it has one, and its conversion to SI units."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.headings import unit_of


class Amount(NamedTuple):
    number: float
    unit: str | None


@dataclass(frozen=True, eq=False)
class Measure:
    """A kind of quantity, with every unit in which other tools' files give it."""

    name: str
    units: Mapping[str, float | Callable[[float], float]]
    """For each unit, the factor or the function that converts it to the first unit."""
    shorthands: Mapping[str, str] = field(default_factory=dict)
    """The abbreviations that only a cell of this quantity can use, in lower case."""
    may_have_thousands: bool = True

    def parse(self, text: str) -> Amount:
        """Parses a cell whose number has a decimal point. Raises ValueError."""
        if match := _AMOUNT.fullmatch(text.replace("\N{MINUS SIGN}", "-")):
            unit = self.shorthands.get(match[2].casefold()) or unit_of(match[2])
            if math.isfinite(float(match[1])) and (unit in self.units or not match[2]):
                return Amount(float(match[1]), unit)
        raise ValueError(f"is not {self.name}: expected a number, in {', '.join(self.units)}")

    def convert(self, number: float, unit: str) -> float:
        rule = self.units[unit]
        return rule(number) if callable(rule) else number * rule


_AMOUNT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*)", re.ASCII)


def _dbm_of_mw(milliwatts: float) -> float:
    if milliwatts <= 0:
        raise ValueError("a power in watts must be above 0")
    return 10 * math.log10(milliwatts)


LENGTH = Measure("a length", {"m": 1, "km": 1e3, "mi": 1609.344, "ft": 0.3048})
SIZE = Measure("a size", {"m": 1, "cm": 0.01, "ft": 0.3048}, {"'": "ft"}, may_have_thousands=False)
FREQUENCY = Measure("a frequency", {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}, {"g": "GHz"})
RATE = Measure(
    "a rate",
    {"bit/s": 1, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9},
    {"k": "kbit/s", "m": "Mbit/s", "g": "Gbit/s"},
)
POWER = Measure(
    "a power",
    {
        "dBm": 1,
        "dBW": lambda dbw: dbw + 30,
        "W": lambda watts: _dbm_of_mw(watts * 1e3),
        "kW": lambda kilowatts: _dbm_of_mw(kilowatts * 1e6),
        "mW": _dbm_of_mw,
    },
    may_have_thousands=False,
)
GAIN = Measure(
    "a gain", {"dBi": 1, "dB": 1, "dBd": lambda dbd: dbd + 2.15}, may_have_thousands=False
)
LOSS = Measure("a loss", {"dB": 1}, may_have_thousands=False)

LOWEST_HZ, HIGHEST_HZ = 1e9, 110e9


def frequency_unit_fitting(numbers: Sequence[float]) -> str | None:
    """Returns the unit in which all the numbers are frequencies from 1 to 110 GHz, if any."""
    for unit in FREQUENCY.units:
        if all(LOWEST_HZ <= FREQUENCY.convert(each, unit) <= HIGHEST_HZ for each in numbers):
            return unit
    return None
