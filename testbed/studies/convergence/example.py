"""Figures 1 and 2 of the convergence paper: five routers, played in the simulator under `ospf`.

Four flows go to R5 over the link R3-R5, which fails. The timers and each router's wait for SPF are
those of section 2. Our copy lacks figure 1, so the costs are ours: they give the paths in the text.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from testbed.results.series import stream_key
from testbed.results.summary import Outcome
from testbed.scenario.loading import load
from testbed.simulator.simulation import Simulation
from testbed.studies.experiment import Cell, Point, Trial
from traffic.services import StreamId

TABLE, PLOT = "the five routers, in seconds", "Figure 2: black holes and loops after a failure"
CONVERGED, BLACK_HOLED, LOSS_ENDS = "converged", "black hole ends", "loss ends"
_PANEL, _HOLE, _LOOP = "R3-R5 fails at 0 s", "black-holed", "looping"

_FAILS_AT_S, _RATE_MBIT = 1, 2
_SOURCES = "R1", "R2", "R3", "R4"
_COSTS = {"R1-R2": 1, "R1-R3": 1, "R1-R4": 1, "R3-R5": 1, "R2-R5": 5, "R4-R5": 5}
# The text has R4 hear of the failure through R1 first, so its link from R5 must be the slower way.
_DELAYS = {"R4-R5": "200ms"}
_SCENARIO = {
    "version": 1,
    "duration": "11s",
    "network": {
        "nodes": [*_SOURCES, "R5"],
        "links": [
            {"name": name, "between": name.split("-"), "capacity": "1Gbit", "cost": cost}
            | {"delay": _DELAYS.get(name, "0ms")}
            for name, cost in _COSTS.items()
        ],
    },
    "traffic": [
        {"name": src, "from": src, "to": "R5", "rate": f"{_RATE_MBIT}Mbit", "flows": 64}
        for src in _SOURCES
    ],
    "scheme": {
        "name": "ospf",
        "timers": {"detection": "100ms", "install_all": "500ms"},
        "waits": {"R1": "4.5s", "R2": "2s", "R3": "4s", "R4": "5s", "R5": "3s"},
    },
    "events": [
        {"at": "0s", "link": "R4-R5", "from": "R4", "delay": "0s"},  # the traffic is not slowed
        {"at": f"{_FAILS_AT_S}s", "link": "R3-R5", "state": "down"},
    ],
}

_CHRONOLOGY = {
    CONVERGED: {"R1": 7.9, "R2": 5.4, "R3": 6.8, "R4": 8.5, "R5": 5.8},
    BLACK_HOLED: {"R1": 6.8, "R2": 5.4, "R3": 6.8, "R4": 6.8},
    LOSS_ENDS: {"R1": 8.5, "R2": 5.4, "R3": 8.5, "R4": 8.5},
}
_SHARES = {_HOLE: {0: 100.0, 5.4: 75, 6.8: 0}, _LOOP: {6.8: 75, 7.9: 37.5, 8.5: 0}}
"""The percentage of the traffic that the chronology gives each fate, from each instant on."""
PUBLISHED: Trial = {
    **{
        Cell(TABLE, router, column): at_s
        for column, instants in _CHRONOLOGY.items()
        for router, at_s in instants.items()
    },
    **{
        Point(PLOT, _PANEL, curve, at_s): share
        for curve, shares in _SHARES.items()
        for at_s, share in shares.items()
    },
}


def simulated(scenario: Mapping[str, object]) -> Outcome:
    """Plays a scenario that is given as the content of its file."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        path.write_text(json.dumps(scenario))
        return Simulation(load(path)).run()


def trial() -> Trial:
    outcome, figures = simulated(_SCENARIO), Trial()
    for event in sorted(outcome.results.events, key=lambda each: each.node or ""):
        if event.kind == "converged" and event.node:
            figures.setdefault(Cell(TABLE, event.node, CONVERGED), event.t - _FAILS_AT_S)
    holes_s = {}
    for src, service in outcome.results.services.items():
        assert service.loss_times
        holes_s[src] = figures[Cell(TABLE, src, BLACK_HOLED)] = service.loss_times.black_hole_s
        figures[Cell(TABLE, src, LOSS_ENDS)] = service.loss_times.total_s
    return figures | _shares_lost(outcome, holes_s)


def _shares_lost(outcome: Outcome, holes_s: Mapping[str, float]) -> Trial:
    """Returns the curves. What a flow loses once its black hole has ended, it loses in a loop."""
    series, figures = outcome.series, Trial()
    received = {
        src: series.values[stream_key(StreamId(src, False), "received_mbit")] for src in holes_s
    }
    # A sample covers the time since the one before.
    for i, since_s in enumerate(series.times_s[:-1].tolist(), start=1):
        if (at_s := round(since_s - _FAILS_AT_S, 6)) >= 0:
            lost = {src: 100 * (1 - mbit[i] / mbit[0]) for src, mbit in received.items()}
            for curve, in_hole in ((_HOLE, True), (_LOOP, False)):
                shares = (lost[src] * (in_hole == (at_s < holes_s[src])) for src in lost)
                figures[Point(PLOT, _PANEL, curve, at_s)] = round(fmean(shares), 1)
    return figures
