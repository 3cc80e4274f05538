"""Makes a scenario of a Mininet `Topo`. It is routed, so that every node reaches every other."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.scenario.document import Document, dump
from testbed.scenario.importing import Imported, refuse_existing, save_checked
from testbed.scenario.loading import draft_of, scenario_of, validate
from testbed.scenario.scenario import Scenario
from topologies.importers.mininet_topos import network_of, run_file


def _content(network: dict[str, Any]) -> dict[str, Any]:
    return {"version": 1, "network": network, "scheme": "ecmp"}


def from_mininet(topo: Any, **keys: Any) -> Scenario:
    """Loads a Mininet `Topo`. The keywords are further keys of a scenario file, such as `traffic`.

    Raises BadInput if they do not make a valid scenario.
    """
    network, notes = network_of(topo)
    name = type(topo).__name__
    document = Document.of_data(_content(network) | keys, name)
    scenario = scenario_of(draft_of(Path(name), document, *validate(document)))
    return replace(scenario, notes=(*notes, *scenario.notes))


def import_topo(source: Path, choice: str | None, target: Path) -> Imported:
    """Runs the file, and saves its Topo as a scenario."""
    refuse_existing(target)
    topo = run_file(source, choice)
    network, notes = network_of(topo)
    if not choice:
        notes.insert(0, f"took {type(topo).__name__} as the file gives it; --topo passes arguments")
    notes.append("every node reaches every other under `ecmp`; add `traffic` to measure a run")
    text = dump({"version": 1, "description": f"Imported from {source.name}"} | _content(network))
    return Imported("a Mininet Topo", save_checked(text, source, target), None, notes)
