"""What a lab costs in memory and CPU."""

import math
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import cycle, pairwise, repeat
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import psutil

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, event, play_in, ring, scenario, service

SOAK_S = float(os.environ.get("RAINFADE_SOAK_S", 600))
CUTS_APART_S = 5
PROBE_S, PACKET_BYTES = 0.004, 100


def memory_mb(root: psutil.Process) -> float:
    """Returns the memory of a process tree: its proportional set size, plus its eBPF maps.

    The proportional set size counts a page once, however many forked processes share it.
    """
    total, maps = 0, {}
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.Error, OSError):
            total += process.memory_full_info().pss
            for path in Path(f"/proc/{process.pid}/fdinfo").iterdir():
                fields = dict(line.partition(":")[::2] for line in path.read_text().splitlines())
                if "map_id" in fields:
                    maps[fields["map_id"]] = int(fields["memlock"])
    return (total + sum(maps.values())) / 1e6


def demo_memory() -> Iterator[Figure]:
    """all processes of the demo together"""
    with tempfile.TemporaryDirectory() as folder:
        command = [RAINFADE, "run", "fading-hop", "--out", folder]
        with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as demo:
            peak_mb = 0.0
            while demo.poll() is None:
                peak_mb = max(peak_mb, memory_mb(demo))
                time.sleep(0.5)
    yield Figure("peak", peak_mb, "MB", at_most=400)


def _share_taken(cpu: int, seconds: int) -> float:
    """Spins on the CPU at the lowest priority, and returns the share of time that it lost."""
    os.sched_setaffinity(0, {cpu})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    start_ns = last_ns = time.monotonic_ns()
    lost_ns = 0
    while last_ns - start_ns < seconds * 10**9:
        now_ns = time.monotonic_ns()
        lost_ns += (now_ns - last_ns) * (now_ns - last_ns > 2000)
        last_ns = now_ns
    return lost_ns / (last_ns - start_ns)


def _busy_cores(seconds: int = 15) -> float:
    """Returns how many cores are busy.

    The kernel's own counts cannot tell: some kernels count an idle CPU's interrupts as idle time.
    """
    cpus = os.sched_getaffinity(0)
    with ProcessPoolExecutor(len(cpus), get_context("fork")) as spinners:
        return sum(spinners.map(_share_taken, cpus, repeat(seconds)))


def _links(*pairs: tuple[str, str]) -> list[dict[str, Any]]:
    return [{"between": pair, "capacity": "1Gbit"} for pair in pairs]


def oam_cpu() -> Iterator[Figure]:
    """the CPU that 128 protected services at 3.3 ms take, with no traffic"""
    traffic = [service(f"s{i}", "1Mbit", criticality=1 + i % 3) for i in range(128)]
    sides = _links(("west", "east"), ("west", "hill"), ("hill", "east"))
    triangle = {"nodes": ["west", "hill", "east"], "links": sides}
    background = _busy_cores(5)
    for name, network, monitoring in [
        ("BFD for each LSP, on five links", ring("1Gbit"), "per-lsp"),
        ("BFD for each LSP, on three links", triangle, "per-lsp"),
        ("tunnels, on five links", ring("1Gbit"), "per-tunnel"),
    ]:
        scheme = {"name": "linear-protection", "monitoring": monitoring}
        with testbed.Lab(scenario(network=network, traffic=traffic, scheme=scheme)):
            yield Figure(name, _busy_cores() - background, "cores", at_most=0.5)


def _probed_service(i: int, cut_s: float) -> dict[str, Any]:
    """Returns a service that sends fast around one of the cuts.

    One CPU cannot send a packet every 4 ms for all services at once, so they take turns.
    """
    slow, fast = (f"{8 * PACKET_BYTES / period_s}bit" for period_s in (0.1, PROBE_S))
    rates = [{"at": f"{cut_s - 0.5}s", "rate": fast}, {"at": f"{cut_s + 0.2}s", "rate": slow}]
    return service(f"s{i}", slow, criticality=1 + i % 3, packet_size=PACKET_BYTES, rates=rates)


