"""`adaptive-te` against the optimum, against HiGHS from scratch, and with and without `predict`."""

import gc
import multiprocessing
import random
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import testbed
from benchmarks.cuts import gaps_ms
from benchmarks.figures import Figure
from benchmarks.labs import acceptance_scenario, play, scenario
from benchmarks.planning import peak_mb
from routing.commodities import Commodities
from routing.notifications import CapacityNotification
from routing.paths import PathFinder
from testbed.comparison.bound import find_bound

SCHEME, MESHES, CUTS, FADES = "adaptive-te", 20, 50, 9
STORMS = {
    "apennine-storm.yaml": ["weather.speed=1", *(f"traffic.{i}.flows=64" for i in range(3))],
    "rainy-mesh.yaml": ["matrix.flows=64"],
}
"""Each is played at true speed, with 64 flows in a service."""

_REPORT_S = 60
_RADIO = {"modem": "microwave", "frequency": "38GHz", "tx_power": "12dBm", "antenna_gain": "38dBi"}


def random_mesh(seed: int, flows: int = 64) -> dict[str, Any]:
    """Returns a mesh of 200 Mbit/s radios, and one to three rain cells that cross it in an hour."""
    rng = random.Random(seed)
    nodes = rng.randint(10, 40)
    side_km = 2 * nodes**0.5
    shape = {"shape": rng.choice(["waxman", "geometric"]), "nodes": nodes, "spacing": "2km"}
    shape |= {"links": round(nodes * rng.uniform(1.5, 2.5)), "seed": seed}
    rain = [
        {
            "peak": f"{rng.uniform(30, 90):.0f}mm/h",
            "sigma": f"{rng.uniform(1, 3):.1f}km",
            "centre": {"x": "-4km", "y": f"{rng.uniform(0, side_km):.1f}km"},
            "velocity": {"x": f"{rng.uniform(3, 7):.1f}m/s", "y": f"{rng.uniform(-1, 1):.1f}m/s"},
        }
        for _ in range(rng.randint(1, 3))
    ]
    total_mbit, has_gateway = rng.uniform(300, 900), rng.random() < 0.5
    pairs = [("n1", f"n{i}") for i in range(2, nodes + 1)]
    if not has_gateway:
        pairs = [tuple(f"n{i + 1}" for i in rng.sample(range(nodes), 2)) for _ in range(2 * nodes)]
        total_mbit *= 2
    criticalities = rng.choice([[1], [1, 2, 3]])
    traffic = [
        {"name": f"s{i}", "from": src, "to": dst, "flows": flows}
        | {"rate": f"{rng.uniform(0.3, 1.7) * total_mbit / len(pairs):.1f}Mbit"}
        | {"criticality": rng.choice(criticalities)}
        for i, (src, dst) in enumerate(pairs)
    ]
    return {
        "network": {"generate": shape | {"link": {"radio": _RADIO}}},
        "weather": {"step": "30s", "rain": rain},
        "traffic": traffic,
        "duration": "60min",
    }


def share_avoided(engineered: testbed.Scenario, unprotected: testbed.Scenario) -> float | None:
    """Returns the share of the avoidable loss that is avoided, or None if there is none."""
    best, least = find_bound(engineered).delivered, testbed.simulate(unprotected).delivered
    if best - least < 1e-6:
        return None
    return (testbed.simulate(engineered).delivered - least) / (best - least)


def avoided() -> Iterator[Figure]:
    """the share of the avoidable loss that adaptive-te avoids, simulated at true speed"""
    for name, overrides in STORMS.items():
        if not (source := acceptance_scenario(name)):
            continue
        both = (testbed.load(source, scheme=s, overrides=overrides) for s in (SCHEME, "none"))
        yield Figure(name, 100 * share_avoided(*both), "%", at_least=95)
    for flows, target in ((64, 90), (1, -np.inf)):
        shares = []
        for seed in count():
            both = (scenario(**random_mesh(seed, flows), scheme=s) for s in (SCHEME, "none"))
            if (share := share_avoided(*both)) is not None:
                shares.append(100 * share)
            if len(shares) == MESHES:
                break
        what = f"{MESHES} of {seed + 1} random meshes, flows: {flows}"
        yield Figure(f"{what}, median", statistics.median(shares), "%")
        yield Figure(f"{what}, worst", min(shares), "%", at_least=target)


def _with_and_without_predict(
    source: Path,
    what: str,
    overrides: list[str],
    run: Callable[[testbed.Scenario], testbed.Results],
) -> Iterator[Figure]:
    """A forecast's move is needless if reaction would not move that service within two reports."""
    labels = SCHEME, f"{SCHEME}:predict=true"
    loaded = [testbed.load(source, scheme=label, overrides=overrides) for label in labels]
    both = [run(each) for each in loaded]
    reactions, moves = ([e for e in each.events if e.kind == "switch"] for each in both)
    soon_s = 2 * _REPORT_S / loaded[0].weather_speed
    early = [each for each in moves if each.reason == "fade-forecast"]
    needless = [
        each
        for each in early
        if not any(e.service == each.service and 0 < e.t - each.t <= soon_s for e in reactions)
    ]
    sent = sum(each.sent_packets for each in both[0].services.values())
    yield Figure(f"{what}: packets sent", sent)
    for label, results, switches in zip(labels, both, (reactions, moves), strict=True):
        lost = sum(each.lost_packets for each in results.services.values())
        yield Figure(f"    {label}: {lost:,} packets lost, and moves", len(switches))
    yield Figure(f"    needless, of the {len(early)} moves on a forecast", len(needless))


