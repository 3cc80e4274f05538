"""Reads the capacity in a name such as STM-1, OC-48, 16xE1 or 10GE, or in a map's label."""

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
    "FASTETHERNET": 1e8,
    "GIGABITETHERNET": 1e9,
}
_NAME = re.compile(
    r"(?<![A-Z0-9.])(?:(?P<count>\d{1,3}) ?[X*\N{MULTIPLICATION SIGN}] ?)?"
    r"(?:(?P<family>STM|OC)[- ]?(?P<level>\d{1,3})C?"
    r"|(?P<times>\d{1,3}(?:\.\d)?)? ?"
    r"(?P<name>E[13]|T-?[13]|DS-?[13]|FE|GB?E|GIG-?E|(?:FAST|GIGABIT)[- ]?ETHERNET))"
    r"(?![A-Z0-9])"
)
_FIGURE = re.compile(
    r"(?<![\w.,])(?:(?P<count>\d{1,3}) ?[xX*\N{MULTIPLICATION SIGN}] ?)?"
    r"(?P<number>\d{1,6}(?:[.,]\d{1,3})?)(?: ?(?:-|to) ?\d{1,6}(?:\.\d{1,3})?)? ?"
    r"(?P<prefix>[KMG]|(?i:[kmg](?=b|ig)))(?i:b(?:it)?s?(?:/s(?:ec)?|ps)?|ig(?:abit)?)?(?![A-Za-z])"
)
_PREFIXES = {"K": 1e3, "M": 1e6, "G": 1e9}


def line_rate_bps(text: str) -> float | None:
    """Returns the rate that the text names, or None if it names none, or several that differ."""
    rates = _named_rates_bps(text)
    return rates.pop() if len(rates) == 1 else None


def labelled_rate_bps(label: str) -> float | None:
    """Returns the lowest rate that a label such as "OC-3" or "34-155 Mbps radio" has, if any."""
    figures = {
        # A comma before three digits marks thousands.
        float(re.sub(r",(?=\d{3})", "", found["number"]).replace(",", "."))
        * _PREFIXES[found["prefix"].upper()]
        * int(found["count"] or 1)
        for found in _FIGURE.finditer(label)
    }
    return min(_named_rates_bps(label) or figures, default=None)


def _named_rates_bps(text: str) -> set[float]:
    rates = set()
    for found in _NAME.finditer(text.upper()):
        if found["family"]:
            stm_0 = found["level"] == "0"
            signals = int(found["level"]) * (3 if found["family"] == "STM" else 1) + stm_0
            rate_bps = signals * _STS_1_BPS
        else:
            rate_bps = float(found["times"] or 1) * _NAMED_BPS[re.sub("[- ]", "", found["name"])]
        rates.add(rate_bps * int(found["count"] or 1))
    return rates
