"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from datapath.kinds import Kind
from topologies.errors import BadInput

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled one.")
]
LabName = Annotated[str, Argument(metavar="LAB", help="The name of a lab that is up.")]
SchemeName = Annotated[
    str | None, Option("--scheme", metavar="NAME", help="Use this scheme instead of the file's.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY.PATH=VALUE", help="Override a value of the scenario. Repeatable."),
]
PluginFiles = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        help="Load schemes and balancers from this file. Repeatable.",
    ),
]
OutFolder = Annotated[
    Path | None,
    Option(
        "--out",
        metavar="DIR",
        help="A new or empty folder for the results. Default: under ./results.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead.")]
DatapathName = Annotated[
    Kind, Option("--datapath", help="The datapath: eBPF and routing tables, or Open vSwitch.")
]
ControllerFile = Annotated[
    Path | None,
    Option(
        "--controller",
        metavar="FILE.py",
        help="Run this os-ken or Ryu application in place of the scheme, on Open vSwitch.",
    ),
]
Schemes = Annotated[
    str | None,
    Option(metavar="A,B", help="The schemes. Each may have options, as in ecmp:reaction=2s."),
]
Live = Annotated[bool, Option("--live", help="Play on real packets instead of simulating.")]
Jobs = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Parallel runs. Default: one per core, or 1 if live."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
]
ResumedFolder = Annotated[
    Path | None,
    Option(
        "--out",
        metavar="DIR",
        help="A new or empty folder, or an earlier one to resume. Default: under ./results.",
    ),
]
Years = Annotated[int, Option(min=1, max=10_000, metavar="N", help="How many years to play.")]
TargetText = Annotated[
    str | None,
    Option(
        "--target",
        metavar="99.99%",
        help="The availability that services need, unless they have a `target` of their own.",
    ),
]
Port = Annotated[
    int | None,
    Option(min=0, max=65535, metavar="N", help="Dashboard port. Default: 8750, or a free one."),
]


def check_datapath(datapath: Kind, live: bool) -> None:
    if datapath is not Kind.KERNEL and not live:
        raise BadInput("--datapath needs --live, since a simulation has none")


def parse_target(text: str | None) -> float | None:
    """Returns the share that `--target` gives. The percent sign may be left out."""
    from pydantic import TypeAdapter, ValidationError

    from testbed.scenario.climate_format import Target

    if text is None:
        return None
    try:
        share: float = TypeAdapter(Target).validate_python(text.rstrip("% ") + "%")
    except ValidationError as error:
        cause = "write a percentage from 50% to 99.99999%, such as 99.995%"
        raise BadInput(f"--target {text}: {cause}") from error
    return share
