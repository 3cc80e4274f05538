"""Routes divisible demands over paths, as a linear program that is solved again after each change.

The aims are, in this order:

1. For each rank in turn, the least loss, and then the fairest shares of that loss.
2. The least load beyond the links' targets.
3. The least traffic moved off the routes that it is on.
4. The shortest routes.

The program, in path_model.py, holds only the routes that have been worth trying (column
generation). Its dual values put a price on each link, and SPF on those prices finds any route that
would improve the solution. When there is none, the solution is optimal over all paths.

The fairest shares have the least sum of rate times the square of the share lost. Demands that
compete for one bottleneck therefore lose equal shares. The square is followed by straight pieces,
within a window that narrows around each demand's last solution.
"""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

import numpy as np

from routing.forwarding.packets import MAX_HOPS
from routing.linear_program import Indices
from routing.path_model import NOTHING, PIECES, PathModel, Problem, Route
from routing.paths import Floats, PathFinder, Weights

_NARROWINGS = 4
"""Each window spans two pieces of the last, so shares are fair to within 1 part in 512."""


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
        self._ends = np.array([[finder.index[end] for end in pair] for pair in pairs], np.intp)
        self._ranks = np.array(ranks, np.intp)
        rates_bps = usual_bps[usual_bps > 0].tolist() or [1e6]
        self._unit_bps = geometric_mean([min(rates_bps), max(rates_bps)])
        self._is_fair = values is None
        self._values = np.ones(len(pairs)) if values is None else values
        weights = finder.inverse_capacities()
        distances = finder.distances(weights, self._ends)
        self.lengths: Weights = weights / distances[distances < np.inf].max(initial=1)
        """The cost of crossing each directed link."""
        self._model: PathModel | None = None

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
        demands, model = np.flatnonzero(problem.demand_bps), self._model
        if not demands.size:
            return {}
        if len(problem.pinned) == len(demands):  # this needs no routes, and is small by itself
            model = self._new_model(demands)
        elif not model or not model.suits(demands):
            known = demands if model is None else np.union1d(demands, model.demands)
            model = self._model = self._new_model(known)
        model.pose(problem, self._unit_bps)
        ranks = np.unique(self._ranks[demands]).tolist()
        for rank in ranks:
            members = demands[self._ranks[demands] == rank]
            if rank == ranks[0] or model.losses(members).max() > NOTHING:
                model.weigh_losses(members)
                self._optimise(model, problem)
            model.hold_total_loss(rank, members)
            if self._is_fair and model.losses(members).max() > NOTHING:
                self._share_fairly(model, problem, members)
        return model.rates_bps(self._unit_bps)

    def _new_model(self, demands: Indices) -> PathModel:
        return PathModel(self.lengths, demands, self._ranks, self._values)

    def _share_fairly(self, model: PathModel, problem: Problem, members: Indices) -> None:
        rivals = model.at_bottlenecks(members)
        model.hold_losses(np.setdiff1d(members, rivals))
        demands = problem.demand_bps[rivals] / self._unit_bps
        centres, width = np.full(len(rivals), 0.5), 1 / PIECES
        has_choice = len(rivals) > 1 and (demands - model.losses(rivals)).max() > NOTHING
        for _ in range(_NARROWINGS * has_choice):
            edges = centres[:, None] + width * (np.arange(PIECES + 1) - PIECES / 2)
            model.bend_losses(rivals, demands, edges)
            self._optimise(model, problem)
            centres, width = model.losses(rivals) / demands, 2 * width / PIECES
        model.hold_losses(rivals)

    def _optimise(self, model: PathModel, problem: Problem) -> None:
        """Solves the program, and adds the routes that would improve it until there is none."""
        free = np.setdiff1d(np.flatnonzero(problem.demand_bps), list(problem.pinned))
        model.solve()
        while free.size:
            weights = np.where(problem.capacity_bps > 0, self.lengths + model.prices, np.inf)
            savings = model.worth(free) - self._finder.distances(weights, self._ends[free])
            keen = free[savings > NOTHING].tolist()
            found = zip(keen, self.shortest(weights, keen), strict=True)
            if not model.add_routes([each for each in found if each[1]]):
                return
            model.solve()
