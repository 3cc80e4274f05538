"""Linear protection on random networks, on real packets, with several faults at once."""

import random
import statistics
from collections.abc import Iterator
from itertools import product
from typing import Any

from benchmarks.figures import Figure
from benchmarks.labs import play, scenario
from testbed.properties.random_scenarios import random_scenario

SCHEMES = [
    {"name": "linear-protection", "monitoring": monitoring, **options}
    for monitoring, options in product(
        ("per-lsp", "per-tunnel"), ({}, {"architecture": "1+1"}, {"mode": "aps"})
    )
]
NETWORKS = 24
FAULTS_S, REPAIR_S, END_S = 1, 1.6, 5.5
"""After the repair, BFD may take 2 s to come up, and the services then wait 1 s to restore."""

_RATES = {"rate": "400kbit", "reverse_rate": "400kbit", "packet_size": 100}  # one every 2 ms


def several_faults(seed: int, scheme: dict[str, Any]) -> dict[str, Any]:
    """Returns a ring with chords, on which up to three links fail within 0.2 s.

    On the larger rings, forty services have so much BFD that their OAM skips the shapers.
    """
    chance = random.Random(seed)
    network = random_scenario(chance, END_S)["network"]
    for link in network["links"]:
        link["capacity"] = "200Mbit"
    pairs = [chance.sample(network["nodes"], 2) for _ in range(6)]
    traffic = []
    for i in range(chance.choice([8, 40])):
        src, dst = chance.sample(chance.choice(pairs), 2)
        kind = {"sender": "iperf3-tcp", "rate": "4Mbit"} if i < 2 else _RATES
        pseudowire = {"vlan": i + 1} if chance.random() < 0.3 else {}
        ends = {"name": f"s{i}", "from": src, "to": dst}
        traffic.append(ends | kind | pseudowire | {"criticality": chance.randint(1, 3)})
    events = []
    for link in chance.sample(network["links"], chance.randint(1, 3)):
        fault = {"state": chance.choice(["cut", "cut", "down"]), "link": link["name"]}
        if fault["state"] == "cut" and chance.random() < 0.5:
            fault["from"] = chance.choice(link["between"])
        events.append(fault | {"at": f"{FAULTS_S + chance.choice([0, 0, 0.005, 0.2])}s"})
        events.append({"at": f"{REPAIR_S}s", "link": link["name"], "state": "up"})
    content = {"network": network, "traffic": traffic, "events": events}
    return content | {"scheme": scheme, "duration": f"{END_S}s"}


def random_faults() -> Iterator[Figure]:
    """1:1, 1+1 and APS mode, with and without tunnels, on random networks that lose 1 to 3 links"""
    gaps_ms, tcp_shares, disturbed, astray = [], [], 0, 0
    for seed in range(NETWORKS):
        content = several_faults(seed, SCHEMES[seed % len(SCHEMES)])
        failed = {each["link"] for each in content["events"]}
        results = play(scenario(**content))
        ended_on = {(e.service, e.node): e.path for e in results.events if e.kind == "switch"}
        astray += sum(path != "working" for path in ended_on.values())
        for each in results.services.values():
            hit = {path.role for path in each.paths if failed.intersection(path.links)}
            if len(hit) == len(each.paths):
                continue
            if each.tcp:
                tcp_shares.append(each.delivered)
            elif "working" in hit:
                gaps_ms += [stream.longest_gap_ms for stream in each.streams]
            else:
                disturbed += bool(each.switches or any(x.lost_packets for x in each.streams))
    yield Figure("streams that lost only their working path", len(gaps_ms), at_least=1)
    yield Figure("    gap, median", statistics.median(gaps_ms), "ms")
    yield Figure("    gap, worst", max(gaps_ms), "ms", at_most=50)
    yield Figure("services on a sound working path that moved or lost", disturbed, at_most=0)
    yield Figure("ends that had not returned when the run ended", astray, at_most=0)
    what = f"least share delivered by {len(tcp_shares)} TCP streams that kept a path"
    yield Figure(what, min(tcp_shares), at_least=0.95)
