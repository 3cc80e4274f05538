"""Relates run time to the dates of measured weather or radar.

A run counts seconds from the start of its traffic, and protocol timers are in that time. Recorded
weather has dates of its own, which pass `speed` times as fast. Dates are always in UTC.
"""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, field_validator

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
_LATEST = datetime(9000, 1, 1, tzinfo=UTC)
_FASTEST_WITH_SECONDS = 1000
"""Run times are kept to a millisecond, so faster weather has no meaningful seconds."""


class WeatherClock(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)

    start: AwareDatetime = Field(validation_alias="from", serialization_alias="from")
    end: AwareDatetime | None = Field(None, validation_alias="to", serialization_alias="to")
    speed: float = Field(default=1, ge=1e-9, le=1e7)

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, date: datetime | None) -> datetime | None:
        if date and not 1 < date.year < _LATEST.year:
            raise ValueError(f"the year {date.year} is out of range")
        return date and date.astimezone(UTC)

    @classmethod
    def of_saved(cls, scenario: Mapping[str, Any]) -> Self | None:
        """Returns the clock of a scenario as a results folder has it, or None if it has none."""
        try:
            return cls.model_validate(scenario.get("weather"))
        except ValueError:
            return None

    def date(self, time_s: float) -> datetime:
        """Returns the weather's date at a run time. It stops short of the calendar's end."""
        since_s = min(max(time_s, 0) * self.speed, (_LATEST - self.start).total_seconds())
        return self.start + timedelta(seconds=since_s)

    def time_s(self, date: datetime) -> float:
        return (date - self.start).total_seconds() / self.speed

    def rounded(self, time_s: float) -> datetime:
        """Returns the date at a run time, to the nearest second."""
        return (self.date(time_s) + timedelta(seconds=0.5)).replace(microsecond=0)

    def text(self, time_s: float) -> str:
        """Returns the date at a run time, as in `19 Aug 2022 04:40:00 UTC`."""
        date = self.rounded(time_s)
        if self.speed <= _FASTEST_WITH_SECONDS:
            return f"{day_text(date)} {date.year} {date:%H:%M:%S} UTC"
        date += timedelta(seconds=30)
        return f"{day_text(date)} {date.year} {date:%H:%M} UTC"


def month_text(date: datetime) -> str:
    """Returns the month's short name, which unlike `%b` is English in every locale."""
    return _MONTHS.split()[date.month - 1]


def day_text(date: datetime) -> str:
    return f"{date.day} {month_text(date)}"
