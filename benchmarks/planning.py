"""How the time and memory that schemes take to plan grow with the network."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator

import networkx as nx

from benchmarks.figures import Figure
from benchmarks.labs import scenario
from routing.schemes import SCHEMES

_RADIO = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "46dBi"}


def fastest_s(work: Callable[[], object], rounds: int) -> float:
    times_s = []
    for _ in range(rounds):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _measure(name: str, nodes: int) -> tuple[float, float, float]:
    """Returns the seconds to plan, those for all-pairs shortest paths, and the peak MB."""
    loaded = scenario(
        network={"generate": {"shape": "geometric", "nodes": nodes, "link": {"radio": _RADIO}}},
        matrix={"pattern": "to-gateway", "rate": "1Mbit"},
        scheme="none",
    )
    scheme, rounds = SCHEMES[name](), 5 if nodes < 100 else 2
    graph = nx.Graph([link.ends for link in loaded.network.links.values()])
    return (
        fastest_s(lambda: scheme.plan(loaded.network, loaded.services), rounds),
        fastest_s(lambda: dict(nx.all_pairs_dijkstra(graph)), 2 * rounds),
        peak_mb(),
    )


def planning() -> Iterator[Figure]:
    """every scheme at 20 and 200 nodes, against networkx's shortest paths between all pairs"""
    for name in SCHEMES.names():
        with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
            small, large = (pool.apply(_measure, (name, nodes)) for nodes in (20, 200))
        growth = large[0] / small[0] / (large[1] / small[1])
        yield Figure(
            f"{name}: {small[0]:.3g} s, {large[0]:.3g} s; growth against it", growth, at_most=1
        )
        yield Figure(
            f"{name}: memory at 200 nodes ({small[2]:.0f} MB at 20)", large[2], "MB", at_most=1000
        )
