"""Follows a scenario as it plays, and gives the verdict."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.progress import BarColumn, Progress, TextColumn

from agents.events import Event
from testbed.cli.terminal import err, out, table
from testbed.results import wording
from testbed.results.folder import Outcome, save

INTERRUPTED = 130
_REFRESH_S = 0.2
_MOST_LINES_AT_ONCE = 12


def follow(duration_s: float, progress: Callable[[], tuple[float, bool, list[Event]]]) -> None:
    """Shows a bar and the story so far, until the scenario is over or the user interrupts."""
    clock = TextColumn(f"{{task.completed:5.1f}} of {duration_s:g} s")
    with Progress(
        clock,
        BarColumn(),
        console=err,
        transient=True,
        disable=not err.is_terminal,
        auto_refresh=False,
    ) as bar:
        task, told, over = bar.add_task("", total=duration_s), 0, False
        while not over:
            time.sleep(_REFRESH_S)
            time_s, over, events = progress()
            lines = _story(events[told:])
            told = len(events)
            for line in lines[:_MOST_LINES_AT_ONCE]:
                err.print(line)
            if len(lines) > _MOST_LINES_AT_ONCE:
                err.print(f"{'':12}and {len(lines) - _MOST_LINES_AT_ONCE} more", style="dim")
            bar.update(task, completed=min(time_s, duration_s), refresh=True)


def _story(events: list[Event]) -> list[str]:
    """The same news about both directions of a link is told once."""
    stories: dict[tuple[str, int], list[Event]] = {}
    for i, event in enumerate(sorted(events, key=lambda event: event.t)):
        if text := wording.event_text(event):
            twin = next(
                (
                    key
                    for key, (first, *rest) in stories.items()
                    if key[0] == text and not rest and first.src != event.src
                ),
                None,
            )
            stories.setdefault(twin or (text, i), []).append(event)
    return [
        f"{first.t:8.3f} s  {text}" + (f" from {first.src}" if first.src and not rest else "")
        for (text, _), (first, *rest) in stories.items()
    ]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """An impatient second Ctrl-C must not cost the results."""
    before = {
        each: signal.signal(each, signal.SIG_IGN)
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def conclude(outcome: Outcome, folder: Path, as_json: bool) -> int:
    """Saves and prints the results, and returns the exit status that they call for."""
    results = outcome.results
    try:
        save(outcome, folder)
    finally:  # if the disk is full, what is printed is all that the user gets
        if as_json:
            print(results.to_json(), end="")
        else:
            _verdict(outcome)
    (err if as_json else out).print(f"Report: {folder / 'report.html'}")
    if results.failure:
        if as_json:
            err.print(results.failure, style="red")
        return 3
    return INTERRUPTED if not results.complete else 0 if results.passed else 1


def _verdict(outcome: Outcome) -> None:
    results = outcome.results
    out.print()
    table(
        ["", ""], ([name, wording.verdict(service)] for name, service in results.services.items())
    )
    if not results.complete:
        out.print(wording.incomplete_text(results), style="red")
    for check in results.expect:
        if not check.ok:
            out.print(f"Expectation failed: {wording.check_text(check)}", style="red")
    if results.expect and results.passed:
        out.print("Every expectation is met.", style="green")
    for warning in results.fidelity.warnings:
        out.print(f"Fidelity: {warning}", style="yellow")
    if results.fidelity.ok:
        out.print("Fidelity: the host kept up.")
