"""Fades predicted from the OpenMRG radar, against those measured on the same links."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from benchmarks.labs import SHARED, are_present
from testbed.scenario.importing import Sources, import_network
from topologies.importers.hints import Hints
from topologies.weather.fades import Fades, Sky
from topologies.weather.measured import open_levels, read_levels
from topologies.weather.radar import read_grid, read_radar_table

DATA = SHARED / "data" / "cml"
DEEP_DB = 10


def paired_fades(wet_antennas: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Returns the predicted and the measured fades in dB, by link and radar frame.

    A measured fade is the transmitted minus the received level on sublink 1, averaged over the five
    minutes around the frame, minus the link's dry loss. The dry loss is the lowest decile in the
    file's 12 rainy hours. A fade is NaN where nothing was measured.
    """
    with tempfile.TemporaryDirectory() as folder:
        network = import_network(
            Sources(DATA / "openmrg_links.csv"), Path(folder, "s.yaml"), Hints()
        ).draft.network
    tsl, rsl = (open_levels(DATA / f"openmrg_{each}_dbm.csv", []) for each in ("tsl", "rsl"))
    links = [x for name, x in network.links.items() if f"{name}_1" in rsl[0].top.header.cells]
    columns = [f"{link.name}_1" for link in links]
    sent, received = read_levels(tsl, columns, kind="transmitted"), read_levels(rsl, columns)
    grid = read_grid(DATA / "openmrg_radar_grid.csv")
    radar = read_radar_table(DATA / "openmrg_radar_20150827_mmh.csv", grid, None)
    predicted = Fades(network, links, Sky(radar=radar, wets_antennas=wet_antennas)).at(
        radar.times_s
    )
    near = np.abs(sent.times_s - radar.times_s[:, None]) <= 150
    measured = []
    for link in links:
        loss_db = np.ma.masked_invalid(
            sent.columns_dbm[f"{link.name}_1"] - received.columns_dbm[f"{link.name}_1"]
        )
        fade_db = loss_db - np.percentile(loss_db.compressed(), 10)
        measured.append([np.ma.filled(fade_db[frame].mean(), np.nan) for frame in near])
    return np.array([predicted[link.name] for link in links]), np.array(measured, float)


def radar() -> Iterator[Figure]:
    """fades from the OpenMRG radar and P.838, against those measured on its links"""
    if not are_present(DATA / "openmrg_links.csv", DATA / "openmrg_radar_20150827_mmh.csv"):
        return
    for wet_antennas in (False, True):
        print(f"  with{'' if wet_antennas else 'out'} wet antennas:")
        yield from _figures(paired_fades(wet_antennas))


def _figures(by_link: tuple[np.ndarray, np.ndarray]) -> Iterator[Figure]:
    known = ~np.isnan(by_link[1])
    predicted, measured = (each[known] for each in by_link)
    each_link = [
        np.corrcoef(p[ok], m[ok])[0, 1]
        for p, m, ok in zip(*by_link, known, strict=True)
        if ok.sum() > 2
    ]
    yield Figure(
        f"correlation over {known.sum():,} samples of {len(each_link)} links",
        np.corrcoef(predicted, measured)[0, 1],
    )
    yield Figure("median correlation of a single link", np.nanmedian(each_link))
    yield Figure("mean predicted", predicted.mean(), "dB")
    yield Figure("mean measured", measured.mean(), "dB")
    yield Figure("root mean square error", np.sqrt(np.mean((predicted - measured) ** 2)), "dB")
    deep = measured > DEEP_DB
    yield Figure(
        f"share of the {deep.sum()} fades over {DEEP_DB} dB that were predicted so",
        (predicted[deep] > DEEP_DB).mean(),
    )
    yield Figure(
        "median of predicted over measured, in those", np.median(predicted[deep] / measured[deep])
    )
