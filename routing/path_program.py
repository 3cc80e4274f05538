"""Routes divisible demands over paths, as a linear program that is solved again after each change.

The aims are, in this order:

1. For each rank in turn, the least loss, and then the fairest shares of that loss.
2. The least load beyond the links' targets.
3. The least traffic moved off the routes that it is on.
4. The shortest routes.

The program has a row for each directed link, each demand and each rank. Its columns are each link's
excess over its target, each demand's loss, and each route's rate. It holds only the routes that
have been worth trying (column generation). The dual values put a price on each link, and SPF on
those prices finds any route that would improve the solution. When there is none, the solution is
optimal over all paths.

The fairest shares have the least sum of rate times the square of the share lost. Demands that
compete for one bottleneck therefore lose equal shares. The square is followed by straight pieces,
within a window that narrows around each demand's last solution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routing.commodities import Floats
from routing.forwarding.packets import MAX_HOPS
from routing.linear_program import Indices, LinearProgram
from routing.paths import PathFinder, Weights

Route = tuple[int, ...]
"""A path, as positions in `network.directed_links`."""
Rates = Mapping[Route, float]

# These are the costs of a unit of rate. The longest of the demands' shortest paths costs 1.
MOVE_COST = 20.0
_EXCESS_COST = 200.0
_LATER_LOSS_COST = 1e3
"""Until a rank has its turn, this keeps its traffic routed wherever that harms no earlier rank."""
_LOSS_COST = 1e6

_PIECES, _NARROWINGS = 8, 4
"""Each window spans two pieces of the last, so shares are fair to within 1 part in 512."""
_NOTHING = 1e-6  # a rate or a saving this small is the solver's rounding error
_ROUTES_PER_DEMAND = 12


@dataclass(frozen=True)
class Problem:
    capacity_bps: Floats
    """The capacity of each directed link."""
    demand_bps: Floats
    target_bps: Floats | None = None
    """The load that each link should stay within, unless that would lose traffic."""
    present_bps: Mapping[int, Rates] = field(default_factory=dict)
    """For each demand, the rate that can stay on each route without being moved."""
    pinned: frozenset[int] = frozenset()
    """The demands that may have no more than `present_bps`."""
    move_costs: Floats | float = MOVE_COST


class PathProgram:
    def __init__(
        self,
        finder: PathFinder,
        pairs: Sequence[tuple[str, str]],
        ranks: Sequence[int],
        usual_bps: Floats,
        values: Floats | None = None,
    ) -> None:
        """Rank 0 is served first. `usual_bps` are the demands, which only set the scale.

        Given the `values` of each demand's bits, it seeks the most value and not fairness.
        """
        self._finder = finder
        self._pairs = pairs
        self._ranks = np.array(ranks)
        rates_bps = usual_bps[usual_bps > 0].tolist() or [1e6]
        self._unit_bps = geometric_mean([min(rates_bps), max(rates_bps)])
        self._pieces = _PIECES if values is None else 1
        self._values = np.ones(len(pairs)) if values is None else values
        weights = finder.inverse_capacities()
        distances = finder.distances(weights, pairs)
        self.lengths: Weights = weights / distances[distances < np.inf].max(initial=1)
        """The cost of crossing each directed link."""
        self._model: _Model | None = None

    def __getstate__(self) -> dict[str, Any]:
        """HiGHS cannot be pickled, so a copy builds its own model."""
        return vars(self) | {"_model": None}

    def shortest(self, weights: Weights, demands: Sequence[int]) -> list[Route]:
        """Returns each demand's shortest route. It is empty if no route is within the TTL."""
        ports = self._finder.network.port_ids
        paths = self._finder.paths(weights, [self._pairs[i] for i in demands])
        return [tuple(ports[d] - 1 for d in p) if len(p) <= MAX_HOPS else () for p in paths]

    def solve(self, problem: Problem) -> dict[int, dict[Route, float]]:
        """Returns the rate on each route, for each demand that gets any."""
        model = self._model
        if not model or len(model.routes) > _ROUTES_PER_DEMAND * (len(self._pairs) + 20):
            model = self._model = _Model(self.lengths, self._ranks, self._values, self._pieces)
        model.pose(problem, self._unit_bps)
        ranks = np.unique(self._ranks[problem.demand_bps > 0]).tolist()
        for rank in ranks:
            members = np.flatnonzero((self._ranks == rank) & (problem.demand_bps > 0))
            if rank == ranks[0] or model.losses(members).max() > _NOTHING:
                model.weigh_losses(members)
                self._optimise(model, problem)
            model.hold_total_loss(rank, members)
            if self._pieces > 1 and len(members) > 1 and model.losses(members).max() > _NOTHING:
                self._share_fairly(model, problem, members)
        return model.rates_bps(self._unit_bps) if ranks else {}

    def _share_fairly(self, model: "_Model", problem: Problem, members: Indices) -> None:
        demands = problem.demand_bps[members] / self._unit_bps
        centres, width = np.full(len(members), 0.5), 1 / _PIECES
        for _ in range(_NARROWINGS):
            edges = centres[:, None] + width * (np.arange(_PIECES + 1) - _PIECES / 2)
            model.bend_losses(members, demands, edges)
            self._optimise(model, problem)
            centres, width = model.losses(members) / demands, 2 * width / _PIECES
        model.hold_losses(members)

    def _optimise(self, model: "_Model", problem: Problem) -> None:
        """Solves the program, and adds the routes that would improve it until there is none."""
        free = [i for i in np.flatnonzero(problem.demand_bps).tolist() if i not in problem.pinned]
        pairs = [self._pairs[i] for i in free]
        while True:
            prices, worth = model.solve()
            weights = np.where(problem.capacity_bps > 0, self.lengths + prices, np.inf)
            savings = worth[free] - self._finder.distances(weights, pairs)
            keen = [free[i] for i in np.flatnonzero(savings > _NOTHING).tolist()]
            found = zip(keen, self.shortest(weights, keen), strict=True)
            if not model.add_routes([each for each in found if each[1]]):
                return


