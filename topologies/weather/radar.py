"""Rain from weather radar: a grid of cells, and frames of mm/h over it.

A `Radar` is read from two CSV files, one for the grid and one for the frames, or by `radar_netcdf`.
A results folder keeps its copy in the CSV form. `fades` asks for the rain at points along each
link, and each point takes the value of the nearest grid cell.
"""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput
from topologies.instants import DateOrder, instant_text
from topologies.netcdf import MAX_BYTES
from topologies.network import project
from topologies.tables import folded, read_table
from topologies.weather.measured import end_of, in_force, read_times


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

    def cells_at(
        self, points: NDArray[np.float64], origin: tuple[float, float]
    ) -> NDArray[np.intp]:
        """Returns each point's nearest cell, counted row by row, or -1 if it is off the grid."""
        from scipy.spatial import KDTree

        grid = np.array(
            [[project(lat, lon, origin) for lat, lon in row] for row in self.places.tolist()]
        )
        steps = [np.linalg.norm(np.diff(grid, axis=axis), axis=2) for axis in (0, 1)]
        spacing_m = max((step.max() for step in steps if step.size), default=math.inf)
        # Of two cells that are equally near, the first is taken, whatever the tree's order is.
        distances, cells = KDTree(grid.reshape(-1, 2)).query(points, k=4)
        nearest = np.where(distances == distances[:, :1], cells, grid.size).min(axis=1)
        return np.where(distances[:, 0] <= spacing_m * math.sqrt(0.5), nearest, -1)

    def over(self, points: NDArray[np.float64], origin: tuple[float, float]) -> NDArray[np.float64]:
        """Returns the nearest cell's rain rate, indexed by frame and point. NaN is off the grid."""
        cells = self.cells_at(points, origin)
        rain = np.nan_to_num(self.rain_mm_h.reshape(len(self.times_s), -1)[:, cells])
        return np.where(cells < 0, np.nan, rain)

    def save_frames(self, path: Path) -> None:
        with path.open("x", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "row", *(f"c{i}" for i in range(self.places.shape[1]))])
            for time_s, frame in zip(self.times_s, self.rain_mm_h, strict=True):
                writer.writerows(
                    [instant_text(time_s), i, *("" if math.isnan(x) else x for x in row)]
                    for i, row in enumerate(frame.tolist())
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
    if 8 * len(times_s) * places[..., 0].size > MAX_BYTES:
        raise BadInput(f"{path}: its frames unpack to more than the limit of {MAX_BYTES >> 30} GiB")
    rain = np.full((len(times_s), *places.shape[:2]), np.nan)
    for line, frame in zip(table.rows, frame_of, strict=True):
        row, values = table.number(line, row_column), [table.number(line, i) for i in columns]
        if row not in range(len(places)):
            raise table.fault(line, f"the grid has no row {line(row_column)!r}")
        if any(value < 0 for value in values):
            raise table.fault(
                line, "rain cannot be negative; leave the cell of a missing value empty"
            )
        rain[frame, int(row)] = values
    if len(table.rows[-1].cells) == 2 and np.isnan(rain[-1]).all():
        rain[-1] = 0  # the row that marks the end of a saved copy is no gap in the data
    return Radar(times_s, places, rain, end_of(times_s))
