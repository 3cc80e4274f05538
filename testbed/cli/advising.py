"""`advise`, which finds the cheapest upgrades that bring every service to its target."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from testbed.cli.arguments import (
    AsJson,
    Jobs,
    OutFolder,
    Overrides,
    PluginFiles,
    ScenarioName,
    TargetText,
    Years,
    parse_target,
)
from testbed.cli.interrupts import uninterrupted

if TYPE_CHECKING:
    from testbed.upgrades.format import Advice


def advise(
    source: ScenarioName,
    target: TargetText = None,
    prices: Annotated[
        Path | None, Option(metavar="FILE", help="What can be bought, and for how much.")
    ] = None,
    years: Years = 30,
    trials: Annotated[
        int | None,
        Option(
            min=2, metavar="N", help="The most designs to play. Default: by the network's size."
        ),
    ] = None,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    jobs: Jobs = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest upgrades that bring every service to its availability target."""
    from testbed.availability.saving import to_json
    from testbed.cli import batches, terminal
    from testbed.folders import claim, claim_new, write_files
    from testbed.plugins.files import load_plugins
    from testbed.results.series import csv_text
    from testbed.scenario.document import dump
    from testbed.sweeps.workers import cores
    from testbed.upgrades import advice, wording
    from testbed.upgrades.page import render_advice

    load_plugins(plugins or ())
    question = advice.Question.load(source, overrides or (), parse_target(target), prices)
    folder, scenario = claim(out) if out else None, question.case.scenario
    terminal.climate(str(scenario.climate), scenario.climate.source, terminal.err)
    found, upgraded = advice.advise(
        question,
        years,
        trials or question.usual_trials,
        jobs or cores(),
        batches.command_line(),
        terminal.err.print,
    )
    with uninterrupted():
        folder, steps = folder or claim_new(f"{scenario.name}-advice"), wording.steps_table(found)
        texts = {
            "advice.json": to_json(found),
            "upgraded.yaml": dump(upgraded),
            "prices.yaml": dump(question.price_list.content),
            "steps.csv": csv_text([steps.headings, *steps.rows]),
            "report.html": render_advice(found),
        }
        write_files(folder, texts)
    if as_json:
        print(to_json(found), end="")
    else:
        _print(found)
    console = terminal.err if as_json else terminal.out
    console.print(f"Upgraded scenario: {folder.path / 'upgraded.yaml'}")
    console.print(f"Report: {folder.path / 'report.html'}")
    raise Exit(0 if found.target_met else 1)


def _print(advice: "Advice") -> None:
    from testbed.cli import terminal
    from testbed.upgrades import wording

    steps, climate = wording.steps_table(advice), advice.confirmation.climate
    terminal.titled_table(steps.title, steps.headings, steps.rows)
    terminal.notes(advice.notes, terminal.out, limit=None)
    terminal.notes(advice.confirmation.notes, terminal.out)
    terminal.out.print(wording.answer(advice), style="bold")
    terminal.out.print(wording.confirmation(advice), style="" if advice.confirmed else "red")
    terminal.out.print(wording.LINE_OF_SIGHT)
    terminal.climate(climate.text, climate.source)
    terminal.out.print("These figures are simulated: no packet was sent.")
