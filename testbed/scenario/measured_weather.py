"""The `weather.measured` key of a scenario file, and the reading of the levels that it names."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from testbed.scenario.document import Document
from topologies.budgets import Optics
from topologies.errors import BadInput
from topologies.instants import DateOrder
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
    """Received signal levels, in a table with a time column and columns of dBm."""

    file: str
    """The path of the file, relative to the scenario file."""
    columns: dict[Name, Columns]
    """For each link, the column for the direction from its first end, then that for the reverse."""
    missing: GapRule = "hold"
    """What an empty cell means: `hold` the last level, an `outage`, or a `clear` sky."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""


def load_levels(
    document: Document, network: Network, entry: MeasuredEntry, folder: Path, notes: list[str]
) -> Levels:
    at = ("weather", "measured")
    columns = list(dict.fromkeys(name for pair in entry.columns.values() for name in pair))
    with document.blaming(*at, "file"):
        table = open_levels(folder / entry.file, columns)
    for name, pair in entry.columns.items():
        with document.blaming(*at, "columns", name):
            link = network.link(name)
            if not link.modem or isinstance(link.budget, Optics):
                raise BadInput(f"the link {name} has no `radio`, so no level can set its capacity")
            for column in pair:
                table.column(column)
    with document.blaming(*at, "file"):
        return read_levels(table, columns, entry.dates)
