"""`sweep`, which plays a grid of options, schemes and seeds; and `report`.

`sweep` lays out the runs, executes those that the folder's journal lacks, and summarises all that
have finished. The parts that it joins are in `testbed.sweeps`.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from datapath.kinds import Kind
from testbed.cli.arguments import (
    AsJson,
    DatapathName,
    Jobs,
    Live,
    Overrides,
    PluginFiles,
    ResumedFolder,
    ScenarioName,
    Scheduler,
    Schemes,
    check_datapath,
)
from testbed.cli.interrupts import uninterrupted


def sweep(
    source: ScenarioName,
    schemes: Schemes = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY.PATH=A,B", help="Try each of these values. Repeatable."),
    ] = None,
    seeds: Annotated[
        int, Option(min=1, metavar="N", help="Repeat each point with this many seeds.")
    ] = 1,
    live: Live = False,
    datapath: DatapathName = Kind.KERNEL,
    overrides: Overrides = None,
    plugins: PluginFiles = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: ResumedFolder = None,
    as_json: AsJson = False,
) -> None:
    """Play a grid of options, schemes and seeds, and give means and availability."""
    from routing.paths import preload_spf
    from testbed.cli import batches, terminal
    from testbed.folders import write_files, write_plugin_log
    from testbed.lab.machine import require_machine
    from testbed.plugins.files import load_plugins
    from testbed.scenario.loading import scheme_labels
    from testbed.sweeps import grid, wording
    from testbed.sweeps.code import RAINFADE_DIGEST
    from testbed.sweeps.format import Failure, Sweep, points, runs_csv
    from testbed.sweeps.journal import Journal, claim_resumable
    from testbed.sweeps.page import render_sweep

    check_datapath(datapath, live)
    preload_spf()  # once here, rather than in each run's process
    files = tuple(loaded.file for loaded in load_plugins(plugins or ()))
    labels = scheme_labels(schemes.split(",")) if schemes else [None]
    axes, live_datapath = grid.parse_axes(vary or ()), str(datapath) if live else None
    runs = list(grid.lay_out(source, labels, axes, overrides or (), seeds, live_datapath, files))
    if live and not scheduler:
        require_machine()
    if seeds > 1 and all(run.seed == 1 for run in runs):
        terminal.notes(["nothing here is random, so each point is played once"])
    name = Path(source).stem
    folder = claim_resumable(out, f"{name}-swept")
    with Journal(folder, f"a sweep of {name}") as journal:
        tasks, in_use = {run.key: run for run in runs}, {run.plugins_in_use for run in runs}
        causes = batches.run_tasks(tasks, journal, jobs, scheduler, live, plugins=in_use)
    with uninterrupted():
        figures = {
            run.key: grid.RunFigures.model_validate(journal.values[run.key])
            for run in runs
            if run.key in journal.values
        }
        by_goodput = any(each.ranked_by == "goodput_mbit" for each in figures.values())
        metrics = {run.metric for run in runs}
        swept = Sweep(
            mode="live" if live else "simulated",
            scenario=name,
            command=batches.command_line(),
            code=RAINFADE_DIGEST,
            metric=metrics.pop() if len(metrics) == 1 else None,
            ranked_by="goodput_mbit" if by_goodput else "delivered",
            notes=wording.notes(runs),
            runs=len(runs),
            finished=len(figures),
            points=list(points(runs, figures)),
            failures=[
                Failure(scheme=run.scheme, values=dict(run.values), seed=run.seed, cause=cause)
                for run in runs
                if (cause := causes.get(run.key))
            ],
        )
        json = swept.model_dump_json(indent=1) + "\n"
        texts = {"sweep.json": json, "runs.csv": runs_csv(runs, figures)}
        write_files(folder, texts | {"report.html": render_sweep(swept)})
        if logs := wording.plugin_logs(runs, figures):
            write_plugin_log(folder, logs)
    if as_json:
        print(json, end="")
        terminal.notes(swept.notes, limit=None)
    else:
        for table in wording.tables(swept) if figures else ():
            terminal.titled_table(table.title, table.headings, table.rows)
        terminal.out.print(wording.answer(swept))
        for note in swept.notes:
            terminal.out.print(note, style="yellow")
        for point in swept.points:
            for warning in point.warnings:
                terminal.out.print(f"Fidelity of {wording.label(point)}: {warning}", style="yellow")
        if not live:
            terminal.out.print("These figures are simulated: no packet was sent.")
    batches.conclude(folder.path, len(runs) - len(figures), wording.failures(swept), as_json)


def report(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Rebuild the report of any folder of results."""
    from testbed.cli import terminal
    from testbed.cli.rebuilding import rebuild

    rebuild(folder)
    terminal.out.print(f"Report: {folder / 'report.html'}")
