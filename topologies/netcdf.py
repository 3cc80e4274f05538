"""Opens NetCDF files with xarray, which is an optional part of Rainfade."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topologies.errors import BadInput, MachineFault, unknown
from topologies.text import check_file

MAX_BYTES = 1 << 30
"""The size limit for a file, and for each of its variables once unpacked."""


@contextmanager
def open_netcdf(path: Path, needed: Sequence[str]) -> Iterator[Any]:
    if not (find_spec("xarray") and find_spec("netCDF4")):
        raise MachineFault(
            "reading NetCDF needs an extra: run `./lab setup`, or `pip install '.[netcdf]'`"
        )
    import xarray

    check_file(path, MAX_BYTES)
    try:
        with xarray.open_dataset(path.resolve(), engine="netcdf4") as data:
            for name in needed:
                if name not in data.variables:
                    raise BadInput(f"{path}: {unknown('variable', name, map(str, data.variables))}")
            if any(each.size * 8 > MAX_BYTES for each in data.variables.values()):
                raise BadInput(f"{path}: a variable unpacks to more than the limit of 1 GiB")
            yield data
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        raise BadInput(f"{path}: this is not NetCDF that we can read: {error}") from error


def seconds_of(times: Any) -> NDArray[np.float64]:
    """Returns the values of a time variable as seconds since 1970."""
    seconds: NDArray[np.float64] = (times.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return seconds
