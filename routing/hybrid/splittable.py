"""Reservations for traffic that may split: two linear programs in each phase (section IV)."""

from collections.abc import Sequence

import numpy as np

from routing.commodities import Commodities
from routing.hybrid.model import Demand, Reservations, Shares, Spans, totals_bps, weighted_bps
from routing.paths import Floats

_SLACK = 1 - 1e-9  # keeps the second program feasible despite the first one's rounding
_MET_TOLERANCE = 1e-6
_MIN_COST = 1e-5  # the solver would treat a lower link cost as zero, and might leave loops


def reserve(spans: Spans, demands: Sequence[Demand]) -> Reservations:
    protected = max_fairness_then_throughput(spans, demands, spans.protectable_bps)
    rest = [
        Demand(demand.src, demand.dst, demand.rate_bps - protected_bps)
        if protected_bps < (1 - _MET_TOLERANCE) * demand.rate_bps
        else demand._replace(rate_bps=0)
        for demand, protected_bps in zip(demands, totals_bps(protected).tolist(), strict=True)
    ]
    return Reservations(
        protected, max_fairness_then_throughput(spans, rest, spans.residual_bps(protected))
    )


def max_fairness_then_throughput(
    spans: Spans, demands: Sequence[Demand], capacity_bps: Floats
) -> Shares:
    """Returns the rates that maximise fairness, and then throughput at that fairness.

    A demand with no path gets nothing.
    """
    reachable = spans.reachable(demands, capacity_bps)
    served = [i for i, demand in enumerate(demands) if demand.rate_bps and reachable[i]]
    shares: Shares = [{} for _ in demands]
    if not served:
        return shares
    served_demands = [demands[i] for i in served]
    unit_bps = float(np.mean([demand.rate_bps for demand in served_demands]))
    rates = np.array([demand.rate_bps for demand in served_demands]) / unit_bps
    weighted, capacities = weighted_bps(served_demands) / unit_bps, capacity_bps / unit_bps
    commodities = Commodities(spans.finder, [(demand.src, demand.dst) for demand in served_demands])
    fairness = commodities.max_concurrent_flow(capacities, weighted)
    # A high value on delivery stands in for the infinite cost of the hybrid paper's dummy links.
    values = np.full(len(served_demands), 100.0 * len(spans.finder.index))
    min_rates = _SLACK * fairness * weighted
    costs = np.maximum(spans.costs / spans.costs.max(), _MIN_COST)
    solution = commodities.max_weighted_flow(capacities, min_rates, rates, values, costs)
    for i, paths in zip(served, commodities.decompose(*solution), strict=True):
        shares[i] = {path: rate * unit_bps for path, rate in paths.items()}
    return shares
