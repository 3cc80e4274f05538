"""Parses the units in which files give rain: rates, sums over an interval, and reflectivity."""

import re
from dataclasses import dataclass

from topologies.netcdf_times import SECONDS_IN

# A kilogram or a litre of water on a square metre is a millimetre deep.
_DEPTHS_MM = {
    r"mm|millimet(?:er|re)s?|(?:kg|l) ?(?:m-2|/m2)": 1.0,
    r"cm": 10.0,
    r"in|inch|inches": 25.4,
    r"m|met(?:er|re)s?": 1000.0,
}
_NUMBER = r"\d{1,6}(?:\.\d{1,6})?"
_PERIOD = rf"(?P<count>{_NUMBER})? ?(?P<period>{'|'.join(SECONDS_IN)})"
_UNIT = re.compile(
    rf"(?:(?P<scale>{_NUMBER}) ?)?(?P<depth>{'|'.join(_DEPTHS_MM)})"
    rf"(?:(?:(?P<per>/| per | in )| ?){_PERIOD}(?(per)|-1))?"
)
_SUM = re.compile(r"(?:mm )?sum (?:over )?(.+)|(.+) sum")
_SUPERSCRIPTS = str.maketrans("⁻¹²\N{MINUS SIGN}·", "-12- ", "^*(){}[]")


@dataclass(frozen=True)
class Rate:
    mm_h: float
    """The rain rate that a value of 1 stands for."""


@dataclass(frozen=True)
class Sum:
    mm: float
    """The depth that a value of 1 stands for."""
    interval_s: float | None = None


@dataclass(frozen=True)
class Reflectivity:
    """The values are in dBZ."""


RainUnit = Rate | Sum | Reflectivity


def parse_rain_unit(text: str) -> RainUnit | None:
    plain = re.sub(r"(?<=[a-z\d])[.*](?=[a-z])|_", " ", text[:100].casefold())
    plain = re.sub(" ?/ ?", "/", " ".join(plain.translate(_SUPERSCRIPTS).split()))
    if plain == "dbz":
        return Reflectivity()
    if is_sum := _SUM.fullmatch(plain):
        plain = f"mm/{is_sum[1] or is_sum[2]}"
    if not (found := _UNIT.fullmatch(plain)):
        return None
    mm = float(found["scale"] or 1) * next(
        mm for pattern, mm in _DEPTHS_MM.items() if re.fullmatch(pattern, found["depth"])
    )
    period_s = float(found["count"] or 1) * SECONDS_IN[found["period"] or "s"]
    if not (mm and period_s):
        return None
    if not found["period"]:
        return Sum(mm)
    return Sum(mm, period_s) if is_sum or found["count"] else Rate(mm * 3600 / period_s)
