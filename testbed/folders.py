"""Creates results folders, and writes a run's files into them.

A command first *claims* a folder, which must be new or empty, so that results are never
overwritten. It then saves into the `Folder` that it holds (see `held_folder`). What it creates
belongs to the user who called sudo. A folder that cannot be made is BadInput, and a write that
fails is a MachineFault.
"""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from testbed.held_folder import Folder
from testbed.pages.run import render_run
from testbed.results.series import csv_text
from testbed.results.summary import Outcome
from testbed.scenario.document import dump
from topologies.errors import BadInput, MachineFault
from topologies.weather.clouds import Cloud


def claim(path: Path, resumed_by: str | None = None) -> Folder:
    """Makes the folder and holds it open.

    A folder that exists already must be empty, or contain the file that `resumed_by` names.
    """
    with _making(path):
        folder = _hold_or_make(path)
        if (names := folder.names()) and resumed_by not in names:
            raise BadInput(
                f"{path} is not empty, and results are never overwritten; choose another folder"
            )
    return folder


def claim_new(scenario: str) -> Folder:
    """Claims a new folder under ./results, named for the scenario and the time."""
    stem, numbers = f"{scenario}-{time.strftime('%Y%m%d-%H%M%S')}", count(2)
    with _making(Path("results", stem)):
        results, name = _hold_or_make(Path("results")), stem
        while True:
            with suppress(FileExistsError):
                return results.make_subfolder(name)
            name = f"{stem}-{next(numbers)}"


def claim_within(folder: Folder, name: str) -> Folder:
    """Makes a new subfolder of a claimed folder."""
    with _writing(folder):
        return folder.make_subfolder(name)


def _hold_or_make(path: Path) -> Folder:
    """Holds the folder at the path. Each missing part is created within its held parent."""
    try:
        return Folder.hold(path)
    except FileNotFoundError:
        if path == path.parent:
            raise
    parent = _hold_or_make(path.parent)
    try:
        return parent.make_subfolder(path.name)
    except FileExistsError:  # another command may have just made it
        return parent.subfolder(path.name)


def save(outcome: Outcome, folder: Folder) -> None:
    """Writes a run's files. results.json is written first, in case the disk fills."""
    with _writing(folder):
        folder.write("results.json", outcome.results.to_json())
        with folder.create_text("timeseries.csv") as file:
            outcome.series.write(file)
        for name, write in outcome.record.data_files.items():
            # These writers take a path, so they write into a private folder first.
            with tempfile.TemporaryDirectory() as private:
                write(Path(private, name))
                folder.copy_in(Path(private, name))
        folder.write("scenario.yaml", dump(outcome.record.content))
        if outcome.plugin_log is not None:
            write_plugin_log(folder, outcome.plugin_log)
        plugins = zip(outcome.results.plugin_copies, outcome.plugin_sources, strict=True)
        for name, content in (*plugins, *outcome.outputs):
            with folder.create(name) as output:
                output.write(content)
        if outcome.clouds:
            folder.write("weather.csv", csv_text([Cloud._fields, *outcome.clouds]))
        folder.write("report.html", render_run(outcome.results, outcome.series, outcome.clouds))


def write_plugin_log(folder: Folder, text: str) -> None:
    """Writes plugin.log, and escapes any character that UTF-8 cannot encode."""
    write_files(folder, {"plugin.log": text.encode(errors="backslashreplace").decode()})


def write_files(folder: Folder, texts: Mapping[str, str]) -> None:
    """Writes the files. Each replaces any older one atomically, and never follows a link."""
    with _writing(folder):
        for name, text in texts.items():
            folder.replace(name, text)


@contextmanager
def _making(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput(f"{path}: cannot make a folder there: {error.strerror}") from error


@contextmanager
def _writing(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"could not write the results into {folder.path}: {error.strerror}"
        raise MachineFault(cause) from error
