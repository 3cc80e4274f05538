"""Multi-commodity flow as sparse linear programs, in which all that leaves a node is one commodity.

That loses nothing against a commodity for each demand, and is smaller by the demands a node has.
Where there are fewer destinations than sources, all is reckoned backwards from those instead.
The variables are each commodity's flow on each hop, and then what each demand is delivered.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from routing.paths import PathFinder
from topologies.network import Path

Floats = NDArray[np.float64]

_NOTHING = 1e-9  # of rates that have been scaled to about 1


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

    def most_of_all(self, capacities: Floats, rates: Floats) -> float:
        """The greatest share of their rates, up to 1, that all demands can have at once."""
        together = sparse.csr_array((self._delivering @ rates)[:, None])
        return float(self._solve(capacities, together, 0, np.array([-1]), [[0, 1]])[1][0])

    def most_in_all(
        self,
        capacities: Floats,
        least: Floats,
        most: Floats,
        worth: Floats,
        dlink_costs: Floats | float = 1,
    ) -> tuple[Floats, Floats]:
        """The flows by commodity and hop, and the deliveries, that are worth most.

        Each hop that a unit crosses has a cost, so the flows take no detour and have no loop.
        """
        bounds = np.column_stack([least, most])
        return self._solve(capacities, self._delivering, dlink_costs, -worth, bounds.tolist())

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
            method="highs-ipm" if flows > 5000 else "highs-ds",
        )
        assert solution.success, solution.message
        return solution.x[:flows].reshape(len(self._sources), -1), solution.x[flows:]

    def decompose(self, flows: Floats, deliveries: Floats) -> list[dict[Path, float]]:
        """Each demand's paths, found backwards from its end along the greatest flows."""
        finder, flows = self._finder, flows.copy()
        arriving = [np.flatnonzero(self._heads == i) for i in finder.index.values()]
        found = []
        for (src, dst), left in zip(self._pairs, deliveries.tolist(), strict=True):
            flow, paths = flows[self._sources[src]], dict[Path, float]()
            while left > _NOTHING:
                dlinks, node, rate = list[int](), finder.index[dst], left
                while node != finder.index[src] and rate > _NOTHING:
                    dlinks.insert(0, arriving[node][flow[arriving[node]].argmax()])
                    rate, node = min(rate, flow[dlinks[0]]), self._tails[dlinks[0]]
                if rate <= _NOTHING:  # what is left is the solver's rounding
                    break
                flow[dlinks] -= rate
                left -= rate
                forwards = dlinks[::-1] if self._backwards else dlinks
                paths[tuple(finder.network.directed_links[i] for i in forwards)] = float(rate)
            found.append(paths)
        return found
