"""The entry point. It registers the commands, and turns their failures into exit statuses.

BadInput exits with status 2. MachineFault and any unexpected exception exit with status 3. Each
prints its message, and a traceback only under `--debug`.
"""

import io
import logging
import sys
import time
from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option, Typer

from testbed.cli import (
    advising,
    attaching,
    authoring,
    availability,
    comparing,
    files,
    importing,
    interrupts,
    labs,
    offline,
    running,
    studies,
    sweeping,
    verifying,
    watching,
)
from testbed.collector import tune_for_a_command
from topologies import progress
from topologies.errors import BadInput, MachineFault

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_PANELS: dict[str, dict[str, Callable[..., None]]] = {
    "Scenarios": {
        "run": running.run,
        "simulate": offline.simulate,
        "plan": offline.plan,
        "availability": availability.availability,
        "advise": advising.advise,
        "compare": comparing.compare,
        "sweep": sweeping.sweep,
        "study": studies.study,
        "report": sweeping.report,
        "check": files.check,
        "verify": verifying.verify,
        "import": importing.import_file,
        "new": authoring.new,
        "list": files.list_all,
        "schema": files.schema,
        "doctor": files.doctor,
    },
    "A lab to work in": {
        "up": labs.up,
        "show": labs.show,
        "watch": watching.watch,
        "exec": labs.exec_in,
        "link": labs.link,
        "protect": labs.protect,
        "attach": attaching.attach,
        "detach": attaching.detach,
        "prompt": labs.prompt,
        "play": labs.play,
        "down": labs.down,
    },
}
for _panel, _commands in _PANELS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_panel)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("rainfade", version("rainfade"))
        raise Exit


@app.callback()
def _options(
    debug: Annotated[
        bool, Option("--debug", help="Show tracebacks. Allowed in any position.")
    ] = False,
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Plays weather over a wireless backhaul network, and shows what keeps the traffic flowing.

    Exit status: 0 done, 1 an expectation failed, 2 bad input, 3 this machine cannot do it.
    """


class _Progress:
    """Shows progress. It rewrites one line on a terminal, and elsewhere prints a line every 2 s."""

    def __init__(self) -> None:
        self._period_s, self._ending = (0.2, "\r") if sys.stderr.isatty() else (2.0, "\n")
        self._due_s: float | None = None
        self._shown = False

    def __call__(self, task: str, share: float) -> None:
        self._due_s = self._due_s or time.monotonic() + self._period_s
        if share == 1:
            print(f"{task}: done\n" * self._shown, end="", file=sys.stderr)
            self._due_s, self._shown = None, False
        elif time.monotonic() >= self._due_s:
            print(f"{task}: {100 * share:.0f} %", end=self._ending, file=sys.stderr, flush=True)
            self._due_s, self._shown = None, True


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # the terminal may not encode every name
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    own_arguments = arguments[: arguments.index("--")] if "--" in arguments else arguments
    if debug := "--debug" in own_arguments:
        arguments.remove("--debug")
        logging.basicConfig(format="%(message)s")
        logging.getLogger("testbed").setLevel(logging.DEBUG)
    tune_for_a_command()
    interrupts.install_handlers()
    progress.LISTENER.set(_Progress())
    try:
        app(arguments, prog_name="rainfade")
    except Exception as error:
        if debug:
            logging.getLogger(__name__).exception("")
        known = isinstance(error, BadInput | MachineFault)
        cause = (
            error if known else f"unexpected {type(error).__name__}: {error} (--debug shows where)"
        )
        print(f"rainfade: {cause}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BadInput) else 3)
