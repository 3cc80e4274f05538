"""The `weather` entry of a scenario file. Its times are weather time, which `speed` shortens."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from topologies import units
from topologies.instants import DateOrder
from topologies.options import (
    Distance,
    Length,
    Name,
    Options,
    RainRate,
    Share,
    Speed,
    Time,
    between,
    wrong,
)
from topologies.weather.cells import WIDTH
from topologies.weather.measured import GapRule

Span = Annotated[Time, between(units.TIME, "1ms", "3660d")]


class Position(Options):
    """`x` and `y`, or `lat` and `lon`."""

    x: Length | None = None
    """East of any origin."""
    y: Length | None = None
    """North of it."""
    lat: float | None = Field(default=None, ge=-90, le=90)
    """Degrees north."""
    lon: float | None = Field(default=None, ge=-180, le=180)
    """Degrees east."""

    @model_validator(mode="after")
    def _one_whole_position(self) -> Self:
        given = {name for name, value in self if value is not None}
        if given not in (set(), {"x", "y"}, {"lat", "lon"}):
            raise wrong("a position is x and y, or lat and lon")
        return self


class Velocity(Options):
    x: Speed = 0.0
    """Eastwards."""
    y: Speed = 0.0
    """Northwards."""


class CellEntry(Options):
    centre: Position | None = None
    """Where it is at its start. Without one it is everywhere."""
    velocity: Velocity | None = None
    """How its centre moves, in weather time."""
    start: Time = Field(default=0.0, alias="from")
    """When it appears."""
    end: Time | None = Field(default=None, alias="to")
    """When it vanishes."""

    @model_validator(mode="after")
    def _is_somewhere_for_some_time(self) -> Self:
        for key in ("velocity", "sigma", "width", "radius"):
            if key in self.model_fields_set and not self.centre:
                raise wrong("this needs a `centre`, without which the weather is uniform", key)
        if self.end is not None and self.end <= self.start:
            raise wrong("it must end after it starts", "to")
        return self


class RainEntry(CellEntry):
    """Uniform rain, or a Gaussian cell."""

    peak: RainRate
    """At the centre."""
    sigma: Distance | None = None
    """By default, `width` times the size that cells of this peak have."""
    width: float = Field(default=WIDTH, gt=0, le=100)
    """Sigma as a share of that size."""


class FogEntry(CellEntry):
    """Uniform fog, or a round bank of it."""

    visibility: Distance
    """How far one can see in it."""
    radius: Distance = 1000.0
    """Of the bank: 1km by default."""


class RandomEntry(Options):
    seed: int = 1
    """The same seed gives the same weather."""
    every: Span
    """The mean time from one to the next, anywhere over the network."""
    lifetime: Span = 3600.0
    """Over which each grows and dies away."""


class StormsEntry(RandomEntry):
    """Rain cells at random."""

    peak: RainRate = 20.0
    """The mean of their peaks: 20mm/h by default."""
    wind: Speed = 10.0
    """10m/s by default."""
    width: float = Field(default=WIDTH, gt=0, le=100)
    """As for `rain`."""


class FogBanksEntry(RandomEntry):
    """Banks of fog at random."""

    visibility: Distance = 200.0
    """In a bank of mean density, at its thickest: 200m by default."""
    radius: Distance = 1000.0
    """1km by default."""
    wind: Speed = 1.0
    """1m/s by default."""


class ObscurationsEntry(Options):
    """Discs of fog at random, each of which obscures every optical link that it touches."""

    seed: int = 1
    """The same seed gives the same weather."""
    every: Span = 10.0
    """The mean time from one to the next."""
    lasts: tuple[Span, Span] = (5.0, 10.0)
    """The least and the most: [5s, 10s] by default."""
    covers: tuple[Share, Share] = (0.05, 0.1)
    """The least and the most of the network's area: [5%, 10%] by default."""


def _both_ways(columns: Any) -> Any:
    return [columns, columns] if isinstance(columns, str) else columns


Columns = Annotated[
    tuple[Name, Name], BeforeValidator(_both_ways, json_schema_input_type=tuple[Name, Name] | Name)
]


class MeasuredEntry(Options):
    """Received signal levels, in a table with a time column and columns of dBm."""

    file: str
    """Relative to the scenario file."""
    columns: dict[Name, Columns]
    """For each link, the column for its first end to its second, then that for the reverse."""
    missing: GapRule = "hold"
    """What an empty cell means: `hold` the last level, an `outage`, or a `clear` sky."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""


class RadarEntry(Options):
    """Rain rates in mm/h on a grid: a NetCDF file, or a table with a `grid` beside it."""

    file: str
    """Relative to the scenario file."""
    grid: str | None = None
    """For a table: another, with the row, col, lat and lon of each cell."""
    variable: str | None = None
    """For NetCDF: the rain, if the file has several fields."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""


class WeatherEntry(Options):
    """A link with measured levels follows them. Others follow the sum of the rest."""

    speed: float = Field(default=1, gt=0, le=1e7)
    """How many times faster than real time the weather plays."""
    step: Span | None = None
    """How often modelled weather is evaluated: 10s, or 1min if it lasts over a day."""
    start: str | None = Field(default=None, alias="from")
    """The moment of the measurements or the radar at which to start: by default their first."""
    end: str | None = Field(default=None, alias="to")
    """The moment at which it ends: by default their last."""
    measured: MeasuredEntry | None = None
    radar: RadarEntry | None = None
    rain: list[RainEntry] = []
    fog: list[FogEntry] = []
    storms: StormsEntry | None = None
    fog_banks: FogBanksEntry | None = None
    obscurations: ObscurationsEntry | None = None

    @model_validator(mode="after")
    def _dates_need_data(self) -> Self:
        if (self.start or self.end) and not (self.measured or self.radar):
            raise wrong(
                "this needs `measured` or `radar`; otherwise use `duration`",
                "from" if self.start else "to",
            )
        return self
