"""What a live lab needs of the machine, and whether this one has it."""

import ctypes
import os
import platform
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from datapath.frr import DAEMONS
from datapath.kinds import Kind
from datapath.libbpf import LIBRARY
from testbed.scenario.scenario import Scenario
from topologies.errors import BadInput, MachineFault, some, unknown
from traffic.services import Sender

_KERNEL = (5, 17)  # for bpf_loop()
_LABELS = 2**20
_PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "clang": "clang",
}


@dataclass(frozen=True)
class Finding:
    what: str
    ok: bool
    remedy: str
    needed: bool = True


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


def findings(
    iperf_needed: bool = False, openflow: bool = False, frr: bool = False
) -> Iterator[Finding]:
    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    recent = platform.system() == "Linux" and version >= _KERNEL
    yield Finding("Linux 5.17 or newer", recent, "use the VM that `vagrant up` makes")
    yield Finding("root", os.geteuid() == 0, "run it again with sudo")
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


def require_lab(scenario: Scenario, datapath: str) -> None:
    services, openflow = scenario.services, datapath == Kind.OPENFLOW
    if datapath not in list(Kind):
        raise BadInput(unknown("datapath", datapath, [kind.value for kind in Kind]))
    if scenario.lab_fault:
        raise BadInput(f"{scenario.lab_fault}; change it or `scale`, or use `simulate`")
    if openflow and (wires := [each.name for each in services if each.vlan]):
        raise BadInput(
            f"OpenFlow 1.3 cannot wrap Ethernet in a pseudowire, which {some(wires)} would need; "
            "remove `vlan`, or use --datapath kernel"
        )
    if openflow and any(each.reservations for each in scenario.state.connections.values()):
        raise BadInput(
            f"OpenFlow 1.3 cannot number frames or drop their copies, which {scenario.scheme} "
            "needs; use --datapath kernel"
        )
    state = scenario.state
    if openflow and (state.igp or state.supervision):
        raise BadInput(
            f"{scenario.scheme} needs nodes that act by themselves, which OpenFlow switches are "
            "not; use --datapath kernel"
        )
    if any(span.stop + len(services) > _LABELS for span in state.label_spans.values()):
        raise BadInput(
            f"{scenario.scheme} would need more labels than MPLS has; use fewer services"
        )
    iperf = any(each.sender in (Sender.IPERF3_TCP, Sender.IPERF3_UDP) for each in services)
    require_machine(iperf, openflow, bool(state.igp))


def require_machine(iperf: bool = False, openflow: bool = False, frr: bool = False) -> None:
    if lacking := [each for each in findings(iperf, openflow, frr) if each.needed and not each.ok]:
        raise MachineFault(
            "\n".join(f"a live lab needs {each.what}: {each.remedy}" for each in lacking)
        )
