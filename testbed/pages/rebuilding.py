"""Makes the report of a saved folder anew, from its data."""

from pathlib import Path

from testbed.comparison.ranking import Comparison
from testbed.pages.comparison import render_comparison
from testbed.pages.run import render_run
from testbed.pages.sweep import render_study, render_sweep
from testbed.results.folder import write_files
from testbed.results.format import Results
from testbed.results.reading import read_clouds, read_json, read_series
from testbed.results.series import Series
from testbed.studies.tables import Study
from testbed.sweeps.format import Sweep
from topologies.errors import BadInput


def rebuild(folder: Path) -> None:
    if (folder / "results.json").exists():
        _rebuild_run(folder)
        return
    if (path := folder / "comparison.json").exists():
        comparison = read_json(path, Comparison)
        if linked := [
            each.folder for each in comparison.schemes if (folder / each.folder).is_symlink()
        ]:
            raise BadInput(f"{folder / linked[0]}: this is a link, and may lead out of the folder")
        runs = {each.scheme: _rebuild_run(folder / each.folder) for each in comparison.schemes}
        page = render_comparison(comparison, runs)
    elif (path := folder / "sweep.json").exists():
        page = render_sweep(read_json(path, Sweep))
    elif (path := folder / "study.json").exists():
        page = render_study(read_json(path, Study))
    else:
        raise BadInput(
            f"{folder}: this is not a folder with a results.json, comparison.json, sweep.json "
            "or study.json"
        )
    write_files(folder, {"report.html": page})


def _rebuild_run(folder: Path) -> tuple[Results, Series]:
    results = read_json(folder / "results.json", Results)
    series = read_series(folder / "timeseries.csv", results)
    page = render_run(results, series, read_clouds(folder / "weather.csv"))
    write_files(folder, {"report.html": page})
    return results, series
