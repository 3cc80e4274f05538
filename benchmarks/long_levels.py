"""The import of a year of minutes for 100 links in long form, against a tenth of it."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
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


def write_tables(folder: Path, minutes: int) -> None:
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
        for minute in range(minutes):
            fades = np.minimum(random.exponential(30, LINKS).astype(int), 499)
            stamp = instant_text(_START_S + 60 * minute)
            file.write(stamp + stamp.join(tails[np.arange(LINKS), fades]))


def measure(minutes: int) -> tuple[float, float]:
    """Returns the import's time in seconds, and its peak resident memory in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), minutes)
        command = [RAINFADE, "import", "links.csv", "--levels", "levels.csv", "-o", "s.yaml"]
        start_s = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        if code := os.waitstatus_to_exitcode(status):
            raise subprocess.CalledProcessError(code, command)
        return time.perf_counter() - start_s, usage.ru_maxrss / 1024


def long_levels(minutes: int = MINUTES) -> Iterator[Figure]:
    """the whole command, for a year of minutes of 100 links in long form"""
    (tenth_s, tenth_mib), (whole_s, whole_mib) = measure(minutes // 10), measure(minutes)
    yield Figure(f"time for {minutes * LINKS:,} rows", whole_s, "s")
    yield Figure("times as long as for a tenth", whole_s / tenth_s, at_most=_IN_PROPORTION)
    yield Figure("peak memory", whole_mib, "MiB")
    yield Figure("times as much as for a tenth", whole_mib / tenth_mib, at_most=_IN_PROPORTION)
