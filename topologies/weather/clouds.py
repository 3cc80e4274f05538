"""Weather in the form that maps draw and weather.csv stores. Times and speeds are in run time."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from topologies.network import Point, project
from topologies.weather.cells import Cell
from topologies.weather.radar import Radar

MAX_CLOUDS = 20_000
_DRIZZLE_MM_H = 0.3


class Cloud(NamedTuple):
    kind: Literal["rain", "radar", "fog", "climate"]
    peak_mm_h: float
    x_m: float
    y_m: float
    size_m: float
    """A rain cell's sigma, half the side of a radar square, or a fog radius. 0 means uniform."""
    x_m_per_s: float
    y_m_per_s: float
    start_s: float
    end_s: float
    swelling: int


def of_cell(cell: Cell, speed: float, duration_s: float) -> Cloud:
    end_s = cell.end_s / speed if math.isfinite(cell.end_s) else duration_s
    (x_m, y_m), (east, north) = cell.centre or (0, 0), cell.velocity
    return Cloud(
        "fog" if cell.disc else "rain",
        0 if cell.disc else round(cell.peak, 1),
        round(x_m),
        round(y_m),
        max(round(cell.size_m), 1) if cell.centre else 0,
        round(east * speed, 3),
        round(north * speed, 3),
        round(cell.start_s / speed, 3),
        round(end_s, 3),
        int(cell.swelling),
    )


def to_cell(cloud: Cloud) -> Cell:
    """Returns the cell that a rain cloud depicts, in run time and to the cloud's precision."""
    return Cell(
        cloud.peak_mm_h,
        Point(cloud.x_m, cloud.y_m) if cloud.size_m else None,
        cloud.size_m,
        velocity=(cloud.x_m_per_s, cloud.y_m_per_s),
        start_s=cloud.start_s,
        end_s=cloud.end_s,
        swelling=bool(cloud.swelling),
    )


def of_radar(radar: Radar, origin: tuple[float, float], sites: Sequence[Point]) -> Iterator[Cell]:
    """Yields a stationary cell for each wet square of each frame, in and around the network."""
    grid = np.array(
        [[project(lat, lon, origin) for lat, lon in row] for row in radar.places.tolist()]
    )
    steps = [np.linalg.norm(np.diff(grid, axis=axis), axis=2) for axis in (0, 1)]
    half_m = max((float(np.median(step)) for step in steps if step.size), default=0) / 2
    margin_m = np.ptp(sites, axis=0).max() / 2 + half_m
    near = (grid >= np.min(sites, axis=0) - margin_m) & (grid <= np.max(sites, axis=0) + margin_m)
    bounds_s = [*radar.times_s.tolist(), radar.end_s]
    for frame, row, column in np.argwhere((radar.rain_mm_h > _DRIZZLE_MM_H) & near.all(axis=2)):
        peak, centre = (
            float(radar.rain_mm_h[frame, row, column]),
            Point(*grid[row, column].tolist()),
        )
        yield Cell(peak, centre, half_m, start_s=bounds_s[frame], end_s=bounds_s[frame + 1])


def heaviest(clouds: Iterable[Cloud]) -> tuple[Cloud, ...]:
    return tuple(heapq.nlargest(MAX_CLOUDS, clouds, key=lambda each: each.peak_mm_h or math.inf))
