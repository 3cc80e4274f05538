"""Writes the folder of an availability study, with a scenario for each of its worst storms."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from testbed.availability import format as out
from testbed.availability.case import Case
from testbed.availability.exports import exports
from testbed.availability.page import render_availability
from testbed.availability.storms import LENGTH_S, SPEED, Storm, storm_scenario
from testbed.availability.year import Year
from testbed.folders import write_files
from testbed.held_folder import Folder
from testbed.scenario.document import dump
from testbed.scenario.loading import load
from testbed.simulator.simulation import Simulation
from testbed.sweeps.workers import in_parallel
from topologies.errors import BadInput
from topologies.names import unused

STORMS = 5
_DAY_S = 86_400


def save_availability(
    study: out.Availability,
    cases: Mapping[str, Case],
    played: Mapping[str, Sequence[Year]],
    folder: Folder,
    jobs: int,
) -> out.Availability:
    """Writes every file, and returns the study with its storms."""
    storms, files = _storms_folder(folder), dict[str, tuple[str, Storm]]()
    for label, years in played.items():
        found = (storm for year in years for storm in year.storms)
        suffix = "-" + re.sub(r"[^\w-]+", "-", label)[:60] if len(played) > 1 else ""
        for storm in sorted(found, key=lambda storm: -storm.severity)[:STORMS]:
            name = unused(f"year-{storm.year}-day-{_day(storm)}{suffix}", files)
            files[name] = label, storm
            write_files(storms, {f"{name}.yaml": _storm_text(cases[label], storm)})
    paths = [storms.path / f"{name}.yaml" for name in files]
    shares = in_parallel(lambda i: _simulated_share(paths[i]), range(len(paths)), jobs)
    saved: dict[str, list[out.SavedStorm]] = {label: [] for label in played}
    for path, (label, storm), share in zip(paths, files.values(), shares, strict=True):
        saved[label].append(_saved(storm, path, share))
        saved[label].sort(key=lambda each: -each.unavailable_minutes)
    schemes = [each.model_copy(update={"storms": saved[each.scheme]}) for each in study.schemes]
    study = study.model_copy(update={"schemes": schemes})
    write_files(folder, {"availability.json": to_json(study)})
    write_files(folder, exports(study) | {"report.html": render_availability(study)})
    return study


def to_json(study: out.Part) -> str:
    return study.model_dump_json(indent=1, by_alias=True) + "\n"


def _storms_folder(folder: Folder) -> Folder:
    try:
        if not folder.has("storms"):
            return folder.make_subfolder("storms")
        return folder.subfolder("storms")
    except OSError as error:
        raise BadInput(f"{folder.path / 'storms'}: {error.strerror}") from error


def _day(storm: Storm) -> int:
    return int(storm.start_s // _DAY_S) + 1


def _name(storm: Storm) -> str:
    return f"Year {storm.year}, day {_day(storm)}"


def _storm_text(case: Case, storm: Storm) -> str:
    what = f"the worst {LENGTH_S / 60:g} minutes of a storm, {SPEED} times as fast"
    content = storm_scenario(case, storm, f"{_name(storm)}: {what}.")
    advice = f"# For true speed, add: --set weather.speed=1 --set duration={LENGTH_S:g}s\n"
    return advice * ("events" not in content) + dump(content)


def _simulated_share(path: Path) -> float | None:
    results = Simulation(load(path), sampled=False).run().results
    return results.delivered if results.complete else None


def _saved(storm: Storm, path: Path, simulated_share: float | None) -> out.SavedStorm:
    return out.SavedStorm(
        name=_name(storm),
        file=f"storms/{path.name}",
        year=storm.year,
        day=_day(storm),
        unavailable_minutes=sum(storm.unavailable_s.values()) / 60,
        services=list(storm.unavailable_s),
        links=storm.links,
        simulated_delivered=simulated_share,
    )
