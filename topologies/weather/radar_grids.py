"""Finds where the cells of a radar's grid lie, from a NetCDF file's coordinates.

A file gives latitude and longitude, or x and y in a projection, or both. With both, each is checked
against the other, since a script that flips an array often leaves the rest as they were, and the
rain would then fall in the wrong place with nothing to show it. Projections are pyproj's work.
"""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np

from topologies.errors import MachineFault, unknown
from topologies.netcdf import Floats, Variable
from topologies.network import EARTH_RADIUS_M

MAX_CELLS = 25_000_000

# Each axis is known by CF's standard names, by its unit, or by the names that files have for it.
_AXES = {
    "latitude": ("latitude", r"degrees?_?n(orth)?", r"(nav_|x)?lat(itude)?s?"),
    "longitude": ("longitude", r"degrees?_?e(ast)?", r"(nav_|x)?lon(g|gitude)?s?"),
    "y": ("projection_y_coordinate|grid_latitude", None, r"yc?|rlat|northing"),
    "x": ("projection_x_coordinate|grid_longitude", None, r"xc?|rlon|easting"),
}
_PROJECTION_ATTRIBUTES = (
    "proj_string",
    "proj4",
    "proj4_params",
    "proj4string",
    "projection",
    "crs",
)
_METRES_IN = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1e3}
_REVERSALS = {"rows": (0,), "columns": (1,), "rows and columns": (0, 1)}
_DATUM_SHIFT_M = 300.0
"""Two datums can put the same point this far apart."""


class Grid:
    """The coordinates of a field of rain. `sizes` are its dimensions of rows and of columns."""

    def __init__(
        self, rain: Variable, sizes: Mapping[str, int], variables: Mapping[str, Variable]
    ) -> None:
        if np.prod([*sizes.values()], dtype=float) > MAX_CELLS:
            raise rain.fault(f"its grid has more than the limit of {MAX_CELLS:,} cells")
        self._rain, self._sizes, self._variables = rain, sizes, variables

    def places(self, latitude: str | None, longitude: str | None, notes: list[str]) -> Floats:
        """Returns each cell's latitude and longitude. The arguments name their variables."""
        north, east = self._axis("latitude", latitude), self._axis("longitude", longitude)
        y, x = self._axis("y"), self._axis("x")
        projection = self._projection() if y and x else None
        if y and x and projection and (not (north and east) or (north, east) == (y, x)):
            try:
                return self._checked(self._unprojected(y, x, projection, notes), y)
            except ValueError as error:
                raise self._rain.fault(str(error)) from error
        if not (north and east):
            raise self._rain.fault(
                "found neither its latitude and longitude, nor x and y with a projection, among "
                f"{', '.join(self._variables)}; name them with `latitude` and `longitude`"
            )
        stated = self._checked(np.stack([self._spread(north), self._spread(east)], axis=-1), north)
        if not (y and x and projection):
            return stated
        try:
            projected = self._unprojected(y, x, projection, [])
        except (MachineFault, ValueError) as error:
            notes.append(f"did not check {north.name!r} against {y.name!r}, since {error}")
            return stated
        return _reconciled(stated, projected, (north.name, east.name, y.name, x.name), notes)

    def _axis(self, axis: str, name: str | None = None) -> Variable | None:
        if name:
            if name not in self._variables:
                raise self._rain.fault(f"`{axis}`: {unknown('variable', name, self._variables)}")
            return self._variables[name]
        standard_name, unit, own_name = _AXES[axis]

        def clues(each: Variable) -> tuple[bool, ...]:
            return (
                bool(re.fullmatch(own_name, each.name.casefold())),
                bool(re.fullmatch(standard_name, each.attribute("standard_name"))),
                bool(unit and re.fullmatch(unit, each.unit.casefold())),
            )

        # A scalar is the place of the radar itself, and not of its cells.
        on_grid = [
            each
            for each in self._variables.values()
            if any(clues(each))
            and not self._sizes.keys().isdisjoint(each.sizes)
            and each.sizes.keys() <= self._rain.sizes.keys()
        ]
        return max(on_grid, key=clues, default=None)

    def _spread(self, variable: Variable) -> Floats:
        """Returns a coordinate for each cell. Joining files can repeat it for each frame."""
        first = {name: slice(1) for name in variable.sizes if name not in self._sizes}
        return variable.arranged(variable.numbers(first), self._sizes)

    def _checked(self, places: Floats, source: Variable) -> Floats:
        lat, lon = places[..., 0], places[..., 1]
        if (wrong := ~((abs(lat) <= 90) & (abs(lon) <= 360))).any():
            raise source.fault(
                f"a cell is at latitude {lat[wrong][0]:g}, longitude {lon[wrong][0]:g}, which is "
                "no place in degrees; `latitude` and `longitude` name other variables"
            )
        lon -= np.where(abs(lon) > 180, np.copysign(360, lon), 0)
        return places

    def _projection(self) -> Mapping[str, Any] | str | None:
        """Returns the attributes of CF's grid mapping, or else a text that PROJ knows."""
        names = (self._rain.attribute("grid_mapping").partition(":")[0], "crs", "spatial_ref")
        mappings = [self._variables[name] for name in names if name in self._variables]
        mappings += [x for x in self._variables.values() if "grid_mapping_name" in x.attributes]
        for each in mappings:
            each.is_read = True
            if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & each.attributes.keys():
                return each.attributes
        owners = [each.attributes for each in (*mappings, self._rain)]
        owners.append(dict(self._rain.file.groups[0].attributes))
        texts = (str(each.get(name, "")) for each in owners for name in _PROJECTION_ATTRIBUTES)
        return next((each for each in texts if re.search(r"(?i)proj=|epsg:|PROJC", each)), None)

    def _unprojected(
        self, y: Variable, x: Variable, projection: Mapping[str, Any] | str, notes: list[str]
    ) -> Floats:
        if not find_spec("pyproj"):
            raise MachineFault("a projected grid needs pyproj: `pip install '.[netcdf]'`")
        from pyproj import CRS, Transformer

        try:
            crs = CRS(projection) if isinstance(projection, str) else CRS.from_cf(dict(projection))
            # A rotated pole's system is derived from the true one.
            degrees = crs.source_crs if crs.is_geographic and crs.is_derived else crs.geodetic_crs
            transformer = Transformer.from_crs(crs, degrees, always_xy=True)
        except (RuntimeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"its projection is not understood: {str(error)[:200]}") from error
        east, north = self._spread(x), self._spread(y)
        if crs.is_projected:
            own_m = crs.axis_info[0].unit_conversion_factor
            units = (m for unit, m in _METRES_IN.items() if re.fullmatch(unit, x.unit.casefold()))
            if not (unit_m := next(units, None)):
                notes.append(f"took {x.name!r} and {y.name!r} in their projection's unit of length")
            east, north = (each * (unit_m or own_m) / own_m for each in (east, north))
        lon, lat = transformer.transform(east.copy(), north.copy())
        return np.stack([np.reshape(each, east.shape) for each in (lat, lon)], axis=-1)


