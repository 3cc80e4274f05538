"""`plan` and `simulate`, which need neither root nor packets.

`simulate` plays a scenario in the simulator, and saves the same files as a live run. `plan` plays
nothing: it prints the `Plan` of `testbed.results.plan` as tables, or writes a page with a map.
"""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from testbed.cli.arguments import (
    AsJson,
    OutFolder,
    Overrides,
    PluginFiles,
    ScenarioName,
    SchemeName,
)
from testbed.cli.interrupts import uninterrupted
from topologies.errors import BadInput

if TYPE_CHECKING:
    from testbed.results.plan import Plan
    from testbed.scenario.scenario import Scenario
    from topologies.network import Network

_MAX_SUSPECTS = 5


def simulate(
    source: ScenarioName,
    scheme: SchemeName = None,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario with rates instead of packets. It needs no root."""
    from testbed import load
    from testbed.cli import playing, terminal
    from testbed.folders import claim, claim_new

    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    folder = claim(out) if out else None
    terminal.notes(scenario.notes)
    outcome = playing.play_simulated(scenario)
    with uninterrupted():
        raise Exit(playing.conclude(outcome, folder or claim_new(scenario.name), as_json))


def plan(
    source: ScenarioName,
    scheme: SchemeName = None,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    as_json: AsJson = False,
    html: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a page with a map and the tables. Never overwrites."),
    ] = None,
) -> None:
    """Show paths, loads, fade margins and yearly availability."""
    from testbed import load
    from testbed.results.plan import make_plan

    if html:
        _refuse_existing(html)  # Planning can take minutes, so this is checked before it too.
    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    print(scenario.plugin_output, end="", file=sys.stderr)
    planned = make_plan(scenario)
    if html:
        from testbed.pages.plan import render_plan

        _write_page(html, render_plan(scenario, planned))
        _announce_page(scenario, planned, html, as_json)
    if as_json:
        print(planned.model_dump_json(indent=1))
    elif not html:
        _print_plan(planned, scenario.network)


def _refuse_existing(target: Path) -> None:
    if os.path.lexists(target):
        raise BadInput(f"{target} exists, and is never overwritten; choose another name")


def _write_page(target: Path, page: str) -> None:
    """Creates the file. A write that fails leaves none behind."""
    from testbed.held_folder import Folder

    try:
        folder = Folder.hold(target.parent)
        file = folder.create(target.name)
        try:
            with file:
                file.write(page.encode(errors="backslashreplace"))
        except OSError:
            folder.remove(target.name)
            raise
    except OSError as error:
        raise BadInput(f"{target}: cannot write it: {error.strerror}") from error


def _announce_page(scenario: "Scenario", planned: "Plan", target: Path, as_json: bool) -> None:
    from testbed.cli.terminal import err, out
    from testbed.pages.plan import verdict

    console = err if as_json else out
    console.print(verdict(scenario, planned))
    for suspect in planned.suspects[:_MAX_SUSPECTS]:
        console.print(f"- {suspect.text}", style="yellow")
    if more := planned.suspects[_MAX_SUSPECTS:]:
        console.print(f"- and {len(more):,} more", style="yellow")
    console.print(f"Map and tables: {target}")


def _print_plan(planned: "Plan", network: "Network") -> None:
    from testbed.cli.terminal import notes, out, table

    table(
        ["Service", "Path", "Mbit/s", "Nodes"],
        (
            [name, path.role_text, path.rates_text, path.text(network)]
            for name, service in planned.services.items()
            for path in service.paths
        ),
    )
    out.print(f"\nThe link metric is {planned.metric} (`metric`).\n")
    table(
        ["Link", "km", "Mbit/s", "Load each way", "Clear-sky level"],
        (
            [
                name,
                f"{link.length_km:.2f}" if link.length_km else "-",
                link.capacity_text,
                " / ".join(f"{load:.0%}" for load in link.loads),
                "-" if link.clear_level_dbm is None else f"{link.clear_level_dbm:.1f} dBm",
            ]
            for name, link in planned.links.items()
        ),
    )
    if any(link.modes for link in planned.links.values()):
        out.print()
        table(
            ["Link", "Mode", "Mbit/s", "Fade margin", "Available"],
            (
                [
                    name,
                    mode.name,
                    f"{mode.mbit:g}",
                    f"{mode.fade_margin_db:.1f} dB",
                    mode.availability_text,
                ]
                for name, link in planned.links.items()
                for mode in reversed(link.modes)
            ),
        )
        out.print(f"\n{planned.availability_basis}")
    out.print()
    table(["Figure", ""], ([name, f"{value:g}"] for name, value in planned.metrics.items()))
    notes(planned.notes, out, limit=None)
