"""Parses dates and times in common formats into seconds since 1970.

A text is first read as a wall-clock time, which may have an offset of its own. One that has none is
placed in the caller's zone, by default UTC. A bare number is told by its count of digits: a day in
Excel's count, a compact stamp such as 202506141000, or Unix time in s, ms, µs or ns. Only ten
digits can be two things, so there the caller says which, having seen the whole column.
"""

import math
import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

DateOrder = Literal["day-first", "month-first", "year-first"]

EXCEL_DAY = re.compile(r"[3-6]\d{4}([.,]\d+)?")
"""Excel's days from 1982 to 2091."""
_EXCEL_EPOCH = datetime(1899, 12, 30)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d\d)\b")
_SHORT_DATE = re.compile(r"(\d\d)([./-])(\d{1,2})\2(\d\d)(?!\d)")
_DOTTED_CLOCK = re.compile(r"^([^:]*\d\d,?[ T]\d\d?)\.(\d\d)(?:\.(\d\d))?(?!\d)")
# Go writes the zone's name after its offset.
_NAME_AFTER_OFFSET = re.compile(r"(:[\d.]+ ?[+-]\d\d:?\d\d) \(?(?:[A-Z]{3,5}|[+-]\d+)\)?$")
_NUMBER = re.compile(r"(\d+)(?:[.,](\d*))?")
_SCIENTIFIC = re.compile(r"\d[.,]\d+[eE]\+?[01]?\d")
_COMPACT = re.compile(r"(19[7-9]\d|20\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?")
_UNIX_TICKS_PER_S = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 15: 10**6, 16: 10**6, 18: 10**9, 19: 10**9}
_CLOCK = re.compile(r"(?<![\d:+])(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?![\d:])")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
# dateutil takes UTC+2 for two hours west, as POSIX does, while people mean two hours east.
_NAMED_OFFSET = re.compile(r"\(?(?:UTC|GMT) ?([+-][\d:]+)\)?( \(.*\))?", re.IGNORECASE)
_END_OF_INTERVAL = re.compile(r"(:\d\d(?: ?[AP]M)?) [-\N{EN DASH}\N{MINUS SIGN}~] .*\d:\d\d.*")
_ZONE_NAME = re.compile(r"(.*\d|.* [AP]M) (?![AP]M)([A-Z]{3,5})")
# Two different defaults expose a text that leaves out part of its date.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 3))


def parse_instant(text: str, order: DateOrder | None = None, zone: tzinfo = UTC) -> float:
    """Returns seconds since 1970, or raises ValueError with a message for the user."""
    moment = parse_moment(text, order, zone)
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def parse_moment(
    text: str, order: DateOrder | None, zone: tzinfo = UTC, is_hourly: bool = False
) -> datetime:
    """Returns the time, with no zone if the text gives none. An interval gives its start.

    `zone` only explains a name such as CEST. If `is_hourly`, ten digits are a date and an hour.
    """
    try:
        if number := _NUMBER.fullmatch(text):
            moment = _of_number(number[1], number[2] or "", is_hourly)
        elif _SCIENTIFIC.fullmatch(text):
            whole, fraction = f"{float(text.replace(',', '.')):f}".split(".")
            moment = _of_number(whole, fraction, is_hourly=False)
        else:
            moment = _of_words(text, order, zone)
    except OverflowError:
        moment = None
    if not moment or not 1 < moment.year < 9999:
        raise ValueError(f"{text!r} is not a date and time; write one like 2022-08-19T04:40:00Z")
    return moment


def compact_moment(digits: str) -> datetime | None:
    """Returns the time of a stamp such as 2025061410, or None if it is not one."""
    if not (stamp := _COMPACT.fullmatch(digits)):
        return None
    year, month, day, hour, minute, second = map(int, stamp.groups("0"))
    try:
        if (hour, minute, second) == (24, 0, 0):
            return datetime(year, month, day) + timedelta(days=1)
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


def parse_zone(text: str) -> tzinfo:
    """Returns the zone "Europe/Rome", "+02:00" or "UTC+2". Raises ValueError."""
    try:
        if offset := _OFFSET.fullmatch(text):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return UTC if text.upper() in ("UTC", "GMT", "Z") else ZoneInfo(text)
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(f"{text!r} is no time zone; write Europe/Rome or +02:00") from error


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


def short_dates(texts: Iterable[str]) -> set[str]:
    """Returns the dates such as 25-06-14, whose year may stand first or last."""
    return {found[0] for found in map(_SHORT_DATE.match, texts) if found}


