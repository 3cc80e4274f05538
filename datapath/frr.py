"""Runs FRRouting (FRR) in every node of a lab. FRR writes the nodes' routing tables itself.

The daemons start with short timers. Once OSPF has converged on the planned routes, the scheme's own
timers replace those. `frr_config` supplies both configurations.

Each node mounts private folders over those of the host's FRR. So plain `vtysh` in a node reaches
that node's daemons, and they cannot affect the host's.

Within those folders every file has its usual path, because the AppArmor profiles that Ubuntu ships
for ospfd and bfdd allow no other.
"""

import json
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from datapath import frr_config
from datapath.layout import Layout
from datapath.logs import open_log
from datapath.netns import Namespace
from datapath.real_time import AGENT_PRIORITY, make_real_time
from routing.forwarding.igp import Igp
from topologies.errors import MachineFault, some
from topologies.network import DirectedLink

DAEMONS = Path("/usr/lib/frr")

# Only newer versions of FRR have /var/lib/frr, where ospfd keeps its state.
_PRIVATE_FOLDERS = """
mkdir -p /run/frr /var/log/frr
for folder in /etc/frr /run/frr /var/log/frr /var/tmp $(ls -d /var/lib/frr 2>/dev/null); do
    mount -t tmpfs -o mode=1777 rainfade $folder
done
touch /etc/frr/vtysh.conf
"""
MOUNT_PRIVATE_FOLDERS = ["sh", "-ec", _PRIVATE_FOLDERS]
"""The command that hides the host's FRR from the node in which it runs."""

_CONFIG, _VTY, _LOG = "/etc/frr/{}.conf", "/run/frr/{}.vty", "/var/log/frr/{}.log"
_CONVERGE_WITHIN_S = 90.0
_LOG_LINES = 5
_DEFAULT_MEMBERSHIPS, _DEFAULT_OPTMEM_BYTES = 20, 131_072
_MEMBERSHIP_BYTES = 64


def _socket_limits(ports: int) -> dict[str, int]:
    """Returns the sysctls that let ospfd join AllSPFRouters on every port through one socket.

    On older kernels a namespace has no `optmem_max` of its own, and the host's applies.
    """
    return {
        "ipv4/igmp_max_memberships": _DEFAULT_MEMBERSHIPS + ports,
        "core/optmem_max": _DEFAULT_OPTMEM_BYTES + ports * _MEMBERSHIP_BYTES,
    }


