"""Parses quantities with units, such as "140Mbit" or "3.3 ms", into SI numbers."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*(\S*)\s*", re.ASCII)


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity and the units it may be written in."""

    name: str
    example: str
    units: Mapping[str, float]

    def parse(self, value: object) -> float:
        """Returns the value in SI units, or raises ValueError with a message for the user.

        Only zero may be written without a unit.
        """
        text = " ".join(str(value).replace("\N{MINUS SIGN}", "-").split())
        match = _QUANTITY.fullmatch(text)
        if not match:
            raise ValueError(f"{text!r} is not a {self.name}; write one like {self.example}")
        number, unit = float(match[1]), match[2]
        if not unit and number == 0:
            return 0.0
        if not unit:
            raise ValueError(f"{text} has no unit; write a {self.name} like {self.example}")
        if unit not in self.units:
            raise ValueError(f"{unit!r} is not a unit of {self.name}; write it like {self.example}")
        result = number * self.units[unit]
        if not math.isfinite(result):
            raise ValueError(f"{text} is too large")
        return result

    @property
    def pattern(self) -> str:
        """A regular expression for the JSON Schema."""
        units = "|".join(re.escape(unit).replace("\\%", "%") for unit in self.units)
        return rf"^({_NUMBER} ?({units})|0)$"


# A capital B would mean bytes, so it is refused rather than read eight times too small.
RATE = Dimension(
    "rate",
    "100Mbit",
    {
        prefix + suffix: factor
        for prefixes, factor in (([""], 1.0), ("kK", 1e3), ("Mm", 1e6), ("Gg", 1e9))
        for prefix in prefixes
        for suffix in ("bit", "bit/s", "bps", "b/s", "")
        if prefix + suffix
    },
)
YEAR_S = 365.25 * 86400
MINUTES_A_YEAR = YEAR_S / 60
TIME = Dimension(
    "time",
    "2s",
    {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "y": YEAR_S},
)
LENGTH = Dimension("length", "2.5km", {"nm": 1e-9, "m": 1, "km": 1e3})
POWER = Dimension("power level", "-65dBm", {"dBm": 1, "dbm": 1})
GAIN = Dimension("gain or loss", "3dB", {"dB": 1, "dBi": 1})
FREQUENCY = Dimension("frequency", "23GHz", {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9})
RAIN = Dimension("rain rate", "40mm/h", {"mm/h": 1})
SPEED = Dimension("speed", "10m/s", {"m/s": 1, "km/h": 1 / 3.6})
SHARE = Dimension("share", "0.1%", {"%": 0.01})
SIZE = Dimension(
    "size", "256kB", {"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "KiB": 2**10, "MiB": 2**20}
)


def rate_text(rate_bps: float) -> str:
    for unit, factor in (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3)):
        if rate_bps >= factor:
            return f"{rate_bps / factor:.4g} {unit}"
    return f"{rate_bps:.4g} bit/s"
