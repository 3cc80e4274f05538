"""The delay lines: how exact they are, what they carry, and what a lab without them pays."""

import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scipy.stats import binom

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, code_of, play, ring, scenario, service, shell

WITHOUT_DELAY_LINES = "7cad2f2"
"""The last commit that had no delay lines and no IPv6."""

_PINGS, _PINGS_FOR_LOSS = 500, 100_000
_ROUNDS = 9


def _quiet_lab(datapath: str) -> testbed.Lab:
    traffic = [service("data", "1Mbit", sender="none")]
    quiet = scenario(network=ring(), traffic=traffic, scheme="none", duration="10min")
    return testbed.Lab(quiet, datapath=datapath)


def _one_way_ms(lab: testbed.Lab) -> tuple[float, bool]:
    """Returns half of ping's mean round trip, and whether every reply came, and in order."""
    output = shell(lab, "west", f"ping -n -c{_PINGS} -i0.005 east", host=True)
    numbers = [int(each) for each in re.findall(r"icmp_seq=(\d+)", output)]
    return float(output.split("/")[-3]) / 2, numbers == [*range(1, _PINGS + 1)]


def accuracy() -> Iterator[Figure]:
    """ping over three links, of which one has delay or loss"""
    for datapath in ("kernel", "openflow"):
        with _quiet_lab(datapath) as lab:
            lab.play()  # there is no traffic or script, but playing turns on idle polling
            nodes_ms, _ = _one_way_ms(lab)
            yield Figure(f"{datapath}: one way with no delay", nodes_ms, "ms")
            for delay_ms in (1, 20, 300):
                lab.link("hop", delay=f"{delay_ms}ms")
                measured_ms, in_order = _one_way_ms(lab)
                allowed_ms = max(0.5, 0.02 * delay_ms)
                bounds = delay_ms - allowed_ms, delay_ms + allowed_ms
                yield Figure(f"{datapath}: one way with {delay_ms} ms", measured_ms, "ms", *bounds)
                yield Figure("  all replies came in order", in_order, at_least=1)
            lab.link("hop", delay="0s")
            lab.link("hop", src="hill", loss="1%")
            summary = shell(lab, "west", f"ping -nq -c{_PINGS_FOR_LOSS} -i0 -l20 east", host=True)
            lost = 1 - int(re.findall(r"(\d+) received", summary)[0]) / _PINGS_FOR_LOSS
            low, high = (n / _PINGS_FOR_LOSS for n in binom.interval(0.99, _PINGS_FOR_LOSS, 0.01))
            what = f"{datapath}: loss of 1 %, and its 99 % interval"
            yield Figure(what, 100 * lost, "%", 100 * low, 100 * high)


def under_load() -> Iterator[Figure]:
    """500 Mbit/s over a link of 20 ms for 30 s"""
    network = ring("1Gbit")
    network["links"][1]["delay"] = "20ms"
    traffic = [service("data", "500Mbit", packet_size=1500)]
    results = play(scenario(network=network, traffic=traffic, scheme="none", duration="30s"))
    data = results.services["data"]
    yield Figure("received", data.received_mbit, "Mbit/s", at_least=495)
    yield Figure(f"lost, of {data.sent_packets:,} packets", data.lost_packets, at_most=0)
    yield Figure("reordered", data.reordered_packets or 0, at_most=0)
    yield Figure("mean delay", data.mean_delay_ms or 0, "ms", 19.5, 20.5)


def _run(content: dict[str, Any], code: Path | None) -> tuple[float, float]:
    """Plays a scenario with today's code or that in a folder. Returns its goodput and its time."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text(json.dumps({"version": 1, **content}))
        start_s = time.monotonic()
        done = subprocess.run(
            [RAINFADE, "run", "s.yaml", "--json"],
            cwd=folder,
            env=os.environ | ({"PYTHONPATH": str(code)} if code else {}),
            capture_output=True,
            check=True,
            timeout=120,
        )
        return json.loads(done.stdout)["goodput_mbit"], time.monotonic() - start_s


def undelayed() -> Iterator[Figure]:
    """a lab with no delay, against the last commit without delay lines, in alternating rounds"""
    links = [
        {"between": list(ends), "capacity": "100Gbit", "queue": "1MB"} for ends in ("ab", "bc")
    ]
    line = {
        "network": {"nodes": list("abc"), "links": links},
        "traffic": [{"name": "tcp", "from": "a", "to": "c", "sender": "iperf3-tcp"}],
        "duration": "3s",
    }
    shape = {"shape": "waxman", "nodes": 100, "links": 200, "link": {"capacity": "100Mbit"}}
    mesh = {
        "network": {"generate": shape},
        "traffic": [service("probe", "1Mbit") | {"from": "n1", "to": "n2"}],
        "duration": "0.1s",
    }
    with code_of(WITHOUT_DELAY_LINES) as earlier:
        _run(mesh, earlier)  # this compiles its programs
        for scheme in ("none", "ecmp"):
            for what, content, column, bound in (
                ("one TCP stream, Mbit/s", line, 0, {"at_least": 0.95}),
                ("a run on 100 nodes, s", mesh, 1, {"at_most": 1.05}),
            ):
                rounds = [
                    [_run(content | {"scheme": scheme}, code)[column] for code in (None, earlier)]
                    for _ in range(_ROUNDS)
                ]
                now, before = map(statistics.median, zip(*rounds, strict=True))
                ratio = statistics.median(a / b for a, b in rounds)
                yield Figure(f"{scheme}: {what}: {now:.4g} over {before:.4g}", ratio, **bound)