def predict() -> Iterator[Figure]:
    """prediction against reaction, on the measured levels of the ring in the Apennines"""
    if source := acceptance_scenario("apennine-storm.yaml"):
        compared = partial(_with_and_without_predict, source)
        true_speed = STORMS["apennine-storm.yaml"]
        whole = [*true_speed, "weather.from=null", "weather.to=null"]
        yield from compared("the storm, simulated", true_speed, testbed.simulate)
        yield from compared("all the levels, simulated", whole, testbed.simulate)
        yield from compared("the storm at 120 times, live", true_speed[1:], play)


def cut() -> Iterator[Figure]:
    """the gap in 20 Mbit/s of traffic at each of 50 silent cuts, with every CPU busy"""
    gaps = gaps_ms({"name": SCHEME, "reoptimise": "100ms"}, CUTS, 2)
    yield Figure("cuts that met traffic", len(gaps), at_least=CUTS)
    yield Figure("median", statistics.median(gaps), "ms", at_most=15)
    yield Figure("worst", max(gaps), "ms", at_most=15)


def large_network(mean_mbit: float, flows: int) -> testbed.Scenario:
    rng = random.Random(1)
    traffic = [
        {"name": f"s{i}", "from": f"n{src + 1}", "to": f"n{dst + 1}", "flows": flows}
        | {"rate": f"{rng.uniform(0.3, 1.7) * mean_mbit:.2f}Mbit", "criticality": 1 + i % 3}
        for i in range(1000)
        for src, dst in [rng.sample(range(100), 2)]
    ]
    shape = {"shape": "waxman", "nodes": 100, "links": 200, "link": {"capacity": "200Mbit"}}
    return scenario(network={"generate": shape}, traffic=traffic, scheme=SCHEME)


def _decide(mean_mbit: float, flows: int) -> tuple[list[float], list[float], int, float]:
    """Fades the busiest links one after another, and times the controller and its peer.

    The peer solves one linear program for the most traffic, weighted by criticality. It leaves out
    the fairness, the moves, the rounding and the LSPs that the controller's time includes.
    """
    loaded = large_network(mean_mbit, flows)
    network, services, controller = loaded.network, loaded.services, loaded.controller.for_a_lab()
    capacities_bps, ours_s, faded = dict(network.clear_sky_bps), [], []
    gc.freeze()  # as the controller's process does in a lab
    for at_s in range(FADES):
        loads_bps = dict.fromkeys(network.directed_links, 0.0)
        for each in services:
            connection = controller.state.connections[each.name]
            for dlink, bps in connection.planned_loads(each, controller.state.routes):
                loads_bps[dlink] += bps
        busiest = max(loads_bps, key=loads_bps.__getitem__)
        start_s = time.perf_counter()
        for dlink in (busiest, busiest.back):
            capacities_bps[dlink] = 40e6
            controller.handle(CapacityNotification(dlink, 40e6), at_s)
        assert controller.decide(at_s)
        while controller.deadline_s == at_s:
            controller.decide(at_s)
        ours_s.append(time.perf_counter() - start_s)
        faded.append(np.array(list(capacities_bps.values())) / 1e6)
    memory_mb, theirs_s = peak_mb(), []
    selections = (each.selection for each in controller.state.connections.values())
    policed = sum(bool(each.forward.policers_bps) for each in selections)
    mbits = np.array([each.frame_bps(18) for each in services]) / 1e6
    values = np.array([100**each.criticality for each in services])
    whole = Commodities(PathFinder(network), [(each.src, each.dst) for each in services])
    for capacities in faded:
        start_s = time.perf_counter()
        whole.max_weighted_flow(capacities, 0 * mbits, mbits, values)
        theirs_s.append(time.perf_counter() - start_s)
    return ours_s, theirs_s, policed, memory_mb


def decisions() -> Iterator[Figure]:
    """100 nodes and 1,000 services: each of 9 fades of the busiest link, against HiGHS afresh"""
    for mean_mbit, flows in ((4, 64), (4, 1), (8, 64), (8, 1)):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            ours_s, theirs_s, policed, memory_mb = pool.apply(_decide, (mean_mbit, flows))
        ratios = np.divide(theirs_s, ours_s)
        what = f"{mean_mbit} Mbit/s, flows: {flows}, with {policed} services policed at last"
        yield Figure(f"{what}: median", 1e3 * statistics.median(ours_s), "ms")
        yield Figure("    HiGHS afresh, median", 1e3 * statistics.median(theirs_s), "ms")
        yield Figure("    times as fast, median", np.median(ratios), at_least=10)
        yield Figure("    times as fast, least", min(ratios), at_least=10)
        yield Figure("    memory", memory_mb, "MB", at_most=500)


def on_real_packets() -> Iterator[Figure]:
    """the share that adaptive-te delivers when simulated, minus that on real packets"""
    faster = ["weather.speed=120", "duration=45s", "scale=0.2"]
    cases = [
        testbed.load(source, scheme=SCHEME, overrides=overrides)
        for name, overrides in (
            ("apennine-storm.yaml", STORMS["apennine-storm.yaml"][1:]),
            ("rainy-mesh.yaml", STORMS["rainy-mesh.yaml"] + faster),
        )
        if (source := acceptance_scenario(name))
    ]
    for seed in range(1, 4):
        mesh = random_mesh(seed) | {"duration": "30s", "scale": 0.1, "scheme": SCHEME}
        cases.append(scenario(**mesh | {"weather": mesh["weather"] | {"speed": 120}}))
    for each in cases:
        live, simulated = play(each).delivered, testbed.simulate(each).delivered
        what = f"{each.name}, {len(each.network.nodes)} nodes (live {live:.4f})"
        yield Figure(what, round(simulated - live, 4), at_least=-0.02, at_most=0.02)
