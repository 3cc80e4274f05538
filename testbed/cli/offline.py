"""`plan` and `simulate`, which need neither root nor packets.

`simulate` plays a scenario in the simulator, and saves the same files as a live run. `plan` plays
nothing: it prints the `Plan` of `testbed.results.plan` as tables.
"""

import sys
from typing import TYPE_CHECKING

from typer import Exit

from testbed.cli.arguments import (
    AsJson,
    OutFolder,
    Overrides,
    PluginFiles,
    ScenarioName,
    SchemeName,
)
from testbed.cli.interrupts import uninterrupted

if TYPE_CHECKING:
    from testbed.results.plan import ModePlan, PathPlan, Plan
    from topologies.network import Network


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
) -> None:
    """Show paths, loads, fade margins and yearly availability."""
    from testbed import load
    from testbed.results.plan import make_plan

    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    print(scenario.plugin_output, end="", file=sys.stderr)
    planned = make_plan(scenario)
    if as_json:
        print(planned.model_dump_json(indent=1))
    else:
        _print_plan(planned, scenario.network)


def _availability(mode: "ModePlan") -> str:
    if mode.availability_percent is None:
        return "-"
    sign = {"at least": "> ", "at most": "< "}.get(mode.availability_is or "", "")
    return f"{sign}{mode.availability_percent:.4f} %"


def _rates(path: "PathPlan") -> str:
    forward = "-" if path.mbit is None else f"{path.mbit:g}"
    return forward if path.reverse_mbit is None else f"{forward}, and {path.reverse_mbit:g} back"


def _print_plan(planned: "Plan", network: "Network") -> None:
    from testbed.cli.terminal import notes, out, table
    from topologies.network import DirectedLink

    table(
        ["Service", "Path", "Mbit/s", "Nodes"],
        (
            [
                name,
                path.role,
                _rates(path),
                network.path_text(tuple(map(DirectedLink, path.links, path.nodes, path.nodes[1:]))),
            ]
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
                f"{link.mbit:g}",
                " / ".join(f"{mbit / link.mbit:.0%}" for mbit in link.load_mbit.values()),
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
                    _availability(mode),
                ]
                for name, link in planned.links.items()
                for mode in reversed(link.modes)
            ),
        )
        out.print(
            "\nAvailability is ITU-R P.530's for rain alone, "
            f"where {planned.rain_climate_mm_h:g} mm/h "
            "is exceeded for 0.01 % of the year (`rain_climate`)."
        )
    out.print()
    table(["Figure", ""], ([name, f"{value:g}"] for name, value in planned.metrics.items()))
    notes(planned.notes, out, limit=None)
