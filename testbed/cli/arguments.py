"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from datapath.kinds import Kind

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
    Kind, Option("--datapath", help="What forwards: eBPF and routing tables, or Open vSwitch.")
]
