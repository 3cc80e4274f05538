"""Simulates one rain cell's crossing of `e-band-city`, and measures the load L at each step.

Section II of the backup-routes paper defines a link's load L as the demands that it serves, divided
by its capacity. L therefore comes from the simulator's FIB, and not from its byte counters. Every
node has a demand to every other, and the demands are too small to congest any link.
"""

import cmath
import json
import math
import random
from bisect import bisect_right
from collections.abc import Mapping
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from routing.backup.critical_cell import within_hull
from routing.forwarding import ForwardingState
from testbed.results.format import Results
from testbed.results.series import capacity_steps
from testbed.scenario.loading import load
from testbed.scenario.scenario import Scenario
from testbed.simulator.simulation import Simulation
from topologies.errors import MachineFault
from topologies.network import DirectedLink, Network

CITY = "e-band-city"
PEAK_MM_H, WIND_M_PER_S = 40, 10  # section II
STEP_S = 5

_REACH_M = 15_000  # a cell that is farther away fades no link

Capacities = Mapping[DirectedLink, float]
"""The capacity of each directed link, in Mbit/s."""


class Moment(NamedTuple):
    capacities_mbit: Capacities
    l_max: float
    l_ave: float
    """The mean load of the directed links that are up, in demands for each Gbit/s."""
    unserved: float
    """The share of demands whose path crosses a dead link. They load no link."""


class Crossing(NamedTuple):
    moments: list[Moment]
    """The middle of each step of the weather in which a link is faded."""
    results: Results


@cache
def city() -> Network:
    return load(CITY, scheme="none", overrides=["scale=1"]).network


def scenario_of(label: str, seed: int, width: float) -> Scenario:
    """Returns the city under a scheme, with a cell that crosses on the seed's straight track."""
    heading = cmath.rect(1, math.tau * random.Random(seed).random())
    start = complex(*within_hull(city(), 1, seed)[0]) - _REACH_M * heading
    velocity = WIND_M_PER_S * heading
    cell = {
        "peak": f"{PEAK_MM_H}mm/h",
        "width": width,
        "centre": {"x": f"{start.real:.3f}m", "y": f"{start.imag:.3f}m"},
        "velocity": {"x": f"{velocity.real:.6f}m/s", "y": f"{velocity.imag:.6f}m/s"},
    }
    demands = [
        {"name": f"{a}-{b}", "from": a, "to": b, "rate": "10kbit", "flows": 64}
        for a, b in permutations(city().nodes, 2)
    ]
    overrides = [
        "scale=1",
        f"duration={2 * _REACH_M / WIND_M_PER_S}s",
        f"weather={json.dumps({'step': f'{STEP_S}s', 'rain': [cell]})}",
        f"traffic={json.dumps(demands)}",
    ]
    if label == "backup-phy":
        overrides += [f"scheme.critical={PEAK_MM_H}mm/h", f"scheme.width={width}"]
    return load(CITY, scheme=label, overrides=overrides)


def play(scenario: Scenario) -> Crossing:
    simulation = Simulation(scenario, sampled=False)
    installed_s, states = [0.0], [scenario.planned]

    def record(old: ForwardingState, new: ForwardingState) -> None:
        installed_s.append(simulation.world.scheduler.now_s)
        states.append(new)

    simulation.world.fib.subscribe(record)
    results = simulation.run().results
    if results.failure:
        raise MachineFault(results.failure)
    if not results.complete:
        raise KeyboardInterrupt
    network = scenario.network
    clear_bps = dict(network.clear_sky_bps)
    steps = capacity_steps(clear_bps, results.events)

    @cache
    def moment(state: int, mbits: tuple[float, ...]) -> Moment:
        return _measure(scenario, states[state], dict(zip(steps, mbits, strict=True)))

    def mbits_at(now_s: float) -> tuple[float, ...]:
        return tuple(mbits[bisect_right(times_s, now_s) - 1] for times_s, mbits in steps.values())

    clear = tuple(bps / 1e6 for bps in clear_bps.values())
    moments = [
        moment(bisect_right(installed_s, now_s) - 1, mbits)
        for now_s in np.arange(STEP_S / 2, scenario.duration_s, STEP_S).tolist()
        if (mbits := mbits_at(now_s)) != clear
    ]
    return Crossing(moments, results)


def _measure(scenario: Scenario, state: ForwardingState, capacities_mbit: Capacities) -> Moment:
    demands = {dlink: 0.0 for dlink, mbit in capacities_mbit.items() if mbit}
    unserved = 0.0
    for service in scenario.services:
        for path_share in state.path_shares(service):
            if path_share.delivers and all(dlink in demands for dlink in path_share.path):
                for dlink in path_share.path:
                    demands[dlink] += path_share.share
            else:
                unserved += path_share.share
    loads = [served * 1e3 / capacities_mbit[dlink] for dlink, served in demands.items()]
    return Moment(
        capacities_mbit, max(loads), sum(loads) / len(loads), unserved / len(scenario.services)
    )
