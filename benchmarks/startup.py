"""Building and removing a lab, against stock Mininet; and how a lab's cost grows."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import play_in, scenario, service
from benchmarks.scale import memory_mb

# This script runs in namespaces of its own. `inited` stops Mininet raising the host's sysctls.
_MININET = """
import json, sys
from mininet.link import TCLink
from mininet.net import Mininet
Mininet.inited = True
net = Mininet(link=TCLink, controller=None)
links = json.load(sys.stdin)
for node in dict.fromkeys(end for link in links for end in link):
    net.addHost(node)
for link in links:
    net.addLink(*link, bw=100)
net.start()
net.stop()
"""

# The kernel frees namespaces in batches, after their processes have gone. A marker link vanishes
# with the batch that holds its peer, so when the second has gone every earlier batch is complete.
_AWAIT_FREEING = """
for round in 1 2; do
    unshare --net ip link add name peer type veth peer name marker netns $$
    while ip link show marker >/dev/null 2>&1; do sleep 0.005; done
done
"""


def _await_freeing() -> None:
    subprocess.run(["unshare", "--net", "sh", "-ec", _AWAIT_FREEING], check=True, timeout=60)


def _mesh(nodes: int, seconds: int = 1) -> testbed.Scenario:
    shape = {"shape": "waxman", "nodes": nodes, "links": 2 * nodes, "link": {"capacity": "100Mbit"}}
    traffic = [service("probe", "1Mbit") | {"from": "n1", "to": "n2"}]
    return scenario(network={"generate": shape}, traffic=traffic, duration=f"{seconds}s")


def _rainfade_s(mesh: testbed.Scenario) -> float:
    start_s = time.monotonic()
    with testbed.Lab(mesh):
        pass
    _await_freeing()
    return time.monotonic() - start_s


def _mininet_s(mesh: testbed.Scenario) -> float:
    links = json.dumps([link.ends for link in mesh.network.links.values()])
    private = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
    start_s = time.monotonic()
    command = [*private, sys.executable, "-c", _MININET]
    subprocess.run(command, input=links, text=True, capture_output=True, check=True, timeout=300)
    _await_freeing()
    return time.monotonic() - start_s


def _played(mesh: testbed.Scenario) -> tuple[float, float]:
    """Plays the mesh in a lab. Returns the seconds that it took, and the MB that it used."""
    start_s = time.monotonic()
    with testbed.Lab(mesh) as lab:
        assert play_in(lab).delivered == 1
        played_s, memory = time.monotonic() - start_s, memory_mb(psutil.Process())
    return played_s, memory


def startup() -> Iterator[Figure]:
    """100 nodes and 200 shaped links, until the kernel has freed them, against Mininet"""
    mesh, rounds = _mesh(100), []
    for _ in range(3):
        for measure in (_rainfade_s, _mininet_s):
            time.sleep(3)  # so that neither pays for what the other has left to the kernel
            rounds.append(measure(mesh))
    rainfade_s, mininet_s = statistics.median(rounds[::2]), statistics.median(rounds[1::2])
    yield Figure("Rainfade, with eBPF, priority queues and BFD; median of 3", rainfade_s, "s")
    yield Figure("Mininet", mininet_s, "s")
    yield Figure("ratio", mininet_s / rainfade_s, at_least=3)
    yield Figure("memory", _played(mesh)[1], "MB", at_most=1000)
    for what, small, large in (
        ("20 to 200 nodes", _mesh(20), _mesh(200)),
        ("4 to 40 s", _mesh(20, 4), _mesh(20, 40)),
    ):
        (small_s, small_mb), (large_s, large_mb) = _played(small), _played(large)
        yield Figure(f"{what}: time, to {large_s:.1f} s", large_s / small_s, "times", at_most=12)
        yield Figure(
            f"{what}: memory, to {large_mb:.0f} MB", large_mb / small_mb, "times", at_most=12
        )
