"""Runs a user's own programs in customer hosts for the length of a run, and keeps their output.

They come only from the command line. A scenario file is data, and cannot name one.
"""

import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import psutil

from datapath.layout import sites_with_hosts
from testbed.lab.handle import Lab
from testbed.results.format import Program
from testbed.results.summary import Outcome
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, unknown

_MAX_OUTPUT_BYTES = 64 << 20
_SETTLE_WITHIN_S = 1.0
_EXIT_WITHIN_S = 2.0


class Command(NamedTuple):
    node: str
    line: str
    """A line for the shell."""


def parse_command(text: str, scenario: Scenario) -> Command:
    """Reads NODE: COMMAND. Either part may have colons of its own."""
    nodes, place = scenario.network.nodes, f"--with {text!r}"
    splits = [(text[: m.start()].strip(), text[m.end() :].strip()) for m in re.finditer(":", text)]
    node, line = next(
        (each for each in reversed(splits) if each[0] in nodes), (splits or [("", "")])[0]
    )
    if not (node and line):
        raise BadInput(f"{place}: write NODE: COMMAND, such as 'west: ping east-host'")
    if node not in nodes:
        raise BadInput(f"{place}: {unknown('node', node, nodes)}")
    if node not in sites_with_hosts(scenario.network, scenario.services, scenario.planned):
        raise BadInput(
            f"{place}: {node} has no customer host, since no service starts or ends there"
        )
    return Command(node, line)


class _Running:
    def __init__(self, lab: Lab, command: Command) -> None:
        self.command = command
        self.output = bytearray()
        self.exit_status: int | None = None
        self._process = lab.popen(
            command.node,
            ["sh", "-c", command.line],
            host=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            while chunk := pipe.read1():  # type: ignore[attr-defined]
                if len(self.output) <= _MAX_OUTPUT_BYTES:
                    self.output += chunk
        if len(self.output) > _MAX_OUTPUT_BYTES:
            self.output += b"\n[Rainfade left out the rest, beyond 64 MiB.]\n"

    def settle(self) -> None:
        """Waits until the program sleeps, as a server does once it listens."""
        until_s, quiet_rounds = time.monotonic() + _SETTLE_WITHIN_S, 0
        while quiet_rounds < 2 and self._process.poll() is None and time.monotonic() < until_s:
            time.sleep(0.005)
            with suppress(psutil.Error):
                family = psutil.Process(self._process.pid).children(recursive=True)
                is_quiet = {each.status() for each in family} == {psutil.STATUS_SLEEPING}
                quiet_rounds = (quiet_rounds + 1) * is_quiet

    def interrupt(self) -> None:
        """Acts like Ctrl-C, on which ping and iperf3 print their summaries."""
        self.exit_status = self._process.poll()
        self._signal(signal.SIGINT)

    def end(self, by_s: float) -> None:
        self._reader.join(max(by_s - time.monotonic(), 0))
        self._signal(signal.SIGKILL)
        self._process.wait()

    def _signal(self, number: int) -> None:
        if self._reader.is_alive() or self._process.poll() is None:  # else the id may be reused
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)


class Programs:
    def __init__(self) -> None:
        self._running: list[_Running] = []

    def start(self, lab: Lab, commands: Sequence[Command]) -> None:
        """Starts them in order, so that a server can be given before its client."""
        for command in commands:
            if self._running:
                self._running[-1].settle()
            self._running.append(_Running(lab, command))

    def stop(self) -> None:
        for each in reversed(self._running):
            each.interrupt()
        by_s = time.monotonic() + _EXIT_WITHIN_S
        for each in self._running:
            each.end(by_s)

    def added_to(self, outcome: Outcome) -> Outcome:
        programs, outputs = [], list(outcome.outputs)
        for number, each in enumerate(self._running, start=1):
            node, line = each.command
            name = f"with-{number}-" + re.sub(r"[^\w-]", "_", node, flags=re.ASCII)[:40] + ".log"
            programs.append(
                Program(node=node, command=line, exit_status=each.exit_status, output=name)
            )
            outputs.append((name, bytes(each.output)))
        results = outcome.results.model_copy(update={"programs": programs})
        return replace(outcome, results=results, outputs=tuple(outputs))
