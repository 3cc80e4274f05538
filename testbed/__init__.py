"""Rainfade's public API. Only the names in `__all__` are promised to last.

`load` turns a file into a planned `Scenario`, and a `Lab` or `simulate` plays it for `Results`
(docs/lab.md). The other names are for writing schemes and balancers (docs/plugins.md).

    with testbed.Lab("fading-hop") as lab:
        lab.play()
        print(lab.wait().delivered)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.balancers.custom import HeadEndBalancer
    from routing.forwarding import ForwardingState, Protected, Role
    from routing.labels import Labels
    from routing.lsp_controller import LspController
    from routing.paths import PathFinder
    from routing.schemes import ControlledScheme, Scheme
    from testbed.lab.handle import Lab
    from testbed.plugins.files import register
    from testbed.properties.verification import verify
    from testbed.results.format import Results
    from testbed.scenario.loading import load
    from testbed.scenario.mininet import from_mininet
    from testbed.scenario.scenario import Scenario
    from testbed.simulator.simulation import simulate
    from topologies.errors import BadInput, MachineFault
    from topologies.options import Time

__all__ = [
    "BadInput",
    "ControlledScheme",
    "ForwardingState",
    "HeadEndBalancer",
    "Lab",
    "Labels",
    "LspController",
    "MachineFault",
    "PathFinder",
    "Protected",
    "Results",
    "Role",
    "Scenario",
    "Scheme",
    "Time",
    "from_mininet",
    "load",
    "register",
    "simulate",
    "verify",
]

# Each name is imported on first use, since the command line and pytest's plugin must start quickly.
_HOMES = {
    "BadInput": "topologies.errors",
    "ControlledScheme": "routing.schemes",
    "ForwardingState": "routing.forwarding",
    "HeadEndBalancer": "agents.balancers.custom",
    "Lab": "testbed.lab.handle",
    "Labels": "routing.labels",
    "LspController": "routing.lsp_controller",
    "MachineFault": "topologies.errors",
    "PathFinder": "routing.paths",
    "Protected": "routing.forwarding",
    "Results": "testbed.results.format",
    "Role": "routing.forwarding",
    "Scenario": "testbed.scenario.scenario",
    "Scheme": "routing.schemes",
    "Time": "topologies.options",
    "from_mininet": "testbed.scenario.mininet",
    "load": "testbed.scenario.loading",
    "register": "testbed.plugins.files",
    "simulate": "testbed.simulator.simulation",
    "verify": "testbed.properties.verification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
