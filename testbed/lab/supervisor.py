"""The supervisor: the process that builds and runs a lab, inside the lab's sandbox.

It wires the network, and forks the node agents, the radio agent and any controller. One loop then
serves the handle's calls, passes the agents' events on to the handle, and advances the playback.

It ends when its connection to the handle closes, for whatever reason, and everything in the lab
ends with it. So there is no clean-up that could be skipped.
"""

import os
import resource
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Protocol

from agents.events import Event
from agents.live.host import AgentHost
from agents.live.radio import RadioAgent
from agents.radios import clear_sky_radios, impairments
from datapath.kinds import Kind
from datapath.layout import Layout
from datapath.logs import MAX_LOG_BYTES, trim_log
from datapath.netns import IP_VERSIONS
from datapath.real_time import AGENT_PRIORITY, RADIO_PRIORITY
from datapath.time_exceeded import TimeExceeded
from routing.fib import Fib
from routing.forwarding import ForwardingState
from testbed.collector import rare_collections
from testbed.held_folder import Folder
from testbed.lab import inspection
from testbed.lab.calls import answer
from testbed.lab.capture import Capture
from testbed.lab.controller_process import ControllerProcess
from testbed.lab.messages import (
    Blueprint,
    Events,
    Failure,
    Ready,
    Snapshot,
    Started,
    SupervisorMessage,
)
from testbed.lab.playback import Playback
from testbed.lab.route_monitor import RouteMonitor
from testbed.lab.snapshots import SnapshotTaker
from testbed.lab.status import LabStatus
from testbed.lab.warm_up import await_forwarding
from testbed.lab.wiring import wire
from testbed.lab.workers import Worker
from testbed.results.not_applied import missing_ipv6, short_delays, unmanaged_queues
from testbed.scenario.advice import less_cc_remedy
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault
from topologies.timeline import Change

_HOUSEKEEPING_S = 0.05
_SESSIONS_UP_WITHIN_S = 20.0
_REPAIR_SHOWS_WITHIN_S = 2.0


class _Source(Protocol):
    def receive(self) -> object:
        """Reads what has made its descriptor readable."""