class _Model:
    """The rows and the columns. A route has two columns: what stays on it, and what moves to it."""

    def __init__(self, lengths: Weights, ranks: NDArray[np.int_], values: Floats, pieces: int):
        dlinks, demands = len(lengths), len(ranks)
        self._lengths = lengths
        self._values = values
        self._demand_rows = dlinks + np.arange(demands)
        self._first_rank_row = dlinks + demands
        self._program = program = LinearProgram(self._first_rank_row + int(ranks.max()) + 1)
        program.row_lower[:] = -np.inf
        self._excess = program.add_columns([[i] for i in range(dlinks)], -1)
        program.costs[self._excess] = _EXCESS_COST
        rows = np.column_stack([self._demand_rows, self._first_rank_row + ranks])
        entries = np.column_stack([np.ones(demands), values]).repeat(pieces, axis=0)
        columns = program.add_columns(rows.repeat(pieces, axis=0).tolist(), entries)
        self._losses = columns.reshape(demands, pieces)
        self.routes: dict[tuple[int, Route], int] = {}
        """The number of each route, by its demand and itself."""
        self._owners, self._staying = np.zeros(0, np.intp), np.zeros(0, np.intp)
        self._move_costs, self._most_moved = np.zeros(demands), np.zeros(demands)
        self._solution = np.zeros(0)

    def pose(self, problem: Problem, unit_bps: float) -> None:
        program, demands = self._program, problem.demand_bps / unit_bps
        capacities = problem.capacity_bps / unit_bps
        targets = capacities if problem.target_bps is None else problem.target_bps / unit_bps
        program.row_upper[: len(targets)] = targets
        program.upper[self._excess] = capacities - targets
        program.row_lower[self._demand_rows] = program.row_upper[self._demand_rows] = demands
        program.row_upper[self._first_rank_row :] = np.inf
        program.lower[self._losses] = program.upper[self._losses] = 0
        program.upper[self._losses[:, 0]] = np.inf
        program.costs[self._losses] = _LATER_LOSS_COST

        present = {
            (i, route): rate_bps / unit_bps
            for i, rates_bps in problem.present_bps.items()
            for route, rate_bps in rates_bps.items()
        }
        self._move_costs[:], self._most_moved[:] = problem.move_costs, np.inf
        self._most_moved[list(problem.pinned)] = 0
        self.add_routes(list(present))
        self._price_moves(np.arange(len(self.routes)))
        program.upper[self._staying] = 0
        numbers = np.array([self.routes[key] for key in present], np.intp)
        program.upper[self._staying[numbers]] = list(present.values())

    def add_routes(self, routes: Sequence[tuple[int, Route]]) -> bool:
        """Adds the routes of these demands, and returns whether any was new."""
        if not (new := [each for each in routes if each not in self.routes]):
            return False
        first = len(self.routes)
        self.routes |= {each: number for number, each in enumerate(new, first)}
        rows = [(*route, self._demand_rows.item(i)) for i, route in new for _ in range(2)]
        staying = self._program.add_columns(rows)[::2]
        self._program.costs[staying] = [sum(map(self._lengths.item, route)) for _, route in new]
        self._staying = np.append(self._staying, staying)
        self._owners = np.append(self._owners, [i for i, _ in new])
        self._price_moves(np.arange(first, len(self.routes)))
        return True

    def _price_moves(self, routes: Indices) -> None:
        program, staying, owners = self._program, self._staying[routes], self._owners[routes]
        program.costs[staying + 1] = program.costs[staying] + self._move_costs[owners]
        program.upper[staying + 1] = self._most_moved[owners]

    def solve(self) -> tuple[Floats, Floats]:
        """Returns each link's price, and the most that each demand could pay for a new route."""
        self._solution, duals = self._program.solve()
        prices = np.maximum(-duals[: len(self._lengths)], 0)
        return prices, duals[self._demand_rows] - self._move_costs

    def losses(self, members: Indices) -> Floats:
        losses: Floats = self._solution[self._losses[members]].sum(axis=1)
        return losses

    def weigh_losses(self, members: Indices) -> None:
        self._program.costs[self._losses[members]] = _LOSS_COST * self._values[members, None]

    def hold_total_loss(self, rank: int, members: Indices) -> None:
        total = self._values[members] @ np.maximum(self.losses(members), 0)
        self._program.row_upper[self._first_rank_row + rank] = total + _NOTHING / 4

    def bend_losses(self, members: Indices, demands: Floats, edges: Floats) -> None:
        """Makes each loss cost its square, in pieces between the shares at `edges`."""
        program, columns = self._program, self._losses[members]
        program.costs[columns] = _LOSS_COST * (1 + edges[:, :-1])
        bounds = edges.clip(0, 1) * demands[:, None]
        program.upper[columns] = np.diff(bounds)
        program.lower[columns[:, 0]], program.upper[columns[:, 0]] = bounds[:, 0], bounds[:, 1]

    def hold_losses(self, members: Indices) -> None:
        program, columns = self._program, self._losses[members]
        losses = np.maximum(self.losses(members), 0)
        program.lower[columns] = program.upper[columns] = 0
        program.upper[columns[:, 0]] = losses + _NOTHING / 4 * (losses > 0)

    def rates_bps(self, unit_bps: float) -> dict[int, dict[Route, float]]:
        rates = self._solution[self._staying] + self._solution[self._staying + 1]
        routes, found = list(self.routes), dict[int, dict[Route, float]]()
        for number in np.flatnonzero(rates > _NOTHING).tolist():
            demand, route = routes[number]
            found.setdefault(demand, {})[route] = rates.item(number) * unit_bps
        return found
