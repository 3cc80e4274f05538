"""`run`: a lab that lasts for one playing of its scenario."""

from contextlib import suppress
from typing import Annotated

from typer import Exit, Option

from testbed.cli.arguments import AsJson, OutFolder, Overrides, ScenarioName, SchemeName


def run(
    source: ScenarioName,
    scheme: SchemeName = None,
    overrides: Overrides = None,
    out: OutFolder = None,
    pcap: Annotated[
        bool, Option("--pcap", help="Capture all OAM, and a sample of traffic, on each link.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Play a scenario on real packets."""
    from testbed import Lab, MachineFault, load
    from testbed.cli import playing, terminal
    from testbed.lab.machine import require_lab
    from testbed.results.folder import claim, claim_new

    scenario = load(source, scheme=scheme, overrides=overrides or ())
    require_lab(scenario.services)
    made = not (out and out.exists())
    folder = claim(out) if out else claim_new(scenario.name)
    terminal.notes(scenario.notes)
    terminal.err.print(
        f"Building {len(scenario.network.nodes)} nodes for {scenario.name}, with {scenario.scheme}"
    )
    lab = Lab(scenario, captures=folder / "captures" if pcap else None)
    try:
        with lab:
            lab.play()
            with suppress(KeyboardInterrupt):
                playing.follow(scenario.duration_s, lab.progress)
            with playing.uninterrupted():
                with suppress(MachineFault):  # which the results then tell of
                    lab.stop()
                lab.__exit__()
                raise Exit(playing.conclude(lab.outcome(), folder, as_json))
    finally:
        if made and not any(folder.iterdir()):
            folder.rmdir()
