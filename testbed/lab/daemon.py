"""The lab daemon, which keeps a lab up between commands.

`up` forks a detached process that holds the `Lab` and listens on a Unix socket named after it.
Later commands `connect` to that socket, and call the methods of `LabDaemon`. The daemon serves one
call at a time, and only to root.
"""

import fcntl
import os
import re
import signal
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from testbed.lab.calls import Call, Peer, Reply, Stub, answer, unexpected
from testbed.lab.handle import Lab
from testbed.lab.machine import require_lab
from testbed.results.summary import Outcome
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault, unknown

SOCKETS = Path("/run/rainfade")

_START_WITHIN_S = 660.0
_CALL_WITHIN_S = 5
"""How long a client may keep the others waiting, as it sends its call or takes its reply."""
_ACCEPT_AGAIN_S = 0.05


def _path(name: str) -> Path:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise BadInput(
            f"{name!r} cannot name a lab; use up to 64 of a-z, A-Z, 0-9, '_', '-' and '.'"
        )
    return SOCKETS / f"{name}.sock"


@contextmanager
def _registry() -> Iterator[None]:
    """Locks the folder of sockets, so that two commands cannot both claim or remove a name."""
    if os.geteuid():
        raise MachineFault("only root can reach a lab: run it again with sudo")
    SOCKETS.mkdir(mode=0o700, exist_ok=True)
    folder = os.open(SOCKETS, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _connect(path: Path) -> Connection | None:
    """Connects to a lab daemon. If none listens, removes its stale socket and returns None."""
    with socket.socket(socket.AF_UNIX) as client:
        try:
            client.connect(str(path))
        except (FileNotFoundError, ConnectionRefusedError):
            path.unlink(missing_ok=True)
            return None
        return Connection(client.detach())


def names() -> list[str]:
    with _registry():
        return [path.stem for path in sorted(SOCKETS.glob("*.sock")) if _connect(path)]


def connect(name: str) -> "LabDaemon":
    """Returns a stub of the named lab's daemon. Each call on it opens a connection of its own."""

    def send(call: Call) -> Any:
        with _registry():
            connection = _connect(_path(name))
        if not connection:
            raise BadInput(unknown("lab", name, names()))
        with connection:
            return Peer[LabDaemon](f"the lab {name}", connection, deadline_s=120).call(call)

    return Stub[LabDaemon](send).remote


def up(scenario: Scenario, name: str, datapath: str) -> None:
    path = _path(name)
    require_lab(scenario, datapath)
    with socket.socket(socket.AF_UNIX) as listener:
        with _registry():
            if _connect(path):
                raise BadInput(f"the lab {name} is already up; `rainfade down {name}` ends it")
            listener.bind(str(path))
            path.chmod(0o600)
            listener.listen(64)
        ours, theirs = socket.socketpair()
        if not (child := os.fork()):
            ours.close()
            _daemonise(
                Lab(scenario, datapath=datapath), listener, path, Connection(theirs.detach())
            )
    theirs.close()
    os.waitpid(child, 0)
    with Connection(ours.detach()) as connection:
        Peer[LabDaemon](f"the lab {name}", connection).await_reply(_START_WITHIN_S)


class LabDaemon:
    """The methods that a client can call on a lab daemon."""

    def __init__(self, lab: Lab, path: Path) -> None:
        self._lab = lab
        self._path = path
        self.is_up = True
        self._unsaved = False
        self.show, self.protect, self.link = lab.show, lab.protect, lab.link
        self.nsenter_prefix, self.progress = lab.nsenter_prefix, lab.progress
        self.attach, self.detach = lab.attach, lab.detach
        self.snapshot, self.change = lab.snapshot, lab.change

    def scenario(self) -> Scenario:
        return self._lab.scenario

    def play(self) -> None:
        self._lab.play()
        self._unsaved = True

    def saved(self) -> None:
        self._unsaved = False

    def finish(self, even_if_saved: bool = False) -> Outcome | None:
        """Stops the scenario if it is playing, and returns its results if there are any to save."""
        if not (self._unsaved or (even_if_saved and self._lab.has_played)):
            return None
        with suppress(MachineFault):  # the results record the fault
            self._lab.stop()
        return self._lab.outcome()

    def down(self) -> None:
        self._lab.__exit__()
        self._path.unlink(missing_ok=True)
        self.is_up = False


def _daemonise(lab: Lab, listener: socket.socket, path: Path, starter: Connection) -> NoReturn:
    daemon = None
    try:
        os.setsid()
        if os.fork():
            os._exit(0)
        os.chdir("/")
        nothing = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nothing, stream)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        with lab:
            daemon = LabDaemon(lab, path)
            with starter:
                starter.send(Reply.of())  # fails if `up` was interrupted, and then the lab goes too
            while daemon.is_up:
                _serve(listener, daemon)
    except (BadInput, MachineFault) as error:
        starter.send(Reply.of(error=error))
    except Exception as error:
        starter.send(Reply.of(error=unexpected(error, "starting the lab")))
    finally:
        if not daemon or daemon.is_up:
            path.unlink(missing_ok=True)
        os._exit(0)


def _serve(listener: socket.socket, daemon: LabDaemon) -> None:
    """Serves the next client. One that stalls, leaves or sends garbage loses only its own call."""
    try:
        client, _ = listener.accept()
    except OSError:  # the host may be short of descriptors or memory for a while
        time.sleep(_ACCEPT_AGAIN_S)
        return
    with client, suppress(EOFError, OSError, OverflowError, MemoryError):
        credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        _, uid, _ = struct.unpack("3i", credentials)
        for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
            client.setsockopt(socket.SOL_SOCKET, option, struct.pack("2l", _CALL_WITHIN_S, 0))
        if uid == 0:
            with Connection(client.detach()) as connection:
                answer(connection, daemon)
