"""The paper's ways of making reservations, by name."""

import math
from collections.abc import Sequence
from typing import Literal

from routing.hybrid import splittable, water_filling
from routing.hybrid.model import Demand, Reservations, Shares, Spans
from routing.hybrid.unsplittable import Router, Rule
from topologies.network import Path

Routing = Literal["splittable", "sp", "wsp", "swp", "rollout", "first-come"]


def reserve(
    spans: Spans,
    demands: Sequence[Demand],
    routing: Routing,
    cost: str = "linear",
    time_limit_s: float = math.inf,
) -> tuple[Reservations, bool]:
    """With them comes whether the search was finished."""
    if routing == "splittable":
        return splittable.reserve(spans, demands), True
    if routing == "first-come":
        return _first_come(spans, demands), True
    rule: Rule = "swp" if routing == "rollout" else routing
    safe = spans.reachable(demands, spans.safe_bps)
    paths: dict[int, Path] = dict.fromkeys(range(len(demands)), ())
    finished = True
    for protectable, capacity_bps in ((True, spans.safe_bps), (False, spans.own_bps)):
        if numbers := [
            i for i, each in enumerate(safe) if each is protectable and demands[i].rate_bps
        ]:
            router = Router(spans, [demands[i] for i in numbers], capacity_bps)
            order = router.order
            if routing == "rollout" and protectable:
                order, finished = router.roll_out(cost, time_limit_s)
            paths |= zip(numbers, router.route(order, rule), strict=True)
    return water_filling.reserve(spans, demands, [paths[i] for i in sorted(paths)]), finished


def _first_come(spans: Spans, demands: Sequence[Demand]) -> Reservations:
    """The benchmark: it plans the optical side alone, and the radios back up whoever is first."""
    equals = [demand._replace(criticality=1) for demand in demands]
    left_bps = dict(zip(spans.dlinks, spans.safe_bps.tolist(), strict=True))
    protected: Shares = []
    unprotected: Shares = []
    for paths in splittable.fair_then_most(spans, equals, spans.own_bps):
        backed = {}
        for path, rate_bps in paths.items():
            backed[path] = min(rate_bps, *(left_bps[dlink] for dlink in path))
            for dlink in path:
                left_bps[dlink] -= backed[path]
        protected.append({path: bps for path, bps in backed.items() if bps})
        unprotected.append({p: bps - backed[p] for p, bps in paths.items() if bps > backed[p]})
    return Reservations(protected, unprotected)
