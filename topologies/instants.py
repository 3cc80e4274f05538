"""Parses dates and times in common formats into seconds since 1970. The default zone is UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

from dateutil import parser

DateOrder = Literal["day-first", "month-first"]

_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)\b")
# Two different defaults expose a text that leaves out part of its date.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 3))


def parse_instant(text: str, order: DateOrder | None = None) -> float:
    """Returns seconds since 1970, or raises ValueError with a message for the user."""
    if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _parse_loosely(text, order or date_order([text]))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def date_order(texts: Iterable[str]) -> DateOrder | None:
    """Returns the order of day and month that the dates show, or None if they are ambiguous.

    A number above 12 must be the day, and dates with dots always have the day first.
    """
    for text in texts:
        if match := _YEAR_LAST.match(text):
            if int(match[3]) > 12:
                return "month-first"
            if int(match[1]) > 12 or match[2] == ".":
                return "day-first"
    return None


def instant_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def _parse_loosely(text: str, order: DateOrder | None) -> datetime:
    year_last = _YEAR_LAST.match(text)
    if year_last and order is None and int(year_last[1]) != int(year_last[3]):
        raise ValueError(
            f"{text!r} may have the day or the month first; "
            "say which with `dates: day-first` or `dates: month-first` (for `import`, --dates)"
        )
    day_first = bool(year_last) and order == "day-first"
    try:
        first, second = (
            parser.parse(text, default=each, dayfirst=day_first, tzinfos=_zone)
            for each in _DEFAULTS
        )
    except (ValueError, OverflowError, ArithmeticError):
        first, second = _DEFAULTS
    if first != second or (year_last and first.day != int(year_last[1 if day_first else 3])):
        raise ValueError(f"{text!r} is not a date and time; write one like 2022-08-19T04:40:00Z")
    return first


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError("zone names are ambiguous")
    return offset_s
