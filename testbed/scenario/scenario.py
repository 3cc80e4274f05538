"""A scenario that has been read, checked and planned."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agents.balancers.base import Balancer
from routing.forwarding import ForwardingState
from testbed.scenario.format import ExpectEntry
from topologies.measured import Levels
from topologies.network import Network
from topologies.timeline import Change
from traffic.services import Service


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str | None
    duration_s: float
    network: Network
    services: tuple[Service, ...]
    script: tuple[Change, ...]
    scheme: str
    state: ForwardingState
    balancer: Balancer | None
    expectations: tuple[ExpectEntry, ...]
    notes: tuple[str, ...]
    """What is allowed, but which the user should know."""
    written: Mapping[str, Any]
    """The file's content, with overrides applied."""
    levels: Levels | None
    """The measurements that the script plays."""
