"""The handle: the `Lab` object through which a program owns and drives a live lab.

The lab itself runs in a sandbox, under the supervisor. The handle's methods call the supervisor
over one connection. A reader thread receives the replies, events and samples, and records them in
this process, so the results survive even if the lab dies.
"""

import logging
import os
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from agents.events import Event
from agents.protection import COMMANDS, commands_of
from datapath.kinds import Kind
from datapath.layout import Layout
from testbed.folders import claim, save
from testbed.held_folder import Folder
from testbed.lab.attachments import Attached
from testbed.lab.calls import DEADLINE_S, Call, Reply, Stub, unreadable
from testbed.lab.event_log import EventLog
from testbed.lab.machine import require_lab
from testbed.lab.messages import (
    Blueprint,
    Events,
    Failure,
    PluginOutput,
    Ready,
    Snapshot,
    Started,
    SupervisorMessage,
)
from testbed.lab.sandbox import Sandbox
from testbed.lab.status import Attachment, LabStatus
from testbed.plugins.log import PluginLog
from testbed.results.format import Results
from testbed.results.recording import Ending, Recording, Sample
from testbed.results.summary import Outcome, summarise
from testbed.scenario.application import under_application
from testbed.scenario.document import Document
from testbed.scenario.events import event_changes
from testbed.scenario.format import EventEntry
from testbed.scenario.loading import load
from testbed.scenario.scenario import Record, Scenario
from topologies.errors import BadInput, MachineFault, unknown
from topologies.timeline import Change

if TYPE_CHECKING:  # it imports Mininet and Scapy, which the handle does not need
    from testbed.lab.supervisor import Supervisor

T = TypeVar("T")

Bookmark = tuple[float, int]
"""A client's place in the event log: the origin of run time, and the number of events seen."""

_READY_WITHIN_S = 600.0
_MAX_EVENTS_PER_SNAPSHOT = 1000

_log = logging.getLogger(__name__)