def apart_m(one: Floats, other: Floats) -> Floats:
    """Returns the great-circle distances between places, whose last axis is lat and lon."""
    a, b = np.radians(one), np.radians(other)
    with np.errstate(invalid="ignore"):
        half = np.sin((a - b) / 2) ** 2
        haversine = half[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * half[..., 1]
        distances: Floats = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distances


def _reconciled(
    stated: Floats, projected: Floats, names: tuple[str, str, str, str], notes: list[str]
) -> Floats:
    """Returns the places to play, and notes it if a file's two kinds of coordinates disagree."""
    north, east, y, x = names
    steps_m = [apart_m(stated[1:, 0], stated[:-1, 0]), apart_m(stated[0, 1:], stated[0, :-1])]
    # A file may give a cell's corner in one kind of coordinates, and its centre in the other.
    allowed_m = max(0.75 * max(each.max(initial=0) for each in steps_m), _DATUM_SHIFT_M)
    worst_m = np.nan_to_num(apart_m(stated, projected), nan=np.pi * EARTH_RADIUS_M).max()
    if worst_m <= allowed_m:
        return stated
    remedy = f"if {y!r} and {x!r} are right, set `latitude: {y}` and `longitude: {x}`"
    for (lines, axes), flipped in product(_REVERSALS.items(), (0, 1)):
        reversed_places, half_reversed = np.flip(projected, axes), projected.copy()
        half_reversed[..., flipped] = reversed_places[..., flipped]
        if apart_m(stated, half_reversed).max() <= _DATUM_SHIFT_M:
            followed, other = (north, east) if flipped == 0 else (east, north)
            notes.append(
                f"{followed!r} has its {lines} in the reverse order of {other!r}, {y!r} and {x!r}; "
                f"took the rain to be in the order of {followed!r}, and reversed {other!r} to fit. "
                f"Otherwise the rain is up to {worst_m / 1e3:,.0f} km out of place: {remedy}"
            )
            return reversed_places
    notes.append(
        f"placed the rain by {north!r} and {east!r}, although the projection of {y!r} and {x!r} "
        f"contradicts them by up to {worst_m / 1e3:,.1f} km, so it may fall on the wrong links; "
        f"{remedy}"
    )
    return stated
