"""`run`: a lab that lasts for one playing of its scenario."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    DatapathName,
    OutFolder,
    Overrides,
    ScenarioName,
    SchemeName,
)

if TYPE_CHECKING:
    from testbed import Scenario
    from testbed.results.folder import Outcome


def run(
    source: ScenarioName,
    scheme: SchemeName = None,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    out: OutFolder = None,
    pcap: Annotated[
        bool, Option("--pcap", help="Capture all OAM, and a sample of traffic, on each link.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Play a scenario on real packets."""
    from testbed import load
    from testbed.cli import playing, terminal
    from testbed.lab.machine import require_lab
    from testbed.results.folder import claim, claim_new

    scenario = load(source, scheme=scheme, overrides=overrides or ())
    require_lab(scenario, datapath)
    made = not (out and out.exists())
    folder = claim(out) if out else claim_new(scenario.name)
    terminal.notes(scenario.notes)
    try:
        outcome = play_live(scenario, datapath, folder / "captures" if pcap else None)
        with playing.uninterrupted():
            raise Exit(playing.conclude(outcome, folder, as_json))
    finally:
        if made and not any(folder.iterdir()):
            folder.rmdir()


def play_live(scenario: "Scenario", datapath: Kind, captures: Path | None = None) -> "Outcome":
    """Once the traffic has begun, an interruption or a death gives incomplete results."""
    from testbed import Lab, MachineFault
    from testbed.cli import playing, terminal

    terminal.err.print(
        f"Building {len(scenario.network.nodes)} nodes for {scenario.name}, with {scenario.scheme}"
    )
    with Lab(scenario, datapath=datapath, captures=captures) as lab:
        lab.play()
        with suppress(KeyboardInterrupt):
            playing.follow(scenario.duration_s, lab.progress)
        with playing.uninterrupted():
            with suppress(MachineFault):  # which the results then tell of
                lab.stop()
            lab.__exit__()
            return lab.outcome()
