"""A sweep on two cores against one."""

import json
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE
from benchmarks.planning import fastest_s
from benchmarks.years import stormy_mesh


def sweep() -> Iterator[Figure]:
    """the whole command, for 12 seeds of 90 stormy days on 10 links; simulated"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.yaml").write_text(json.dumps(stormy_mesh(10, 90)))

        def seconds(jobs: int) -> float:
            command = [RAINFADE, "sweep", "mesh.yaml", "--seeds", "12", "--jobs", str(jobs)]
            run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
            return fastest_s(run, 1)

        one_s, two_s = zip(*((seconds(1), seconds(2)) for _ in range(2)), strict=True)
    yield Figure("one core, mean of 2", statistics.mean(one_s), "s")
    yield Figure("two cores, times as fast", sum(one_s) / sum(two_s), at_least=1.7)
