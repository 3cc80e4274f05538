"""The `weather.radar` key of a scenario file, and the reading of the frames that it names."""

from pathlib import Path

from testbed.scenario.document import Document
from topologies.errors import BadInput
from topologies.instants import DateOrder
from topologies.network import Network
from topologies.options import Options
from topologies.weather.radar import Radar, read_grid, read_radar_netcdf, read_radar_table


class RadarEntry(Options):
    """Rain rates in mm/h on a grid: a NetCDF file, or a table with a `grid` beside it."""

    file: str
    """The path of the file, relative to the scenario file."""
    grid: str | None = None
    """If `file` is a table, a second table with the row, col, lat and lon of each cell."""
    variable: str | None = None
    """The NetCDF variable that holds the rain, if the file has several."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""


def load_radar(
    document: Document, network: Network, entry: RadarEntry, folder: Path, notes: list[str]
) -> Radar:
    with document.blaming("weather", "radar"):
        if not network.origin:
            raise BadInput("radar needs nodes with lat and lon")
        if entry.grid:
            return read_radar_table(
                folder / entry.file, read_grid(folder / entry.grid), entry.dates
            )
        if Path(entry.file).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
            raise BadInput("a table of rain needs a `grid` that says where its cells are")
        return read_radar_netcdf(folder / entry.file, entry.variable)