class Lab:
    """Builds the scenario's network on entering a `with` block, and removes it on leaving.

    Inside the block the lab forwards and BFD is at its fast rate. The scenario's traffic, weather
    and events wait for `play`.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        *,
        datapath: str = "kernel",
        captures: Path | Folder | None = None,
        controller: str | os.PathLike[str] | None = None,
    ) -> None:
        """A `controller` is an os-ken or Ryu application, which replaces the scheme."""
        self.scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        if controller:
            self.scenario = under_application(self.scenario, controller)
        self._datapath = Kind.OPENFLOW.value if self.scenario.application else datapath
        self._attached: dict[str, Attached] = {}
        self._captures = captures
        self._sandbox: Sandbox | None = None
        supervisor: Stub[Supervisor] = Stub(self._call)
        self._supervisor = supervisor.remote
        self._calling = threading.Lock()
        self._calls = 0
        # The reader thread changes the attributes below, and then notifies this condition.
        self._changed = threading.Condition()
        self._replies = 0
        self._reply = Reply.of()
        self._ready: Ready | None = None
        self._failure: str | None = None
        self._failure_type: type[BadInput | MachineFault] = MachineFault
        self._events = EventLog()
        self._plugin_log = PluginLog(time.monotonic)
        self._origin_s = 0.0
        self._recording: Recording | None = None

    def __enter__(self) -> Self:
        require_lab(self.scenario, self._datapath)
        given = self._captures
        captures = given if isinstance(given, Folder | None) else claim(Path(given))
        self._sandbox = Sandbox([captures.descriptor] if captures else [])
        self._reader = threading.Thread(target=self._read, args=[self._sandbox], daemon=True)
        self._reader.start()
        try:
            self._send(
                Blueprint(
                    replace(self.scenario, record=Record(), clouds=()),
                    Kind(self._datapath),
                    (captures.path, captures.descriptor) if captures else None,
                )
            )
            self._await(lambda: self._ready, _READY_WITHIN_S, "the lab to start")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        while self._attached:
            self._attached.popitem()[1].give_back()
        if sandbox := self._sandbox:
            with self._changed:
                self._failure = self._failure or "the lab has been taken down"
            sandbox.end()
            self._reader.join()
            sandbox.close()
            self._sandbox = None

    def play(self) -> None:
        """Starts the traffic, the weather and the events, and returns as they begin."""
        self._supervisor.play()
        time.sleep(max(self._origin_s - time.monotonic(), 0))

    def wait(self, timeout_s: float | None = None) -> Results:
        """Waits for the end of the scenario. Raises TimeoutError if that takes longer."""
        recording = self._played()
        self._await(lambda: recording.ending, timeout_s, "the scenario to end")
        return self.outcome().results

    def stop(self) -> Results:
        """Ends the scenario early. The results are then marked incomplete."""
        if not self._played().ending:
            self._supervisor.stop()
        return self.wait(DEADLINE_S)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the results so far, with their report, into a new or empty folder."""
        save(self.outcome(), claim(Path(folder)))

    def show(self) -> LabStatus:
        attached = {node: each.status for node, each in self._attached.items()}
        return self._supervisor.status().model_copy(update={"attached": attached})

    def attach(
        self, node: str, *, interface: str | None = None, netns: str | int | None = None
    ) -> Attachment:
        """Joins an interface of this machine, or a network namespace, to the node's site.

        A namespace is given its addresses and routes. The result has those that equipment needs.
        """
        if (interface is None) == (netns is None):
            raise BadInput("attach either an interface or a network namespace")
        host = self._live_sandbox().proc_folder(self._shell_pid(node, host=True)) / "ns/net"
        if node in self._attached:
            raise BadInput(f"{node} has equipment attached already; detach that first")
        scenario = self.scenario
        attached = Attached(
            Layout(scenario.network, scenario.services, scenario.planned), node, host
        )
        with ExitStack() as undo:
            undo.callback(attached.give_back)
            if interface is None:
                attached.join_namespace(str(netns))
            else:
                attached.join_interface(interface)
            self._supervisor.route_attached(node)
            if interface is None:
                attached.configure_namespace()
            undo.pop_all()
        self._attached[node] = attached
        return attached.status

    def detach(self, node: str) -> None:
        """Gives back what is attached at the node. So does the end of the lab."""
        if self.scenario.network.node(node).name not in self._attached:
            raise BadInput(f"nothing is attached at {node}")
        self._attached.pop(node).give_back()

    def link(
        self,
        link: str | None = None,
        *,
        capacity: str | None = None,
        state: str | None = None,
        src: str | None = None,
        node: str | None = None,
        delay: str | None = None,
        jitter: str | None = None,
        loss: str | None = None,
        loss_burst: float | None = None,
    ) -> None:
        """Changes a link, or all links of a `node`, as an event would.

        It changes both directions, or the one that leaves `src`.
        """
        given = {
            "at": "0s",
            "link": link,
            "node": node,
            "from": src,
            "capacity": capacity,
            "state": state,
            "delay": delay,
            "jitter": jitter,
            "loss": loss,
            "loss_burst": loss_burst,
        }
        place = f"node {node}" if node else f"link {link}"
        event = Document(given, {(): place}).validate(EventEntry, given)
        self.change(event_changes(event, self.scenario.network, self.scenario.scale))

    def protect(self, service: str, command: str) -> None:
        """Gives an operator's command at the service's source: force, manual, lockout or clear.

        APS mode also has manual-working and exercise.
        """
        connections = self.scenario.planned.connections
        if service not in connections:
            raise BadInput(unknown("service", service, connections))
        if command not in COMMANDS:
            raise BadInput(unknown("command", command, COMMANDS))
        if not (protection := self.scenario.planned.protection_groups.get(service)):
            raise BadInput(f"the service {service} has no protection path")
        if command not in commands_of(protection.mode):
            raise BadInput(f"the command {command} needs the scheme's `mode: aps`")
        self._supervisor.operate(service, command)

    def exec(
        self, node: str, command: Sequence[str], *, host: bool = False, timeout_s: float = 60
    ) -> subprocess.CompletedProcess[str]:
        """Runs a command in a node, or in its customer host, and captures the output."""
        # `timeout` runs inside, where it can reach the command's own children.
        bounded = ["timeout", "--kill-after=2", f"{timeout_s:g}", *command]
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self.popen(
            node, bounded, host=host, stdin=subprocess.DEVNULL, text=True, **pipes
        ) as process:
            output, errors = process.communicate()
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    def popen(
        self, node: str, command: Sequence[str], *, host: bool = False, **options: Any
    ) -> subprocess.Popen[Any]:
        """Starts a command in a node or its customer host. The command ends with the lab.

        The options are those of `subprocess.Popen`.
        """
        folder = Path(options.pop("cwd", ".")).resolve()
        return subprocess.Popen(
            [*self.nsenter_prefix(node, host), "env", f"--chdir={folder}", "--", *command],
            **options,
        )

    @property
    def events(self) -> list[Event]:
        """The events since the scenario began to play, or before that, since the lab was ready.

        The list has every event of the run. Of those before or after it, it has the latest 10,000.
        """
        with self._changed:
            return self._events_since(0)

    def wait_for(
        self, kind: str, timeout_s: float = 10, after_s: float = 0, **fields: object
    ) -> Event:
        """Waits for the first event of this kind with these fields and a `t` above `after_s`.

        Raises TimeoutError if none comes within `timeout_s`.
        """
        wanted = {"kind": kind, **fields}
        searched, seen = self._events, 0

        def first() -> Event | None:
            nonlocal searched, seen
            for event in self._events.since(seen if searched is self._events else 0):
                matches = all(getattr(event, name) == value for name, value in wanted.items())
                if matches and event.t - self._origin_s > after_s:
                    return self._in_run_time(event)
            searched, seen = self._events, self._events.count
            return None

        return self._await(first, timeout_s, f"an event with {wanted}")

    # What follows is not public API.

    @property
    def pid(self) -> int:
        """The process from which every other process of the lab descends."""
        return self._live_sandbox().pid

    def nsenter_prefix(self, node: str, host: bool = False) -> list[str]:
        return self._live_sandbox().nsenter_prefix(self._shell_pid(node, host))

    def _shell_pid(self, node: str, host: bool) -> int:
        assert self._ready
        self.scenario.network.node(node)
        if host and node not in self._ready.host_pids:
            raise BadInput(f"{node} has no customer host, since no service starts or ends there")
        return (self._ready.host_pids if host else self._ready.node_pids)[node]

    def change(self, changes: list[Change]) -> None:
        self._supervisor.change(changes)

    def snapshot(self, bookmark: Bookmark) -> tuple[Snapshot, list[Event], Bookmark]:
        """Returns a snapshot, the latest events since the bookmark, and the next bookmark."""
        snapshot = self._supervisor.snapshot()
        with self._changed:
            origin_s, seen = bookmark
            count = self._events.count
            first = max(seen if origin_s == self._origin_s else 0, count - _MAX_EVENTS_PER_SNAPSHOT)
            return snapshot, self._events_since(first), (self._origin_s, count)

    @property
    def has_played(self) -> bool:
        return self._recording is not None

    def progress(self, seen: int = 0) -> tuple[float, bool, list[Event]]:
        """Returns the run time, whether the run is over, and the events after the first `seen`."""
        recording = self._played()
        with self._changed:
            over = bool(recording.ending or self._failure)
            return recording.time_s, over, self._events_since(seen)

    def outcome(self) -> Outcome:
        """Returns the results so far, even if the lab has died."""
        recording = self._played()
        with self._changed:
            events = list(map(self._in_run_time, self._events.of_run()))
            output = self._plugin_log.text(self._origin_s)
            return summarise(self.scenario, recording, events, self._failure, output)

    def _events_since(self, number: int) -> list[Event]:
        return list(map(self._in_run_time, self._events.since(number)))

    def _in_run_time(self, event: Event) -> Event:
        return replace(event, t=event.t - self._origin_s)

    def _played(self) -> Recording:
        if not self._recording:
            raise BadInput("the scenario has not been played")
        return self._recording

    def _live_sandbox(self) -> Sandbox:
        if self._failure:
            raise MachineFault(self._failure)
        if not self._sandbox:
            raise BadInput("the lab is not up; use it in a `with` block")
        return self._sandbox

    def _send(self, message: Blueprint | Call) -> None:
        try:
            self._live_sandbox().connection.send(message)
        except OSError:
            self._await(lambda: None, DEADLINE_S, "the cause of the lab's failure")

    def _call(self, call: Call) -> Any:
        """Calls the supervisor. Replies are counted, so that an interrupted call's is skipped."""
        with self._calling:
            self._send(call)
            self._calls += 1
            try:
                self._await(lambda: self._replies >= self._calls, DEADLINE_S, "an answer")
            except TimeoutError as error:
                raise MachineFault(f"the lab did not answer within {DEADLINE_S:g} s") from error
            return self._reply.unwrap()

    def _await(self, condition: Callable[[], T | None], timeout_s: float | None, what: str) -> T:
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._failure, timeout_s)
            if result := condition():
                return result
        if self._failure:
            raise self._failure_type(self._failure)
        raise TimeoutError(f"waited {timeout_s:g} s for {what}")

    def _read(self, sandbox: Sandbox) -> None:
        """Receives all messages. An unreadable one fails the lab, as results would be wrong."""
        is_open = True
        while is_open:
            try:
                self._deliver(sandbox.connection.recv(), sandbox)
            except (EOFError, OSError):
                self._deliver(Failure("the lab's supervisor died"), sandbox)
                is_open = False
            except Exception as error:
                self._deliver(Failure(unreadable("the lab's supervisor", error)), sandbox)

    def _deliver(self, message: Reply | SupervisorMessage, sandbox: Sandbox) -> None:
        with self._changed:
            self._handle_message(message, sandbox)
            self._changed.notify_all()

    def _handle_message(self, message: Reply | SupervisorMessage, sandbox: Sandbox) -> None:
        match message:
            case Reply():
                self._reply = message
                self._replies += 1
            case Events(events):
                self._events.add(event for event in events if event.t >= self._origin_s)
            case PluginOutput(lines):
                self._plugin_log.extend(lines)
            case Ready():
                self._ready, self._origin_s, self._events = message, message.at_s, EventLog()
            case Started():
                self._origin_s, self._events = message.start_s, EventLog(in_run=True)
                self._recording = Recording(self.scenario, str(self._datapath))
            case Sample():
                self._played().add(message)
            case Ending():
                self._played().ending = message
                self._events.end_run()
            case Failure(cause, is_bad_input=True):
                self._failure, self._failure_type = cause, BadInput
            case Failure() if not self._failure:
                last_line = sandbox.log().splitlines()[-1:]
                details = [line for line in last_line if line not in message.cause]
                self._failure = ": ".join([message.cause, *details])
                _log.debug("the lab's output:\n%s", sandbox.log())
