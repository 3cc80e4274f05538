"""The sandbox: starts a supervisor in namespaces of its own, and runs commands inside them."""

import fcntl
import os
import socket
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from datapath.logs import log_tail
from testbed.lab.machine import search_path

_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
# A shell is process 1. It reaps orphans, and when the supervisor ends, so does the namespace.
_INIT = ["bash", "-c", '"$@"; exit', "rainfade-lab"]
_SPACES = {"net": "net", "mount": "mnt", "pid": "pid"}
_EXIT_WITHIN_S = 5.0
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}
if Path(sysconfig.get_path("stdlib"), "distutils", "version.py").exists():
    # Mininet imports distutils, and setuptools' copy of that takes over 0.1 s to load.
    _ENVIRONMENT["SETUPTOOLS_USE_DISTUTILS"] = "stdlib"


class Sandbox:
    def __init__(self, descriptors: Sequence[int] = ()) -> None:
        """The supervisor inherits the `descriptors`, under the same numbers."""
        ours, theirs = socket.socketpair()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        fcntl.fcntl(self._log, fcntl.F_SETFL, os.O_APPEND)  # `trim_log` needs appending writers
        # -P keeps the current folder, which may be anyone's, off root's import path.
        supervisor = [sys.executable, "-P", "-m", "testbed.lab", str(theirs.fileno())]
        with theirs:
            self._process = subprocess.Popen(
                [*_UNSHARE, *_INIT, *supervisor],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                pass_fds=[theirs.fileno(), *descriptors],
                env=os.environ | _ENVIRONMENT | {"PATH": search_path()},
                start_new_session=True,  # only the handle gets Ctrl-C, and it stops the lab cleanly
            )
        self.connection = Connection(ours.detach())

    @property
    def pid(self) -> int:
        return self._process.pid

    def proc_folder(self, shell_pid: int) -> Path:
        """Returns the folder, as this process can reach it, that /proc has for a lab's shell."""
        (init,) = psutil.Process(self.pid).children()
        return Path(f"/proc/{init.pid}/root/proc/{shell_pid}")

    def nsenter_prefix(self, shell_pid: int) -> list[str]:
        """Returns the prefix that runs a command in the namespaces of one of the lab's shells.

        Such a command ends with the lab.
        """
        shell = self.proc_folder(shell_pid)
        spaces = (f"--{kind}={shell}/ns/{name}" for kind, name in _SPACES.items())
        # Without --root, entering a mount namespace would leave any chroot that we are in.
        return ["nsenter", *spaces, f"--root={shell}/root", f"--wd={shell}/root"]

    def log(self) -> str:
        return log_tail(self._log.fileno()).decode(errors="replace").strip()

    def end(self) -> None:
        """Ends the lab, and waits until all its processes have exited."""
        with socket.socket(fileno=os.dup(self.connection.fileno())) as ours:
            ours.shutdown(socket.SHUT_WR)
        try:
            self._process.wait(_EXIT_WITHIN_S)
        except subprocess.TimeoutExpired:
            for init in psutil.Process(self.pid).children():
                init.kill()
            self._process.wait()

    def close(self) -> None:
        self.connection.close()
        self._log.close()
