"""Reads NetCDF files of commercial microwave links, in the OpenSense conventions."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from topologies.importers.link_tables import frequency_factor, polarization_of
from topologies.importers.survey import Hints, Place, Site, Span, Survey
from topologies.netcdf import open_netcdf, seconds_of
from topologies.weather.measured import Levels, end_of

_PLACES = ("site_0_lat", "site_0_lon", "site_1_lat", "site_1_lon")


def _first_direction(data: Any, name: str) -> list[Any]:
    if name not in data.variables:
        return [None] * data.sizes["cml_id"]
    values = data[name].isel(sublink_id=0, missing_dims="ignore").values.tolist()
    return [None if isinstance(value, float) and math.isnan(value) else value for value in values]


def read_opensense(path: Path, hints: Hints) -> Survey:
    survey = Survey(
        path,
        notes=["made a site of each pair of coordinates, and took sublink 1 as site 0 to site 1"],
    )
    with open_netcdf(path, ("cml_id", *_PLACES)) as data:
        names = [str(each) for each in data.cml_id.values.tolist()]
        frequencies, lengths = _first_direction(data, "frequency"), _first_direction(data, "length")
        unit = (
            hints.frequency_unit
            or ("frequency" in data.variables and data.frequency.attrs.get("units"))
            or None
        )
        hz = frequency_factor([each for each in frequencies if each], unit, str(path), survey.notes)
        length_unit = hints.length_unit or (
            "length" in data.variables and data.length.attrs.get("units")
        )
        sublinks = tuple(str(i + 1) for i in range(min(data.sizes.get("sublink_id", 1), 2)))
        named: dict[Place, str] = {}
        places = zip(*(data[name].values.tolist() for name in _PLACES), strict=True)
        for name, place, frequency, length, polarization in zip(
            names, places, frequencies, lengths, _first_direction(data, "polarization"), strict=True
        ):
            if any(map(math.isnan, place)):
                survey.notes.append(f"dropped the link {name}, which has no coordinates")
                continue
            a, b = (named.setdefault(end, f"S{len(named):03}") for end in (place[:2], place[2:]))
            survey.spans.append(
                Span(
                    (a, b),
                    name,
                    length_m=length and length * (1e3 if length_unit == "km" else 1),
                    frequency_hz=frequency and frequency * hz,
                    polarization=polarization_of(str(polarization)),
                    sublinks=sublinks,
                )
            )
        survey.sites = {name: Site(name, place) for place, name in named.items()}
        if "rsl" in data.variables:
            rsl = data.rsl.sortby("time")
            rsl = rsl if "sublink_id" in rsl.dims else rsl.expand_dims("sublink_id")
            values = np.round(rsl.transpose("cml_id", "sublink_id", "time").values.astype(float), 2)
            values[(values > 30) | (values < -200)] = np.nan  # fill values
            columns = {
                f"{name}_{n}": values[i, k]
                for i, name in enumerate(names)
                for k, n in enumerate(sublinks)
            }
            times_s = seconds_of(rsl.time)
            survey.levels = Levels(times_s, columns, end_of(times_s))
    return survey
