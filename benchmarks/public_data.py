"""Converts public downloads into the files that the tests and the benchmarks read.

`python -m benchmarks.public_data` converts each download that it finds in ../shared, or in the
folder that is its argument. It never replaces a file. docs/data.md says what to download.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
import yaml

from benchmarks.labs import SHARED

Files = Iterator[tuple[str, bytes]]
"""The content of each file, with its path within the folder."""

_LINK_HEADINGS = (
    "cml_id,sublink,site_0,site_1,site_0_lat,site_0_lon,site_1_lat,site_1_lon,"
    "length_m,frequency_mhz,polarization,has_csv_series"
)
_RING = ("306", "419", "131", "130", "129", "165")
"""The OpenRainER links of `apennine-storm`, in their order round the ring."""
_ASSUMED_MODES = (
    ("4QAM", -85, 40),
    ("16QAM", -78, 85),
    ("64QAM", -71, 130),
    ("256QAM", -65, 175),
    ("512QAM", -62, 200),
)
_ASSUMED_SERVICES = (("mobile", 40, 3), ("business", 30, 2), ("broadband", 20, 1))
_LEAST_COMPLETE = 0.6
"""The share of its samples that a gauge in Amsterdam must have left, without the flagged ones."""


def openrainer(download: Path) -> Files:
    data = xr.load_dataset(download).sel(time=slice("2022-08-18T00:00", "2022-08-19T11:59"))
    yield from _links_and_levels("openrainer", data)
    yield "scenarios/apennine-storm.yaml", _apennine_storm(data)


def openmrg_links(download: Path) -> Files:
    yield from _links_and_levels("openmrg", xr.load_dataset(download))


def openmrg_radar(download: Path) -> Files:
    data = xr.load_dataset(download)
    lats, lons, rain = data.lat.values, data.lon.values, data.rainfall_amount.values
    cells = ((*at, round(lats[at], 5), round(lons[at], 5)) for at in np.ndindex(lats.shape))
    yield "data/cml/openmrg_radar_grid.csv", _csv(["row", "col", "lat", "lon"], cells)
    rows = (
        (time, number, *_cells(row, 2))
        for time, frame in zip(_times(data), rain, strict=True)
        for number, row in enumerate(frame)
    )
    headings = ["time", "row", *(f"c{i}" for i in range(lats.shape[1]))]
    yield "data/cml/openmrg_radar_20150827_mmh.csv", _csv(headings, rows)


def amsterdam(download: Path) -> Files:
    sums_mm = pd.read_csv(download, index_col="Time", parse_dates=True)
    for check in ("FZ", "HI", "SO"):  # faulty zeros, high influx and station outliers
        flags = pd.read_csv(download.with_name(f"{check}_flags_AMSdataset.zip"), header=None)
        sums_mm = sums_mm.mask(flags.to_numpy() == 1)
    kept = sums_mm.notna().mean().to_numpy() > _LEAST_COMPLETE
    gauges = pd.read_csv(download.with_name("AMS_metadata.csv"))[kept]
    places = {name: ("id", gauges[name].to_numpy()) for name in ("lat", "lon")}
    coordinates = {"time": sums_mm.index.to_numpy(), "id": gauges.ID.to_numpy(), **places}
    data = xr.Dataset(
        {"rain_rate": (("time", "id"), 12 * sums_mm.to_numpy()[:, kept])}, coordinates
    )
    yield "data/rain/amsterdam_gauges_5min.nc", _netcdf(data, step_mm_h=0.1)


def goerlitz(download: Path) -> Files:
    try:
        import rdata
    except ImportError:
        sys.exit(f"{download.name} is a file of R, which needs: .venv/bin/pip install rdata")
    with warnings.catch_warnings(action="ignore"):  # R's times stay as seconds, and its NA as NaN
        table = rdata.read_rda(download)[download.stem]
        rain_mm_h = 12 * table.RH.to_numpy(float)
    times = pd.to_datetime(table.Datum.to_numpy(), unit="s")
    data = xr.Dataset({"rain_rate": ("time", rain_mm_h)}, {"time": times})
    yield "data/rain/goerlitz_gauge_5min.nc", _netcdf(data, step_mm_h=0.01)


CONVERSIONS: dict[str, Callable[[Path], Files]] = {
    "data/cml/netcdf/openrainer_cml_8d.nc": openrainer,
    "data/cml/netcdf/openMRG_cmls_20150827_12hours.nc": openmrg_links,
    "data/cml/netcdf/openMRG_Radar_180minutes.nc": openmrg_radar,
    "data/rain/AMS_dataset.zip": amsterdam,
    "data/rain/Regendaten_01684.rda": goerlitz,
}


def _sites(data: xr.Dataset) -> tuple[dict[str, tuple[float, float]], dict[str, list[str]]]:
    """Returns each site's place, and each link's two sites. Ends at one place are one site."""
    names: dict[tuple[float, float], str] = {}
    ends: dict[str, list[str]] = {}
    for i, link in enumerate(data.cml_id.values):
        for end in (0, 1):
            lat, lon = (round(float(data[f"site_{end}_{x}"].values[i]), 5) for x in ("lat", "lon"))
            ends.setdefault(str(link), []).append(names.setdefault((lat, lon), f"S{len(names):03}"))
    return {name: place for place, name in names.items()}, ends


def _links_and_levels(name: str, data: xr.Dataset) -> Files:
    """Yields the table of all links, and the levels of the largest connected group of them."""
    data = data.transpose("cml_id", "sublink_id", "time")
    places, ends = _sites(data)
    largest = max(nx.connected_components(nx.Graph(list(map(tuple, ends.values())))), key=len)
    rows, columns = [], {}
    for i, (link, (a, b)) in enumerate(ends.items()):
        for j in range(data.sizes["sublink_id"]):
            length_m, mhz = round(float(data.length.values[i]), 1), data.frequency.values[i, j]
            radio = f"{mhz:.10g}", data.polarization.values[i, j][0].upper()
            rows.append(
                (link, j + 1, a, b, *places[a], *places[b], length_m, *radio, int(a in largest))
            )
            if a in largest:
                columns[f"{link}_{j + 1}"] = i, j
    yield f"data/cml/{name}_links.csv", _csv(_LINK_HEADINGS.split(","), rows)
    for kind in ("rsl", "tsl"):
        levels = (_cells(data[kind].values[at], 1) for at in columns.values())
        samples = zip(_times(data), *levels, strict=True)
        yield f"data/cml/{name}_{kind}_dbm.csv", _csv(["time", *columns], samples)


def _apennine_storm(data: xr.Dataset) -> bytes:
    places, ends = _sites(data)
    sites = dict.fromkeys(site for link in _RING for site in ends[link])
    modes = [
        {"name": name, "threshold": f"{dbm}dBm", "capacity": f"{mbit}Mbit"}
        for name, dbm, mbit in _ASSUMED_MODES
    ]
    content = {
        "version": 1,
        "modems": {"acm-28mhz": modes},
        "network": {
            "nodes": {site: {"lat": places[site][0], "lon": places[site][1]} for site in sites},
            "links": [
                {"name": f"L{link}", "between": ends[link], "radio": {"modem": "acm-28mhz"}}
                for link in _RING
            ],
        },
        "weather": {
            "speed": 120,
            "from": "2022-08-19T04:40:00Z",
            "to": "2022-08-19T06:00:00Z",
            "measured": {
                "file": "../data/cml/openrainer_rsl_dbm.csv",
                "missing": "hold",
                "columns": {f"L{link}": [f"{link}_1", f"{link}_2"] for link in _RING},
            },
        },
        "traffic": [
            {"name": name, "from": "S108", "to": "S109", "rate": f"{mbit}Mbit", "criticality": rank}
            for name, mbit, rank in _ASSUMED_SERVICES
        ],
        "scheme": {"name": "linear-protection", "wait_to_restore": "500ms"},
    }
    credit = "# Sites and levels are from OpenRainER (CC BY 4.0). The rest is assumed.\n"
    return (credit + yaml.safe_dump(content, sort_keys=False, default_flow_style=None)).encode()


def _times(data: xr.Dataset) -> list[str]:
    return [f"{each}Z" for each in np.datetime_as_string(data.time.values, "s")]


def _cells(values: np.ndarray, decimals: int) -> list[str]:
    return ["" if x != x else f"{round(x, decimals):g}" for x in values.tolist()]


def _csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    return "".join(",".join(map(str, row)) + "\n" for row in (headings, *rows)).encode()


def _netcdf(data: xr.Dataset, step_mm_h: float) -> bytes:
    packing = {"dtype": "int16", "scale_factor": step_mm_h, "_FillValue": -1, "zlib": True}
    with tempfile.TemporaryDirectory() as folder:
        data.to_netcdf(path := Path(folder, "rain.nc"), encoding={"rain_rate": packing})
        return path.read_bytes()


def convert(folder: Path) -> Iterator[str]:
    """Converts the downloads in the folder, and yields a line on each file."""
    for download, conversion in CONVERSIONS.items():
        if not (folder / download).exists():
            yield f"not downloaded: {folder / download}"
            continue
        for name, content in conversion(folder / download):
            if (path := folder / name).exists():
                yield f"kept: {path}"
            else:
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)
                yield f"wrote: {path}"


if __name__ == "__main__":
    try:
        for line in convert(Path(sys.argv[1]) if sys.argv[1:] else SHARED):
            print(line)
    except OSError as error:
        sys.exit(f"{error}; docs/data.md says what to download")
