"""A run's folder. It is always a new or an empty one, and it belongs to whoever called sudo."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from testbed.pages.run import render_run
from testbed.results.format import Results
from testbed.results.series import Series, csv_text
from testbed.scenario.document import dump
from testbed.scenario.scenario import Record
from topologies.errors import BadInput, MachineFault
from topologies.weather.clouds import Cloud


@dataclass(frozen=True)
class Outcome:
    results: Results
    series: Series
    record: Record
    clouds: tuple[Cloud, ...]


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
        if outcome.clouds:
            _write(folder / "weather.csv", csv_text([Cloud._fields, *outcome.clouds]))
        _write(folder / "report.html", render_run(outcome.results, outcome.series, outcome.clouds))


def write_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Each replaces an older one at a stroke, and never writes through a symbolic link."""
    for name, text in texts.items():
        draft = folder / f".{name}.{os.getpid()}"
        try:
            _write(draft, text)
            draft.replace(folder / name)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise _cannot_write(folder, error) from error
        hand_over(folder / name)


def _cannot_write(folder: Path, error: OSError) -> MachineFault:
    return MachineFault(f"could not write the results into {folder}: {error.strerror}")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot_write(folder, error) from error
    finally:
        for path in folder.rglob("*"):
            hand_over(path)


def _write(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
