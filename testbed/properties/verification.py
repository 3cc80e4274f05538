"""Simulates a scheme on random scenarios, and finds the first that breaks a property.

1. The scheme plans the scenario, and plays it to its end.
2. Every path delivers without a loop in both directions: as planned, and once the network is still.
3. Every state keeps the planned roles, and uses only the labels that were reserved.
4. It comes to rest: nothing moves long after the last change.
5. It is deterministic: a second run gives the same results.
6. If it is meant to reroute, all traffic flows again after any single cut.
"""

import os
import random
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from routing.forwarding import ForwardingState
from routing.walk import delivery_faults
from testbed.plugins.files import load_plugins
from testbed.properties.random_scenarios import (
    LAST_EVENT_S,
    Content,
    random_scenario,
    with_single_cut,
)
from testbed.results.series import stream_key
from testbed.results.summary import Outcome
from testbed.scenario.document import dump
from testbed.scenario.loading import load, read, split_label
from testbed.scenario.scenario import Scenario
from testbed.simulator.simulation import Simulation
from topologies import progress
from topologies.errors import BadInput
from topologies.network import islands

AT_REST_FROM_S, END_S = 120, 180
"""These leave time for the slowest built-in timers, which are those of untuned OSPF."""


class Counterexample(NamedTuple):
    seed: int
    fault: str
    scenario: str
    """The text of a scenario file that shows the fault."""


def verify(
    scheme: str,
    *,
    plugins: Iterable[str | os.PathLike[str]] = (),
    cases: int = 25,
    seed: int = 0,
    reroutes: bool = False,
) -> None:
    """Raises AssertionError, with the scenario, if a random case breaks one of the properties.

    `scheme` is written as in `--schemes`, such as `linear-protection:balancer=mine`.
    """
    load_plugins(plugins)
    if found := find_counterexample(scheme, cases, seed, reroutes):
        raise AssertionError(f"{scheme}, seed {found.seed}: {found.fault}\n\n{found.scenario}")


def find_counterexample(
    label: str, cases: int, first_seed: int, reroutes: bool
) -> Counterexample | None:
    """Raises BadInput if the label itself is wrong."""
    if cases < 1:
        raise BadInput("at least one case is needed")
    name, overrides = split_label(label)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.yaml")
        for seed in range(first_seed, first_seed + cases):
            progress.update(label, (seed - first_seed) / cases)
            chance = random.Random(seed)
            content = random_scenario(chance, END_S)
            for each in [content, *[with_single_cut(content, chance)] * reroutes]:
                path.write_text(dump(each))
                text = dump(read(path, name, overrides)[1].data)
                path.write_text(text)
                if fault := next(_faults(path, each, must_recover=each is not content), None):
                    return Counterexample(seed, fault.replace(f"{folder}{os.sep}", ""), text)
    progress.update(label, 1)
    return None


def _faults(path: Path, content: Content, must_recover: bool) -> Iterator[str]:
    try:
        scenario = load(path)
    except BadInput as error:
        yield f"it does not plan: {error}"
        return
    yield from (f"as planned, {fault}" for fault in delivery_faults(scenario.planned))
    simulation, states = Simulation(scenario), [scenario.planned]
    simulation.world.fib.subscribe(lambda old, new: states.append(new))
    outcome = simulation.run()
    results = outcome.results
    if results.failure:
        yield results.failure
    elif not results.complete:
        raise KeyboardInterrupt
    for state in states[1:]:
        yield from _layout_faults(scenario.planned, state)
    if _stays_connected(scenario, content):
        yield from (f"at the end, {fault}" for fault in delivery_faults(states[-1]))
    for event in results.events:
        if event.kind in ("switch", "psc") and event.t > AT_REST_FROM_S:
            yield (
                f"it does not come to rest: {event.service} still moves at {event.t:.1f} s, "
                f"although no link changes after {LAST_EVENT_S} s"
            )
    if must_recover:
        yield from _unrecovered(scenario, outcome)
    elif Simulation(load(path)).run().results != results:
        yield "it is not deterministic: a second run gave other results"


def _layout_faults(planned: ForwardingState, state: ForwardingState) -> Iterator[str]:
    """A lab sizes its tables for the planned state, so every later state must fit them."""
    for name, connection in planned.connections.items():
        if name not in state.connections or state.connections[name].roles != connection.roles:
            yield f"a later state changes the roles of {name}"
    for node, label in state.label_table:
        if label not in planned.label_spans.get(node, ()):
            yield f"a later state uses label {label} at {node}, which the plan did not reserve"


def _stays_connected(scenario: Scenario, content: Content) -> bool:
    network = scenario.network
    cut = {event["link"] for event in content["events"] if event.get("state") == "cut"}
    left = (link.ends for name, link in network.links.items() if name not in cut)
    return len(islands(network.nodes, left)) == 1


def _unrecovered(scenario: Scenario, outcome: Outcome) -> Iterator[str]:
    for stream in (each for service in scenario.services for each in service.streams):
        sent, received = (
            outcome.series.values[stream_key(stream.id, metric)][-1]
            for metric in ("sent_mbit", "received_mbit")
        )
        if received < 0.99 * sent:
            yield f"it does not reroute: {stream.id} still loses traffic {END_S - 1} s after a cut"
