"""Rainfade's public API. Only the names in `__all__` are promised to last.

import testbed

with testbed.Lab("fading-hop") as lab:
    lab.play()
    print(lab.wait().delivered)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.lab.handle import Lab
    from testbed.results.format import Results
    from testbed.scenario.loading import load
    from testbed.scenario.scenario import Scenario
    from testbed.simulator.simulation import simulate
    from topologies.errors import BadInput, MachineFault

__all__ = ["BadInput", "Lab", "MachineFault", "Results", "Scenario", "load", "simulate"]

# Imported on first use, since the command line and the pytest plugin must start quickly.
_HOMES = {
    "BadInput": "topologies.errors",
    "Lab": "testbed.lab.handle",
    "MachineFault": "topologies.errors",
    "Results": "testbed.results.format",
    "Scenario": "testbed.scenario.scenario",
    "load": "testbed.scenario.loading",
    "simulate": "testbed.simulator.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
