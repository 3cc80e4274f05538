"""What a live lab needs of the machine, and whether this one has it."""

import ctypes
import os
import platform
import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from datapath.frr import DAEMONS
from datapath.kinds import Kind
from datapath.libbpf import LIBRARY
from datapath.support import require_support
from testbed.lab.finding import Finding
from testbed.lab.privileges import privileges, real_time_budget
from testbed.results.not_applied import short_delays_of, unmanaged_queues
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault, some, unknown

_KERNEL = (5, 18)  # for bpf_xdp_load_bytes()
_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "clang": "clang",
}


def search_path() -> str:
    return os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"


def _install(package: str) -> str:
    return f"run `./lab setup`, or `sudo apt-get install --no-install-recommends {package}`"


def _tool(name: str, package: str, needed: bool = True) -> Finding:
    return Finding(name, bool(shutil.which(name, path=search_path())), _install(package), needed)


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _is_root_on_linux() -> bool:
    return os.geteuid() == 0 and platform.system() == "Linux"


def findings(
    iperf_needed: bool = False, openflow: bool = False, frr: bool = False
) -> Iterator[Finding]:
    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    recent = platform.system() == "Linux" and version >= _KERNEL
    yield Finding("Linux 5.18 or newer", recent, "use the VM that `vagrant up` makes")
    yield Finding("root", os.geteuid() == 0, "run it again with sudo")
    if _is_root_on_linux():
        yield from privileges(openflow, frr)
    for name, package in _PACKAGES.items():
        yield _tool(name, package)
    yield Finding("libbpf", _loads(LIBRARY), _install("libbpf1"))
    headers = Path("/usr/include/bpf/bpf_helpers.h").exists()
    yield Finding("libbpf's headers", headers, _install("libbpf-dev"))
    yield _tool("iperf3", "iperf3", iperf_needed)
    yield _tool("ovs-vswitchd", "openvswitch-switch", openflow)
    for daemon in ("zebra", "ospfd", "bfdd"):
        yield Finding(
            f"FRR's {daemon} in each node", (DAEMONS / daemon).exists(), _install("frr"), frr
        )


def _require_playable(scenario: Scenario, datapath: str) -> None:
    if scenario.lab_fault:
        raise BadInput(f"{scenario.lab_fault}; change it or `scale`, or use `simulate`")
    require_support(Kind(datapath), scenario.planned, scenario.scheme)
    if (lacking := _lacking_algorithms(scenario)) and not os.geteuid():
        known = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
        raise MachineFault(
            f"this kernel has no congestion control {some(lacking)}; it has {', '.join(known)}"
        )


def _lacking_algorithms(scenario: Scenario) -> list[str]:
    """Returns those that no socket can have. Asking for one loads its module, but only for root."""
    lacking = []
    for name in sorted({each.congestion_control or "" for each in scenario.services} - {""}):
        try:
            with socket.socket() as trial:
                trial.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except FileNotFoundError:
            lacking.append(name)
        except (PermissionError, AttributeError):  # it exists, or this is not Linux
            pass
    return lacking


def require_lab(scenario: Scenario, datapath: str) -> None:
    if datapath not in list(Kind):
        raise BadInput(unknown("datapath", datapath, [kind.value for kind in Kind]))
    _require_playable(scenario, datapath)
    programs = {service.sender.program for service in scenario.services}
    require_machine("iperf3" in programs, datapath == Kind.OPENFLOW, bool(scenario.planned.igp))


def not_applied(scenario: Scenario, datapath: str = Kind.KERNEL) -> Iterator[str]:
    """Yields what a lab on this machine would leave out of the scenario, or refuse it for."""
    if any(link.queue.fq_codel for link in scenario.network.links.values()):
        yield from unmanaged_queues(scenario.network, has_qdisc("fq_codel"))
    yield from short_delays_of(scenario)
    if _is_root_on_linux() and not (budget := real_time_budget()).ok:
        yield f"timings will depend on the host's other work without {budget.what}: {budget.remedy}"
    if os.geteuid() and (lacking := _lacking_algorithms(scenario)):
        yield f"this kernel has not loaded the congestion control {some(lacking)}, and may lack it"
    try:
        _require_playable(scenario, datapath)
    except (BadInput, MachineFault) as refusal:
        yield f"a lab would refuse this scenario: {refusal}"


def has_qdisc(kind: str) -> bool | None:
    """Tries the qdisc in a namespace of its own. Returns None if that cannot be done."""
    command = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid())]
    command += ["tc", "qdisc", "add", "dev", "lo", "root", kind]
    environment = os.environ | {"PATH": search_path()}
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=30, env=environment)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return False if "unknown" in done.stderr and not os.geteuid() else not done.returncode or None


def require_machine(iperf: bool = False, openflow: bool = False, frr: bool = False) -> None:
    if lacking := [each for each in findings(iperf, openflow, frr) if each.needed and not each.ok]:
        raise MachineFault(
            "\n".join(f"a live lab needs {each.what}: {each.remedy}" for each in lacking)
        )
