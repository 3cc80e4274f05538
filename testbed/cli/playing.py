"""Shows the progress of one run, then saves its results and prints its verdict.

`run`, `play`, `simulate` and `compare` share this code, so live and simulated runs look alike.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TextColumn

from agents.events import Event
from testbed.cli.terminal import err, out, table
from testbed.folders import save
from testbed.held_folder import Folder
from testbed.results import wording
from testbed.results.summary import Outcome
from testbed.scenario.scenario import Scenario

INTERRUPTED = 130
_REFRESH_S = 0.2
_MAX_LINES_PER_REFRESH = 12
_MAX_SERVICES = 20


@contextmanager
def progress_bar(duration_s: float) -> Iterator[Callable[[float], None]]:
    """Shows a progress bar, and yields a function that moves it to a run time."""
    clock = TextColumn("{task.fields[reached]} of " + wording.duration(duration_s))
    with Progress(
        clock,
        BarColumn(),
        console=err,
        transient=True,
        disable=not err.is_terminal,
        refresh_per_second=5,
    ) as bar:
        task = bar.add_task("", total=duration_s, reached="0 s")
        yield lambda t: bar.update(
            task, completed=t, reached=wording.duration(round(min(t, duration_s), 1))
        )


def play_simulated(scenario: Scenario) -> Outcome:
    from testbed.collector import collect_rarely_until_exit
    from testbed.simulator.simulation import Simulation

    collect_rarely_until_exit()
    with progress_bar(scenario.duration_s) as show:
        return Simulation(scenario, show).run()


def follow(duration_s: float, progress: Callable[[int], tuple[float, bool, list[Event]]]) -> None:
    """Shows a progress bar and new events, until the scenario ends or the user interrupts."""
    with progress_bar(duration_s) as show:
        events_seen, over = 0, False
        while not over:
            time.sleep(_REFRESH_S)
            time_s, over, events = progress(events_seen)
            lines = [f"{t:8.3f} s  {text}" for t, text in wording.story(events)]
            events_seen += len(events)
            for line in lines[:_MAX_LINES_PER_REFRESH]:
                err.print(line)
            if len(lines) > _MAX_LINES_PER_REFRESH:
                err.print(f"{'':12}and {len(lines) - _MAX_LINES_PER_REFRESH} more", style="dim")
            show(time_s)


def conclude(outcome: Outcome, folder: Folder, as_json: bool) -> int:
    """Saves and prints the results, and returns the exit status that they call for."""
    results = outcome.results
    try:
        save(outcome, folder)
    finally:  # if the disk is full, what is printed is all that the user gets
        if as_json:
            print(results.to_json(), end="")
        else:
            _verdict(outcome)
    (err if as_json else out).print(f"Report: {folder.path / 'report.html'}")
    if outcome.plugin_log:
        (err if as_json else out).print(f"Plug-in output: {folder.path / 'plugin.log'}")
    for program in results.programs:
        text = f"{wording.program_text(program)}: {folder.path / program.output}"
        (err if as_json else out).print(text, style="red" if program.exit_status else None)
    if results.failure:
        if as_json:
            err.print(results.failure, style="red")
        return 3
    return INTERRUPTED if not results.complete else 0 if results.passed else 1


def _verdict(outcome: Outcome) -> None:
    results = outcome.results
    out.print()
    names = list(results.services)
    if len(names) > _MAX_SERVICES:
        names = sorted(names, key=lambda name: -results.services[name].lost_packets)[:_MAX_SERVICES]
        out.print(f"The {len(names)} of {len(results.services)} services that lost most:")
    table(["", ""], ([name, wording.verdict(results.services[name])] for name in names))
    out.print(wording.headline(results))
    if figures := wording.metrics_text(results.metrics):
        out.print(figures)
    if not results.complete:
        out.print(wording.incomplete_text(results), style="red")
    for check in results.expect:
        if not check.ok:
            out.print(f"Expectation failed: {wording.check_text(check)}", style="red")
    if results.expect and results.passed:
        out.print("Every expectation is met.", style="green")
    for warning in results.fidelity.warnings:
        out.print(f"Fidelity: {warning}", style="yellow")
    if results.mode == "simulated":
        out.print("These figures are simulated: no packet was sent.")
    elif results.fidelity.ok:
        out.print("Fidelity: the host kept up.")
