"""The `weather.radar` key of a scenario file, and the reading of the frames that it names."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from testbed.scenario.document import Document
from topologies.errors import BadInput
from topologies.instants import DateOrder, instant_text
from topologies.network import Network, unproject
from topologies.options import Options, wrong
from topologies.weather.fades import SPACING_M
from topologies.weather.radar import Radar, read_grid, read_radar_table
from topologies.weather.radar_netcdf import RadarHints, read_radar_netcdf

_HEAVIEST_MM_H = 1000
_LONG_HOLD = 3
"""A frame that holds for this many usual steps stands in for frames that are missing."""

Coefficient = Annotated[float, Field(ge=0.5, le=5000)]


class RadarEntry(Options):
    """Rain on a grid: a NetCDF file, or a table of mm/h with a `grid` beside it."""

    file: str
    """The path of the file, relative to the scenario file."""
    grid: str | None = None
    """If `file` is a table, a second table with the row, col, lat and lon of each cell."""
    variable: str | None = None
    """The NetCDF variable that holds the rain, if the file has several."""
    latitude: str | None = None
    """The NetCDF variable with the cells' latitudes, or with their y in the file's projection."""
    longitude: str | None = None
    """The NetCDF variable with the cells' longitudes, or with their x in the file's projection."""
    unit: str | None = None
    """The NetCDF variable's unit, in place of the file's: mm/h, mm/5min, mm, dBZ and so on."""
    z_r: tuple[Coefficient, Coefficient] | None = None
    """The a and b of the law Z = a R^b that converts dBZ to rain, such as [200, 1.6]."""
    dates: DateOrder | None = None
    """How to read a date such as 01/02/2024."""

    @model_validator(mode="after")
    def _a_table_has_no_variables(self) -> Self:
        for key in ("latitude", "longitude", "unit", "z_r"):
            if self.grid and getattr(self, key):
                raise wrong("this is for NetCDF; a table with a `grid` is in mm/h", key)
        return self


def load_radar(
    document: Document, network: Network, entry: RadarEntry, folder: Path, notes: list[str]
) -> Radar:
    with document.blaming("weather", "radar"):
        if not network.origin:
            raise BadInput("radar needs nodes with lat and lon")
        path = folder / entry.file
        if entry.grid:
            radar = read_radar_table(path, read_grid(folder / entry.grid), entry.dates)
        elif path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
            raise BadInput("a table of rain needs a `grid` that says where its cells are")
        else:
            hints = RadarHints(**entry.model_dump(exclude={"file", "grid"}))
            positions = [each.position for each in network.nodes.values() if each.position]
            sites = [unproject(each, network.origin) for each in positions]
            radar = read_radar_netcdf(path, hints, notes, sites)
    notes += [f"{path.name}: {each}" for each in _doubts(radar, network, network.origin)]
    return radar


def _doubts(radar: Radar, network: Network, origin: tuple[float, float]) -> Iterator[str]:
    """Yields a note for each way in which the frames may misstate the rain over the radios."""
    steps_s = np.diff(radar.times_s)
    if steps_s.size and steps_s.max() > _LONG_HOLD * np.median(steps_s):
        yield (
            f"frames are missing, so that of {instant_text(radar.times_s[steps_s.argmax()])} holds "
            f"for {steps_s.max() / 60:,.0f} min"
        )
    points = {}
    for name, link in network.links.items():
        a, b = (network.nodes[end].position for end in link.ends)
        if link.modem and a and b:
            points[name] = np.linspace(a, b, min(int(math.dist(a, b) / SPACING_M) + 2, 1000))
    if not points:
        return
    names = np.repeat(np.array(list(points), object), [len(each) for each in points.values()])
    cells = radar.cells_at(np.concatenate(list(points.values())), origin)
    used, cell_of = np.unique(cells[cells >= 0], return_inverse=True)
    rain = radar.rain_mm_h.reshape(len(radar.times_s), -1)[:, used]
    for is_odd, what, effect in (
        (np.isnan(rain), "values are missing", "they play as no rain"),
        (
            rain > _HEAVIEST_MM_H,
            f"rain exceeds {_HEAVIEST_MM_H:,} mm/h",
            "check its unit and marks",
        ),
    ):
        if (frames := np.flatnonzero(is_odd.any(axis=1))).size:
            links = dict.fromkeys(names[cells >= 0][np.flatnonzero(is_odd.sum(axis=0)[cell_of])])
            yield (
                f"{what} over radios in {frames.size:,} of {len(rain):,} frames, first at "
                f"{instant_text(radar.times_s[frames[0]])}; {effect}: {', '.join(links)}"
            )
