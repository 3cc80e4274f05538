"""A run's folder. It is always a new or an empty one, and it belongs to whoever called sudo."""

import copy
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from testbed.results.format import Results
from testbed.results.report import render_report
from testbed.results.series import Series
from testbed.scenario.document import dump
from topologies.errors import BadInput, MachineFault
from topologies.measured import Levels


@dataclass(frozen=True)
class Outcome:
    results: Results
    series: Series
    scenario: Mapping[str, Any]
    levels: Levels | None


def _hand_over(path: Path) -> None:
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        with suppress(PermissionError):  # a VM's shared folder has owners of its own
            os.lchown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))


def claim(folder: Path) -> Path:
    """Makes the folder, unless it is there and empty."""
    try:
        missing = [each for each in (folder, *folder.parents) if not each.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise BadInput(
                f"{folder} is not empty, and results are never overwritten; choose another folder"
            )
        for each in missing:
            _hand_over(each)
    except OSError as error:
        raise BadInput(f"{folder}: cannot make a folder there: {error.strerror}") from error
    return folder


def claim_new(scenario: str) -> Path:
    """A folder under ./results, named for the scenario and the time."""
    stem = f"{scenario}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("results", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return claim(next(each for each in candidates if not each.exists()))


def save(outcome: Outcome, folder: Path) -> None:
    """The folder is one that has been claimed. The figures go first, in case the disk fills."""
    scenario = copy.deepcopy(dict(outcome.scenario))
    try:
        _write(folder / "results.json", outcome.results.to_json())
        with (folder / "timeseries.csv").open("x", encoding="utf-8", newline="") as file:
            outcome.series.write(file)
        if outcome.levels:  # the part that was played, so that the folder can be run again anywhere
            outcome.levels.save(folder / "levels.csv")
            scenario["weather"]["measured"]["file"] = "levels.csv"
        _write(folder / "scenario.yaml", dump(scenario))
        _write(folder / "report.html", render_report(outcome.results, outcome.series))
    except OSError as error:
        raise MachineFault(
            f"could not write the results into {folder}: {error.strerror}"
        ) from error
    finally:
        for path in folder.rglob("*"):
            _hand_over(path)


def _write(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
