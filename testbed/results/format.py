"""results.json, version 1. docs/results.md explains each field.

`Results` is the root of these frozen models. It has a `ServiceResult` for each service, which has a
`StreamResult` for each direction, which lists its paths. The same models validate a file that is
read back, and `first_release` upgrades the fields of older files.
"""

import json
from dataclasses import fields
from pathlib import PurePath
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from agents.events import Event
from testbed.results import first_release
from testbed.results.clock import WeatherClock
from testbed.results.recording import LossTimes
from topologies.errors import unknown
from topologies.names import unused
from topologies.network import ETHERNET_MTU
from traffic.e_model import CallQuality
from traffic.iperf import IperfResult
from traffic.senders import SENDERS, Sender
from traffic.video import VideoResult

VERSION = 1


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)


class Outage(_Part):
    t: float
    gap_ms: float
    lost_packets: int


class PathResult(_Part):
    role: str
    nodes: list[str]
    links: list[str]
    protected: bool | None = None
    """Whether the path's reservation is protected, if it has a reservation."""
    sent_packets: int | None = None
    received_packets: int | None = None
    tunnel: str | None = None

    _upgrade = model_validator(mode="before")(first_release.upgrade_path)


class TcpResult(_Part):
    """The sender's view of a stream's TCP. A simulation has only the algorithm, if it was named."""

    congestion_control: str | None
    mean_rtt_ms: float | None = None
    longest_rtt_ms: float | None = None
    retransmissions: int | None = None


class StreamResult(_Part):
    """One direction of a service."""

    src: str = Field(validation_alias="from", serialization_alias="from")
    dst: str = Field(validation_alias="to", serialization_alias="to")
    criticality: float
    sender: str
    sent_packets: int
    received_packets: int
    lost_packets: int
    delivered: float | None
    received_mbit: float
    goodput_mbit: float | None = None
    asked_mbit: float | None = None
    """The payload rate that a TCP stream was given, from `start_s` to `stop_s`.

    If it is set, `delivered` is the share of that payload which arrived.
    """
    switches: int
    reordered_packets: int | None = None
    duplicate_packets: int | None = None
    mean_delay_ms: float | None = None
    longest_delay_ms: float | None = None
    longest_gap_ms: float | None = None
    outages: list[Outage] = []
    ttl_expired_packets: int | None = None
    loss_times: LossTimes | None = None
    iperf3: IperfResult | None = None
    tcp: TcpResult | None = None
    video: VideoResult | None = None
    call_quality: CallQuality | None = None
    packet_bytes: int = Field(default=ETHERNET_MTU, ge=46)
    """The size of its IP packets. Files that lack it need it only for TCP, which had this."""
    start_s: float = 0
    stop_s: float | None = None
    paths: list[PathResult]

    @field_validator("sender")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in SENDERS:
            raise ValueError(unknown("sender", name, SENDERS))
        return name

    @property
    def sent_by(self) -> Sender:
        return SENDERS[self.sender]

    @property
    def is_bulk(self) -> bool:
        """Whether it is TCP that takes all that it can get."""
        return self.sent_by.is_elastic and not self.asked_mbit

    def active_s(self, played_s: float) -> float:
        return max(min(self.stop_s or played_s, played_s) - self.start_s, 0)

    @property
    def fell_short(self) -> bool:
        return self.delivered is not None and self.delivered < 1


class ServiceResult(StreamResult):
    """A service. The inherited fields describe its forward direction."""

    reverse: StreamResult | None = None
    """The reverse direction. It is None in files of the first release, which did not measure it."""

    @property
    def streams(self) -> list[StreamResult]:
        """The directions that carry its traffic. iperf3's acknowledgements are not traffic."""
        both = [self, self.reverse] if self.reverse else [self]
        if any(each.sent_by.is_session for each in both):
            return [each for each in both if each.sent_by.is_session]
        return [each for each in both if each.sent_packets] or [self]

    @property
    def worst(self) -> StreamResult:
        """The direction that delivered the least share."""
        return min(self.streams, key=lambda each: 2 if each.delivered is None else each.delivered)


class LinkResult(_Part):
    between: tuple[str, str]
    mbit: float = Field(gt=0)
    reverse_mbit: float | None = Field(default=None, gt=0)
    delay_ms: float = Field(default=0, ge=0)
    modes: dict[str, float] = {}
    queue_drops: dict[str, int] = {}
    air_losses: dict[str, int] = {}

    def clear_sky_mbit(self, src: str) -> float:
        """Returns the capacity of the direction that leaves this end."""
        return self.reverse_mbit if self.reverse_mbit and src == self.between[1] else self.mbit


