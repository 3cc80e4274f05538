"""Silent cuts on a busy machine: linear protection, and beside it FRR's OSPF with BFD."""

import random
import statistics
from collections.abc import Iterator
from typing import Any

import psutil

from benchmarks.figures import Figure
from benchmarks.labs import busy_cpus, event, play, ring, scenario, service

CUTS, LENGTH_S = 100, 0.25

# 10 ms x 2 is the fastest that bfdd accepts. Every OSPF delay is set to 0.
_QUICKEST_BFDD = {"interval": "10ms", "multiplier": 2}
_QUICKEST_OSPF = {
    "name": "ospf",
    "bfd": _QUICKEST_BFDD,
    "timers": {"hello": "1s", "dead": "4s"}
    | dict.fromkeys(("spf_delay", "spf_hold", "min_ls_interval", "min_ls_arrival"), 0),
}


def gaps_ms(scheme: dict[str, Any], count: int, period_s: float, others: int = 0) -> list[float]:
    """Returns the gap in a 20 Mbit/s service at each cut that interrupts it.

    `others` is the number of idle services that share its path.
    """
    rng = random.Random(1)
    starts_s = [1 + period_s * i + rng.uniform(0, 0.05) for i in range(count)]
    events = [e for t in starts_s for e in (event(t, state="cut"), event(t + LENGTH_S, state="up"))]
    traffic = [service(f"idle-{i}", "1kbit", sender="none") for i in range(others)]
    traffic.append(service("probe", "20Mbit"))
    loaded = scenario(network=ring(), traffic=traffic, events=events, scheme=scheme)
    with busy_cpus(psutil.cpu_count(), loaded.duration_s + 60):
        outages = play(loaded).services["probe"].outages
    during = ([o.gap_ms for o in outages if t - 0.05 < o.t < t + LENGTH_S] for t in starts_s)
    return [max(gaps) for gaps in during if gaps]


def cuts() -> Iterator[Figure]:
    """the gap in 20 Mbit/s of traffic at each of 100 silent cuts, with every CPU busy"""
    protection = {"name": "linear-protection", "wait_to_restore": "100ms"}
    rainfade_ms = gaps_ms(protection, CUTS, 2)
    yield Figure(
        "linear protection at 3.3 ms x 3: cuts that met traffic", len(rainfade_ms), at_least=CUTS
    )
    yield Figure("    median", statistics.median(rainfade_ms), "ms", at_most=15)
    yield Figure("    worst", max(rainfade_ms), "ms", at_most=50)

    equal_timers_ms = gaps_ms(protection | {"bfd": _QUICKEST_BFDD}, CUTS // 2, 2)
    yield Figure(
        "the same at 10 ms x 2: cuts that met traffic", len(equal_timers_ms), at_least=CUTS // 2
    )
    yield Figure("    median", statistics.median(equal_timers_ms), "ms")
    yield Figure("    worst", max(equal_timers_ms), "ms")

    # A gap as long as the cut means that FRR had not yet recovered from the cut before.
    frr_ms = [gap for gap in gaps_ms(_QUICKEST_OSPF, CUTS // 2, 4) if gap < 0.95e3 * LENGTH_S]
    yield Figure(f"FRR at 10 ms x 2: cuts of {CUTS // 2} that it was ready for", len(frr_ms))
    yield Figure("    median", statistics.median(frr_ms), "ms")
    yield Figure("    worst", max(frr_ms), "ms")
    ratio = statistics.median(equal_timers_ms) / statistics.median(frr_ms)
    yield Figure("ratio of medians, with equal timers", ratio, at_most=1)
