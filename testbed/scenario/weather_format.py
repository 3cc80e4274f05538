"""The `weather` key of a scenario file. Its times are weather time, which `speed` shortens.

Weather can be measured (`measured`, `radar`), placed by hand (`rain`, `fog`) or drawn at random
(`climate`, `storms`, `fog_banks`, `obscurations`). `scripts` turns these into changes to links.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from testbed.scenario.climate_format import ClimateEntry
from testbed.scenario.measured_weather import MeasuredEntry
from testbed.scenario.radar_weather import RadarEntry
from topologies import units
from topologies.options import (
    Distance,
    Length,
    Options,
    RainRate,
    Share,
    Speed,
    Time,
    between,
    wrong,
)
from topologies.weather.cells import WIDTH

Span = Annotated[Time, between(units.TIME, "1ms", "3660d")]


class Position(Options):
    """A position, given as `x` and `y`, or as `lat` and `lon`."""

    x: Length | None = None
    """The distance east of an origin of your choice."""
    y: Length | None = None
    """The distance north of that origin."""
    lat: float | None = Field(default=None, ge=-90, le=90)
    """Degrees north."""
    lon: float | None = Field(default=None, ge=-180, le=180)
    """Degrees east."""

    @model_validator(mode="after")
    def _one_whole_position(self) -> Self:
        given = {name for name in Position.model_fields if getattr(self, name) is not None}
        if given not in (set(), {"x", "y"}, {"lat", "lon"}):
            raise wrong("a position is x and y, or lat and lon")
        return self


class Velocity(Options):
    x: Speed = 0.0
    """The speed towards the east."""
    y: Speed = 0.0
    """The speed towards the north."""


class CellEntry(Options):
    centre: Position | None = None
    """The position of the centre when it appears. Without a centre, the weather is uniform."""
    velocity: Velocity | None = None
    """The velocity of the centre, in weather time."""
    start: Time = Field(default=0.0, alias="from")
    """The weather time at which it appears."""
    end: Time | None = Field(default=None, alias="to")
    """The weather time at which it vanishes."""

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
    """The rain rate at the centre."""
    sigma: Distance | None = None
    """The cell's standard deviation: by default, `width` times the usual size for this peak."""
    width: float = Field(default=WIDTH, gt=0, le=100)
    """Sigma as a share of the usual size of a cell with this peak."""


class FogEntry(CellEntry):
    """Uniform fog, or a round bank of it."""

    visibility: Distance
    """The distance that one can see in the fog."""
    radius: Distance = 1000.0
    """The radius of the bank: 1km by default."""


class RandomEntry(Options):
    seed: int = 1
    """The same seed gives the same weather."""
    every: Span
    """The mean time between arrivals, anywhere over the network."""
    lifetime: Span = 3600.0
    """The time over which each one grows and dies away."""


class StormsEntry(RandomEntry):
    """Rain cells that appear at random."""

    peak: RainRate = 20.0
    """The mean of the cells' peak rain rates: 20mm/h by default."""
    wind: Speed = 10.0
    """The speed at which the cells drift: 10m/s by default."""
    width: float = Field(default=WIDTH, gt=0, le=100)
    """Each cell's sigma, as a share of the usual size of a cell with its peak."""


class FogBanksEntry(RandomEntry):
    """Banks of fog that appear at random."""

    visibility: Distance = 200.0
    """The visibility in a bank of mean density, at its thickest: 200m by default."""
    radius: Distance = 1000.0
    """The radius of a bank: 1km by default."""
    wind: Speed = 1.0
    """The speed at which the banks drift: 1m/s by default."""


class ObscurationsEntry(Options):
    """Discs of fog that appear at random, and obscure every FSO link that they touch."""

    seed: int = 1
    """The same seed gives the same weather."""
    every: Span = 10.0
    """The mean time between obscurations."""
    lasts: tuple[Span, Span] = (5.0, 10.0)
    """The shortest and the longest duration: [5s, 10s] by default."""
    covers: tuple[Share, Share] = (0.05, 0.1)
    """The smallest and the largest share of the network's area: [5%, 10%] by default."""


class WeatherEntry(Options):
    """The weather. A link follows its measured levels, or else the sum of the other sources."""

    speed: float = Field(default=1, gt=0, le=1e7)
    """How many times faster than real time the weather plays."""
    step: Span | None = None
    """How often modelled weather is evaluated: 10s, or 1min if it lasts over a day."""
    start: str | None = Field(default=None, alias="from")
    """The date and time in the data at which to start: by default, the earliest."""
    end: str | None = Field(default=None, alias="to")
    """The date and time in the data at which to end: by default, the latest."""
    climate: ClimateEntry | None = None
    measured: MeasuredEntry | None = None
    radar: RadarEntry | None = None
    rain: list[RainEntry] = []
    wet_antennas: bool = False
    """Adds the loss of wet antennas to that of radar and rain cells. A `climate` includes it."""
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
