"""Reads the capacity in a name such as STM-1, OC-48, 16xE1 or 10GE."""

import re

_STS_1_BPS = 51.84e6  # ITU-T G.707: an STM-N is 3N of these, and an OC-N is N
# These are the plesiochronous rates of ITU-T G.702, and Ethernet's usual abbreviations.
_NAMED_BPS = {
    "E1": 2.048e6,
    "E3": 34.368e6,
    "T1": 1.544e6,
    "DS1": 1.544e6,
    "T3": 44.736e6,
    "DS3": 44.736e6,
    "FE": 1e8,
    "GE": 1e9,
    "GBE": 1e9,
    "GIGE": 1e9,
}
_NAME = re.compile(
    r"(?<![A-Z0-9.])(?:(?P<count>\d{1,3}) ?[X*\N{MULTIPLICATION SIGN}] ?)?"
    r"(?:(?P<family>STM|OC)[- ]?(?P<level>\d{1,3})C?"
    r"|(?P<times>\d{1,3}(?:\.\d)?)? ?(?P<name>E1|E3|T-?[13]|DS-?[13]|FE|GE|GBE|GIGE))"
    r"(?![A-Z0-9])"
)


def line_rate_bps(text: str) -> float | None:
    """Returns the rate that the text names, or None if it names none, or several that differ."""
    rates = set()
    for found in _NAME.finditer(text.upper()):
        if found["family"]:
            stm_0 = found["level"] == "0"
            signals = int(found["level"]) * (3 if found["family"] == "STM" else 1) + stm_0
            rate_bps = signals * _STS_1_BPS
        else:
            rate_bps = float(found["times"] or 1) * _NAMED_BPS[found["name"].replace("-", "")]
        rates.add(rate_bps * int(found["count"] or 1))
    return rates.pop() if len(rates) == 1 else None
