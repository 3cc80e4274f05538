"""Flows that come and go at random: Poisson arrivals, with exponential holding times."""

import heapq
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from topologies.errors import BadInput

MAX_CONCURRENT_CALLS = 1024
MAX_CALLS = 200_000
_PORT_REUSE_S = 0.25  # a port rests this long, so admission can tell two calls apart


class Call(NamedTuple):
    start_s: float
    stop_s: float
    flow: int
    """The index of the service's 5-tuple that the call uses."""


@dataclass(frozen=True)
class Calls:
    rate_bps: float
    """The rate of each call."""
    flows: int
    each: tuple[Call, ...]


def arrivals(
    mean_calls: float, holding_s: float, start_s: float, stop_s: float, rng: random.Random
) -> Iterator[tuple[float, float]]:
    """Yields each call's start and stop, in order. The process begins in its steady state."""

    def exponential(mean: float) -> float:
        return -mean * math.log(1 - rng.random())  # random() alone is the same in every Python

    counted = 0.0
    while (counted := counted + exponential(1)) < mean_calls:
        yield start_s, min(start_s + exponential(holding_s), stop_s)
    while (start_s := start_s + exponential(holding_s / mean_calls)) < stop_s:
        yield start_s, min(start_s + exponential(holding_s), stop_s)


def draw_calls(
    mean_bps: float, call_bps: float, holding_s: float, start_s: float, stop_s: float, seed: str
) -> Calls:
    """Draws a service's calls. Each takes a free 5-tuple at random, like an ephemeral port."""
    mean_calls, rng = mean_bps / call_bps, random.Random(seed)
    if mean_calls * (1 + (stop_s - start_s) / holding_s) > MAX_CALLS:
        raise BadInput(f"that would make over {MAX_CALLS:,} calls")
    spans = list(arrivals(mean_calls, holding_s, start_s, stop_s, rng))
    busy = peak = 0
    for _, step in sorted([(a, 1) for a, _ in spans] + [(b + _PORT_REUSE_S, -1) for _, b in spans]):
        peak = max(peak, busy := busy + step)
    if peak > MAX_CONCURRENT_CALLS:
        raise BadInput(
            f"over {MAX_CONCURRENT_CALLS:,} calls would go on at once; make each one larger"
        )
    flows = 1 << max(peak - 1, 0).bit_length()
    free, taken, calls = list(range(flows)), list[tuple[float, int]](), []
    for begins_s, ends_s in spans:
        while taken and taken[0][0] <= begins_s:
            free.append(heapq.heappop(taken)[1])
        flow = free.pop(int(rng.random() * len(free)))
        heapq.heappush(taken, (ends_s + _PORT_REUSE_S, flow))
        calls.append(Call(begins_s, ends_s, flow))
    return Calls(call_bps, flows, tuple(calls))
