"""The scenario file, version 1. The docstrings of these fields go into the JSON Schema.

`ScenarioFile` is the root model, and each `...Entry` is one mapping within the file. The models
convert units to SI, and check what can be checked within one entry. Names that refer to other
entries are checked later, when the network and the services are built.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.scenario.climate_format import (
    AvailabilityEntry,
    MultipathEntry,
)
from testbed.scenario.network_format import Delay, LossBurst, ModeEntry, NetworkEntry
from testbed.scenario.traffic_format import MatrixEntry, ServiceEntry
from testbed.scenario.weather_format import WeatherEntry
from topologies import units
from topologies.impairments import ImpairmentChange
from topologies.network import LinkMetric
from topologies.options import (
    Choice,
    Name,
    Options,
    RainRate,
    RateOrZero,
    Share,
    Time,
    between,
    wrong,
)
from topologies.timeline import LinkState

VERSION = 1


class EventEntry(Options):
    at: Time
    """The run time at which the change happens."""
    link: Name | None = None
    """The name of the link that changes."""
    node: Name | None = None
    """Changes all the links of this node, instead of one `link`."""
    risk: Name | None = None
    """Changes all the links of this shared-risk link group (SRLG), instead of one `link`."""
    service: Name | None = None
    """Changes the rate of this service, instead of a `link`."""
    rate: RateOrZero | None = None
    """The service's rate from then on."""
    reverse_rate: RateOrZero | None = None
    """The rate of the service's reverse direction from then on."""
    cost: Literal["out", "in"] | None = None
    """Costs the links out, so that routing avoids them, or costs them in again."""
    src: Name | None = Field(default=None, alias="from")
    """Changes only the direction that leaves this node."""
    capacity: RateOrZero | None = None
    """The capacity that the link has from then on, and of which its radio notifies the node."""
    state: LinkState | None = None
    """`down` loses the carrier, and `cut` drops frames silently. `obscured` is for FSO links."""
    delay: Delay | None = None
    """The one-way delay from then on."""
    jitter: Delay | None = None
    """The jitter from then on."""
    loss: Share | None = None
    """The share of frames lost from then on."""
    loss_burst: LossBurst | None = None
    """The mean number of frames lost in a row from then on."""

    @property
    def impairment(self) -> ImpairmentChange | None:
        change = ImpairmentChange(self.delay, self.jitter, self.loss, self.loss_burst)
        return None if change == ImpairmentChange() else change

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if [self.link, self.node, self.risk, self.service].count(None) != 3:
            raise wrong("an event needs one of `link`, `node` and `risk`, or a `service`")
        given = {key for key, value in self if value is not None}
        rates = given & {"rate", "reverse_rate"}
        if self.service:
            if not rates or given - rates != {"at", "service"}:
                raise wrong("an event for a service has only a `rate`, a `reverse_rate`, or both")
            return self
        if rates:
            raise wrong("this is for a `service`; a link has a `capacity`", min(rates))
        if self.capacity is None and not (self.state or self.cost or self.impairment):
            raise wrong("an event needs `capacity` or `state`, or `delay`, `loss` or `cost`")
        if self.src and (self.cost or not self.link):
            raise wrong("this is only for one `link`, and not for its `cost`", "from")
        if self.src and self.state is LinkState.DOWN:
            raise wrong("a carrier is lost in both directions; use `cut` for one", "from")
        return self


class ExpectEntry(Options):
    service: Name | None = None
    """The service to check. By default, every service is checked."""
    delivered_at_least: float | None = Field(default=None, ge=0, le=1)
    """The smallest share of the packets sent that must arrive."""
    lost_packets_at_most: int | None = Field(default=None, ge=0)
    """How many packets may be sent and never arrive."""
    longest_gap_at_most: Time | None = None
    """The longest time for which nothing may arrive."""
    switches_at_most: int | None = Field(default=None, ge=0)
    """How many times the service may change path."""

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if all(value is None for name, value in self if name != "service"):
            raise wrong("an expectation needs a bound, such as `delivered_at_least: 0.99`")
        return self


class ScenarioFile(Options):
    """A network, its weather, its traffic, and the scheme that protects it."""

    version: int
    """The version of the file format, which is 1."""
    description: str | None = None
    """A sentence for the report."""
    duration: Annotated[Time, between(units.TIME, "10ms", "3660d")] | None = None
    """The length of the run.

    It defaults to the length of the measured weather, or else 5 s beyond the last event, or else 10
    s.
    """
    scale: float = Field(default=1, ge=1e-6, le=1000)
    """Plays every rate, capacity and queue size at this multiple, so that a lab can carry it."""
    samples: int | None = Field(default=None, ge=1, le=1000)
    """The most samples in timeseries.csv: by default 1000, or fewer in a large simulation."""
    rain_climate: RainRate | None = None
    """The rain rate exceeded for 0.01 % of the year.

    By default `weather.climate` reads it from ITU's map, and otherwise it is 42mm/h.
    """
    multipath: MultipathEntry | None = None
    availability: AvailabilityEntry = AvailabilityEntry()
    modems: dict[Name, Annotated[list[ModeEntry], Field(min_length=1)]] = {}
    """Tables of ACM (adaptive coding and modulation) modes, by the name of the modem."""
    network: NetworkEntry
    """The sites, and the links between them."""
    weather: WeatherEntry | None = None
    traffic: list[ServiceEntry] = Field(default=[], max_length=60000)
    """The services."""
    matrix: MatrixEntry | None = None
    """Further services, generated from a pattern."""
    scheme: Choice = Choice(name="linear-protection")
    """The scheme that routes and protects: its name, or a mapping with `name` and its options."""
    metric: LinkMetric | None = None
    """The link metric, for links that have no `cost`. By default, each scheme uses its own."""
    compare: list[Name] = []
    """The schemes that `compare` plays if it is given none: by default all that suit."""
    events: list[EventEntry] = []
    """Changes to links and rates. Each holds until the next, whatever the weather does."""
    expect: list[ExpectEntry] = []
    """Checks on the results. If one fails, the exit status is 1."""

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        """Checks the version first, since a newer file would otherwise fail on unknown keys."""
        if str(data.get("version", VERSION)) != str(VERSION):
            raise wrong(f"this Rainfade reads version {VERSION}, not {data['version']}", "version")
        return {key: value for key, value in data.items() if value is not None}
