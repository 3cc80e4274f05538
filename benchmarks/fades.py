"""How the balancers respond to a fade."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

import testbed
from benchmarks.figures import Figure
from benchmarks.labs import SCENARIOS, acceptance_scenario, event, play, ring, scenario, service

FADES, FADE_PERIOD_S = 21, 2.5
BALANCERS = ("queue-growth", "queue-threshold", "measured")

_TRAFFIC = [service("video", "50Mbit", criticality=2), service("data", "30Mbit")]


def switchover() -> Iterator[Figure]:
    """a fade from 140 to 70 Mbit/s under 80 of load: the gap at the sinks, and the switch time"""
    starts_s = [1 + FADE_PERIOD_S * i for i in range(FADES)]
    events = [
        event(at_s + after_s, capacity=capacity)
        for at_s in starts_s
        for after_s, capacity in ((0, "70Mbit"), (0.4, "140Mbit"))
    ]
    for balancer in BALANCERS:
        scheme = {"name": "linear-protection", "balancer": balancer, "wait_to_restore": "100ms"}
        results = play(scenario(network=ring(), traffic=_TRAFFIC, events=events, scheme=scheme))
        switches_s = [e.t for e in results.events if e.kind == "switch" and e.path == "protection"]
        times_ms = [
            min((t - at_s for t in switches_s if t > at_s), default=99) * 1e3 for at_s in starts_s
        ]
        services = results.services.values()
        outages = [outage for each in services for outage in each.outages]
        gaps_ms = [
            max((o.gap_ms for o in outages if at_s - 0.05 < o.t < at_s + 0.4), default=0)
            for at_s in starts_s
        ]
        lost = sum(each.lost_packets for each in services)
        longest_ms = max(each.longest_gap_ms or 0 for each in services)
        yield Figure(f"{balancer}: packets lost in each fade", lost / FADES)
        yield Figure(f"    outage at the sinks, median of {FADES}", median(gaps_ms), "ms")
        yield Figure("    longest gap at the sinks, with loss or without", longest_ms, "ms")
        yield Figure(
            "    switch time by the agents' log, median", median(times_ms), "ms", at_most=35
        )
        yield Figure("    switch time by the agents' log, worst", max(times_ms), "ms")


def flicker() -> Iterator[Figure]:
    """the most switches of any service, when a link flaps 5 times a second for 10 s"""
    flaps = {"capacity": ("30Mbit", "140Mbit"), "state": ("cut", "up")}
    for balancer in BALANCERS:
        for key, values in flaps.items():
            events = [event(1 + i / 10, **{key: values[i % 2]}) for i in range(100)]
            scheme = {"name": "linear-protection", "balancer": balancer}
            results = play(scenario(network=ring(), traffic=_TRAFFIC, events=events, scheme=scheme))
            switches = max(each.switches for each in results.services.values())
            yield Figure(f"{balancer}, between {' and '.join(values)}", switches, at_most=3)


def storm() -> Iterator[Figure]:
    """the MPLS-TP thesis's fades, and the share delivered through the measured Apennine storm"""

    def played(source: Path, balancer: str) -> testbed.Results:
        return play(testbed.load(source, overrides=[f"scheme.balancer={balancer}"]))

    for balancer, at_most in (("queue-growth", float("inf")), ("measured", 0)):
        services = played(SCENARIOS / "radio-hop.yaml", balancer).services.values()
        yield Figure(
            f"radio-hop, {balancer}: packets lost",
            sum(s.lost_packets for s in services),
            at_most=at_most,
        )
    if not (apennines := acceptance_scenario("apennine-storm.yaml")):
        return
    unprotected = play(testbed.load(apennines, scheme="none"))
    yield Figure(
        "apennine-storm, no protection", unprotected.delivered, at_least=0.65, at_most=0.71
    )
    for balancer in ("queue-growth", "measured"):
        results = played(apennines, balancer)
        at_least = 0.82 if balancer == "measured" else -float("inf")
        yield Figure(f"apennine-storm, balancer {balancer}", results.delivered, at_least=at_least)
        yield Figure("    of the most critical service", results.services["mobile"].delivered)
