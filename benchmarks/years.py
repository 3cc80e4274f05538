"""The speed of whole commands on long weather and large networks, against the first release's."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, code_of

FIRST_RELEASE = "4efc3a0"

_NODES = {10: 7, 100: 53, 1000: 504}  # the nodes of a meshed tree, by its number of links
_POLL_S = 0.25


class Usage(NamedTuple):
    seconds: float
    memory_mb: float
    """The peak of the proportional set size of all its processes together."""
    output_mb: float
    report_mb: float


def stormy_mesh(links: int, days: float) -> dict[str, object]:
    """Returns a scenario of storms over 80 GHz links, in which every service can be protected."""
    radio = {"modem": "e-band", "frequency": "80GHz", "tx_power": "15dBm", "antenna_gain": "46dBi"}
    shape = {"shape": "meshed-tree", "nodes": _NODES[links], "link": {"radio": radio}}
    return {
        "version": 1,
        "duration": f"{days}d",
        "network": {"generate": shape},
        "weather": {"step": "1min", "storms": {"every": "6h", "width": 0.6}},
        "matrix": {"pattern": "to-gateway", "rate": f"{1000 / links}Mbit"},
        "scheme": {"name": "linear-protection", "bfd": {"interval": "10ms"}},
    }


def full_mesh_of_demands() -> dict[str, object]:
    """Returns 30 nodes with all 870 demands, which one rain cell crosses."""
    radio = {
        "modem": "microwave",
        "frequency": "38GHz",
        "tx_power": "12dBm",
        "antenna_gain": "38dBi",
    }
    shape = {"shape": "waxman", "nodes": 30, "links": 60, "seed": 11, "spacing": "2km"}
    cell = {"peak": "45mm/h", "sigma": "2.5km", "centre": {"x": "-4km", "y": "4km"}}
    return {
        "version": 1,
        "duration": "90min",
        "network": {"generate": shape | {"link": {"radio": radio}}},
        "weather": {"step": "30s", "rain": [cell | {"velocity": {"x": "3.5m/s", "y": "0.4m/s"}}]},
        "matrix": {"pattern": "all-pairs", "rate": "2Mbit"},
        "scheme": {"name": "linear-protection", "bfd": {"interval": "100ms"}},
    }


def measure(content: object, command: str, *options: str, code: Path | None = None) -> Usage:
    """Runs a command on a scenario, with today's code or with that in a folder."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text(json.dumps(content))
        start_s, peak = time.monotonic(), 0
        with psutil.Popen(
            [RAINFADE, command, "s.yaml", *options, "--out", "out"],
            cwd=folder,
            env=os.environ | ({"PYTHONPATH": str(code)} if code else {}),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as process:
            while (status := _wait(process)) is None:
                with suppress(psutil.Error):
                    peak = max(
                        peak, sum(x.memory_full_info().pss for x in [process, *process.children()])
                    )
        elapsed_s = time.monotonic() - start_s
        assert status == 0, f"{command} ended with status {status}"
        output = sum(each.stat().st_size for each in Path(folder, "out").rglob("*.*"))
        report = Path(folder, "out/report.html").stat().st_size
    return Usage(elapsed_s, peak / 1e6, output / 1e6, report / 1e6)


def _wait(process: psutil.Popen) -> int | None:
    with suppress(psutil.TimeoutExpired):
        return process.wait(_POLL_S)
    return None


def _ratio(what: str, a: Usage, b: Usage, **bound: float) -> Figure:
    label = f"{what}: {a.seconds:.1f} s over {b.seconds:.1f}"
    return Figure(label, a.seconds / b.seconds, "times", **bound)


def year() -> Iterator[Figure]:
    """a year of minutes on 100 links, under random storms, with the measured balancer"""
    whole, tenth = (measure(stormy_mesh(100, days), "simulate") for days in (365, 36.5))
    yield Figure("times faster than real time", 365 * 86400 / whole.seconds, at_least=1e5)
    yield Figure("memory", whole.memory_mb, "MB", at_most=2000)
    yield Figure("its report", whole.report_mb, "MB", at_most=10)
    memory = whole.memory_mb / tenth.memory_mb
    yield Figure("memory for ten times the steps", memory, "times", at_most=12)
    yield _ratio("365 days against 36.5", whole, tenth, at_most=12)
    yield _ratio(
        "100 links against 10", whole, measure(stormy_mesh(10, 365), "simulate"), at_most=12
    )
    large, small = (measure(stormy_mesh(links, 2), "simulate") for links in (1000, 100))
    yield _ratio("1000 links against 100, for 2 days", large, small, at_most=12)


def availability() -> Iterator[Figure]:
    """30 years of the climate on the same 100 links, against the first release's one of storms"""

    def years(links: int, count: int) -> Usage:
        return measure(stormy_mesh(links, 365), "availability", "--years", str(count))

    with code_of(FIRST_RELEASE) as code:
        peer = measure(stormy_mesh(100, 365), "simulate", code=code)
    thirty = years(100, 30)
    yield _ratio("30 years against its one", thirty, peer, at_most=3)
    yield Figure("memory", thirty.memory_mb, "MB", at_most=1000)
    yield _ratio("30 years against 3", thirty, years(100, 3), at_most=12)
    yield _ratio("100 links against 10, for 30 years", thirty, years(10, 30), at_most=12)
    yield _ratio("1000 links against 100, for 2 years", years(1000, 2), years(100, 2), at_most=12)


def large() -> Iterator[Figure]:
    """the first release's time over today's, for large simulations"""
    month, schemes = stormy_mesh(1000, 30), ("--schemes", "none,linear-protection,ecmp")
    with code_of(FIRST_RELEASE) as code:
        old, new = (measure(month, "simulate", code=each) for each in (code, None))
        yield _ratio("simulate, 30 days of 1000 links", old, new, at_least=5)
        label = f"its output: {old.output_mb:.0f} MB over {new.output_mb:.1f}"
        yield Figure(label, old.output_mb / new.output_mb, "times", at_least=10)
        old, new = (
            measure(full_mesh_of_demands(), "compare", *schemes, code=x) for x in (code, None)
        )
        yield _ratio("compare, 30 nodes and 870 demands", old, new, at_least=5)
