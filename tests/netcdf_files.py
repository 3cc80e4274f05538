"""Writes small NetCDF files for tests."""

import numpy as np
import pytest

from tests.importing import written

START_S = 1_749_895_200
"""10:00 UTC on 14 June 2025."""
MINUTES = {"units": "minutes since 2025-06-14 10:00:00"}


def netcdf(variables, attributes=None, groups=None):
    """Each variable is its dimensions, its values and perhaps its attributes. None leaves it out.

    Each of the `groups` is its variables and its attributes, by its path.
    """
    path = written("f.nc", b"")
    with pytest.importorskip("netCDF4").Dataset(path, "w") as dataset:
        _fill(dataset, variables, attributes or {})
        for name, content in (groups or {}).items():
            _fill(dataset.createGroup(name), *content)
    return path


def _fill(group, variables, attributes):
    group.setncatts(attributes)
    present = {name: each for name, each in variables.items() if each}
    sizes = {}
    for dimensions, values, *_ in present.values():
        sizes |= zip(dimensions.split(), np.shape(values), strict=True)
    for dimension, size in sizes.items():
        group.createDimension(dimension, size)
    for name, content in present.items():
        dimensions, values, own = content[0].split(), np.asarray(content[1]), dict(*content[2:])
        is_text = values.dtype.kind == "U"
        variable = group.createVariable(
            name,
            str if is_text else values.dtype,
            dimensions,
            fill_value=own.pop("_FillValue", None),
        )
        variable.set_auto_maskandscale(False)
        variable[...] = values.astype(object) if is_text else values
        variable.setncatts(own)
