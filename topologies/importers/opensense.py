"""Reads NetCDF files of commercial microwave links, in the OpenSense conventions."""

from pathlib import Path

import numpy as np

from topologies.importers.hints import Hints
from topologies.importers.inventory import Inventory
from topologies.importers.measurements import Measurements, Sublink
from topologies.netcdf import open_netcdf, seconds_of
from topologies.tables import Table

_PLACES = ("site_0_lat", "site_0_lon", "site_1_lat", "site_1_lon")


def read_opensense(path: Path, hints: Hints) -> Inventory:
    inventory, records, received = Inventory(path, "OpenSense NetCDF"), [], {}
    with open_netcdf(path, ("cml_id", *_PLACES)) as data:
        data = data.load().sortby("time")
        for i, k in np.ndindex(data.sizes["cml_id"], data.sizes.get("sublink_id", 1)):
            one = data.isel(cml_id=i, sublink_id=k, missing_dims="ignore")
            values = {name: each for name, each in one.variables.items() if not each.dims}
            records.append({name: str(each.item()) for name, each in values.items()})
            if "rsl" in one:
                sublink = Sublink(records[-1]["cml_id"], records[-1].get("sublink_id", ""))
                received[sublink] = np.round(one.rsl.values.astype(float), 2)
        inventory.measurements = Measurements(seconds_of(data.time), received) if received else None
    inventory.links = [Table.of_records(path, "", "sublink", enumerate(records, 1))]
    return inventory