def spans_in_days(dates: Collection[str]) -> tuple[float, float]:
    """Returns how long short dates last if the year is first, and if it is last.

    A span is infinite if the dates cannot be read in that way.
    """

    def span(form: str) -> float:
        try:
            days = [datetime.strptime(re.sub("[./]", "-", each), form) for each in dates]
            return (max(days) - min(days)).days
        except ValueError:
            return math.inf

    return span("%y-%m-%d"), min(span("%d-%m-%y"), span("%m-%d-%y"))


def needs_date_order(text: str) -> bool:
    return bool(_YEAR_LAST.match(text))


def instant_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def _of_number(whole: str, fraction: str, is_hourly: bool) -> datetime | None:
    if EXCEL_DAY.fullmatch(whole):
        return _EXCEL_EPOCH + timedelta(seconds=round(float(f"{whole}.{fraction}") * 86400))
    is_stamp = len(whole) in (8, 14) or (len(whole) == 12 and _COMPACT.fullmatch(whole))
    if is_stamp or (is_hourly and len(whole) == 10):
        return None if fraction.strip("0") else compact_moment(whole)
    if ticks := _UNIX_TICKS_PER_S.get(len(whole)):
        return datetime.fromtimestamp(float(f"{whole}.{fraction}") / ticks, UTC)
    return None


def _of_words(text: str, order: DateOrder | None, zone: tzinfo) -> datetime | None:
    usual = _respelt(text[:100], order)
    try:
        return datetime.fromisoformat(usual)
    except ValueError:
        plain = _NAMED_OFFSET.sub(r"\1", _END_OF_INTERVAL.sub(r"\1", usual))
    order = None if order == "year-first" else order
    order, year_last = order or date_order([usual]), _YEAR_LAST.match(usual)
    if year_last and order is None and int(year_last[1]) != int(year_last[3]):
        raise ValueError(
            f"{text!r} may have the day or the month first; "
            "say which with `dates: day-first` or `dates: month-first` (for `import`, --dates)"
        )
    if (named := _ZONE_NAME.fullmatch(plain)) and named[2] not in ("UTC", "GMT"):
        local = _by_the_hour(named[1], order)
        readings = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)] if local else []
        if found := next((each for each in readings if each.tzname() == named[2]), None):
            return found
        if local:
            raise ValueError(
                f"{text!r} is not a date and time that is unambiguous; say which zone {named[2]} "
                "is with `time_zone` (for `import`, --time-zone), such as Europe/Rome"
            )
    return _by_the_hour(plain, order)


def _respelt(text: str, order: DateOrder | None) -> str:
    """Rewrites the forms that the parsers refuse or misread, such as 10.30 for 10:30."""
    if order == "year-first" and (date := _SHORT_DATE.match(text)):
        century = 20 if date[1] < "69" else 19  # as in POSIX's strptime
        text = f"{century}{date[1]}-{date[3]:0>2}-{date[4]}{text[date.end() :]}"
    if "." in text and (clock := _DOTTED_CLOCK.match(text)):
        text = ":".join(filter(None, clock.groups())) + text[clock.end() :]
    return _NAME_AFTER_OFFSET.sub(r"\1", text) if " " in text else text


def _by_the_hour(text: str, order: DateOrder | None) -> datetime | None:
    """Has dateutil, which is slow, parse only the whole hour, which many texts have in common."""
    if not (clock := _CLOCK.search(text)) or re.search(r"T\d{4,6}-$", text[: clock.start()]):
        return _parse_loosely(text, order)
    days, hour = (1, "0") if clock[1] == "24" else (0, clock[1])
    start = _parse_loosely(f"{text[: clock.start()]}{hour}:00:00{text[clock.end() :]}", order)
    seconds = 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    return start and start + timedelta(days, seconds)


@lru_cache(maxsize=1 << 14)
def _parse_loosely(text: str, order: DateOrder | None) -> datetime | None:
    year_last = _YEAR_LAST.match(text)
    day_first = bool(year_last) and order == "day-first"
    try:
        first, second = (
            parser.parse(text, default=each, dayfirst=day_first, tzinfos=_zone)
            for each in _DEFAULTS
        )
        if first != second or (year_last and first.day != int(year_last[1 if day_first else 3])):
            return None
    except (ValueError, ArithmeticError):
        return None
    return first


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError("zone names are ambiguous")
    return offset_s
