"""Agents run in forks of the supervisor, at real-time priority, so that it cannot delay them.

A `Worker` is the supervisor's end of one such process. The process loops: it lets its agent work,
sends the resulting events, and sleeps until the agent's deadline, its input or a call.
"""

import gc
import os
import select
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn, Protocol, TypeVar

from agents.events import Event
from datapath.real_time import make_real_time
from datapath.sockets import force_send_buffer
from testbed.lab.calls import DEADLINE_S, Peer, Reply, answer
from testbed.lab.messages import AgentMessage, Crash, Events, PluginOutput
from testbed.plugins.guard import Guard, PluginFault, Plugins
from testbed.plugins.log import PluginLog
from topologies.errors import BadInput, MachineFault


class Agent(Protocol):
    """What a worker runs. An agent that has a `fileno` is also woken when that is readable."""

    @property
    def deadline_s(self) -> float | None: ...

    def work(self) -> list[Event]: ...


A = TypeVar("A", bound=Agent)


class Worker(Peer[A]):
    def __init__(
        self,
        name: str,
        make: Callable[[], A],
        priority: int,
        plugins: Plugins,
        on_message: Callable[[AgentMessage], None],
        check_alive: Callable[[], None] = lambda: None,
    ) -> None:
        """Forks the agent and waits for it. `check_alive` raises if something it needs has died."""
        ours, theirs = socket.socketpair()
        force_send_buffer(theirs, 8 << 20)  # so that the agent never blocks on the supervisor
        self.pid = os.fork()
        if not self.pid:
            ours.close()
            _run(name, make, plugins, Connection(theirs.detach()))
        theirs.close()
        super().__init__(name, Connection(ours.detach()), on_message)
        until_s = time.monotonic() + DEADLINE_S
        while not self.connection.poll(0.1) and time.monotonic() < until_s:
            check_alive()
        check_alive()
        self.await_reply(1)
        self.real_time = make_real_time(self.pid, priority)


def _run(
    name: str, make: Callable[[], Agent], plugins: Plugins, supervisor: Connection
) -> NoReturn:
    log = PluginLog(time.monotonic)
    try:
        Path("/proc/self/comm").write_text(name.removeprefix("the ").replace(" ", "-"))
        with Guard(plugins, log):
            _serve(make, supervisor, log)
    except (EOFError, ConnectionError):
        pass
    except PluginFault as fault:
        with suppress(OSError):
            supervisor.send(PluginOutput(log.take(finish=True)))
            supervisor.send(Crash(PluginFault(str(fault))))
    except BaseException as error:
        traceback.print_exc()
        with suppress(OSError):
            supervisor.send(Crash(_died_of(name, error)))
    os._exit(1)


def _died_of(name: str, error: BaseException) -> MachineFault:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return MachineFault(f"{name} died of an unexpected {type(error).__name__} in {where} ({error})")


def _serve(make: Callable[[], Agent], supervisor: Connection, log: PluginLog) -> NoReturn:
    # Only select() wakes to the microsecond, and it takes only low descriptors.
    os.close(0)
    poller = select.epoll()
    try:
        agent = make()
    except (BadInput, MachineFault) as fault:
        if not isinstance(fault, PluginFault):
            supervisor.send(Reply.of(error=fault))
        raise
    poller.register(supervisor, select.EPOLLIN)
    if hasattr(agent, "fileno"):
        poller.register(agent.fileno(), select.EPOLLIN)
    gc.freeze()  # a full collection would otherwise stall the agent for tens of milliseconds
    supervisor.send(Reply.of())
    while True:
        if events := agent.work():
            supervisor.send(Events(events))
        if lines := log.take():
            supervisor.send(PluginOutput(lines))
        deadline_s = agent.deadline_s
        select.select([poller], [], [], deadline_s and max(deadline_s - time.monotonic(), 0))
        if any(fd == supervisor.fileno() for fd, _ in poller.poll(0)):
            answer(supervisor, agent)
