"""A private Open vSwitch, in the lab's own namespaces, with a bridge for each node.

Its database and its daemons are separate from any that the host runs. It forwards in the kernel if
the module is available, and otherwise in user space. A veth pair, the patch, joins each port of a
node to that node's bridge.
"""

import ctypes
import os
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from pyroute2 import NetlinkError
from pyroute2.netlink.generic import GenericNetlinkSocket

from datapath.layout import Layout, is_plain
from datapath.logs import open_log
from datapath.openflow.user_file import LOG
from topologies.errors import MachineFault

CONTROLLER = "127.0.0.1", 6653
"""The controller's address, which is on the lab's own loopback interface."""

# Open vSwitch's tools look here by default. The lab's mount hides the host's folder.
_FOLDER = Path("/run/openvswitch")
_START_WITHIN_S = 120
_ANY_VERSION = ",".join(f"OpenFlow1{minor}" for minor in range(6))
_PIDFD_GETFD, _SO_RCVBUFFORCE, _SO_MEMINFO = 438, 33, 55
_BUFFER_BYTES = 2 << 20


def bridge_name(layout: Layout, node: str) -> str:
    return f"br-{node}" if is_plain(node) else f"br{layout.nodes[node]}"


def has_kernel_module() -> bool:
    """Returns whether the kernel module is usable. Asking for its netlink family loads it."""
    if os.environ.get("RAINFADE_OVS_IN_USER_SPACE"):
        return False
    with GenericNetlinkSocket() as netlink, suppress(NetlinkError):
        netlink.discovery("ovs_datapath")
        return True
    return False


def _run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, timeout=_START_WITHIN_S)
    if done.returncode:
        raise MachineFault(f"{command[0]} failed: {done.stderr.strip()}")


def mount_run_folder() -> None:
    """Mounts Open vSwitch's folder. Call it before making nodes, since each copies the mounts."""
    _FOLDER.mkdir(exist_ok=True)
    _run("mount", "--types", "tmpfs", "--options", "mode=700", "rainfade", str(_FOLDER))
    os.environ |= dict.fromkeys(("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR"), str(_FOLDER))


class Switches:
    """Open vSwitch's daemons. They need no stopping: they end with the lab's PID namespace."""

    def __init__(self, layout: Layout) -> None:
        self.in_kernel = has_kernel_module()
        self.logs = [open_log(_FOLDER / f"{name}.log") for name in ("ovsdb-server", "ovs-vswitchd")]
        self.controller_log = open_log(LOG) if layout.planned.routes.external else None
        self.logs += [self.controller_log] if self.controller_log else []
        quiet = ["--verbose=console:off", "--verbose=syslog:off", "--log-file", "--pidfile"]
        database, address = str(_FOLDER / "conf.db"), _FOLDER / "db.sock"
        _run("ovsdb-tool", "create", database)
        database_server = subprocess.Popen(
            ["ovsdb-server", database, f"--remote=punix:{address}", *quiet]
        )
        self._daemons = [database_server]
        self._await(address.exists)
        # ovs-vswitchd is not made real-time: under load it never sleeps, and Linux would then
        # throttle it for 50 ms of each second.
        self._daemons += [subprocess.Popen(["nice", "--adjustment=-20", "ovs-vswitchd", *quiet])]
        commands = [word for node in layout.nodes for word in self._bridge(layout, node)]
        with tempfile.TemporaryFile("w+") as errors:
            setting = subprocess.Popen(["ovs-vsctl", "init", *commands], stderr=errors)
            self._await(lambda: setting.poll() is not None)
            errors.seek(0)
            if (stderr := errors.read().strip()).count("Error") or setting.returncode:
                time.sleep(0.1)  # lets a dying daemon exit, so that the error names the real cause
                self.require_alive()
                raise MachineFault(f"ovs-vsctl failed: {stderr}")
        try:
            self._sockets = list(self._packet_sockets())
        finally:
            self.require_alive()
        for each in self._sockets:
            each.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)

    def require_alive(self) -> None:
        if any(each.poll() is not None for each in self._daemons):
            raise MachineFault("Open vSwitch died")

    def _await(self, is_done: Callable[[], bool]) -> None:
        until_s = time.monotonic() + _START_WITHIN_S
        while not is_done():
            self.require_alive()
            if time.monotonic() > until_s:
                raise MachineFault(f"Open vSwitch did not start within {_START_WITHIN_S} s")
            time.sleep(0.005)

    def _packet_sockets(self) -> Iterator[socket.socket]:
        """Yields duplicates of the sockets on which ovs-vswitchd receives in user space.

        Each holds only 90 frames unless it is enlarged, and the daemon does not count overflows.
        """
        lines = Path("/proc/net/packet").read_text().splitlines()[1:]
        wanted = {f"socket:[{line.split()[-1]}]" for line in lines}
        daemon = os.pidfd_open(self._daemons[-1].pid)
        for entry in Path(f"/proc/{self._daemons[-1].pid}/fd").iterdir():
            with suppress(OSError):
                if str(entry.readlink()) in wanted:
                    fd = ctypes.CDLL(None).syscall(_PIDFD_GETFD, daemon, int(entry.name), 0)
                    yield from [socket.socket(fileno=fd)] if fd >= 0 else []
        os.close(daemon)

    def drops(self) -> int:
        """Returns how many frames were dropped because ovs-vswitchd could not keep up."""
        infos = (each.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36) for each in self._sockets)
        return sum(struct.unpack("9I", info)[8] for info in infos)

    def _bridge(self, layout: Layout, node: str) -> list[str]:
        """Returns the ovs-vsctl arguments that create a node's bridge.

        With `fail_mode=secure`, a bridge keeps its flows when it loses the controller.
        """
        name, number = bridge_name(layout, node), layout.nodes[node]
        versions = _ANY_VERSION if layout.planned.routes.external else "OpenFlow13"
        commands = [
            f"add-br {name}",
            f'--id=@{name} create controller target="tcp:{CONTROLLER[0]}:{CONTROLLER[1]}" '
            "connection_mode=out-of-band max_backoff=1000 inactivity_probe=0",
            f"set bridge {name} controller=@{name} protocols={versions} fail_mode=secure "
            f"datapath_type={'system' if self.in_kernel else 'netdev'} "
            f"other_config:datapath-id={number + 1:016x}",
        ]
        for port, (owner, patch) in layout.patches.items():
            if owner == node:
                commands.append(f"add-port {name} {patch.far.name}")
                commands.append(f"set interface {patch.far.name} ofport_request={port.ifindex}")
        return [word for command in commands for word in ("--", *command.split())]
