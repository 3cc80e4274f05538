"""The messages that a lab's processes send without being asked. Their times are monotonic."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from agents.events import Event
from datapath.kinds import Kind
from testbed.plugins.log import LogLine
from testbed.results.recording import Ending, Sample
from testbed.scenario.scenario import Scenario
from topologies.errors import MachineFault


@dataclass(frozen=True)
class Blueprint:
    """The handle's first message, which tells the supervisor what to build."""

    scenario: Scenario
    datapath: Kind
    captures: tuple[Path, int] | None
    """The path and the inherited descriptor of the folder for pcap files."""


@dataclass(frozen=True)
class Ready:
    """Says that the lab is built. The ids are of Mininet's shells, in the lab's PID namespace."""

    at_s: float
    node_pids: Mapping[str, int]
    host_pids: Mapping[str, int]


@dataclass(frozen=True)
class Started:
    start_s: float


@dataclass(frozen=True)
class Crash:
    """An agent's last message, when an error ends its process."""

    fault: MachineFault


@dataclass(frozen=True)
class Failure:
    cause: str
    is_bad_input: bool = False


@dataclass(frozen=True)
class Events:
    events: list[Event]


@dataclass(frozen=True)
class PluginOutput:
    lines: list[LogLine]


AgentMessage = Events | PluginOutput
"""An agent's process sends these to the supervisor, which passes them on to the handle."""

SupervisorMessage = AgentMessage | Ready | Started | Sample | Ending | Failure


class ServiceSnapshot(NamedTuple):
    """One service in a snapshot. Its counters cover both directions."""

    sent_packets: int
    received_packets: int
    received_bytes: int
    paths: list[tuple[str, list[str]]]
    """The role and the links of each path that carries traffic."""
    psc: str | None
    bfd: Mapping[str, str]


class Snapshot(NamedTuple):
    """A running lab at one moment, for the dashboard.

    Lists are in the order of the network's directed links, or of the services. Counts are totals.
    """

    at_s: float
    t: float | None
    radios: list[tuple[float, str]]
    """The capacity and the state of each directed link."""
    dlink_bytes: list[int]
    services: list[ServiceSnapshot]
