"""Solves multi-commodity flow problems as sparse linear programs.

All demands that start at one node form one commodity. That reaches the same optimum as one
commodity per demand, with a much smaller program. If there are fewer destinations than sources, the
graph is reversed and demands are grouped by destination instead.

The variables are each commodity's flow on each directed link, followed by the rate delivered to
each demand. Hybrid's splittable reservations build on this.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from routing.paths import Floats, PathFinder
from topologies.network import Path

_EPSILON = 1e-9  # a rate this small counts as zero, once rates are scaled to about 1
_MAX_SIMPLEX_FLOWS = 5000


def _incidence(plus: Sequence[int], minus: Sequence[int], rows: int) -> sparse.csr_array:
    columns = np.tile(np.arange(len(plus)), 2)
    entries = np.repeat([1.0, -1.0], len(plus)), (np.concatenate([plus, minus]), columns)
    return sparse.csr_array(entries, shape=(rows, len(plus)))


class Commodities:
    def __init__(self, finder: PathFinder, pairs: Sequence[tuple[str, str]]) -> None:
        self._finder = finder
        self._backwards = len({dst for _, dst in pairs}) < len({src for src, _ in pairs})
        self._pairs = pairs = [(b, a) if self._backwards else (a, b) for a, b in pairs]
        self._heads, self._tails = (finder.heads, finder.tails)[:: -1 if self._backwards else 1]
        nodes, dlinks = len(finder.index), len(finder.network.directed_links)
        self._sources = {src: i for i, src in enumerate(dict.fromkeys(src for src, _ in pairs))}
        starts, ends = (
            [self._sources[pair[0]] * nodes + finder.index[pair[side]] for pair in pairs]
            for side in (0, 1)
        )
        carrying = _incidence(self._heads.tolist(), self._tails.tolist(), nodes)
        self._carrying = sparse.kron(sparse.eye_array(len(self._sources)), carrying)
        self._delivering = _incidence(starts, ends, len(self._sources) * nodes)
        self._loading = sparse.hstack([sparse.eye_array(dlinks)] * len(self._sources))

    def max_concurrent_flow(self, capacities: Floats, rates: Floats) -> float:
        """Returns the largest share of its rate, up to 1, that every demand can get at once."""
        together = sparse.csr_array((self._delivering @ rates)[:, None])
        return float(self._solve(capacities, together, 0, np.array([-1]), [[0, 1]])[1][0])

    def max_weighted_flow(
        self,
        capacities: Floats,
        min_rates: Floats,
        max_rates: Floats,
        values: Floats,
        dlink_costs: Floats | float = 1,
    ) -> tuple[Floats, Floats]:
        """Maximises the total `values` of the delivered rates, each within its bounds.

        Returns the flows by commodity and directed link, and the rate delivered to each demand.
        Crossing a link has a cost, so the flows take no needless detour and have no loop.
        """
        bounds = np.column_stack([min_rates, max_rates])
        return self._solve(capacities, self._delivering, dlink_costs, -values, bounds.tolist())

    def _solve(
        self,
        capacities: Floats,
        delivering: sparse.csr_array,
        dlink_costs: Floats | float,
        costs: Floats,
        bounds: list[list[float]],
    ) -> tuple[Floats, Floats]:
        flows = self._loading.shape[1]
        solution = linprog(
            np.concatenate([np.resize(dlink_costs, flows), costs]),
            A_ub=sparse.hstack([self._loading, sparse.csr_array((len(capacities), len(costs)))]),
            b_ub=capacities,
            A_eq=sparse.hstack([self._carrying, delivering]),
            b_eq=np.zeros(self._carrying.shape[0]),
            bounds=np.concatenate([np.tile([0, np.inf], (flows, 1)), bounds]),
            method="highs-ipm" if flows > _MAX_SIMPLEX_FLOWS else "highs-ds",
        )
        assert solution.success, solution.message
        return solution.x[:flows].reshape(len(self._sources), -1), solution.x[flows:]

    def decompose(self, flows: Floats, deliveries: Floats) -> list[dict[Path, float]]:
        """Returns each demand's paths and their rates, traced back along the largest flows."""
        finder, flows = self._finder, flows.copy()
        arriving = [np.flatnonzero(self._heads == i) for i in finder.index.values()]
        found = []
        for (src, dst), left in zip(self._pairs, deliveries.tolist(), strict=True):
            flow, paths = flows[self._sources[src]], dict[Path, float]()
            while left > _EPSILON:
                dlinks, node, rate = list[int](), finder.index[dst], left
                while node != finder.index[src] and rate > _EPSILON:
                    dlinks.insert(0, arriving[node][flow[arriving[node]].argmax()])
                    rate, node = min(rate, flow[dlinks[0]]), self._tails[dlinks[0]]
                if rate <= _EPSILON:  # the remainder is only the solver's rounding error
                    break
                flow[dlinks] -= rate
                left -= rate
                forwards = dlinks[::-1] if self._backwards else dlinks
                paths[tuple(finder.network.directed_links[i] for i in forwards)] = float(rate)
            found.append(paths)
        return found
