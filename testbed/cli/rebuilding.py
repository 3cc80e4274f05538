"""Rebuilds the report of a results folder from the data saved in it."""

from pathlib import Path

from testbed.availability.format import Availability
from testbed.availability.page import render_availability
from testbed.comparison.page import render_comparison
from testbed.comparison.ranking import Comparison
from testbed.folders import write_files
from testbed.held_folder import Folder
from testbed.pages.run import render_run
from testbed.results.clock import WeatherClock
from testbed.results.format import Results
from testbed.results.reading import read_clouds, read_json, read_series
from testbed.results.series import Series
from testbed.scenario.document import Document
from testbed.studies.format import Study
from testbed.studies.page import render_study
from testbed.sweeps.format import Sweep
from testbed.sweeps.page import render_sweep
from testbed.upgrades.format import Advice
from testbed.upgrades.page import render_advice
from topologies.errors import BadInput


def rebuild(path: Path) -> None:
    """Rewrites report.html for the results at this path, of whatever kind.

    The data file must be in the held folder itself. Otherwise a path that is swapped meanwhile
    could put the report into another folder.
    """
    try:
        folder = Folder.hold(path)
    except OSError as error:
        raise _no_results(path) from error
    if folder.has("results.json"):
        _rebuild_run(folder)
        return
    if folder.has("comparison.json"):
        comparison = read_json(path / "comparison.json", Comparison)
        entries = [*comparison.schemes, *(comparison.at_true_speed or ())]
        subfolders = {each.folder: _subfolder(folder, each.folder) for each in entries}
        runs = {name: _rebuild_run(each) for name, each in subfolders.items()}
        page = render_comparison(comparison, runs)
    elif folder.has("sweep.json"):
        page = render_sweep(read_json(path / "sweep.json", Sweep))
    elif folder.has("availability.json"):
        page = render_availability(read_json(path / "availability.json", Availability))
    elif folder.has("advice.json"):
        page = render_advice(read_json(path / "advice.json", Advice))
    elif folder.has("study.json"):
        page = render_study(read_json(path / "study.json", Study))
    else:
        raise _no_results(path)
    write_files(folder, {"report.html": page})


def _no_results(path: Path) -> BadInput:
    return BadInput(
        f"{path}: this is not a folder with a results.json, comparison.json, sweep.json, "
        "availability.json, advice.json or study.json"
    )


def _subfolder(folder: Folder, name: str) -> Folder:
    try:
        return folder.subfolder(name)
    except OSError as error:
        path = folder.path / name
        linked = "this is a link, and may lead out of the folder"
        raise BadInput(f"{path}: {linked if path.is_symlink() else error.strerror}") from error


def _saved_clock(path: Path) -> WeatherClock | None:
    """Returns the dates that earlier releases saved only in the scenario, if that is readable."""
    try:
        return WeatherClock.of_saved(Document.read(path).data)
    except BadInput:
        return None


def _rebuild_run(folder: Folder) -> tuple[Results, Series]:
    path = folder.path
    results = read_json(path / "results.json", Results)
    if "weather" not in results.model_fields_set:
        results = results.model_copy(update={"weather": _saved_clock(path / "scenario.yaml")})
    series = read_series(path / "timeseries.csv", results)
    page = render_run(results, series, read_clouds(path / "weather.csv"))
    write_files(folder, {"report.html": page})
    return results, series
