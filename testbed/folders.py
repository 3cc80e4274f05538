"""A run's folder. It is always a new or an empty one, and it belongs to whoever called sudo."""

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
from topologies.names import unused
from topologies.weather.clouds import Cloud


def claim(path: Path, resumed_by: str | None = None) -> Folder:
    """Makes the folder and holds it. One that exists must be empty, or have a file `resumed_by`."""
    with _making(path):
        folder = _reach(path)
        if (names := folder.names()) and resumed_by not in names:
            raise BadInput(
                f"{path} is not empty, and results are never overwritten; choose another folder"
            )
    return folder


def claim_new(scenario: str) -> Folder:
    """A folder under ./results, named for the scenario and the time."""
    stem, numbers = f"{scenario}-{time.strftime('%Y%m%d-%H%M%S')}", count(2)
    with _making(Path("results", stem)):
        results, name = _reach(Path("results")), stem
        while True:
            with suppress(FileExistsError):
                return results.make_subfolder(name)
            name = f"{stem}-{next(numbers)}"


def claim_within(folder: Folder, name: str) -> Folder:
    """Makes a new subfolder of a claimed folder."""
    with _writing(folder):
        return folder.make_subfolder(name)


def _reach(path: Path) -> Folder:
    """Holds the folder at the path. Each missing part is made within the one that is held."""
    try:
        return Folder.hold(path)
    except FileNotFoundError:
        if path == path.parent:
            raise
    parent = _reach(path.parent)
    try:
        return parent.make_subfolder(path.name)
    except FileExistsError:  # another command may have just made it
        return parent.subfolder(path.name)


def save(outcome: Outcome, folder: Folder) -> None:
    """The figures go first, in case the disk fills."""
    with _writing(folder):
        folder.write("results.json", outcome.results.to_json())
        with folder.create_text("timeseries.csv") as file:
            outcome.series.write(file)
        for name, write in outcome.record.data_files.items():
            # These writers take a path, so they get one that nobody else can reach.
            with tempfile.TemporaryDirectory() as private:
                write(Path(private, name))
                folder.copy_in(Path(private, name))
        folder.write("scenario.yaml", dump(outcome.record.content))
        if outcome.plugin_log is not None:
            write_plugin_log(folder, outcome.plugin_log)
        for path, source in outcome.plugin_files:
            taken = [Path(name).stem for name in folder.names()]
            with folder.create(unused(f"plugin-{Path(path).stem[:100]}", taken) + ".py") as copy:
                copy.write(source)
        if outcome.clouds:
            folder.write("weather.csv", csv_text([Cloud._fields, *outcome.clouds]))
        folder.write("report.html", render_run(outcome.results, outcome.series, outcome.clouds))


def write_plugin_log(folder: Folder, text: str) -> None:
    """A plug-in may print any string, even one that UTF-8 cannot encode."""
    write_files(folder, {"plugin.log": text.encode(errors="backslashreplace").decode()})


def write_files(folder: Folder, texts: Mapping[str, str]) -> None:
    """Each replaces an older one at a stroke, and never writes through a link."""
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
