"""Reservations for traffic that may split: two linear programs in each phase (section IV)."""

from collections.abc import Sequence

import numpy as np

from routing.commodities import Commodities, Floats
from routing.hybrid.model import Demand, Reservations, Shares, Spans, totals_bps, weighted_bps

_SLACK = 1 - 1e-9  # so that the second program has room for the first one's rounding
_SETTLED = 1e-6
_CHEAPEST = 1e-5  # the solver would take a cheaper hop for free, and might leave loops


def reserve(spans: Spans, demands: Sequence[Demand]) -> Reservations:
    protected = fair_then_most(spans, demands, spans.safe_bps)
    rest = [
        Demand(demand.src, demand.dst, demand.rate_bps - had_bps)
        if had_bps < (1 - _SETTLED) * demand.rate_bps
        else demand._replace(rate_bps=0)
        for demand, had_bps in zip(demands, totals_bps(protected).tolist(), strict=True)
    ]
    return Reservations(protected, fair_then_most(spans, rest, spans.residual_bps(protected)))


def fair_then_most(spans: Spans, demands: Sequence[Demand], capacity_bps: Floats) -> Shares:
    """The highest fairness, and at that the most throughput. A demand with no path gets nothing."""
    reachable = spans.reachable(demands, capacity_bps)
    served = [i for i, demand in enumerate(demands) if demand.rate_bps and reachable[i]]
    shares: Shares = [{} for _ in demands]
    if not served:
        return shares
    kept = [demands[i] for i in served]
    unit_bps = float(np.mean([demand.rate_bps for demand in kept]))
    rates = np.array([demand.rate_bps for demand in kept]) / unit_bps
    weighted, capacities = weighted_bps(kept) / unit_bps, capacity_bps / unit_bps
    commodities = Commodities(spans.finder, [(demand.src, demand.dst) for demand in kept])
    fairness = commodities.most_of_all(capacities, weighted)
    # This stands for the infinite cost of the paper's dummy links.
    worth = np.full(len(kept), 100.0 * len(spans.finder.index))
    least, costs = (
        _SLACK * fairness * weighted,
        np.maximum(spans.costs / spans.costs.max(), _CHEAPEST),
    )
    solution = commodities.most_in_all(capacities, least, rates, worth, costs)
    for i, paths in zip(served, commodities.decompose(*solution), strict=True):
        shares[i] = {path: rate * unit_bps for path, rate in paths.items()}
    return shares
