"""Every scheme side by side, for the table of docs/choosing.md."""

import json
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import testbed
from benchmarks.engineering import STORMS
from benchmarks.figures import Figure
from benchmarks.labs import RAINFADE, acceptance_scenario, event, play, ring, service
from routing.schemes import SCHEMES

VARIANTS = [
    "adaptive-te:predict=true",
    "linear-protection:mode=aps",
    "ideal:balance=true",
    "ecmp:damped_metrics=true",
    "ospf:damped_metrics=true",
    "ospf:preset=tuned:bfd={}",
]
_LONGEST_S, _RUNS = 70, 5


def _cut_on_a_ring(label: str, duration_s: float) -> testbed.Scenario:
    """The cut is of the link that the service's one flow takes."""
    content = {"version": 1, "network": ring(), "traffic": [service("probe", "20Mbit")]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cut.yaml")
        path.write_text(json.dumps(content | {"metric": "hops"}))
        planned = testbed.load(path, scheme=label)
        taken = max(planned.planned.path_shares(planned.services[0]), key=lambda each: each.share)
        events = [event(1, state="cut") | {"link": taken.path[1].link}]
        given = [f"events={json.dumps(events)}", f"duration={duration_s:.0f}s"]
        return testbed.load(path, scheme=label, overrides=given)


def _live_gap_ms(label: str, expected_s: float) -> float:
    live = play(_cut_on_a_ring(label, min(3 + 1.3 * expected_s, _LONGEST_S))).services["probe"]
    last = live.outages[-1]
    assert last.t + last.gap_ms / 1e3 < 2.5 + 1.3 * expected_s, "the run ended during the outage"
    return live.longest_gap_ms


def schemes() -> Iterator[Figure]:
    """two storms simulated at true speed, and a silent cut on real packets"""
    labels = [*SCHEMES.names(), *VARIANTS]
    for name, overrides in STORMS.items():
        if not (source := acceptance_scenario(name)):
            continue
        with tempfile.TemporaryDirectory() as folder:
            command = [RAINFADE, "compare", source, "--json", "--out", folder]
            command += ["--schemes", ",".join(labels), *(f"--set={each}" for each in overrides)]
            found = json.loads(
                subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=600)
            )
        yield Figure(f"{name}: the optimum loses", 100 * (1 - found["best_possible"]), "%")
        for each in found["schemes"]:
            lost = f"{each['scheme']} loses {100 * (1 - each['delivered']):.2f} %"
            yield Figure(f"    {lost}, and avoids", 100 * each["avoided"], "%")
    for label in labels:
        simulated = testbed.simulate(_cut_on_a_ring(label, _LONGEST_S)).services["probe"]
        if (gap_s := simulated.longest_gap_ms / 1e3) > _LONGEST_S - 2:
            print(f"  ({label} does not recover from a cut)")
            continue
        # A pause of the host can double a short gap, but means nothing to a long one.
        gaps_ms = [_live_gap_ms(label, gap_s) for _ in range(_RUNS if gap_s < 1 else 1)]
        what = f"{label}: the gap at a silent cut, median (worst {max(gaps_ms):.1f})"
        yield Figure(what, statistics.median(gaps_ms), "ms")
