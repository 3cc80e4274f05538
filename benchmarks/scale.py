"""What a lab costs in memory and CPU."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import psutil

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, event, ring, scenario, service

SERVICES = 128
SOAK_S = float(os.environ.get("RAINFADE_SOAK_S", 600))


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


def _busy_cores(seconds: int = 20) -> float:
    """Returns how many cores are busy, measured from idle time.

    The scheduler's tick misses time spent in interrupts, so its count of busy time is too low.
    """
    before, start_s = psutil.cpu_times(), time.monotonic()
    time.sleep(seconds)
    after, elapsed_s = psutil.cpu_times(), time.monotonic() - start_s
    return (
        psutil.cpu_count() - (after.idle + after.iowait - before.idle - before.iowait) / elapsed_s
    )


def many_services() -> Iterator[Figure]:
    """128 protected services at 3.3 ms and 1 Mbit/s each, for 10 minutes, and then one cut"""
    traffic = [service(f"s{i}", "1Mbit", criticality=1 + i % 3) for i in range(SERVICES)]
    cut = [event(SOAK_S, state="cut")]
    background = _busy_cores(5)
    sides = (["west", "east"], ["west", "hill"], ["hill", "east"])
    links = [{"between": side, "capacity": "1Gbit"} for side in sides]
    with testbed.Lab(
        scenario(network={"nodes": ["west", "hill", "east"], "links": links}, traffic=traffic)
    ):
        small_oam = _busy_cores() - background
    with testbed.Lab(scenario(network=ring("200Mbit"), traffic=traffic, events=cut)) as lab:
        oam = _busy_cores() - background
        lab.play()
        peak_mb = 0.0
        while True:
            peak_mb = max(peak_mb, memory_mb(psutil.Process()))
            with suppress(TimeoutError):
                results = lab.wait(20)
                break
    for warning in results.fidelity.warnings:
        print(f"  (fidelity: {warning})")
    cut_s = min(e.t for e in results.events if e.kind == "state")
    early = [e.kind for e in results.events if e.t < cut_s]
    moved = [e for e in results.events if e.kind == "switch" and e.t >= cut_s]
    yield Figure("CPU with no traffic: OAM, agents and supervisor", oam, "cores", at_most=0.5)
    yield Figure(
        "    on a triangle, whose two paths have 3 links and not 5", small_oam, "cores", at_most=0.5
    )
    yield Figure("memory", peak_mb, "MB", at_most=1000)
    yield Figure("false BFD changes", early.count("bfd"), at_most=0)
    yield Figure("false switches", early.count("switch"), at_most=0)
    yield Figure("services moved by the cut", len({e.service for e in moved}), at_least=SERVICES)
    last_ms = (max(e.t for e in moved) - cut_s) * 1e3
    yield Figure("until the last had moved, by the agents' log", last_ms, "ms")
    gaps_ms = [
        max((outage.gap_ms for outage in each.outages if outage.t > cut_s - 0.05), default=0)
        for each in results.services.values()
    ]
    yield Figure("gap at the sinks, whose packets are 11.2 ms apart: median", median(gaps_ms), "ms")
    yield Figure("    worst", max(gaps_ms), "ms", at_most=50)
