"""`import` and `new`, which write scenario files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from topologies.errors import BadInput

_AMBIGUOUS = "Where the file is ambiguous"

FrequencyUnit = StrEnum("FrequencyUnit", {"MHz": "MHz", "GHz": "GHz"})
LengthUnit = StrEnum("LengthUnit", {"m": "m", "km": "km"})
Coordinates = StrEnum("Coordinates", {"as_given": "as-given", "swapped": "swapped"})
Dates = StrEnum("Dates", {"day_first": "day-first", "month_first": "month-first"})
Decimal = StrEnum("Decimal", {"point": "point", "comma": "comma"})


def import_file(
    source: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="A link table (CSV, xlsx), OpenSense NetCDF, GraphML, GML, "
            "SNDlib or node-link JSON.",
        ),
    ],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="OUT.yaml", help="Default: FILE's name, here."),
    ] = None,
    levels: Annotated[
        Path | None, Option(metavar="CSV", help="Measured levels, in columns LINK_1 and LINK_2.")
    ] = None,
    largest: Annotated[
        bool, Option("--largest", help="Keep only the largest connected group.")
    ] = False,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Such as cp1250.", rich_help_panel=_AMBIGUOUS)
    ] = None,
    frequency_unit: Annotated[
        FrequencyUnit | None, Option(case_sensitive=False, rich_help_panel=_AMBIGUOUS)
    ] = None,
    length_unit: Annotated[LengthUnit | None, Option(rich_help_panel=_AMBIGUOUS)] = None,
    coordinates: Annotated[
        Coordinates | None,
        Option(help="Whether latitude and longitude are swapped.", rich_help_panel=_AMBIGUOUS),
    ] = None,
    dates: Annotated[Dates | None, Option(rich_help_panel=_AMBIGUOUS)] = None,
    decimal: Annotated[
        Decimal | None, Option(help="The decimal separator.", rich_help_panel=_AMBIGUOUS)
    ] = None,
) -> None:
    """Convert a network file into a scenario, and list what was assumed or dropped."""
    from testbed.cli import terminal
    from testbed.results.wording import counted
    from testbed.scenario.importing import import_network
    from topologies.importers.survey import Hints

    target = output or Path(f"{source.stem}.yaml")
    choices = cast(Any, (coordinates, dates, decimal))
    hints = Hints(encoding, frequency_unit, length_unit, *choices)
    imported = import_network(source, target, hints, levels, largest)
    network, services = imported.scenario.network, imported.scenario.services
    sizes = (
        counted(len(network.nodes), "node"),
        counted(len(network.links), "link"),
        counted(len(services), "service"),
    )
    terminal.notes(imported.notes, terminal.out, limit=None)
    terminal.out.print(f"Wrote {target}: {', '.join(sizes)}")


def new(target: Annotated[Path, Argument(metavar="[FILE]")] = Path("scenario.yaml")) -> None:
    """Write a commented scenario to start from."""
    from testbed.held_folder import Folder
    from testbed.scenario.bundled import bundled

    try:
        with Folder.hold(target.parent).create(target.name or ".") as file:
            file.write(bundled()["starter"].read_bytes())
    except OSError as error:
        raise BadInput(f"{target}: {error.strerror}; choose another name") from error
    print(
        f"Wrote {target}. Next: edit it, "
        f"then `rainfade plan {target}` or `rainfade simulate {target}`."
    )
