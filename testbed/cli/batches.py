"""Executes the runs of a sweep, a study or a span of years, with a progress bar."""

import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from typer import Exit

from testbed.cli import playing
from testbed.cli.terminal import err, out
from testbed.plugins.files import PluginSet
from testbed.sweeps import workers
from testbed.sweeps.cluster import run_on_cluster
from testbed.sweeps.code import Code, OtherCode
from testbed.sweeps.journal import Journal
from topologies import progress
from topologies.errors import BadInput, MachineFault


def command_line() -> str:
    """Returns the command as it was typed, without `--out`, so that it can be run again."""
    words, command = iter(sys.argv[1:]), ["rainfade"]
    for word in words:
        if word == "--out":
            next(words)
        elif not word.startswith("--out="):
            command.append(word)
    return shlex.join(command)


def _resuming(folder: Path) -> str:
    return f"{command_line()} --out {shlex.quote(str(folder))}"


@contextmanager
def _saying_how_to_resume(folder: Path, unit: str) -> Iterator[None]:
    try:
        yield
    except MachineFault as error:
        again = f"The finished {unit} are kept. To resume: {_resuming(folder)}"
        raise MachineFault(f"{error}\n{again}") from error


def run_tasks(
    tasks: Mapping[str, workers.Task],
    journal: Journal,
    jobs: int | None,
    scheduler: str | None,
    live: bool = False,
    unit: str = "runs",
    plugins: Iterable[PluginSet] = (),
) -> dict[str, str]:
    """Runs the tasks that the journal lacks, and adds each result to it. Ctrl-C stops it early.

    Returns the cause of each failure, by the key of its task. If a process has another Rainfade
    or other installed `plugins` than this one began with, it stops with a MachineFault.
    """
    if jobs and scheduler:
        raise BadInput("--jobs is for this machine, and a cluster has workers of its own")
    code = Code.here(plugins)
    pending = {
        key: partial(workers.with_code, code, task)
        for key, task in tasks.items()
        if key not in journal.values
    }
    if len(pending) < len(tasks):
        err.print(f"{len(tasks) - len(pending)} of {len(tasks)} {unit} were finished before")
    done = (
        run_on_cluster(pending, scheduler, live, code, err.print)
        if scheduler
        else workers.run_locally(pending, jobs or (1 if live else workers.cores()))
    )
    columns = MofNCompleteColumn(), unit, BarColumn(), TimeRemainingColumn()
    # The bar has no refresh thread, because this process forks its workers.
    bar = Progress(
        *columns, console=err, transient=True, auto_refresh=False, disable=not err.is_terminal
    )
    failures, task = {}, bar.add_task("", total=len(tasks), completed=len(tasks) - len(pending))
    with (
        _saying_how_to_resume(journal.folder, unit),
        bar,
        closing(done),
        suppress(KeyboardInterrupt),
    ):
        for count, each in enumerate(done, start=1):
            if each.has_other_code:
                raise OtherCode(
                    f"{each.failure}. Restore the earlier code to resume, or give a new --out"
                )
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
        again = _resuming(folder)
        err.print(f"{unfinished} of the {unit} did not finish. To do only those: {again}")
        raise Exit(playing.INTERRUPTED if unfinished > len(failures) else 3)
