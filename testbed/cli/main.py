"""The entry point: the commands, and how their failures become exit statuses."""

import io
import logging
import signal
import sys
from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option, Typer

from testbed.cli import authoring, comparing, files, labs, offline, running, studies
from topologies.errors import BadInput, MachineFault

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_PANELS: dict[str, dict[str, Callable[..., None]]] = {
    "Scenarios": {
        "run": running.run,
        "simulate": offline.simulate,
        "plan": offline.plan,
        "compare": comparing.compare,
        "study": studies.study,
        "check": files.check,
        "import": authoring.import_file,
        "new": authoring.new,
        "list": files.list_all,
        "schema": files.schema,
        "doctor": files.doctor,
    },
    "A lab to work in": {
        "up": labs.up,
        "show": labs.show,
        "exec": labs.exec_in,
        "link": labs.link,
        "protect": labs.protect,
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
        bool, Option("--debug", help="Show tracebacks. It may stand anywhere.")
    ] = False,
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Plays weather over a wireless backhaul network, and shows what keeps the traffic flowing.

    Exit status: 0 done, 1 an expectation failed, 2 bad input, 3 this machine cannot do it.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    ours = arguments[: arguments.index("--")] if "--" in arguments else arguments
    if debug := "--debug" in ours:
        arguments.remove("--debug")
        logging.basicConfig(format="%(message)s")
        logging.getLogger("testbed").setLevel(logging.DEBUG)
    for each in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(each) is signal.SIG_DFL:  # and not, say, ignored by nohup
            signal.signal(each, signal.default_int_handler)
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
