"""A scenario that has been read, checked and planned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.balancers.base import Balancer
from datapath.openflow.user_file import ApplicationFile
from routing.control import Controller
from routing.forwarding import ForwardingState
from routing.schemes import Scheme
from testbed.plugins.files import PluginSet
from testbed.scenario.format import ExpectEntry
from topologies.climate.statistics import Climate
from topologies.network import Link, LinkMetric, Network
from topologies.timeline import Change
from topologies.weather.clouds import Cloud
from traffic.services import Service


@dataclass(frozen=True)
class Scenario:
    plugins: PluginSet
    """The source of the scheme and the balancer. It is first, as unpickling must load it first."""
    plugin_output: str
    """What the plug-ins printed while they were loaded and while they planned."""
    name: str
    description: str | None
    duration_s: float
    network: Network
    services: tuple[Service, ...]
    script: tuple[Change, ...]
    clouds: tuple[Cloud, ...]
    weather_speed: float
    scheme: str
    planner: Scheme
    """The scheme itself, with its options."""
    planned: ForwardingState
    """The forwarding state at the start. While the scenario plays, a `Fib` has the current one."""
    balancer: Balancer | None
    controller: Controller | None
    """The controller before any notification. A lab or a simulation works on a copy of it."""
    expectations: tuple[ExpectEntry, ...]
    notes: tuple[str, ...]
    """Notes for the user on settings that are valid, but may surprise."""
    scale: float
    climate: Climate
    record: "Record"
    weather_start_s: float | None = None
    """The date and time at which measured weather or radar starts, in seconds since 1970."""
    out_of_service: tuple[Link, ...] = ()
    """The links that the file lists, but that are not in `network` since they carry nothing."""
    lab_fault: str | None = None
    """Why a live lab cannot play its rates, and where in the file. The simulator still can."""
    samples: int | None = None
    """The most samples that the time series may have, if the scenario sets a limit."""
    scheme_notes: tuple[str, ...] = ()
    """Those of `notes` that hold only under this scheme."""
    application: ApplicationFile | None = None
    """A user's own OpenFlow application, which controls a lab in place of any scheme."""

    @property
    def rain_climate_mm_h(self) -> float:
        return self.climate.rain_mm_h

    @property
    def metric(self) -> LinkMetric | None:
        """The metric that the scenario chooses for all schemes, if it chooses one."""
        return self.network.metric


@dataclass(frozen=True)
class Record:
    """The content and the data files that are needed to play a scenario again on any machine."""

    content: Mapping[str, Any] = field(default_factory=dict)
    """The scenario file, with overrides applied and generated parts expanded."""
    data_files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    """For each data file's name, a function that writes the part of it that the run plays."""