class NodeResult(_Part):
    x_m: float | None = None
    y_m: float | None = None


class Check(_Part):
    service: str
    check: str
    bound: float
    measured: float | None
    ok: bool


class Fidelity(_Part):
    ok: bool
    warnings: list[str]
    faults: list[str] = []
    """The warnings that concern the scheme or the lab, rather than the host."""
    scale_to_fit: float | None = None
    priority: str | None = None
    netem: bool | None = None
    open_vswitch: str | None = None
    cpu_percent: float | None = None
    stolen_percent: float | None = None
    host_dropped_packets: int | None = None
    late_ms: dict[str, float] = {}


class Metrics(_Part):
    l_max: float | None = None
    l_ave: float | None = None
    unserved: float | None = None
    blocked_flows: int | None = None


class Plugin(_Part):
    file: str
    sha256: str


class Program(_Part):
    """A user's own program, which ran in a customer host."""

    node: str
    command: str
    exit_status: int | None
    """None if the program was still running when the run ended."""
    output: str
    """The file in the results folder that has what it printed."""


class Results(_Part):
    version: int = VERSION
    mode: Literal["live", "simulated"]
    scenario: str
    description: str | None = None
    scheme: str
    balancer: str | None = None
    plugins: list[Plugin] = []
    controller: Plugin | None = None
    """The user's own OpenFlow application, if one stood in for the scheme."""
    programs: list[Program] = []
    datapath: str | None = None
    scale: float = 1
    complete: bool
    failure: str | None = None
    duration_s: float
    played_s: float
    weather: WeatherClock | None = None
    """The dates of measured weather or radar. Modelled weather has none."""
    delivered: float | None
    goodput_mbit: float | None = None
    metrics: Metrics = Metrics()
    services: dict[str, ServiceResult]
    expect: list[Check]
    fidelity: Fidelity
    notes: list[str]
    nodes: dict[str, NodeResult] = Field(min_length=1)
    links: dict[str, LinkResult]
    out_of_service: dict[str, tuple[str, str]] = {}
    """The two ends of each link that is out of service, and so is not among `links`."""
    events: list[Event]

    @field_validator("events", mode="before")
    @classmethod
    def _from_is_src(cls, events: Any) -> Any:
        if not isinstance(events, list):
            return events
        return [
            {"src": e.get("from"), **first_release.upgrade_event(e)} if isinstance(e, dict) else e
            for e in events
        ]

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        dlinks = {(name, end) for name, link in self.links.items() for end in link.between}
        both = (each for s in self.services.values() for each in (s, s.reverse) if each)
        paths = [path for stream in both for path in stream.paths]
        used = {dlink for path in paths for dlink in zip(path.links, path.nodes, strict=False)}
        used |= {(each.link, each.src) for each in self.events if each.link and each.src}
        switched = {each.service for each in self.events if each.kind == "switch"}
        ends = {end for _, end in dlinks}.union(*self.out_of_service.values())
        for kind, names in (
            ("node", ends - self.nodes.keys()),
            ("link direction", used - dlinks),
            ("service", switched - self.services.keys()),
        ):
            if names:
                raise ValueError(f"it refers to an unknown {kind}, {min(map(str, names))}")
        return self

    @property
    def passed(self) -> bool:
        """Whether every `expect` of the scenario holds."""
        return all(check.ok for check in self.expect)

    @property
    def plugin_copies(self) -> list[str]:
        """The name of each plug-in's copy in the results folder."""
        stems: list[str] = []
        for plugin in self.plugins:
            stems.append(unused(f"plugin-{PurePath(plugin.file).stem[:100]}", stems))
        return [f"{stem}.py" for stem in stems]

    def to_json(self) -> str:
        """Returns results.json. Each event takes one line, and omits the fields that it lacks."""
        rest = self.model_dump_json(indent=1, by_alias=True, exclude={"events"})
        head = rest.removesuffix("\n}")
        encode = json.JSONEncoder(ensure_ascii=False).encode
        events = ",".join(f"\n  {encode(_fields(event))}" for event in self.events)
        return f'{head},\n "events": [{events}\n ]\n}}\n'


_EVENT_KEYS = {field.name: "from" if field.name == "src" else field.name for field in fields(Event)}


def _fields(event: Event) -> dict[str, object]:
    values = {
        key: value
        for name, key in _EVENT_KEYS.items()
        if (value := getattr(event, name)) is not None
    }
    return values | {"t": round(event.t, 5)}
