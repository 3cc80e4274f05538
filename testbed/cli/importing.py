"""`import`, which converts other tools' files into a scenario, and says what it read."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Context, Option

from topologies import units
from topologies.errors import BadInput
from topologies.names import printable

if TYPE_CHECKING:
    from testbed.scenario.importing import Imported

_FILES = "Further files"
_AMBIGUOUS = "Where a file is ambiguous"
_LONGEST_NOTE = 400

FrequencyUnit = StrEnum("FrequencyUnit", {"MHz": "MHz", "GHz": "GHz", "kHz": "kHz", "Hz": "Hz"})
LengthUnit = StrEnum("LengthUnit", {"m": "m", "km": "km", "mi": "mi", "ft": "ft"})
Coordinates = StrEnum("Coordinates", {"as_given": "as-given", "swapped": "swapped"})
Dates = StrEnum(
    "Dates", {"day_first": "day-first", "month_first": "month-first", "year_first": "year-first"}
)
Decimal = StrEnum("Decimal", {"point": "point", "comma": "comma"})
Rows = StrEnum("Rows", {"links": "links", "directions": "directions"})


def _file(name: str, text: str) -> Any:
    return Option(name, metavar="FILE", help=text, rich_help_panel=_FILES)


def _hint(text: str, metavar: str | None = None) -> Any:
    return Option(metavar=metavar, help=text, case_sensitive=False, rich_help_panel=_AMBIGUOUS)


def import_file(
    context: Context,
    source: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="A link table (CSV, xlsx), KML, KMZ, GeoJSON, NetJSON, Terragraph, meshviewer, "
            "other JSON, GraphML, GML, SNDlib, RAINLINK, or OpenSense or pycomlink NetCDF.",
        ),
    ],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="OUT.yaml", help="Default: FILE's name, here."),
    ] = None,
    mininet: Annotated[
        bool, Option("--mininet", help="FILE is Python with a Mininet Topo. This runs the file.")
    ] = False,
    topo: Annotated[
        str | None, Option(metavar="NAME,ARGUMENTS", help="With --mininet, the Topo, as for mn.")
    ] = None,
    largest: Annotated[
        bool, Option("--largest", help="Keep only the largest connected group.")
    ] = False,
    gateway: Annotated[
        str | None, Option(metavar="SITE", help="The hub. Default: the best-connected site.")
    ] = None,
    frequency: Annotated[
        str | None,
        Option(metavar="5.8GHz", help="The frequency of links that have none, other than cables."),
    ] = None,
    join_within: Annotated[
        str | None,
        Option(metavar="30m", help="Ends this close are one site. 0 joins none."),
    ] = None,
    sites: Annotated[Path | None, _file("--sites", "The sites, with their coordinates.")] = None,
    levels: Annotated[
        list[Path] | None,
        _file("--levels", "Received levels: a column for each link, or a row for each sample."),
    ] = None,
    tx_levels: Annotated[
        list[Path] | None, _file("--tx-levels", "Transmitted levels, if they are apart.")
    ] = None,
    modems: Annotated[
        Path | None, _file("--modems", "A vendor's modulations, thresholds and capacities.")
    ] = None,
    traffic: Annotated[Path | None, _file("--traffic", "Demands, as a list or a matrix.")] = None,
    column: Annotated[
        list[str] | None,
        _hint('What a column holds, as length="Path (mi)" or ignore=Notes.', "FIELD=HEADING"),
    ] = None,
    sheet: Annotated[list[str] | None, _hint("Read only the sheets named.", "NAME")] = None,
    rows: Annotated[Rows | None, _hint("What a row of the link table is.")] = None,
    skip_invalid: Annotated[
        bool,
        Option(
            "--skip-invalid",
            help="Leave out the rows that cannot be read, and name them.",
            rich_help_panel=_AMBIGUOUS,
        ),
    ] = False,
    encoding: Annotated[str | None, _hint("Such as cp1250.", "NAME")] = None,
    frequency_unit: Annotated[FrequencyUnit | None, _hint("For frequencies with none.")] = None,
    length_unit: Annotated[LengthUnit | None, _hint("For lengths with none.")] = None,
    coordinates: Annotated[
        Coordinates | None, _hint("Whether latitude and longitude are swapped.")
    ] = None,
    decimal: Annotated[Decimal | None, _hint("The decimal separator.")] = None,
    dates: Annotated[Dates | None, _hint("How to read 01/02/2025.")] = None,
    time_zone: Annotated[
        str | None,
        _hint("For times with no offset, as Europe/Rome or +02:00. Default: UTC.", "ZONE"),
    ] = None,
    no_sample: Annotated[
        list[float] | None, _hint("A level by which a poller marks no sample.", "DBM")
    ] = None,
) -> None:
    """Convert a network file into a scenario, and list what was assumed or left out."""
    from testbed.scenario.importing import Sources, import_network
    from topologies.headings import ChosenColumns
    from topologies.importers.hints import Hints

    target = output or Path(f"{source.stem}.yaml")
    if mininet:
        _import_topo(context, source, topo, target)
        return
    if topo or source.suffix == ".py":
        raise BadInput(f"{source}: to import a Mininet Topo, add --mininet, which runs the file")
    hints = Hints(
        encoding=encoding,
        frequency_unit=frequency_unit and frequency_unit.value,
        length_unit=length_unit and length_unit.value,
        coordinates=cast(Any, coordinates),
        dates=cast(Any, dates),
        decimal=cast(Any, decimal),
        columns=ChosenColumns(column or ()),
        sheets=tuple(sheet or ()),
        rows=cast(Any, rows),
        join_within_m=_amount("--join-within", join_within, units.LENGTH, "m", 0, 10_000),
        frequency_hz=_amount("--frequency", frequency, units.FREQUENCY, "GHz", 1, 110),
        skip_invalid=skip_invalid,
        time_zone=time_zone,
        no_sample=tuple(no_sample or ()),
    )
    sources = Sources(source, sites, levels or (), tx_levels or (), modems, traffic)
    _report(import_network(sources, target, hints, largest, gateway), target)


def _import_topo(context: Context, source: Path, topo: str | None, target: Path) -> None:
    from testbed.cli import terminal
    from testbed.scenario.mininet import import_topo

    for name, value in context.params.items():
        if value and name not in ("source", "output", "mininet", "topo"):
            raise BadInput(f"--{name.replace('_', '-')} does not go with --mininet")
    terminal.err.print(f"Running {source} as Python, to get its Topo")
    _report(import_topo(source, topo, target), target)


def _amount(
    option: str, text: str | None, dimension: units.Dimension, unit: str, low: float, high: float
) -> float | None:
    """Returns an option's value in SI units. A number alone is in `unit`, as are the bounds."""
    if text is None:
        return None
    try:
        value = dimension.parse(f"{text}{unit}" if text[-1:].isdecimal() else text)
    except ValueError as error:
        raise BadInput(f"{option}: {error}") from error
    if not low <= value / dimension.units[unit] <= high:
        raise BadInput(f"{option}: {text} is not from {low:g} to {high:,g} {unit}")
    return value


def _report(imported: "Imported", target: Path) -> None:
    from testbed.cli import terminal
    from testbed.results.overview import gateway_of, overview
    from testbed.results.wording import counted
    from topologies.outline import outline_of

    draft = imported.draft
    terminal.notes([_shortened(note, target) for note in imported.notes], terminal.out, limit=None)
    sizes = (
        counted(len(draft.network.nodes), "node"),
        counted(len(draft.network.links) + len(draft.out_of_service), "link"),
        counted(len(draft.services), "service"),
    )
    terminal.out.print(f"Wrote {target}: {', '.join(sizes)}, from {imported.format}")
    terminal.out.print(f"`rainfade plan {target} --html map.html` shows it on a map.\n")
    gateway = imported.gateway or gateway_of(draft.network, draft.services)
    outline = outline_of(draft.network, gateway)
    terminal.table(["", ""], overview(draft.network, draft.out_of_service, outline))


def _shortened(note: str, target: Path) -> str:
    note = printable(note)
    if len(note) <= _LONGEST_NOTE:
        return note
    return f"{note[:_LONGEST_NOTE].rsplit(', ', 1)[0]}, ... (the top of {target.name} has them all)"
