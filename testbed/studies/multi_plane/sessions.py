"""The traffic of the MPR paper's section V-A, and the most of it that a network can carry."""

import math
import random
from itertools import permutations
from statistics import fmean
from typing import NamedTuple

import numpy as np

from routing.commodities import Commodities
from routing.paths import PathFinder
from topologies.access import GATEWAY
from topologies.network import Network
from traffic.classes import PROFILES, Application

SPAN_S = 12

Pair = tuple[str, str]


class Pattern(NamedTuple):
    """The shares of the sessions that go each way. Every aggregation router is equally likely."""

    internal: float
    uplink: float
    downlink: float


FROM_GATEWAY = Pattern(0, 0, 1)


def mixed(internal_percent: int) -> Pattern:
    """Returns the pattern whose external traffic is half uplink, which is our assumption."""
    internal = internal_percent / 100
    return Pattern(internal, (1 - internal) / 2, (1 - internal) / 2)


class Session(NamedTuple):
    start_s: float
    stop_s: float
    pair: Pair
    application: Application
    rate_bps: float


def aggregation_routers(network: Network) -> list[str]:
    return [node for node in network.nodes if node.startswith("ar")]


def max_flow_bps(network: Network, pattern: Pattern) -> float:
    """Returns the most traffic of the pattern that any routing carries in full.

    That is the maximum concurrent flow: traffic may split at any node, and need pass no gateway.
    """
    routers = aggregation_routers(network)
    kinds = (
        list(permutations(routers, 2)),
        [(router, GATEWAY) for router in routers],
        [(GATEWAY, router) for router in routers],
    )
    shares = {
        pair: share / len(pairs)
        for share, pairs in zip(pattern, kinds, strict=True)
        for pair in pairs
        if share
    }
    capacity_bps = np.array(list(network.clear_sky_bps.values()))
    total_bps = float(capacity_bps.sum())
    return total_bps * Commodities(PathFinder(network), list(shares)).max_concurrent_flow(
        capacity_bps / total_bps, np.array([*shares.values()])
    )


def draw_sessions(
    network: Network, pattern: Pattern, peak_bps: float, seed: int, bundle: int = 1
) -> list[Session]:
    """Returns sessions that add up to about `peak_bps`. Their arrival rate grows linearly.

    Each stands for `bundle` sessions of its class. With one seed, two patterns give the same
    sessions, except that some of them go another way.
    """
    rng, routers, sessions = random.Random(seed), aggregation_routers(network), []
    mean_bps = bundle * fmean(each.rate_bps for each in PROFILES.values())
    for _ in range(round(peak_bps / mean_bps)):
        a, b = rng.sample(routers, 2)
        (pair,) = rng.choices([(a, b), (a, GATEWAY), (GATEWAY, b)], pattern)
        start_s, application = SPAN_S * math.sqrt(rng.random()), rng.choice(list(PROFILES))
        profile = PROFILES[application]
        stop_s = start_s + rng.expovariate(1 / profile.mean_duration_s)
        sessions.append(Session(start_s, stop_s, pair, application, bundle * profile.rate_bps))
    return sorted(sessions)