class Supervisor:
    def __init__(
        self, handle: Connection, scenario: Scenario, datapath: Kind, captures: Folder | None
    ) -> None:
        self._handle = handle
        self._scenario = scenario
        layout = Layout(scenario.network, scenario.services, scenario.planned)
        with rare_collections():
            self._wiring = wiring = wire(
                layout, datapath, bool(scenario.controller), bool(captures), scenario.application
            )
        context = wiring.context
        self._capture = Capture(context, captures) if captures else None
        self._snapshots = SnapshotTaker(context)
        self._scripted = list(dict.fromkeys(change.dlink for change in scenario.script))
        self._playback: Playback | None = None
        self._start_s: float | None = None
        self._run_fault: str | None = None
        # The radios come first, so that no protocol sees a link without its delay.
        self._radio = Worker(
            "the radio agent",
            lambda: RadioAgent(context, scenario.script),
            RADIO_PRIORITY,
            scenario.plugins,
            self._send,
        )
        if context.switch.tables.lab.delay_lines:
            wiring.clock.run_delay_clock()
        self._control = ControllerProcess(wiring, scenario.controller, scenario.plugins, self._send)
        self._agents = Worker(
            "the node agents",
            lambda: AgentHost(context, scenario.balancer, scenario.controller),
            AGENT_PRIORITY,
            scenario.plugins,
            self._send,
        )
        for worker in (self._agents, self._radio, self._control.worker):
            if worker:
                os.sched_setaffinity(worker.pid, wiring.cpus.agents)
        self._fib = Fib(layout.planned)
        """A mirror of the FIB for status displays. No datapath subscribes to it."""
        self._route_monitor = None
        if wiring.frr and wiring.router:
            self._route_monitor = RouteMonitor(
                context, wiring.router, self._fib, lambda events: self._send(Events(events))
            )
        self._time_exceeded = TimeExceeded(layout, context.switch.tables, context.backplane)

    def _send(self, message: SupervisorMessage) -> None:
        self._handle.send(message)

    def _current_state(self) -> ForwardingState:
        """Returns the state in force, which FRR decides if it runs, and else the controller."""
        if not self._route_monitor and (state := self._control.new_state()):
            self._fib.install(state)
        return self._fib.state

    def _slow_sessions_after(self, timeout_s: float) -> int:
        """Waits for every BFD session to reach its fast rate, and returns how many have not."""
        until_s = time.monotonic() + timeout_s
        while (slow := self._agents.remote.slow_sessions()) and time.monotonic() < until_s:
            time.sleep(_HOUSEKEEPING_S)
            self._wiring.clock.ensure_running()
        return slow

    def serve(self) -> None:
        if slow := self._slow_sessions_after(_SESSIONS_UP_WITHIN_S):
            raise MachineFault(
                f"{slow} BFD sessions did not come up: the links or this host cannot carry "
                f"their CC packets; {less_cc_remedy(self._scenario.planned, self._scenario.scheme)}"
            )
        context, hosts = self._wiring.context, self._wiring.hosts
        if self._scenario.application:
            await_forwarding(context.layout, hosts)
        self._send(
            Ready(
                time.monotonic(),
                {node: each.pid for node, each in context.namespaces.items()},
                {node: each.pid for node, each in hosts.items()},
            )
        )
        housekeeping_s = 0.0
        while True:
            sources = self._sources()
            next_s = (
                min(housekeeping_s, self._playback.deadline_s) if self._playback else housekeeping_s
            )
            ready = wait([self._handle, *sources], max(next_s - time.monotonic(), 0))
            for descriptor, source in sources.items():
                if descriptor in ready:
                    source.receive()
            if self._handle in ready:
                answer(self._handle, self)
            if time.monotonic() >= housekeeping_s:
                housekeeping_s = time.monotonic() + _HOUSEKEEPING_S
                self._wiring.clock.ensure_running()
                self._write_captures()
                trim_log(sys.stderr.fileno())
                self._wiring.trim_logs()
                self._wiring.require_alive()
            if self._playback and not self._playback.advance():
                self._end(self._playback)

    def _sources(self) -> dict[int, _Source]:
        """Returns every source of events, by file descriptor."""
        sources: dict[int, _Source] = {
            worker.connection.fileno(): worker for worker in (self._agents, self._radio)
        }
        if controller := self._control.worker:
            sources[controller.connection.fileno()] = self._control
        for source in (self._wiring.customers, self._time_exceeded, self._route_monitor):
            if source:
                sources[source.fileno()] = source
        return sources

    def _write_captures(self) -> None:
        """Writes captured frames. They wait in the kernel until a run defines run time."""
        if self._capture and self._start_s is not None:
            self._capture.write(self._start_s)

    def _end(self, playback: Playback) -> None:
        self._playback = None
        real_time = self._agents.real_time and self._radio.real_time
        controller_late_s = self._control.lateness_s()
        ending = playback.end(
            self._agents.remote.take_lateness_s(),
            self._radio.remote.lateness_s(),
            real_time,
            self._control.lost or self._run_fault,
        )
        if ending.host and controller_late_s is not None:
            late_s = {**ending.host.late_s, "controller": controller_late_s}
            ending = replace(ending, host=replace(ending.host, late_s=late_s))
        if (switches := self._wiring.switches) and switches.controller_log:
            ending = replace(
                ending, controller_log=os.pread(switches.controller_log, 2 * MAX_LOG_BYTES, 0)
            )
        self._write_captures()
        self._send(ending)

    def play(self) -> None:
        if self._playback:
            raise BadInput("the scenario is already playing")
        if self._start_s is not None:
            self._radio.remote.restore(self._scripted)
            self._slow_sessions_after(_REPAIR_SHOWS_WITHIN_S)  # the user may have cut some links
        self._playback = Playback(self._wiring, self._scenario.duration_s, self._send)
        self._start_s, self._run_fault = self._playback.start_s, None
        self._send(Started(self._start_s))
        try:
            with self._recording_faults("starting the scenario"):
                self._begin(self._start_s)
        except Exception:
            self._playback.stop()  # traffic without its weather would pass for a result
            raise

    def _begin(self, start_s: float) -> None:
        radios, clear = self._radio.remote.status(), clear_sky_radios(self._scenario.network)
        # A link that the user has already changed is recorded as changing at the start.
        events: list[Event] = []
        for dlink, status in radios.items():
            events += status.events_since(clear[dlink], dlink, start_s)
        self._send(Events(events))
        self._agents.remote.take_lateness_s()
        self._control.begin(start_s)
        self._radio.remote.play(self._scenario.script, start_s)

    def stop(self) -> None:
        if self._playback:
            self._playback.stop()
            self._radio.remote.stop()

    def change(self, changes: list[Change]) -> None:
        with self._recording_faults("a change to a link"):
            if any(change.impairment for change in changes):
                self._wiring.clock.run_delay_clock()
            radio = self._radio.remote
            (radio.apply if self._playback else radio.override)(changes)

    def route_attached(self, node: str) -> None:
        self._wiring.customers.route_attached(node)

    def operate(self, service: str, command: str) -> None:
        with self._recording_faults("an operator's command"):
            self._agents.remote.operate(service, command)

    @contextmanager
    def _recording_faults(self, what: str) -> Iterator[None]:
        """Puts a command's failure into the run's verdict, since it may have been half done."""
        try:
            yield
        except BadInput:
            raise
        except Exception as error:
            self._run_fault = self._run_fault or f"{what} may have been only half done: {error}"
            raise

    @property
    def _run_time_s(self) -> float | None:
        return round(max(self._playback.time_s, 0), 3) if self._playback else None

    def snapshot(self) -> Snapshot:
        radios, agents = self._radio.remote.status(), self._agents.remote.status()
        return self._snapshots.snapshot(self._run_time_s, self._current_state(), radios, agents)

    def status(self) -> LabStatus:
        context, agents = self._wiring.context, self._agents.remote.status()
        radios = self._radio.remote.status()
        return LabStatus(
            scenario=self._scenario.name,
            scheme=self._scenario.scheme,
            datapath=Kind.OPENFLOW if self._wiring.switches else Kind.KERNEL,
            t=self._run_time_s,
            services=inspection.services(context, agents, self._current_state().connections),
            links=inspection.links(context, radios),
            nodes=inspection.nodes(context, agents),
            attached={},
            not_applied=[
                *unmanaged_queues(self._scenario.network, self._wiring.qdiscs.fq_codel),
                *missing_ipv6(IP_VERSIONS),
                *short_delays(impairments(radios, self._scenario.script)),
            ],
        )


def _inherit(path: Path, descriptor: int) -> Folder:
    """Takes the folder that the handle holds open, and hides it from the lab's programs."""
    os.set_inheritable(descriptor, False)
    return Folder(path, descriptor)


def main() -> None:
    handle = Connection(int(sys.argv[1]))
    os.set_inheritable(handle.fileno(), False)
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(max_files, 16384), max_files))
    try:
        blueprint: Blueprint = handle.recv()
        captures = blueprint.captures and _inherit(*blueprint.captures)
        Supervisor(handle, blueprint.scenario, blueprint.datapath, captures).serve()
    except (EOFError, ConnectionError):
        pass
    except (BadInput, MachineFault) as error:
        handle.send(Failure(str(error), isinstance(error, BadInput)))
    except Exception as error:
        traceback.print_exc()
        handle.send(Failure(f"the lab failed: {type(error).__name__}: {error}"))
    finally:
        os._exit(0)
