"""`run`: builds a lab, plays its scenario once, and removes the lab."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    ControllerFile,
    DatapathName,
    OutFolder,
    Overrides,
    PluginFiles,
    Port,
    ScenarioName,
    SchemeName,
)
from testbed.cli.interrupts import uninterrupted

if TYPE_CHECKING:
    from testbed import Scenario
    from testbed.held_folder import Folder
    from testbed.lab.programs import Command
    from testbed.results.summary import Outcome

_BROWSER_WAIT_S = 30


def run(
    source: ScenarioName,
    scheme: SchemeName = None,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    out: OutFolder = None,
    pcap: Annotated[
        bool, Option("--pcap", help="Capture all OAM, and a sample of traffic, on each link.")
    ] = False,
    watch: Annotated[
        bool, Option("--watch", help="Serve the dashboard, and start when it is opened.")
    ] = False,
    port: Port = None,
    programs: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="'NODE: COMMAND'",
            help="Run this in the node's customer host, and keep its output. Repeatable.",
        ),
    ] = None,
    controller: ControllerFile = None,
    as_json: AsJson = False,
) -> None:
    """Play a scenario on real packets."""
    from testbed import BadInput, load
    from testbed.cli import playing, terminal
    from testbed.folders import claim, claim_new, claim_within
    from testbed.lab.host_limits import overloads
    from testbed.lab.machine import not_applied, require_lab
    from testbed.lab.programs import parse_command
    from testbed.scenario.application import under_application

    if port is not None and not watch:
        raise BadInput("--port needs --watch")
    scenario = load(source, scheme=scheme, overrides=overrides or (), plugins=plugins or ())
    if controller:
        scenario, datapath = under_application(scenario, controller), Kind.OPENFLOW
    commands = [parse_command(text, scenario) for text in programs or ()]
    require_lab(scenario, datapath)
    folder = claim(out) if out else claim_new(scenario.name)
    terminal.notes(scenario.notes)
    terminal.notes([*not_applied(scenario, datapath), *overloads(scenario)])
    captures = claim_within(folder, "captures") if pcap else None
    try:
        outcome = play_live(scenario, datapath, captures, watch, port, commands)
        with uninterrupted():
            raise Exit(playing.conclude(outcome, folder, as_json))
    finally:
        for each in filter(None, (captures, folder)):
            each.remove_if_unused()


def play_live(
    scenario: "Scenario",
    datapath: Kind,
    captures: "Folder | None" = None,
    watch: bool = False,
    port: int | None = None,
    commands: "Sequence[Command]" = (),
) -> "Outcome":
    """Plays a scenario in a new lab, and returns its outcome.

    Once the traffic has begun, Ctrl-C or the lab's death gives incomplete results, not an error.
    """
    from testbed import Lab, MachineFault
    from testbed.cli import playing, terminal
    from testbed.lab.programs import Programs

    programs = Programs()
    terminal.err.print(
        f"Building {len(scenario.network.nodes)} nodes for {scenario.name}, with {scenario.scheme}"
    )
    with Lab(scenario, datapath=datapath, captures=captures) as lab, ExitStack() as stack:
        if watch:
            from testbed.dashboard.server import serving

            dashboard = stack.enter_context(serving(scenario, lab, port))
            terminal.err.print(
                f"Open {dashboard.url}\nThe run starts then, or in {_BROWSER_WAIT_S} s."
            )
            dashboard.opened.wait(_BROWSER_WAIT_S)
        lab.play()
        with suppress(KeyboardInterrupt):
            programs.start(lab, commands)
            playing.follow(scenario.duration_s, lab.progress)
        with uninterrupted():
            programs.stop()
            with suppress(MachineFault):  # the results record the fault
                lab.stop()
            lab.__exit__()
            return programs.added_to(lab.outcome())
