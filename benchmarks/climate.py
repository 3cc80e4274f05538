"""The fades that the synthetic climate plays on single links, against ITU-R P.530."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from testbed.availability.case import Case, load_cases
from testbed.sweeps.workers import cores, in_parallel
from topologies.budgets import Radio
from topologies.propagation import yearly_fade_db
from topologies.units import YEAR_S

PERCENTS = np.array([0.1, 0.01])
FADES_A_YEAR = 1 + 1313 * PERCENTS**0.945
"""P.530-17's equation 78, for fades of 10 s or more."""


def probes(hops: Sequence[tuple[float, float]], rain_mm_h: float, seed: int) -> Case:
    """Returns links of these km and GHz, which lose an ACM mode at each of P.530's two fades."""
    nodes, links, modems = {}, [], {}
    for i, (km, ghz) in enumerate(hops):
        nodes |= {f"a{i}": {"x": "0km", "y": f"{i}km"}, f"b{i}": {"x": f"{km}km", "y": f"{i}km"}}
        clear_dbm = Radio(ghz * 1e9, "V", 20, 40).clear_level_dbm(km * 1e3)
        fades_db = [yearly_fade_db(ghz * 1e9, 90, km * 1e3, rain_mm_h, each) for each in PERCENTS]
        modems[f"m{i}"] = [
            {"threshold": f"{clear_dbm - db}dBm", "capacity": f"{mbit}Mbit"}
            for db, mbit in zip(fades_db, (2, 1), strict=True)
        ]
        radio = {"frequency": f"{ghz}GHz", "tx_power": "20dBm", "antenna_gain": "40dBi"}
        links.append({"between": [f"a{i}", f"b{i}"], "radio": radio | {"modem": f"m{i}"}})
    content = {
        "version": 1,
        "rain_climate": f"{rain_mm_h}mm/h",
        "modems": modems,
        "network": {"nodes": nodes, "links": links},
        "weather": {"climate": {"seed": seed}},
        "traffic": [{"name": "s", "from": "a0", "to": "b0", "rate": "1kbit"}],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text(json.dumps(content))
        return load_cases(f"{folder}/s.yaml", ["none"], (), None)[0]["none"]


def ratios(case: Case, years: int) -> np.ndarray:
    """Returns the time in fades and their number, over P.530's, by link and percentage."""

    def count(year: int) -> np.ndarray:
        steps = {name: [(0.0, 2e6)] for name in case.scenario.network.links}
        for change in case.weather(year):
            if change.dlink.src.startswith("a"):
                steps[change.dlink.link].append((change.at_s, change.capacity_bps))
        found = []
        for times_s, capacities_bps in (np.array(each).T for each in steps.values()):
            faded = capacities_bps < np.array([[2e6], [1e6]])
            percents = 100 * faded @ np.diff(times_s, append=YEAR_S) / YEAR_S
            found.append(
                [percents / PERCENTS, (faded[:, 1:] > faded[:, :-1]).sum(axis=1) / FADES_A_YEAR]
            )
        return np.array(found)

    return np.mean(in_parallel(count, range(1, years + 1), cores()), axis=0).transpose(1, 0, 2)


def climate() -> Iterator[Figure]:
    """200 years on 16 links of 1 to 30 km and 11 to 80 GHz, in three climates, over P.530"""
    hops = list(product((1, 3, 10, 30), (11, 23, 38, 80)))
    for seed, rain_mm_h in enumerate((20, 42, 95), start=1):
        times, counts = ratios(probes(hops, rain_mm_h, seed), 200)
        for what, found, factor in (("time in fades", times, 1.25), ("fades", counts, 2)):
            for (i, percent), (word, pick) in product(
                enumerate(PERCENTS), [("least", min), ("most", max)]
            ):
                label = f"{rain_mm_h} mm/h, {what} at {percent:g} %: the {word}"
                yield Figure(label, pick(found[:, i]), "times", 1 / factor, factor)
