"""The shaper's accuracy and the label switch's speed, as iperf3 sees them."""

import json
import os
import statistics
import subprocess
import time
from collections.abc import Iterator
from itertools import pairwise

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import scenario, shell, use_plain_ip

# A full segment with TCP timestamps, in a frame with one label.
_PAYLOAD_SHARE = 1448 / 1518
_ROUNDS = 7


def _line(nodes: str, capacity: str) -> testbed.Scenario:
    links = [{"between": pair, "capacity": capacity, "queue": "1MB"} for pair in pairwise(nodes)]
    traffic = [{"name": "tcp", "from": nodes[0], "to": nodes[-1], "sender": "none"}]
    return scenario(
        network={"nodes": list(nodes), "links": links},
        traffic=traffic,
        scheme="none",
        duration="5min",
    )


def _received_mbit(lab: testbed.Lab, seconds: int) -> float:
    """Returns TCP's rate as the iperf3 server measures it, without the first and last second."""
    tcp = lab.show().services["tcp"]
    serve = ["iperf3", "--server", "--one-off", "--json"]
    with lab.popen(tcp.dst, serve, host=True, stdout=subprocess.PIPE) as server:
        for _ in range(100):
            if shell(lab, tcp.dst, "ss -Hltn", host=True):
                break
            time.sleep(0.05)
        # Use CUBIC whatever the host's default, since BBR drains the queue now and then by design.
        send = f"iperf3 --client {tcp.dst_address} --time {seconds + 1} --congestion cubic"
        shell(lab, tcp.src, send, host=True)
        intervals = json.loads(server.communicate(timeout=30)[0])["intervals"][1 : seconds + 1]
    sums = [each["sum"] for each in intervals]
    return sum(each["bytes"] for each in sums) * 8e-6 / sum(each["seconds"] for each in sums)


def _alternating(labs: dict[str, testbed.Lab], at_least: float) -> Iterator[Figure]:
    """Measures two labs in turn. Yields the Mbit/s of each, and the first's ratio to the second."""
    rounds = [[_received_mbit(lab, 2) for lab in labs.values()] for _ in range(_ROUNDS)]
    for i, name in enumerate(labs):
        yield Figure(name, statistics.median(each[i] for each in rounds), "Mbit/s")
    ratio = statistics.median(a / b for a, b in rounds)
    yield Figure(f"ratio, median of {_ROUNDS} alternating rounds", ratio, at_least=at_least)


def shaping() -> Iterator[Figure]:
    """TCP through a hop whose rate the radio has set, against the ideal"""
    with testbed.Lab(_line("ab", "10Gbit")) as lab:
        lab.play()  # there is no traffic or script, but playing turns on idle polling
        for mbit in (10, 30, 100, 300, 500, 1000):
            lab.link("a-b", capacity=f"{mbit}Mbit")
            lab.wait_for("rate", src="a", mbit=mbit)
            error = _received_mbit(lab, 10) / (mbit * _PAYLOAD_SHARE) - 1
            yield Figure(f"error at {mbit} Mbit/s", 100 * error, "%", at_least=-1, at_most=1)


def forwarding() -> Iterator[Figure]:
    """one TCP stream through three label switches, against plain IP on the same links"""
    with testbed.Lab(_line("abc", "100Gbit")) as mpls, testbed.Lab(_line("abc", "100Gbit")) as ip:
        use_plain_ip(ip)
        status = ip.show()
        dst_ip, src_ip = status.services["tcp"].dst_address, status.services["tcp"].src_address
        for i, link in enumerate(status.links.values()):
            for (node, interface), to, via in zip(
                link.interfaces.items(), (dst_ip, src_ip), (2, 1), strict=True
            ):
                shell(
                    ip,
                    node,
                    f"tc qdisc del dev {interface} clsact; ip route add {to} via 172.16.{i}.{via}",
                )
        yield from _alternating({"label switching": mpls, "plain IP forwarding": ip}, at_least=0.9)


def openflow() -> Iterator[Figure]:
    """one TCP stream through three label switches, in the kernel and in user-space Open vSwitch"""
    os.environ["RAINFADE_OVS_IN_USER_SPACE"] = "1"
    line = _line("abc", "100Gbit")
    with testbed.Lab(line) as kernel, testbed.Lab(line, datapath="openflow") as switch:
        yield from _alternating({"the kernel datapath": kernel, "Open vSwitch": switch}, at_least=4)
