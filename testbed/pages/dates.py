"""Chooses round dates for the ticks of a time axis, over any span from seconds to centuries."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from testbed.results.clock import day_text, month_text

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_MONTH = 30.44 * _DAY
_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    _DAY,
)
_DAYS_OF_MONTH = {2: range(1, 30, 2), 5: (1, 5, 10, 15, 20, 25), 15: (1, 15)}
_STEPS_IN_MONTHS = (1, 2, 3, 6, *(12 * n for n in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)))
_MAX_STEPS = 13


class DateTick(NamedTuple):
    date: datetime
    text: str
    context: str
    """The day or the year, at the first tick and wherever it changes. Elsewhere it is empty."""


def date_ticks(start: datetime, end: datetime) -> list[DateTick]:
    ticks, last = [], None
    for date, text, context in _labelled(start, end):
        if start <= date <= end:
            ticks.append(DateTick(date, text, "" if context == last else context))
            last = context
    return ticks


def _labelled(start: datetime, end: datetime) -> list[DateTick]:
    """Returns round dates that cover the span, each with its context."""
    least_s = (end - start).total_seconds() / _MAX_STEPS
    if step_s := next((each for each in _STEPS_S if each >= least_s), None):
        dates = _every(step_s, start, end)
        if step_s < _DAY:
            form = "%H:%M:%S" if step_s < _MINUTE else "%H:%M"
            return [DateTick(x, x.strftime(form), f"{day_text(x)} {x.year}") for x in dates]
        return [DateTick(x, day_text(x), str(x.year)) for x in dates]
    if days := next((each for n, each in _DAYS_OF_MONTH.items() if n * _DAY >= least_s), None):
        dates = [date for date in _every(_DAY, start, end) if date.day in days]
        return [DateTick(x, day_text(x), str(x.year)) for x in dates]
    step = next(each for each in _STEPS_IN_MONTHS if each * _MONTH >= least_s)
    months = range(12 * start.year, 12 * end.year + 12)
    dates = [datetime(n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in months if n % step == 0]
    if step < 12:
        return [DateTick(x, month_text(x), str(x.year)) for x in dates]
    return [DateTick(x, str(x.year), "") for x in dates]


def _every(step_s: int, start: datetime, end: datetime) -> list[datetime]:
    """Returns the multiples of a step that divides a day, from `start` or just before it."""
    step, midnight = timedelta(seconds=step_s), start.replace(hour=0, minute=0, second=0)
    midnight = midnight.replace(microsecond=0)
    first, last = ((date - midnight) // step for date in (start, end))
    return [midnight + n * step for n in range(first, last + 1)]