class Frr:
    """The FRR daemons of all nodes. They need no stopping: they end with the PID namespace."""

    def __init__(self, layout: Layout, igp: Igp, nodes: Mapping[str, Namespace]) -> None:
        self._layout = layout
        self._igp = igp
        self._nodes = nodes
        self._costs = dict(igp.costs)
        self._daemons: dict[tuple[str, str], subprocess.Popen[bytes]] = {}
        self.logs: list[int] = []
        configs = {node: frr_config.initial_configs(layout, node, igp) for node in nodes}
        for node, namespace in nodes.items():
            namespace.configure(_socket_limits(len(layout.network.outgoing[node])))
            self._run(node, MOUNT_PRIVATE_FOLDERS)
        # Daemons start in order, since one that cannot reach its predecessor waits 1 s to retry.
        for daemon in next(iter(configs.values())):
            for node in nodes:
                self._start(node, daemon, configs[node][daemon])
            self._await(f"start {daemon}", lambda n, d=daemon: self._file(n, _VTY, d).exists())  # type: ignore[misc]
        self._await("form its adjacencies", self._is_adjacent)
        self._await("find the planned routes", self._has_routes)
        if igp.bfd:
            self._await("bring BFD up", self._has_bfd)
        for node in nodes:
            self._configure(node, frr_config.timer_commands(layout, node, igp))

    def _inside(self, node: str) -> list[str]:
        return [
            "nsenter",
            f"--target={self._nodes[node].pid}",
            "--net",
            "--mount",
            "--root",
            "--wd",
        ]

    def _file(self, node: str, pattern: str, daemon: str) -> Path:
        return Path(f"/proc/{self._nodes[node].pid}/root{pattern.format(daemon)}")

    def _start(self, node: str, daemon: str, config: str) -> None:
        self._file(node, _CONFIG, daemon).write_text(config)
        self._file(node, _CONFIG, daemon).chmod(0o644)
        command = [str(DAEMONS / daemon), "--config_file", _CONFIG.format(daemon)]
        command += ["--vty_port", "0", "--log", "stdout", "--log-level", "informational"]
        self.logs.append(open_log(path := self._file(node, _LOG, daemon)))
        # AppArmor lets a daemon only write its log, and takes away a descriptor that can read it.
        with path.open("ab") as log:
            self._daemons[node, daemon] = subprocess.Popen(
                [*self._inside(node), "nice", "--adjustment=-20", *command], stdout=log, stderr=log
            )
        if daemon == "bfdd":
            make_real_time(self._daemons[node, daemon].pid, AGENT_PRIORITY)

    def _run(self, node: str, command: list[str]) -> str:
        done = subprocess.run(
            [*self._inside(node), *command], capture_output=True, text=True, timeout=60
        )
        if done.returncode:
            raise MachineFault(
                f"{command[0]} failed at {node}: {(done.stderr or done.stdout).strip()}"
            )
        return done.stdout

    def _configure(self, node: str, lines: Iterable[str]) -> None:
        words = (word for line in ("configure", *lines) for word in ("-c", line))
        self._run(node, ["vtysh", "--daemon", "ospfd", *words])

    def _await(self, what: str, is_done: Callable[[str], bool]) -> None:
        waiting, until_s = list(self._nodes), time.monotonic() + _CONVERGE_WITHIN_S
        while waiting:
            self.require_alive()
            if time.monotonic() > until_s:
                raise MachineFault(f"FRR did not {what} at {some(waiting)}")
            try:
                waiting = [node for node in waiting if not is_done(node)]
            except MachineFault:
                self.require_alive()  # a dead daemon is the likely cause, and a clearer error
                raise
            time.sleep(0.05 * bool(waiting))

    def _is_adjacent(self, node: str) -> bool:
        output = self._run(node, ["vtysh", "--daemon", "ospfd", "-c", "show ip ospf neighbor"])
        return output.count("Full/") == len(self._layout.network.outgoing[node])

    def _has_bfd(self, node: str) -> bool:
        output = self._run(node, ["vtysh", "--daemon", "bfdd", "-c", "show bfd peers json"])
        up = [peer for peer in json.loads(output) if peer["status"] == "up"]
        return len(up) == len(self._layout.network.outgoing[node])

    def _has_routes(self, node: str) -> bool:
        layout = self._layout
        found = {
            route["dst"]: {next_hop.get("dev") for next_hop in route.get("nexthops", [route])}
            for route in json.loads(self._run(node, ["ip", "-json", "route"]))
        }
        island = next(each for each in layout.network.islands if node in each)
        return all(str(layout.prefixes[site]) in found for site in island) and all(
            found.get(str(layout.prefixes[dst])) == {layout.ports[out].name for out in tree[node]}
            for dst, tree in layout.planned.routes.planes[0].items()
            if node in tree
        )

    def require_alive(self) -> None:
        for (node, daemon), process in self._daemons.items():
            if process.poll() is not None:
                log = self._file(node, _LOG, daemon).read_text(errors="replace").splitlines()
                last = "".join(f"\n  {line}" for line in log[-_LOG_LINES:]) or " nothing"
                raise MachineFault(f"FRR's {daemon} died at {node}. It last logged:{last}")

    def set_costs(self, costs: Mapping[DirectedLink, int]) -> None:
        for node, dlinks in self._layout.network.outgoing.items():
            changed = {each: costs[each] for each in dlinks if costs[each] != self._costs[each]}
            if changed:
                self._configure(node, frr_config.cost_commands(self._layout, changed))
        self._costs = dict(costs)
