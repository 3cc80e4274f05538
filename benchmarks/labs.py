"""Builds the scenarios that benchmarks share, and plays them in labs."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import testbed

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
SCENARIOS = ROOT / "tests/data/scenarios"
RAINFADE = str(Path(sys.executable).with_name("rainfade"))


def are_present(*paths: Path) -> bool:
    """Returns whether all these files of outside data exist. If one does not, it prints that."""
    if absent := [path for path in paths if not path.exists()]:
        print(f"  (what needs {absent[0]} is left out; docs/data.md says how to get it)")
    return not absent


def acceptance_scenario(name: str) -> Path | None:
    """Returns the scenario's file, or None if it plays outside data that is absent."""
    if name != "apennine-storm.yaml":
        return SCENARIOS / name
    path = SHARED / "scenarios" / name
    return path if are_present(path) else None


def scenario(**content: Any) -> testbed.Scenario:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "benchmark.yaml")
        path.write_text(json.dumps({"version": 1, **content}))
        return testbed.load(path)


def ring(hop: str = "140Mbit") -> dict[str, Any]:
    """Returns the ring of `radio-hop`: a path of three links with the radio hop, and one of two."""
    return {
        "nodes": ["west", "hill", "ridge", "east", "valley"],
        "links": [
            {"between": ["west", "hill"], "capacity": "1Gbit"},
            {"between": ["hill", "ridge"], "capacity": hop, "name": "hop"},
            {"between": ["ridge", "east"], "capacity": "1Gbit"},
            {"between": ["west", "valley"], "capacity": "1Gbit", "cost": 10},
            {"between": ["valley", "east"], "capacity": "1Gbit"},
        ],
    }


def service(name: str, rate: str, **more: Any) -> dict[str, Any]:
    return {"name": name, "from": "west", "to": "east", "rate": rate, **more}


def event(at_s: float, **change: str) -> dict[str, str]:
    return {"at": f"{at_s:.4f}s", "link": "hop", **change}


def play(what: testbed.Scenario) -> testbed.Results:
    with testbed.Lab(what) as lab:
        return play_in(lab)


def play_in(lab: testbed.Lab) -> testbed.Results:
    lab.play()
    results = lab.wait(lab.scenario.duration_s + 60)
    for warning in results.fidelity.warnings:
        print(f"  (fidelity: {warning})")
    return results


def shell(lab: testbed.Lab, node: str, script: str, host: bool = False) -> str:
    done = lab.exec(node, ["sh", "-ec", script], host=host)
    assert done.returncode == 0, done.stderr
    return done.stdout


def use_plain_ip(lab: testbed.Lab) -> None:
    """Gives every link a /30, and hands the customers' packets to the nodes' own IP stacks."""
    status = lab.show()
    for node in status.nodes:
        shell(lab, node, "sysctl -w net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0")
    for i, link in enumerate(status.links.values()):
        for host, (node, interface) in enumerate(link.interfaces.items(), start=1):
            shell(lab, node, f"ip address add 172.16.{i}.{host}/30 dev {interface}")
    (only,) = status.services.values()
    for node, address in ((only.src, only.src_address), (only.dst, only.dst_address)):
        mac = json.loads(shell(lab, node, "ip -json link show eth0", host=True))[0]["address"]
        node_address = IPv4Address(int(IPv4Address(address)) ^ 1)
        shell(
            lab,
            node,
            f"tc qdisc del dev customer clsact; ip address add {node_address}/31 dev customer;"
            f"ip neighbour add {address} lladdr {mac} dev customer",
        )


@contextmanager
def busy_cpus(count: int, seconds: float) -> Iterator[None]:
    spin = f"import time\nend = time.monotonic() + {seconds}\nwhile time.monotonic() < end: pass"
    with ExitStack() as stack:
        for _ in range(count):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill)
        yield


@contextmanager
def code_of(commit: str) -> Iterator[Path]:
    """Yields a folder with an earlier commit's code, which runs on today's dependencies."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit], timeout=60)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True, timeout=60)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True, timeout=120)
        yield Path(folder)
