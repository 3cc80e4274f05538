"""Rain from weather radar: a grid of cells, and frames of mm/h over it.

A `Radar` is read from NetCDF, or from two CSV files, one for the grid and one for the frames. A
results folder keeps its copy in the CSV form. `fades` asks for the rain at points along each link,
and each point takes the value of the nearest grid cell.
"""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.instants import DateOrder, instant_text
from topologies.netcdf import open_netcdf, seconds_of
from topologies.network import project
from topologies.tables import folded, read_table
from topologies.weather.measured import end_of, in_force, read_times

_MM_AN_HOUR = ("mm/h", "mm/hr", "mm h-1", "mm hr-1", "")


@dataclass(frozen=True)
class Radar:
    """A series of rain frames. Each holds until the next, and a missing value means no rain."""

    times_s: NDArray[np.float64]
    places: NDArray[np.float64]
    """The latitude and longitude of each grid cell, indexed by row and column."""
    rain_mm_h: NDArray[np.float64]
    """The rain rate, indexed by frame, row and column."""
    end_s: float

    def window(self, start_s: float, end_s: float) -> "Radar":
        part = in_force(self.times_s, start_s, end_s)
        return Radar(
            np.maximum(self.times_s[part], start_s), self.places, self.rain_mm_h[part], end_s
        )

    def over(self, points: NDArray[np.float64], origin: tuple[float, float]) -> NDArray[np.float64]:
        """Returns the nearest cell's rain rate, indexed by frame and point. NaN is off the grid."""
        grid = np.array(
            [[project(lat, lon, origin) for lat, lon in row] for row in self.places.tolist()]
        )
        steps = [np.linalg.norm(np.diff(grid, axis=axis), axis=2) for axis in (0, 1)]
        spacing_m = max((step.max() for step in steps if step.size), default=math.inf)
        cells, frames = (
            grid.reshape(-1, 2),
            np.nan_to_num(self.rain_mm_h).reshape(len(self.times_s), -1),
        )
        rain = np.full((len(frames), len(points)), np.nan)
        for i, (x, y) in enumerate(points):
            distances = np.hypot(cells[:, 0] - x, cells[:, 1] - y)
            if distances.min() <= spacing_m * math.sqrt(0.5):
                rain[:, i] = frames[:, distances.argmin()]
        return rain

    def save_frames(self, path: Path) -> None:
        with path.open("x", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "row", *(f"c{i}" for i in range(self.places.shape[1]))])
            for time_s, frame in zip(self.times_s, np.nan_to_num(self.rain_mm_h), strict=True):
                writer.writerows(
                    [instant_text(time_s), i, *row] for i, row in enumerate(frame.tolist())
                )
            writer.writerow([instant_text(self.end_s), 0])  # this row marks the end

    def save_grid(self, path: Path) -> None:
        with path.open("x", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["row", "col", "lat", "lon"])
            writer.writerows(
                [*cell, *self.places[cell].tolist()] for cell in np.ndindex(self.places.shape[:2])
            )


def read_grid(path: Path) -> NDArray[np.float64]:
    names = ("row", "col", "lat", "lon")
    table = read_table(path, lambda heading: folded(heading) in names)
    columns = [table.column(name) for name in names]
    cells = {}
    for line in table.rows:
        row, col, lat, lon = (table.number(line, column) for column in columns)
        if not (row >= 0 and col >= 0 and abs(lat) <= 90 and abs(lon) <= 180):
            raise table.fault(line, "a cell needs its row and col, from 0, and its lat and lon")
        cells[int(row), int(col)] = lat, lon
    rows, cols = (1 + max((cell[axis] for cell in cells), default=0) for axis in (0, 1))
    if len(cells) != rows * cols:
        raise BadInput(
            f"{path}: a grid of {rows} by {cols} needs {rows * cols} cells, not {len(cells)}"
        )
    return np.array([cells[cell] for cell in sorted(cells)]).reshape(rows, cols, 2)


def read_radar_table(path: Path, places: NDArray[np.float64], dates: DateOrder | None) -> Radar:
    """Reads frames from a table with a line for each time and grid row, and columns c0, c1, ..."""
    table = read_table(path, lambda heading: folded(heading) in ("time", "row", "c0"))
    row_column = table.column("row")
    columns = [table.column(f"c{i}") for i in range(places.shape[1])]
    times_s, frame_of = np.unique(read_times(table, dates), return_inverse=True)
    rain = np.zeros((len(times_s), *places.shape[:2]))
    for line, frame in zip(table.rows, frame_of, strict=True):
        row, values = table.number(line, row_column), [table.number(line, i) for i in columns]
        if row not in range(len(places)):
            raise table.fault(line, f"the grid has no row {line(row_column)!r}")
        if any(value < 0 for value in values):
            raise table.fault(
                line, "rain cannot be negative; leave the cell of a missing value empty"
            )
        rain[frame, int(row)] = values
    return Radar(times_s, places, rain, end_of(times_s))


def read_radar_netcdf(path: Path, variable: str | None) -> Radar:
    """Reads frames from a variable over time and two more dimensions, beside `lat` and `lon`."""
    with open_netcdf(path, ("time", "lat", "lon")) as data:
        fields = [
            name for name, each in data.data_vars.items() if each.ndim == 3 and "time" in each.dims
        ]
        if variable not in fields and (variable or len(fields) != 1):
            raise BadInput(
                f"{path}: name the rain with `variable`, one of: {', '.join(fields) or 'none'}"
            )
        rain = data[variable or fields[0]].sortby("time").transpose("time", ...)
        if (unit := rain.attrs.get("units", "")) not in _MM_AN_HOUR:
            raise BadInput(f"{path}: {rain.name} is in {unit!r}, and must be in mm/h")
        frame = rain.isel(time=0)
        places = [
            data[name].broadcast_like(frame).transpose(*frame.dims).values
            for name in ("lat", "lon")
        ]
        times_s = seconds_of(rain.time)
        return Radar(
            times_s, np.stack(places, axis=-1), np.maximum(rain.values, 0.0), end_of(times_s)
        )
