"""Writes the folder of an availability study, with a scenario for each of its worst storms."""

import re
from collections.abc import Mapping, Sequence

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
from topologies.errors import BadInput, MachineFault
from topologies.names import unused

STORMS = 5
_DAY_S = 86_400


def save_availability(
    study: out.Availability,
    cases: Mapping[str, Case],
    played: Mapping[str, Sequence[Year]],
    folder: Folder,
) -> out.Availability:
    """Writes every file, and returns the study with its storms."""
    storms, schemes, names = _storms_folder(folder), [], set[str]()
    for scheme in study.schemes:
        found = (storm for year in played[scheme.scheme] for storm in year.storms)
        suffix = "-" + re.sub(r"[^\w-]+", "-", scheme.scheme)[:60] if study.schemes[1:] else ""
        saved = []
        for storm in sorted(found, key=lambda storm: -storm.severity)[:STORMS]:
            names.add(name := unused(f"year-{storm.year}-day-{_day(storm)}{suffix}", names))
            saved.append(_save_storm(cases[scheme.scheme], storm, storms, f"{name}.yaml"))
        saved.sort(key=lambda each: -each.unavailable_minutes)
        schemes.append(scheme.model_copy(update={"storms": saved}))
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


def _save_storm(case: Case, storm: Storm, folder: Folder, file: str) -> out.SavedStorm:
    name = f"Year {storm.year}, day {_day(storm)}"
    description = f"{name}: the worst {LENGTH_S / 60:g} minutes of a storm, {SPEED} times as fast."
    advice = f"# For true speed, add: --set weather.speed=1 --set duration={LENGTH_S:g}s\n"
    content = storm_scenario(case, storm, description)
    write_files(folder, {file: advice * ("events" not in content) + dump(content)})
    results = Simulation(load(folder.path / file), sampled=False).run().results
    if not (results.complete or results.failure):
        raise MachineFault("the simulation of a storm was stopped")
    return out.SavedStorm(
        name=name,
        file=f"storms/{file}",
        year=storm.year,
        day=_day(storm),
        unavailable_minutes=sum(storm.unavailable_s.values()) / 60,
        services=list(storm.unavailable_s),
        links=storm.links,
        simulated_delivered=results.delivered if results.complete else None,
    )
