"""Executes the runs of a sweep, a study or a span of years, with a progress bar."""

import shlex
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from typer import Exit

from testbed.cli import playing
from testbed.cli.terminal import err, out
from testbed.sweeps import workers
from testbed.sweeps.journal import Journal
from topologies import progress
from topologies.errors import BadInput


def command_line() -> str:
    """Returns the command as it was typed, without `--out`, so that it can be run again."""
    words, command = iter(sys.argv[1:]), ["rainfade"]
    for word in words:
        if word == "--out":
            next(words)
        elif not word.startswith("--out="):
            command.append(word)
    return shlex.join(command)


def run_tasks(
    tasks: Mapping[str, workers.Task],
    journal: Journal,
    jobs: int | None,
    scheduler: str | None,
    live: bool = False,
    unit: str = "runs",
) -> dict[str, str]:
    """Runs the tasks that the journal lacks, and adds each result to it. Ctrl-C stops it early.

    Returns the cause of each failure, by the key of its task.
    """
    if jobs and scheduler:
        raise BadInput("--jobs is for this machine, and a cluster has workers of its own")
    pending = {key: task for key, task in tasks.items() if key not in journal.values}
    if len(pending) < len(tasks):
        err.print(f"{len(tasks) - len(pending)} of {len(tasks)} {unit} were finished before")
    done = (
        workers.run_on_cluster(pending, scheduler, alone=live)
        if scheduler
        else workers.run_locally(pending, jobs or (1 if live else workers.cores()))
    )
    columns = MofNCompleteColumn(), unit, BarColumn(), TimeRemainingColumn()
    # The bar has no refresh thread, because this process forks its workers.
    bar = Progress(
        *columns, console=err, transient=True, auto_refresh=False, disable=not err.is_terminal
    )
    failures, task = {}, bar.add_task("", total=len(tasks), completed=len(tasks) - len(pending))
    with bar, closing(done), suppress(KeyboardInterrupt):
        for count, each in enumerate(done, start=1):
            if each.failure:
                failures[each.key] = each.failure
            else:
                journal.add(each.key, each.value)
            bar.update(task, advance=1, refresh=True)
            if not err.is_terminal:
                progress.update(unit, count / len(pending))
    return failures


def conclude(
    folder: Path, unfinished: int, failures: list[str], as_json: bool, unit: str = "runs"
) -> None:
    """Prints the failures and the report's path. If runs remain, says how to resume, and exits."""
    for line in failures:
        err.print(f"Failed: {line}", style="red")
    if (folder / "report.html").exists():
        (err if as_json else out).print(f"Report: {folder / 'report.html'}")
    if unfinished:
        again = f"{command_line()} --out {shlex.quote(str(folder))}"
        err.print(f"{unfinished} of the {unit} did not finish. To do only those: {again}")
        raise Exit(playing.INTERRUPTED if unfinished > len(failures) else 3)