def _gap_ms(result: Any, cut_s: float) -> float:
    """A sink lists no gap of less than two packets' time and 2 ms, so that is the least."""
    gaps_ms = (each.gap_ms for each in result.outages if abs(each.t - cut_s) < 0.1)
    return max(gaps_ms, default=2 + 2e3 * PROBE_S)


def _many_services(count: int, monitoring: str, at_once: int) -> Iterator[Figure]:
    cuts_s = [SOAK_S + CUTS_APART_S * number for number in range(math.ceil(count / at_once))]
    events = []
    for cut_s, direction in zip(cuts_s, cycle([{}, {"from": "hill"}])):
        events += [event(cut_s, state="cut", **direction), event(cut_s + 0.3, state="up")]
    what = scenario(
        network=ring("1Gbit"),
        traffic=[_probed_service(i, cuts_s[i // at_once]) for i in range(count)],
        scheme={"name": "linear-protection", "monitoring": monitoring},
        events=events,
        duration=f"{cuts_s[-1] + CUTS_APART_S}s",
    )
    with testbed.Lab(what) as lab:
        lab.play()
        peak_mb = 0.0
        while True:
            peak_mb = max(peak_mb, memory_mb(psutil.Process()))
            with suppress(TimeoutError):
                results = lab.wait(20)
                break
    for warning in results.fidelity.warnings:
        print(f"  (fidelity: {warning})")
    print(f"  (ms late: {results.fidelity.late_ms})")
    alarms = [e for e in results.events if e.detects_failure or e.kind == "switch"]
    left = [e for e in alarms if e.kind == "switch" and e.path == "protection"]
    false = [e for e in alarms if e.t < SOAK_S]
    false += [e for e in left if e.t >= SOAK_S and (e.t - SOAK_S) % CUTS_APART_S > 0.1]
    gaps_ms = [
        _gap_ms(each, cuts_s[i // at_once]) for i, each in enumerate(results.services.values())
    ]
    for each in false[:5]:
        print(f"  (false: {each.t:.4f} s, {each.kind} of {each.service}: {each.cause})")
    yield Figure("warnings of the fidelity verdict", len(results.fidelity.warnings), at_most=0)
    yield Figure("false switches and BFD failures", len(false), at_most=0)
    yield Figure(f"switches in {len(cuts_s)} cuts", len(left), at_least=count * len(cuts_s))
    yield Figure("gap at the sinks, whose packets are 4 ms apart: median", median(gaps_ms), "ms")
    yield Figure("    worst", max(gaps_ms), "ms", at_most=25)
    yield Figure("memory", peak_mb, "MB", at_most=1000)


def own_bfd() -> Iterator[Figure]:
    """256 services with their own BFD at 3.3 ms, for 10 minutes, and then silent cuts"""
    return _many_services(256, "per-lsp", at_once=16)


def on_tunnels() -> Iterator[Figure]:
    """1,000 services on one pair of tunnels, for 10 minutes, and then silent cuts"""
    return _many_services(1000, "per-tunnel", at_once=50)


def grid(rows: int, columns: int) -> dict[str, Any]:
    names = [[f"r{row}c{column}" for column in range(columns)] for row in range(rows)]
    lines = [*names, *zip(*names, strict=True)]
    links = _links(*(pair for line in lines for pair in pairwise(line)))
    return {"nodes": [name for row in names for name in row], "links": links}


def many_nodes() -> Iterator[Figure]:
    """a grid of 500 nodes and 955 links, with 4 services from side to side"""
    traffic = [
        service(f"s{row}", "200kbit") | {"from": f"r{row}c0", "to": f"r{19 - row}c24"}
        for row in range(0, 20, 5)
    ]
    for scheme in ("linear-protection", "ecmp"):
        what = scenario(network=grid(20, 25), traffic=traffic, scheme=scheme, duration="5s")
        start_s = time.monotonic()
        with testbed.Lab(what) as lab:
            yield Figure(f"{scheme}: until the lab is up", time.monotonic() - start_s, "s")
            yield Figure("    memory", memory_mb(psutil.Process()), "MB")
            results = play_in(lab)
        yield Figure("    share delivered", results.delivered, at_least=1)
        yield Figure(
            "    false failures", sum(e.detects_failure for e in results.events), at_most=0
        )
