"""A scenario that has been read, checked and planned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.balancers.base import Balancer
from routing.control import Controller
from routing.forwarding import ForwardingState
from routing.schemes import Scheme
from testbed.plugins.files import PluginSet
from testbed.scenario.format import ExpectEntry
from topologies.network import LinkMetric, Network
from topologies.timeline import Change
from topologies.weather.clouds import Cloud
from traffic.services import Service


@dataclass(frozen=True)
class Scenario:
    plugins: PluginSet
    """Where the scheme and the balancer come from. Unpickling needs it before the other fields."""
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
    """As it is before any news. Whoever plays the scenario takes a copy."""
    expectations: tuple[ExpectEntry, ...]
    notes: tuple[str, ...]
    """What is allowed, but which the user should know."""
    scale: float
    rain_climate_mm_h: float
    record: "Record"
    lab_fault: str | None = None
    """Why a live lab cannot play its rates, with their place in the file. It still simulates."""

    @property
    def metric(self) -> LinkMetric | None:
        """The metric that the scenario chooses for all schemes, if it chooses one."""
        return self.network.metric


@dataclass(frozen=True)
class Record:
    """What it takes to play a scenario again anywhere."""

    content: Mapping[str, Any] = field(default_factory=dict)
    """The file, with overrides applied and generated parts written out."""
    data_files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    """By name, how to write the part of each that is played."""
