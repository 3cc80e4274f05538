"""`availability`, which plays years of a climate and gives each service's unavailable time."""

from typing import TYPE_CHECKING

from testbed.cli.arguments import (
    AsJson,
    Jobs,
    Overrides,
    PluginFiles,
    ResumedFolder,
    ScenarioName,
    Scheduler,
    Schemes,
    TargetText,
    Years,
    parse_target,
)
from testbed.cli.interrupts import uninterrupted

if TYPE_CHECKING:
    from testbed.availability.format import Availability

_MAX_SERVICES, _MAX_BLAMED = 15, 5


def availability(
    source: ScenarioName,
    years: Years = 30,
    schemes: Schemes = None,
    target: TargetText = None,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: ResumedFolder = None,
    as_json: AsJson = False,
) -> None:
    """Play years of the climate, and give each service's availability. It needs no root."""
    from testbed.availability.case import load_cases
    from testbed.availability.saving import save_availability, to_json
    from testbed.availability.summary import summarise
    from testbed.availability.year import Year, YearTask
    from testbed.cli import batches, terminal
    from testbed.plugins.files import PluginSet, load_plugins
    from testbed.scenario.loading import scheme_labels
    from testbed.sweeps.code import plugin_digests
    from testbed.sweeps.journal import Journal, claim_resumable, key_of
    from testbed.sweeps.workers import cores

    files = PluginSet(tuple(loaded.file for loaded in load_plugins(plugins or ())))
    labels = scheme_labels(schemes.split(",")) if schemes else [None]
    cases, notes = load_cases(source, labels, overrides or (), parse_target(target))
    first = next(iter(cases.values()))
    name, climate = first.scenario.name, first.scenario.climate
    terminal.climate(str(climate), climate.source, terminal.err)
    in_use = [case.scenario.plugins for case in cases.values()]
    digests = [plugin_digests(each) for each in (files, *in_use)]
    contents = key_of(
        digests, {label: case.scenario.record.content for label, case in cases.items()}
    )
    numbers = {key_of(contents, year): year for year in first.years.numbers(years)}
    tasks = {key: YearTask(cases, year) for key, year in numbers.items()}
    folder = claim_resumable(out, f"{name}-availability")
    with Journal(folder, f"the availability of {name}") as journal:
        causes = batches.run_tasks(tasks, journal, jobs, scheduler, unit="years", plugins=in_use)
    failures = [f"year {numbers[key]}: {cause}" for key, cause in causes.items()]
    with uninterrupted():
        done = [journal.values[key] for key in tasks if key in journal.values]
        if done:
            played = {x: [Year.model_validate(each[x]) for each in done] for x in cases}
            study = summarise(cases, played, years, batches.command_line(), [*failures, *notes])
            study = save_availability(study, cases, played, folder, jobs or cores())
            if as_json:
                print(to_json(study), end="")
                terminal.notes(study.notes)
            else:
                _print(study)
    batches.conclude(folder.path, years - len(done), failures, as_json, unit="years")


def _print(study: "Availability") -> None:
    from testbed.availability import wording
    from testbed.cli import terminal

    tables = [wording.schemes_table(study)] if study.schemes[1:] else []
    for scheme in study.schemes:
        tables.append(wording.services_table(scheme, _MAX_SERVICES))
        tables += wording.blame_tables(scheme, _MAX_BLAMED)
    for table in [*tables, *wording.storm_tables(study.schemes[0])]:
        terminal.titled_table(table.title, table.headings, table.rows)
    terminal.out.print(wording.rule(study))
    for line in {wording.doubt(scheme) for scheme in study.schemes} - {None}:
        terminal.out.print(line)
    terminal.notes(study.notes, terminal.out)
    terminal.out.print()
    for scheme in study.schemes:
        terminal.out.print(
            wording.headline(scheme), wording.independence(scheme) or "", style="bold"
        )
    terminal.climate(study.climate.text, study.climate.source)
    terminal.out.print("These figures are simulated: no packet was sent.")
