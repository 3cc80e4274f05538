"""A run's folder. It is always a new or an empty one, and it belongs to whoever called sudo."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from testbed.results.format import Results
from testbed.results.report import render_report
from testbed.results.series import Series
from testbed.scenario.document import dump
from testbed.scenario.scenario import Record
from topologies.errors import BadInput, MachineFault


@dataclass(frozen=True)
class Outcome:
    results: Results
    series: Series
    record: Record


def hand_over(path: Path) -> None:
    """Gives a file to the user who called sudo."""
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
            hand_over(each)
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
    with _writing(folder):
        _write(folder / "results.json", outcome.results.to_json())
        with (folder / "timeseries.csv").open("x", encoding="utf-8", newline="") as file:
            outcome.series.write(file)
        for name, write in outcome.record.data_files.items():
            write(folder / name)
        _write(folder / "scenario.yaml", dump(outcome.record.content))
        _write(folder / "report.html", render_report(outcome.results, outcome.series))


def write_files(folder: Path, texts: Mapping[str, str]) -> None:
    with _writing(folder):
        for name, text in texts.items():
            _write(folder / name, text)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MachineFault(
            f"could not write the results into {folder}: {error.strerror}"
        ) from error
    finally:
        for path in folder.rglob("*"):
            hand_over(path)


def _write(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
