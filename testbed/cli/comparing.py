"""`compare`: one scenario under several schemes."""

import re
from typing import TYPE_CHECKING

from typer import Exit

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    DatapathName,
    Live,
    OutFolder,
    Overrides,
    ScenarioName,
    Schemes,
    check_datapath,
)
from testbed.cli.interrupts import uninterrupted
from topologies.errors import BadInput

if TYPE_CHECKING:
    from testbed import Scenario
    from testbed.comparison.ranking import Comparison


def compare(
    source: ScenarioName,
    schemes: Schemes = None,
    live: Live = False,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Play the same weather under several schemes, and rank them."""
    from testbed.cli import playing, terminal
    from testbed.cli.batches import command_line
    from testbed.cli.running import play_live
    from testbed.comparison import ranking
    from testbed.comparison.bound import find_bound
    from testbed.lab.machine import require_lab
    from testbed.pages.comparison import render_comparison
    from testbed.results.folder import claim, claim_new, claim_within, save, write_files
    from topologies.names import unused

    check_datapath(datapath, live)
    scenarios = _load(source, schemes, overrides or [])
    for scenario in scenarios.values() if live else ():
        require_lab(scenario, datapath)
    first = next(iter(scenarios.values()))
    folder = claim(out) if out else claim_new(f"{first.name}-compared")
    common = [note for note in first.notes if all(note in s.notes for s in scenarios.values())]
    terminal.notes(common)
    bound, outcomes, folders = find_bound(first), {}, dict[str, str]()
    for label, scenario in scenarios.items():
        terminal.notes([f"{label}: {note}" for note in scenario.notes if note not in common])
        outcome = play_live(scenario, datapath) if live else playing.play_simulated(scenario)
        with uninterrupted():
            outcomes[label] = outcome
            folders[label] = unused(re.sub(r"[^\w-]+", "-", label)[:60], folders.values())
            save(outcome, claim_within(folder, folders[label]))
        if not outcome.results.complete:
            break
    with uninterrupted():
        comparison = ranking.rank(outcomes, folders, bound, command_line())
        json = comparison.model_dump_json(indent=1) + "\n"
        runs = {label: (each.results, each.series) for label, each in outcomes.items()}
        write_files(
            folder, {"comparison.json": json, "report.html": render_comparison(comparison, runs)}
        )
    if as_json:
        print(json, end="")
    else:
        _print(comparison)
    (terminal.err if as_json else terminal.out).print(f"Report: {folder.path / 'report.html'}")
    if failure := outcome.results.failure:
        terminal.err.print(failure, style="red")
    raise Exit(3 if failure else 0 if outcome.results.complete else playing.INTERRUPTED)


def _load(source: str, schemes: str | None, overrides: list[str]) -> dict[str, "Scenario"]:
    """All of them, so that a mistake in the last is found before the first is played."""
    from testbed.scenario.loading import load, read, scheme_labels, split_label

    labels = schemes.split(",") if schemes else read(source, "none", overrides)[2].compare
    if not labels:
        raise BadInput("name the schemes, with --schemes A,B or the scenario's `compare`")
    scenarios = {}
    for label in scheme_labels(labels):
        name, own = split_label(label)
        scenarios[label] = load(source, scheme=name, overrides=[*overrides, *own])
    return scenarios


def _print(comparison: "Comparison") -> None:
    from testbed.cli.terminal import out, table
    from testbed.comparison import ranking

    table(ranking.HEADINGS, map(ranking.cells, comparison.schemes))
    out.print(ranking.verdict(comparison))
    for entry in comparison.schemes:
        for warning in entry.warnings:
            out.print(f"Fidelity of {entry.scheme}: {warning}", style="yellow")
    if comparison.mode == "simulated":
        out.print("These figures are simulated: no packet was sent.")
