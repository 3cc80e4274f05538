"""The `weather.measured` key of a scenario file, and the reading of the levels that it names."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from testbed.scenario.document import Document
from topologies.budgets import Optics
from topologies.errors import BadInput
from topologies.instants import DateOrder, parse_zone
from topologies.levels.choosing import UnknownSeries
from topologies.levels.series import Reading
from topologies.network import Network
from topologies.options import Name, Options
from topologies.weather.measured import GapRule, Levels, open_levels, read_levels


def _both_directions(columns: Any) -> Any:
    return [columns, columns] if isinstance(columns, str) else columns


Columns = Annotated[
    tuple[Name, Name],
    BeforeValidator(_both_directions, json_schema_input_type=tuple[Name, Name] | Name),
]


class MeasuredEntry(Options):
    """Received signal levels, in a table with a column for each series or a row for each sample."""

    file: str
    """The path of the file, relative to the scenario file."""
    columns: dict[Name, Columns]
    """For each link, the series for the direction from its first end, then that for the reverse."""
    missing: GapRule = "hold"
    """What an empty cell means: `hold` the last level, an `outage`, or a `clear` sky."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""
    time_zone: str | None = None
    """The zone of the file's times that have no offset, as Europe/Rome or UTC+2: by default UTC."""
    no_sample: list[float] = []
    """Further numbers by which the file marks a missing sample."""


def load_levels(
    document: Document, network: Network, entry: MeasuredEntry, folder: Path, notes: list[str]
) -> Levels:
    at = ("weather", "measured")
    links: dict[str, list[str]] = {}
    for name, pair in entry.columns.items():
        with document.blaming(*at, "columns", name):
            link = network.link(name)
            if not link.modem or isinstance(link.budget, Optics):
                raise BadInput(f"the link {name} has no `radio`, so no level can set its capacity")
            if link.added_carriers:
                raise BadInput(f"the link {name} has several carriers, and one level fits only one")
        for column in pair:
            links.setdefault(column, []).append(name)
    if not links:
        raise document.fault((*at, "columns"), "name the levels of at least one link")
    try:
        zone = parse_zone(entry.time_zone) if entry.time_zone else None
    except ValueError as error:
        raise document.fault((*at, "time_zone"), str(error)) from error
    reading = Reading(dates=entry.dates, zone=zone, no_sample=tuple(entry.no_sample))
    try:
        tables = open_levels(folder / entry.file, links, reading)
        return read_levels(tables, links, notes=notes, links=links)
    except UnknownSeries as error:
        raise document.fault((*at, "columns", links[error.name][0]), str(error)) from error
    except BadInput as error:
        raise document.fault((*at, "file"), str(error)) from error
