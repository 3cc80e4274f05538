"""How the time and memory that `import` takes grow, from a tenth of a large file to all of it."""

import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE
from topologies.instants import instant_text

LINKS = 100
MINUTES = 365 * 24 * 60
_START_S = 1_735_689_600  # 2025-01-01T00:00Z
_IN_PROPORTION = 12
"""Ten times the rows may take this many times the time and the memory."""


def write_links(folder: Path, links: int) -> list[str]:
    """Writes a meshed tree with a row for each direction, whose ends are metres off and unnamed."""
    random, sites = np.random.default_rng(1), links * 9 // 10
    width = math.isqrt(sites)
    places = np.array([(45 + i // width * 0.03, 7 + i % width * 0.04) for i in range(sites)])
    pairs = [(i, i - 1 if i % width else i - width) for i in range(1, sites)]
    pairs += [(i, i - width) for i in random.integers(width, sites, links - len(pairs))]
    with (folder / "links.csv").open("w") as file:
        file.write("link,lat_a,lon_a,lat_b,lon_b,frequency,capacity\n")
        for i, pair in enumerate(pairs):
            mbit = random.integers(100, 500)
            for ends, mhz in ((pair, 22_000), (pair[::-1], 23_008)):
                degrees = places[list(ends)].ravel() + random.uniform(-5e-5, 5e-5, 4)
                file.write(f"L{i},{','.join(f'{each:.6f}' for each in degrees)},{mhz},{mbit}\n")
    return ["links.csv"]


def write_levels(folder: Path, rows: int) -> list[str]:
    """Writes a ring of links, and a row with both levels for each link and minute."""
    links = [f"L{i},S{i},S{(i + 1) % LINKS},23,5\n" for i in range(LINKS)]
    (folder / "links.csv").write_text("".join(["link,from,to,frequency_ghz,length_km\n", *links]))
    random = np.random.default_rng(1)
    tails = np.array(
        [[f",L{i},sublink_1,18,{-40 - k / 10:.1f}\n" for k in range(500)] for i in range(LINKS)],
        object,
    )
    with (folder / "levels.csv").open("w") as file:
        file.write("time,cml_id,sublink_id,tsl,rsl\n")
        for minute in range(rows // LINKS):
            fades = np.minimum(random.exponential(30, LINKS).astype(int), 499)
            stamp = instant_text(_START_S + 60 * minute)
            file.write(stamp + stamp.join(tails[np.arange(LINKS), fades]))
    return ["links.csv", "--levels", "levels.csv"]


Writer = Callable[[Path, int], list[str]]


def measure(write: Writer, size: int) -> tuple[float, float]:
    """Returns the import's time in seconds, and its peak resident memory in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [RAINFADE, "import", *write(Path(folder), size), "-o", "s.yaml"]
        start_s = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        if code := os.waitstatus_to_exitcode(status):
            raise subprocess.CalledProcessError(code, command)
        return time.perf_counter() - start_s, usage.ru_maxrss / 1024


def growth(write: Writer, size: int, what: str) -> Iterator[Figure]:
    (tenth_s, tenth_mib), (whole_s, whole_mib) = measure(write, size // 10), measure(write, size)
    yield Figure(
        f"{size:,} {what}: {whole_s:.1f} s, against {tenth_s:.1f} s",
        whole_s / tenth_s,
        "times",
        at_most=_IN_PROPORTION,
    )
    yield Figure(
        f"{size:,} {what}: {whole_mib:,.0f} MiB, against {tenth_mib:,.0f} MiB",
        whole_mib / tenth_mib,
        "times",
        at_most=_IN_PROPORTION,
    )


def importing() -> Iterator[Figure]:
    """10,000 links, and a year of minutes for 100 links in long form, against a tenth of each"""
    yield from growth(write_links, 10_000, "links")
    yield from growth(write_levels, MINUTES * LINKS, "rows of levels")
