"""The simulator against the lab."""

import json
import random
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, acceptance_scenario, play
from benchmarks.labs import scenario as scenario_of
from testbed.scenario.bundled import bundled

# Every scheme and balancer belongs here except `ospf`, whose model has slower routers than FRR.
# A scenario that is not bundled is an acceptance scenario.
AGREEMENT = [
    ("fading-hop", "linear-protection", None),
    ("starter", "linear-protection", None),
    *(("e-band-city", name, None) for name in ("backup-phy", "ideal", "qmpr", "k-paths")),
    ("e-band-city", "ideal:balance=true", None),
    *(("rain-cell.yaml", name, None) for name in ("backup-nophy", "ecmp", "mpr")),
    ("hybrid-line.yaml", "hybrid", None),
    ("micro-loop.yaml", "ecmp", None),
    *(("recovery", name, None) for name in ("fast-reroute", "path-protection", "restoration")),
    ("fading-hop", "none", None),
    ("radio-hop.yaml", "linear-protection", "queue-growth"),
    ("radio-hop.yaml", "linear-protection", "measured"),
    ("fading-hop", "linear-protection", "queue-threshold"),
    ("rain-cell.yaml", "none", None),
    ("rain-cell.yaml", "linear-protection", "predictive"),
    ("apennine-storm.yaml", "none", None),
    ("apennine-storm.yaml", "linear-protection", "queue-growth"),
    ("apennine-storm.yaml", "linear-protection", "measured"),
    ("apennine-storm.yaml", "adaptive-te", None),
    ("apennine-storm.yaml", "linear-protection:mode=aps", None),
    ("rain-cell.yaml", "adaptive-te:predict=true", None),
    ("rain-cell.yaml", "ecmp:damped_metrics=true", None),
]

_RECOVERIES = [
    {"name": "linear-protection"},
    {"name": "linear-protection", "architecture": "1+1"},
    *({"name": name} for name in ("fast-reroute", "path-protection", "restoration", "ideal")),
    {"name": "ecmp", "reaction": "100ms"},
]


def agreement() -> Iterator[Figure]:
    """the share delivered when simulated, minus that on real packets"""
    for name, scheme, balancer in AGREEMENT:
        source = name if name in bundled() else acceptance_scenario(name)
        if not source:
            continue
        overrides = [f"scheme.balancer={balancer}"] if balancer else []
        scenario = testbed.load(source, scheme=scheme, overrides=overrides)
        live, simulated = play(scenario).delivered, testbed.simulate(scenario).delivered
        what = f"{scenario.name}, {balancer or scheme} (live {live:.6f})"
        yield Figure(what, round(simulated - live, 4), at_least=-0.02, at_most=0.02)


def _failure_on_a_delayed_ring(seed: int, scheme: dict[str, Any]) -> testbed.Scenario:
    """Returns a random ring, on which one link of a service's path goes down.

    The service sends a packet each millisecond both ways, and no two paths cost the same.
    """
    rng = random.Random(seed)
    nodes = [f"n{i}" for i in range(rng.randint(5, 8))]
    links = [
        {"between": [nodes[i - 1], node], "capacity": "100Mbit", "cost": 1000 + 2**i}
        | {"delay": f"{rng.choice([0, 5, 10, 20, 40])}ms"}
        for i, node in enumerate(nodes)
    ]
    rates = {"rate": "8Mbit", "reverse_rate": "8Mbit", "packet_size": 1000}
    content = {
        "network": {"nodes": nodes, "links": links},
        "traffic": [{"name": "data", "from": "n0", "to": "n3", **rates}],
        "scheme": scheme,
        "duration": "1.5s",
    }
    path = testbed.simulate(scenario_of(**content)).services["data"].paths[0]
    failure = {"at": "0.4s", "link": rng.choice(path.links), "state": "down"}
    return scenario_of(**content, events=[failure])


def delayed_gaps() -> Iterator[Figure]:
    """what a failure costs on links with delay, simulated against real packets"""
    gaps_ms, errors_ms, errors_packets = [], [], []
    for seed, scheme in enumerate(5 * _RECOVERIES):
        ring = _failure_on_a_delayed_ring(seed, scheme)
        both = (each.services["data"].streams for each in (play(ring), testbed.simulate(ring)))
        for live, simulated in zip(*both, strict=True):
            gaps_ms.append(live.longest_gap_ms or 0)
            errors_ms.append(abs((simulated.longest_gap_ms or 0) - gaps_ms[-1]))
            errors_packets.append(abs(simulated.lost_packets - live.lost_packets))
    yield Figure(f"the live gap, median of {len(gaps_ms)}", statistics.median(gaps_ms), "ms")
    for what, errors, unit in (("gap", errors_ms, "ms"), ("loss", errors_packets, "packets")):
        yield Figure(f"the difference in the {what}, median", statistics.median(errors), unit)
        yield Figure(f"the difference in the {what}, worst", max(errors), unit, at_most=10)


def saved_storms() -> Iterator[Figure]:
    """the same for the worst storm of 30 years, as `availability` saves it"""
    with tempfile.TemporaryDirectory() as folder:
        root, mine = Path(__file__).parents[1], Path(folder, "mine.yaml")
        _rainfade("import", root / "examples/links.csv", "-o", mine)
        for source in (root / "tests/data/cases/yearly-triangle.yaml", mine):
            out, schemes = Path(folder, source.stem), "none,linear-protection,ecmp"
            study = json.loads(
                _rainfade("availability", source, "--schemes", schemes, "--out", out, "--json")
            )
            for scheme in study["schemes"]:
                storm = scheme["storms"][0]
                live = play(testbed.load(out / storm["file"])).delivered
                what = f"{source.stem}, {scheme['scheme']} (live {live:.4f})"
                yield Figure(what, round(storm["simulated_delivered"] - live, 4), "", -0.02, 0.02)


def _rainfade(*arguments: object) -> bytes:
    command = [RAINFADE, *map(str, arguments)]
    return subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=600)
