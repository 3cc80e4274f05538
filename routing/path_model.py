"""The rows and the columns of the linear program that path_program.py solves.

There is a row for each directed link, each demand and each rank. The columns are each link's excess
over its target, each demand's loss, and two for each route: the rate that stays on it, and the rate
that moves to it. A demand that shares a shortage gets further columns, for the pieces of its loss.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from routing.linear_program import Indices, LinearProgram
from routing.paths import Floats, Weights

Route = tuple[int, ...]
"""A path, as positions in `network.directed_links`."""
Rates = Mapping[Route, float]

# These are the costs of a unit of rate. The longest of the demands' shortest paths costs 1.
MOVE_COST = 20.0
_EXCESS_COST = 200.0
_LATER_LOSS_COST = 1e3
"""Until a rank has its turn, this keeps its traffic routed wherever that harms no earlier rank."""
_LOSS_COST = 1e6

PIECES = 8
NOTHING = 1e-6  # a rate or a saving this small is the solver's rounding error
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


class PathModel:
    """Only the given `demands` have rows, but all demands keep their numbers."""

    def __init__(self, lengths: Weights, demands: Indices, ranks: Indices, values: Floats) -> None:
        self.demands = demands
        self._lengths = lengths
        self._values = values
        self._first_rank_row = len(lengths) + len(demands)
        self._demand_rows, self._rank_rows = np.full(len(ranks), -1), self._first_rank_row + ranks
        self._demand_rows[demands] = len(lengths) + np.arange(len(demands))
        self._program = program = LinearProgram(int(self._rank_rows.max()) + 1)
        program.row_lower[:] = -np.inf
        self._excess = program.add_columns([[i] for i in range(len(lengths))], -1)
        program.costs[self._excess] = _EXCESS_COST
        (self._no_column,) = program.add_columns([[]])
        self._losses = np.full((len(ranks), PIECES), self._no_column)
        self._add_pieces(demands, slice(1))
        self._routes: dict[tuple[int, Route], int] = {}
        """The number of each route, by its demand and itself."""
        self._owners, self._staying = np.zeros(0, np.intp), np.zeros(0, np.intp)
        self._move_costs, self._most_moved = np.zeros(len(ranks)), np.zeros(len(ranks))
        self._solution, self._duals = np.zeros(0), np.zeros(0)

    def suits(self, demands: Indices) -> bool:
        """Returns whether it has these demands, and is not yet clogged with old routes."""
        is_clogged = len(self._routes) > _ROUTES_PER_DEMAND * (len(self.demands) + 20)
        return not is_clogged and bool((self._demand_rows[demands] >= 0).all())

    def _add_pieces(self, demands: Indices, pieces: slice) -> None:
        count = len(range(PIECES)[pieces])
        rows = np.column_stack([self._demand_rows[demands], self._rank_rows[demands]])
        entries = np.column_stack([np.ones(len(demands)), self._values[demands]]).repeat(count, 0)
        columns = self._program.add_columns(rows.repeat(count, 0).tolist(), entries)
        self._losses[demands, pieces] = columns.reshape(-1, count)

    def pose(self, problem: Problem, unit_bps: float) -> None:
        program, losses = self._program, self._losses[self.demands]
        capacities = problem.capacity_bps / unit_bps
        targets = capacities if problem.target_bps is None else problem.target_bps / unit_bps
        program.row_upper[: len(targets)] = targets
        program.upper[self._excess] = capacities - targets
        rows, demands = self._demand_rows[self.demands], problem.demand_bps[self.demands] / unit_bps
        program.row_lower[rows] = program.row_upper[rows] = demands
        program.row_upper[self._first_rank_row :] = np.inf
        program.lower[losses] = program.upper[losses] = 0
        program.upper[losses[:, 0]] = np.inf
        program.costs[losses] = _LATER_LOSS_COST

        present = {
            (i, route): rate_bps / unit_bps
            for i, rates_bps in problem.present_bps.items()
            for route, rate_bps in rates_bps.items()
        }
        self._move_costs[:], self._most_moved[:] = problem.move_costs, np.inf
        self._most_moved[list(problem.pinned)] = 0
        self.add_routes(list(present))
        self._price_moves(np.arange(len(self._routes)))
        program.upper[self._staying] = 0
        numbers = np.array([self._routes[key] for key in present], np.intp)
        program.upper[self._staying[numbers]] = list(present.values())

    def add_routes(self, routes: Sequence[tuple[int, Route]]) -> bool:
        """Adds the routes of these demands, and returns whether any was new."""
        if not (new := [each for each in routes if each not in self._routes]):
            return False
        first = len(self._routes)
        self._routes |= {each: number for number, each in enumerate(new, first)}
        rows = [(*route, self._demand_rows.item(i)) for i, route in new for _ in range(2)]
        staying = self._program.add_columns(rows)[::2]
        self._program.costs[staying] = [sum(map(self._lengths.item, route)) for _, route in new]
        self._staying = np.append(self._staying, staying)
        self._owners = np.append(self._owners, [i for i, _ in new])
        self._price_moves(np.arange(first, len(self._routes)))
        return True

    def _price_moves(self, routes: Indices) -> None:
        program, staying, owners = self._program, self._staying[routes], self._owners[routes]
        program.costs[staying + 1] = program.costs[staying] + self._move_costs[owners]
        program.upper[staying + 1] = self._most_moved[owners]

    def solve(self) -> None:
        self._solution, self._duals = self._program.solve()

    @property
    def prices(self) -> Floats:
        """What more capacity on each directed link would be worth."""
        return np.maximum(-self._duals[: len(self._lengths)], 0)

    def worth(self, demands: Indices) -> Floats:
        """Returns the most that each demand could pay for a new route, in lengths and prices."""
        worth: Floats = self._duals[self._demand_rows[demands]] - self._move_costs[demands]
        return worth

    def losses(self, demands: Indices) -> Floats:
        losses: Floats = self._solution[self._losses[demands]].sum(axis=1)
        return np.maximum(losses, 0)

    def at_bottlenecks(self, demands: Indices) -> Indices:
        """Returns those of the weighed demands that could take on some of the least loss."""
        return demands[self.worth(demands) > _LOSS_COST / 2]

    def weigh_losses(self, demands: Indices) -> None:
        self._program.costs[self._losses[demands, 0]] = _LOSS_COST * self._values[demands]

    def hold_total_loss(self, rank: int, demands: Indices) -> None:
        total = self._values[demands] @ self.losses(demands)
        self._program.row_upper[self._first_rank_row + rank] = total + NOTHING / 4

    def bend_losses(self, demands: Indices, rates: Floats, edges: Floats) -> None:
        """Makes each loss cost its square, in pieces between the shares at `edges`."""
        self._add_pieces(demands[self._losses[demands, 1] == self._no_column], slice(1, None))
        program, columns = self._program, self._losses[demands]
        program.costs[columns] = _LOSS_COST * (1 + edges[:, :-1])
        bounds = edges.clip(0, 1) * rates[:, None]
        program.upper[columns] = np.diff(bounds)
        program.lower[columns[:, 0]], program.upper[columns[:, 0]] = bounds[:, 0], bounds[:, 1]

    def hold_losses(self, demands: Indices) -> None:
        program, columns, losses = self._program, self._losses[demands], self.losses(demands)
        program.lower[columns] = program.upper[columns] = 0
        program.upper[columns[:, 0]] = losses + NOTHING / 4 * (losses > 0)

    def rates_bps(self, unit_bps: float) -> dict[int, dict[Route, float]]:
        rates = self._solution[self._staying] + self._solution[self._staying + 1]
        routes, found = list(self._routes), dict[int, dict[Route, float]]()
        for number in np.flatnonzero(rates > NOTHING).tolist():
            demand, route = routes[number]
            found.setdefault(demand, {})[route] = rates.item(number) * unit_bps
        return found
