"""Reads the times of a table's rows, from one column or from several.

Some things cannot be told from one cell, so a `Clock` settles them for the whole table: the order
of day, month and year, whether ten digits are Unix seconds or a date and an hour, whether 15 is
15:00 or 00:15, and which of its two meanings a local time has in the hour that repeats when summer
time ends.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from topologies import instants
from topologies.instants import DateOrder
from topologies.levels.blocks import Block
from topologies.levels.headings import CALENDAR, time_words
from topologies.levels.units import has_levels
from topologies.tables import RRD_STAMP, Row, Table

_MAX_REMEMBERED = 2_000_000
_MIDNIGHT = re.compile(r"[ T]00:00:00$")
_ZONE_IN_HEADING = re.compile(r"(?:UTC|GMT)(?: ?[+-][\d:]+)?|[A-Z][a-z]+/[A-Z]\w+", re.IGNORECASE)
_ZONE_NAME = re.compile(
    r"(?<![A-Za-z])(?:(?i:[CEW]ES?T|MES?Z|MSK|(?:[ECMPBIJKH]|AK|A[ECW]|NZ|SA)[SD]T)"
    r"|(?<=[(\[])(?!GMT|START)[A-Z]{2,4}T|(?<=[(\[])[ECMP]T)(?![A-Za-z])"
)
_DIGITS = re.compile(r"\d{1,6}")
_CLOCK_FORMS = {2: "hours", 4: "HHMM", 6: "HHMMSS"}
_DATED = re.compile(r"^\d{8,19}\b|^[3-6]\d{4}\b|\d:\d\d|^\d+([./-])\d+\1\d")
_DAY_S = 86_400
_YEAR_S = 365 * _DAY_S


def time_columns(headings: Sequence[str], top: Sequence[Row], chosen: Sequence[int]) -> list[int]:
    """Returns the columns that make the time: one, a date and a time of day, or year to second.

    The `chosen` columns come before others. If no heading names a time, the cells decide.
    """
    words = {
        i: found
        for i in (*chosen, *range(len(headings)))
        if (found := time_words(headings[i])) and not has_levels(top, i)
    }

    def first(*wanted: set[str]) -> int | None:
        return next((i for each in wanted for i in words if words[i] == each), None)

    def cells(column: int) -> list[str]:
        return [row(column) for row in top if re.search(r"\d", row(column))]

    parts = [first({each}) for each in CALENDAR]
    if None not in parts[:3] and not chosen:
        clock = first({"time"}) if parts[3] is None else None
        return [i for i in (*parts, clock) if i is not None]
    # A column for the start or the end is the last resort: InfluxDB has its query's range there.
    ranked = sorted(
        (i for i in words if words[i] & {"time", "date", "unix", "day", "hour", "start", "end"}),
        key=lambda i: (i not in chosen, "end" in words[i], "start" in words[i]),
    )
    of_day = [i for i in ranked if _are_times_of_day(cells(i))]
    dated = [i for i in ranked if i not in of_day]
    timed = [i for i in dated if i in chosen or not all(map(_is_date, cells(i)))]
    if timed and (words[timed[0]] != {"date"} or not of_day):
        best = timed[0]
        if not (of_day and all(map(_is_date, cells(best)))):
            return [best]
    if dated and (clocks := [i for i in of_day if words[i] != {"day"}]):
        minute = parts[4] if words[clocks[0]] == {"hour"} else None
        return [i for i in (dated[0], clocks[0], minute) if i is not None]
    looks_dated = (i for i in range(len(headings)) if any(map(_DATED.search, cells(i)[:3])))
    return (dated or of_day or [next(looks_dated, 0)])[:1]


def _are_times_of_day(texts: Sequence[str]) -> bool:
    pattern = r"\d{1,6}|0[.,]\d+|\d\d?[.h]\d\d|\d\d?:\d\d(?!.*\d[./-]\d+[./-]).*"
    is_time = re.compile(rf"{pattern}|\d\d? ?[AP]M", re.IGNORECASE).fullmatch
    return all(map(is_time, texts)) and not all(map(instants.EXCEL_DAY.fullmatch, texts))


def _is_date(text: str) -> bool:
    return not re.search(
        r":|\d{9}|^\d{5}[.,]|\dT\d|\d[eE]\+|\d \d\d?\.\d\d", _MIDNIGHT.sub("", text)
    )


class Clock:
    def __init__(
        self,
        top: Table,
        headings: Sequence[str],
        columns: Sequence[int],
        dates: DateOrder | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self.columns = columns
        self._top, self._dates = top, dates
        self._words = [time_words(headings[i]) for i in columns]
        heading = " ".join(top.header(i) for i in columns)
        self._zone = _zone_in(heading) or zone
        self.zone_name: str = next(iter(_ZONE_NAME.findall(heading)), "")
        """A name such as CEST in the heading, which does not say the offset."""
        self._clock_digits = 0
        self._seconds: dict[tuple[str, ...], float] = {}
        self._repeats_s: dict[float, float] = {}
        """For each local time that came twice, by its first meaning, the wait for its second."""
        texts = {self._text(tuple(row(i) for i in columns)) for row in top.rows}
        stamps = [text for text in texts if re.fullmatch(r"\d{10}", text)]
        # Such stamps are Unix times only after 2032, and then no series has mostly valid hours.
        hours = [text for text in stamps if instants.compact_moment(text)]
        self._is_hourly = 2 * len(hours) > len(stamps) and "unix" not in self._words[0]
        self._needs_order = any(map(instants.needs_date_order, texts))
        self.assumed_utc = False
        self.notes: list[str] = []
        if self._is_hourly:
            self.notes.append(
                f"took times such as {min(hours)} as year, month, day and hour; Unix seconds of "
                "that size need the heading `unix time`"
            )
        elif days := [text for text in texts if instants.EXCEL_DAY.fullmatch(text)]:
            self.notes.append(f"took times such as {min(days)} as days in Excel's count")

    def settle(self, blocks: Callable[[], Iterable[Block]]) -> None:
        """Looks as far into the table as it takes to learn how its dates and times are written."""
        if self._needs_order and not self._dates:
            self._settle_dates(lambda: (x.columns[self.columns[0]].texts for x in blocks()))
        if len(self.columns) in (2, 4) and self._words[-1] != {"minute"}:
            self._settle_digits(x.columns[self.columns[-1]].texts for x in blocks())

    def _settle_dates(self, pieces: Callable[[], Iterable[list[str]]]) -> None:
        dates: set[str] = set()
        for texts in pieces():
            dates |= instants.short_dates(texts)
            if len(dates) != 1:
                break
        as_first_days, as_last_days = instants.spans_in_days(dates)
        if as_first_days < as_last_days:
            self._dates = "year-first"
        else:
            self._dates = next(filter(None, map(instants.date_order, pieces())), None)
        if as_first_days <= as_last_days and math.isfinite(as_first_days):
            place = "first" if self._dates == "year-first" else "last"
            self.notes.append(
                f"took the year to stand {place} in dates such as {min(dates)}; `dates` (for "
                "`import`, --dates) may say year-first, day-first or month-first"
            )

    def _settle_digits(self, pieces: Iterable[list[str]]) -> None:
        """Learns the width of times of day that have lost their leading zeros, as 15 for 00:15."""
        top = [text for row in self._top.rows if (text := row(self.columns[-1]))[:1].isdigit()]
        if not all(map(_DIGITS.fullmatch, top)) or {len(text) for text in top} <= {6}:
            return
        texts = {text for each in pieces for text in each if _DIGITS.fullmatch(text)}
        last = max(map(int, texts), default=0)
        widest = max(map(len, texts), default=0)
        self._clock_digits = 6 if widest > 4 or last > 2400 else 4 if widest > 2 or last > 24 else 2
        is_plain = self._clock_digits == 2 and self._words[-1] == {"hour"}
        is_padded = self._clock_digits > 2 and min(map(len, texts)) == self._clock_digits
        if not (is_plain or is_padded):
            self.notes.append(
                f"took times of day such as {last} as {_CLOCK_FORMS[self._clock_digits]}; if they "
                "are not, write them like 00:15"
            )

    def read(self, block: Block) -> NDArray[np.float64]:
        """Returns each row's time in seconds since 1970."""
        distinct, codes = block.combinations(self.columns)
        if len(self._seconds) > _MAX_REMEMBERED:
            self._seconds.clear()
        seconds = np.array([self._seconds.get(cells, np.nan) for cells in distinct])
        faults = {}
        for i in np.flatnonzero(np.isnan(seconds)).tolist():
            try:
                seconds[i] = self._seconds[distinct[i]] = self._parse(self._text(distinct[i]))
            except ValueError as error:
                faults[i] = str(error)
                if len(self.columns) == 1:
                    break  # a column's texts are in the order of their first rows
        if faults:
            row = int(np.isin(codes, list(faults)).argmax())
            raise self._top.fault(Row(int(block.lines[row]), []), faults[int(codes[row])])
        return seconds[codes]

    def unfold(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Moves the second pass through a repeated hour, given one series in the file's order."""
        if not self._repeats_s:
            return times_s
        rows = np.flatnonzero(np.isin(times_s, list(self._repeats_s)))
        if times_s[0] > times_s[-1]:
            rows = rows[::-1]
        times_s, year_of = times_s.copy(), np.round((times_s[rows] - times_s[rows[:1]]) / _YEAR_S)
        for night in (rows[year_of == each] for each in np.unique(year_of)):
            first_s = times_s[night]
            turns = np.flatnonzero(np.diff(first_s) <= 0)
            is_later = np.ones(len(night), bool)
            if len(turns) == 1:
                is_later[: turns[0] + 1] = False
            else:  # the rows are sorted by local time, or the hour is there only once
                is_later[np.unique(first_s, return_index=True)[1]] = False
            times_s[night[is_later]] += self._repeats_s[first_s[0]]
        return times_s

    def _text(self, cells: tuple[str, ...]) -> str:
        if len(cells) == 1:
            return stamp[1] if (stamp := RRD_STAMP.fullmatch(cells[0])) else cells[0]
        if _DIGITS.fullmatch(cells[-1]):
            cells = (*cells[:-1], cells[-1].zfill(self._clock_digits))
        if self._words[0] == {"year"}:
            cells = ("-".join(each.zfill(2) for each in cells[:3]), *cells[3:])
        date, clock = _MIDNIGHT.sub("", cells[0]), ":".join(x.zfill(2) for x in cells[1:] if x)
        if instants.EXCEL_DAY.fullmatch(date):
            date = instants.parse_moment(date, None).date().isoformat()
        if re.fullmatch(r"0[.,]\d{3,}|0[.,](5|25|75)", clock):  # Excel's fraction of a day
            clock = str(timedelta(seconds=round(float(clock.replace(",", ".")) * _DAY_S)))
        elif re.fullmatch(r"\d\d", clock):
            clock += ":00"
        elif digits := re.fullmatch(r"(\d\d?)[.h]?(\d\d)(\d\d)?", clock):
            clock = ":".join(digits.groups("00"))
        return f"{date} {clock}".strip()

    def _parse(self, text: str) -> float:
        zone = self._zone or UTC
        moment = instants.parse_moment(text, self._dates, zone, self._is_hourly)
        if moment.tzinfo:
            return moment.timestamp()
        self.assumed_utc = not self._zone
        first_s = moment.replace(tzinfo=zone).timestamp()
        if not isinstance(zone, timezone):
            wait_s = moment.replace(tzinfo=zone, fold=1).timestamp() - first_s
            if wait_s < 0:
                raise ValueError(
                    f"the clocks of {zone} skipped {text!r}; if the times ignore summer time, "
                    "give their zone as an offset, such as +01:00"
                )
            if wait_s:
                self._repeats_s[first_s] = wait_s
        return first_s


def _zone_in(heading: str) -> tzinfo | None:
    for found in _ZONE_IN_HEADING.findall(heading):
        with suppress(ValueError):  # "Date/Time" only looks like a zone
            return instants.parse_zone(found)
    return None
