"""A lower bound on the capacity that rerouting needs to survive every single failure.

The bound is the optimum of a linear program with the failures and the tunnels of a `Sizer`. As
there, only core links count, and traffic that a failure does not hit stays on its shortest path.
The program relaxes the rest: a tunnel may split over any paths, capacity comes in any amount, and
the two directions of a link may pool theirs. Pooling gains nothing if the traffic is symmetric.

The variables are a flow for each failure, commodity and directed link, followed by the capacity of
each link. A flow is the mean of a tunnel's two directions, so either end can be called its source.
All the tunnels with one source form one commodity, which keeps the program small.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from routing.paths import Floats
from routing.recovery.dimensioning import Failure, Pair, Sizer


class _Flows(NamedTuple):
    """One failure's part of the program."""

    arriving: sparse.csr_array
    """Maps the flows to the net rate of each commodity that arrives at each node."""
    wanted_bps: Floats
    """What those net rates must be."""
    loading: sparse.csr_array
    """Maps the flows to the load of each link."""
    kept_bps: Floats
    """The load of each link apart from the flows."""


def least_capacity_bps(sizer: Sizer) -> float:
    """Returns a total capacity that no rerouting of the sizer's tunnels can undercut.

    Its costs must make edge routers a last resort for transit, as `without_edge_transit` does.
    """
    floor_bps = sizer.by_link(sizer.no_failure_bps)
    parts = [_flows(sizer, failure) for failure in sizer.reroutings() if failure.tunnels]
    if not parts:
        return float(floor_bps.sum())
    unit_bps, links = sizer.no_failure_bps.max(), len(floor_bps)
    arriving = sparse.block_diag([part.arriving for part in parts])
    loading = sparse.block_diag([part.loading for part in parts])
    rows, flows = arriving.shape
    least = np.concatenate([np.zeros(flows), floor_bps / unit_bps])
    solution = linprog(
        np.repeat([0, 1], [flows, links]),
        A_ub=sparse.hstack([loading, -sparse.vstack([sparse.eye_array(links)] * len(parts))]),
        b_ub=-np.concatenate([part.kept_bps for part in parts]) / unit_bps,
        A_eq=sparse.hstack([arriving, sparse.csr_array((rows, links))]),
        b_eq=np.concatenate([part.wanted_bps for part in parts]) / unit_bps,
        bounds=np.column_stack([least, np.full_like(least, np.inf)]),
        method="highs-ipm",
    )
    assert solution.success, solution.message
    return float(solution.fun * unit_bps)


def _flows(sizer: Sizer, failure: Failure) -> _Flows:
    finder, rates_bps = sizer.finder, defaultdict[Pair, float](float)
    for (a, b), load in failure.tunnels.items():
        rates_bps[min(a, b), max(a, b)] += sum(load) / 2
    commodities = dict(_by_source(rates_bps))
    wanted_bps = np.zeros((len(commodities), len(finder.index)))
    for row, (source, sinks) in zip(wanted_bps, commodities.items(), strict=True):
        row[[finder.index[sink] for sink in sinks]] = list(sinks.values())
        row[finder.index[source]] = -row.sum()
    # As under CSPF, a path crosses no more access links than it must. The search gives the links
    # that lead to each source, and flows take them the other way.
    access_hops = np.where(np.isfinite(failure.costs), ~sizer.in_core, np.inf)
    numbers, dlinks = np.nonzero(finder.on_shortest_paths(access_hops, list(commodities)))
    flows, first_rows = np.arange(len(dlinks)), numbers * len(finder.index)
    ends = np.concatenate([first_rows + finder.tails[dlinks], first_rows + finder.heads[dlinks]])
    return _Flows(
        sparse.csr_array(
            (np.repeat([1.0, -1.0], len(flows)), (ends, np.tile(flows, 2))),
            shape=(wanted_bps.size, len(flows)),
        ),
        wanted_bps.ravel(),
        sparse.csr_array(
            (1.0 * sizer.in_core[dlinks], (dlinks // 2, flows)),
            shape=(len(finder.network.links), len(flows)),
        ),
        (failure.kept_bps * sizer.in_core).reshape(-1, 2).mean(axis=1),
    )


def _by_source(rates_bps: dict[Pair, float]) -> Iterator[tuple[str, dict[str, float]]]:
    """Yields sources, each with its rate to each sink. The node in most pairs is taken first."""
    while rates_bps:
        ((source, _),) = Counter(node for pair in rates_bps for node in pair).most_common(1)
        own = {pair: bps for pair, bps in rates_bps.items() if source in pair}
        yield source, {b if a == source else a: bps for (a, b), bps in own.items()}
        rates_bps = {pair: bps for pair, bps in rates_bps.items() if pair not in own}
