"""Understands the words of a table of levels: in its headings, and in its names of metrics."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from topologies.headings import Lexicon

Kind = Literal["received", "transmitted"]
Role = Literal[
    "link", "id", "sublink", "site", "peer", "from", "to", "port", "metric", "unit", "frequency"
]
"""What a column of a long table says about its row. `site` measured the level, facing `peer`."""

LEXICON = Lexicon(
    {
        "time": "time timestamp datetime ts clock stamp zeit uhrzeit zeitstempel ora hora heure",
        "date": "date datum data fecha",
        "unix": "unix epoch",
        **{each: f"{each} {each}s" for each in ("year", "month", "day", "hour", "minute")},
        "second": "second seconds sec",
        "start": "start begin",
        "end": "end ending stop",
        "rsl": "rsl rssi prx rxl",
        "pmin": "pmin",
        "pmax": "pmax",
        "tsl": "tsl ptx txl",
        "rx": "rx receive received receiver receiving input",
        "tx": "tx transmit transmitted transmitter transmitting output",
        "level": "level levels lvl lev signal strength power pwr pegel",
        "value": "value val reading",
        "min": "min minimum lowest",
        "max": "max maximum highest peak",
        "mean": "mean avg average median",
        "link": "link cml hop path span circuit enlace",
        "name": "name label alias description descr",
        "id": "id identifier itemid",
        "sublink": "sublink direction dir channel chan",
        "site": "site node station ne host hostname device sysname instance",
        "port": "interface if iface port object resource sensor slot odu tags",
        "metric": "metric field measurement item parameter counter kpi variable series key",
        "unit": "unit units",
        "frequency": "frequency freq",
        "near": "near local",
        "far": "far remote peer neighbor neighbour",
        "from": "from source src",
        "to": "to target dst dest destination sink",
        "a": "a",
        "b": "b z",
        **{digit: digit for digit in "012"},
        "other": "threshold margin nominal expected planned configured snr sinr cinr mse xpd xpi "
        "noise loss attenuation fade alarm status quality std stddev count temperature voltage "
        "bytes octets packets errors rate capacity modulation length polarization xstart ystart "
        "xend yend lat lon latitude longitude valid invalid validity validated flag",
        "": "of the at in radio rf mw microwave current cur actual measured utc gmt ms us ns "
        "period interval collection sample poll tenths",
    }
)
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_OF_LEVELS = {"rsl", "pmin", "pmax", "tsl", "rx", "tx", "level", "value", "min", "max", "mean"}
_SCALE = re.compile(r"0[.,]0?1 ?(?=dB)|(?<=dBm) ?[x*/] ?100?|1/100? ?(?=dB)", re.IGNORECASE)
_ROLES: list[tuple[Role, set[str], set[str]]] = [
    # Each row has a role, the words of which one makes it, and the others that may stand with them.
    ("sublink", {"sublink"}, {"link"}),
    ("link", {"link"}, set()),
    ("peer", {"far"}, {"site", "end"}),
    ("from", {"from", "tx", "a", "0", "1"}, {"site", "end"}),
    ("to", {"to", "rx", "b", "2"}, {"site", "end"}),
    ("site", {"site", "near"}, {"end"}),
    ("port", {"port"}, {"near"}),
    ("metric", {"metric"}, set()),
    ("unit", {"unit"}, set()),
    ("frequency", {"frequency"}, set()),
    ("link", {"name"}, set()),
    ("id", {"id"}, set()),
]


@dataclass(frozen=True)
class Quantity:
    """What a text says about the levels that it names."""

    kind: Kind | None
    statistic: str
    """This is "min", "max" or "mean" for the levels of an interval, and otherwise empty."""
    is_other: bool
    """Whether the text names something else, such as a threshold or a signal-to-noise ratio."""
    is_value: bool
    """Whether the text has any word for a level or a value."""
    has_unknown: bool


def without_scale(text: str) -> str:
    """Returns the text without the 0.1 of "0.1 dBm", which could pass for a name or a direction."""
    return _SCALE.sub(" ", text)


@lru_cache(maxsize=4096)
def quantity_of(text: str) -> Quantity:
    parts = LEXICON.parts(without_scale(text))
    words = set(parts.words)
    is_level = "level" in words or parts.unit in ("dBm", "dBW") or not parts.unknown
    kind: Kind | None = None
    if words & {"rsl", "pmin", "pmax"} or ("rx" in words and is_level):
        kind = "transmitted" if "tsl" in words else "received"
    elif "tsl" in words or ("tx" in words and is_level):
        kind = "transmitted"
    elif "level" in words and not parts.unknown:
        kind = "received"
    statistic = next((x for x in ("min", "max", "mean") if words & {x, f"p{x}"}), "")
    is_other = "other" in words or parts.unit not in (None, "dBm", "dB", "dBW", "mW", "W")
    is_value = bool(words & _OF_LEVELS) or parts.unit == "dBm"
    return Quantity(kind, statistic, is_other, is_value, bool(parts.unknown))


def role_of(heading: str) -> Role | None:
    parts = LEXICON.parts(heading)
    words = set(parts.words) - {""}
    if parts.unknown or words in ({"rx"}, {"tx"}) or parts.unit == "dBm":
        return None
    for role, making, optional in _ROLES:
        if words & making and words <= making | optional | {"name", "id"}:
            return role
    return None


def holds_levels(heading: str) -> bool:
    """Returns whether a heading names a level or a value, as one of a long table does."""
    quantity = quantity_of(heading)
    has_id = "id" in LEXICON.parts(heading).words
    is_plain = quantity.is_value and not (quantity.has_unknown or has_id)
    return bool(quantity.kind or is_plain) and not (quantity.is_other or role_of(heading))


def time_words(heading: str) -> set[str]:
    """Returns the words of a heading that names the time or a part of it, and else none."""
    parts = LEXICON.parts(re.sub(r"\(.*\)|\[.*\]", "", heading))
    words = set(parts.words) - {"", "near"}
    is_time = words <= {"time", "date", "unix", "start", "end", "value", "metric", *CALENDAR}
    return words if is_time and not parts.unknown and words - {"value", "metric"} else set()


def is_known(heading: str) -> bool:
    parts = LEXICON.parts(heading)
    has_words = any(len(word) > 1 for word in parts.words) and not parts.unknown
    return has_words or bool(time_words(heading))


def words_of(text: str) -> tuple[str, ...]:
    """Returns a name's words, by which it is compared whatever its case and punctuation."""
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def label_of(text: str) -> str:
    """Returns a direction's label so that "sublink_1", "Channel 1" and "1.0" are all "1"."""
    text = " ".join(words_of(re.sub(r"(?<=\d)\.0$", "", text)))
    return re.sub(r"\b(sub ?link|direction|dir|channel|ch)( ?id)?( |(?=\d))", "", text)
