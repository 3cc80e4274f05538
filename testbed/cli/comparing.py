"""`compare`: one scenario under several schemes.

The command loads the scenario once for each scheme, plays each in turn into a subfolder, and then
ranks them. If the weather is sped up, it also simulates each at true speed. It also finds why each
lost traffic. The rules of a fair comparison are in `testbed.comparison`.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING

from typer import Exit

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    DatapathName,
    Live,
    OutFolder,
    Overrides,
    PluginFiles,
    ScenarioName,
    Schemes,
    check_datapath,
)
from testbed.cli.interrupts import uninterrupted

if TYPE_CHECKING:
    from testbed import Scenario
    from testbed.comparison.ranking import Comparison, Played
    from testbed.held_folder import Folder
    from testbed.results.summary import Outcome


def compare(
    source: ScenarioName,
    schemes: Schemes = None,
    live: Live = False,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Play the same weather under several schemes, or all that suit it, and rank them."""
    from testbed.collector import collect_rarely_until_exit

    collect_rarely_until_exit()  # first, as importing makes many objects too
    from testbed.cli import playing, terminal
    from testbed.cli.batches import command_line
    from testbed.comparison import ranking
    from testbed.comparison.bound import find_bound
    from testbed.comparison.lineup import line_up
    from testbed.comparison.losses import find_yardsticks
    from testbed.comparison.page import render_comparison
    from testbed.folders import claim, claim_new, write_files
    from testbed.plugins.files import load_plugins
    from testbed.sweeps.workers import in_background

    check_datapath(datapath, live)
    load_plugins(plugins or ())
    lineup = line_up(source, schemes, overrides or [], _lab_check(datapath) if live else None)
    scenarios, first = lineup.scenarios, lineup.first
    play = _live_player(datapath) if live else playing.play_simulated
    folder = claim(out) if out else claim_new(f"{first.name}-compared")
    common = [note for note in first.notes if all(note in s.notes for s in scenarios.values())]
    terminal.notes(common)
    for label, scenario in scenarios.items():
        terminal.notes([f"{label}: {note}" for note in scenario.notes if note not in common])
    bound = find_bound(first)
    find = partial(find_yardsticks, lineup, bound)
    # A live run must have the machine to itself.
    with nullcontext(find) if live else in_background(find) as await_yardsticks:
        played, at_true_speed = _play_each(scenarios, play, folder), {}
        if lineup.at_true_speed and not any(map(_ends_comparison, played.values())):
            terminal.err.print("Simulating each scheme at true speed too")
            at_true_speed = _play_each(
                lineup.at_true_speed, playing.play_simulated, folder, "-at-true-speed"
            )
        all_runs = [*played.values(), *at_true_speed.values()]
        interrupted, yardsticks = any(each.was_interrupted for each in all_runs), None
        try:
            yardsticks = None if interrupted else await_yardsticks()
        except KeyboardInterrupt:
            interrupted = True
    with uninterrupted():
        comparison = ranking.rank(lineup, played, at_true_speed, bound, yardsticks, command_line())
        json = comparison.model_dump_json(indent=1) + "\n"
        runs = {each.folder: (each.outcome.results, each.outcome.series) for each in all_runs}
        write_files(
            folder, {"comparison.json": json, "report.html": render_comparison(comparison, runs)}
        )
    if as_json:
        print(json, end="")
        terminal.notes(comparison.notes, limit=None)
    else:
        _print(comparison)
    (terminal.err if as_json else terminal.out).print(f"Report: {folder.path / 'report.html'}")
    failures = {each.folder: cause for each in all_runs if (cause := each.outcome.results.failure)}
    for name, cause in failures.items():
        terminal.err.print(f"Failed: {name}: {cause}", style="red")
    raise Exit(3 if failures else playing.INTERRUPTED if interrupted else 0)


def _lab_check(datapath: Kind) -> Callable[["Scenario"], object]:
    from testbed.lab.machine import require_lab

    return lambda scenario: require_lab(scenario, datapath)


def _live_player(datapath: Kind) -> Callable[["Scenario"], "Outcome"]:
    from testbed.cli.running import play_live

    return partial(play_live, datapath=datapath)


def _ends_comparison(played: "Played") -> bool:
    """Returns whether this run ends the whole comparison, as Ctrl-C or a lab's death does.

    A simulation that oscillates fails by itself, and the other schemes are still played.
    """
    results = played.outcome.results
    return played.was_interrupted or (results.mode == "live" and not results.complete)


def _play_each(
    scenarios: Mapping[str, "Scenario"],
    play: Callable[["Scenario"], "Outcome"],
    folder: "Folder",
    suffix: str = "",
) -> dict[str, "Played"]:
    """Plays the scenarios in turn, and saves each run in a subfolder as soon as it ends."""
    from testbed.comparison.ranking import Played
    from testbed.folders import claim_within, save
    from topologies.names import unused

    played = {}
    for label, scenario in scenarios.items():
        outcome = play(scenario)
        with uninterrupted():
            name = unused(re.sub(r"[^\w-]+", "-", label)[:60] + suffix, folder.names())
            played[label] = Played(outcome, name)
            save(outcome, claim_within(folder, name))
        if _ends_comparison(played[label]):
            break
    return played


def _print(comparison: "Comparison") -> None:
    from testbed.cli.terminal import out, table, titled_table
    from testbed.comparison import wording

    for title, entries, _ in wording.rankings(comparison):
        show = partial(titled_table, title) if title else table
        show(wording.HEADINGS, map(wording.cells, entries))
        if rows := wording.loss_rows(entries):
            titled_table("Why traffic was lost", wording.LOSS_HEADINGS, rows)
    for line in filter(None, [wording.verdict(comparison), wording.difference(comparison)]):
        out.print(line)
    if wording.loss_rows(comparison.schemes):
        out.print(wording.LOSS_METHOD)
    for note in comparison.notes:
        out.print(note)
    for name, warnings in wording.cautions(comparison):
        for warning in warnings:
            out.print(f"Fidelity of {name}: {warning}", style="yellow")
    if comparison.mode == "simulated":
        out.print("These figures are simulated: no packet was sent.")
