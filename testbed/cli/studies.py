"""`study`: a paper's experiment, repeated over seeds."""

from functools import partial
from importlib import import_module
from typing import Annotated

from typer import Argument, Option

from testbed.cli.arguments import AsJson, Jobs, ResumedFolder, Scheduler
from testbed.cli.interrupts import uninterrupted
from topologies.errors import BadInput, unknown

STUDIES = {
    "backup-routes": "testbed.studies.backup_routes",
    "multi-plane": "testbed.studies.multi_plane",
    "hybrid": "testbed.studies.hybrid",
    "convergence": "testbed.studies.convergence",
    "lsa-storm": "testbed.studies.lsa_storm",
    "fast-reroute": "testbed.studies.fast_reroute",
}
"""The module of each study. `testbed.studies` says what such a module must define."""


def _trial(name: str, seed: int) -> list[tuple[object, ...]]:
    figures = import_module(STUDIES[name]).trial(seed)
    return [(*cell, float(value)) for cell, value in figures.items()]


def study(
    name: Annotated[str, Argument(metavar="NAME", help=", ".join(STUDIES))],
    seeds: Annotated[
        int | None, Option(min=1, metavar="N", help="How many seeds. Default: the study's own.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: ResumedFolder = None,
    as_json: AsJson = False,
) -> None:
    """Repeat a paper's comparison, with confidence intervals, beside its published figures."""
    from testbed.cli import batches, terminal
    from testbed.folders import write_files
    from testbed.studies.page import render_study
    from testbed.studies.tables import Cell, Study, tabulate
    from testbed.sweeps.journal import Journal, claim_resumable, key_of

    if name not in STUDIES:
        raise BadInput(unknown("study", name, STUDIES))
    module = import_module(STUDIES[name])
    seed_by_key = {key_of(name, seed): seed for seed in range(1, 1 + (seeds or module.SEEDS))}
    tasks = {key: partial(_trial, name, seed) for key, seed in seed_by_key.items()}
    folder = claim_resumable(out, f"study-{name}")
    with Journal(folder, f"the study {name}") as journal:
        causes = batches.run_tasks(tasks, journal, jobs, scheduler)
    with uninterrupted():
        finished = filter(None, map(journal.values.get, seed_by_key))
        trials = [{Cell(*cell): value for *cell, value in each} for each in finished]
        found = Study(
            study=name,
            command=batches.command_line(),
            seeds=len(trials),
            failures=[f"seed {seed_by_key[key]}: {cause}" for key, cause in causes.items()],
            headline=module.HEADLINE,
            tables=tabulate(trials, module.PUBLISHED),
        )
        json = found.model_dump_json(indent=1) + "\n"
        write_files(folder, {"study.json": json, "report.html": render_study(found)})
    if as_json:
        print(json, end="")
    else:
        for title in found.tables:
            terminal.titled_table(title, *found.cells(title))
        terminal.out.print(
            f"Simulated, with {found.seeds} seeds: means and their 95 % confidence intervals. "
            "Published figures are in brackets."
        )
    batches.conclude(folder.path, len(seed_by_key) - len(trials), found.failures, as_json)
