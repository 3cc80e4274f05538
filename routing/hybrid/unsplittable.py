"""Gives each demand one path, and spreads the paths apart by a heuristic (section V.B).

Demands are routed one after another. Each uses up one unit of every directed link on its path,
where a unit is the smallest capacity divided by the number of demands. A `Rule` picks the path: the
shortest (sp), the widest of the shortest (wsp), or the shortest of the widest (swp).

Rollout tries many orders of the demands, so the search runs on many states at once. The states are
the last axis of every array. water_filling.py then sets the rates on the chosen paths.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from routing.hybrid.model import Demand, Spans, weighted_bps
from routing.paths import Floats
from topologies import progress
from topologies.network import Path

Rule = Literal["sp", "wsp", "swp"]
Array = NDArray[Any]

COSTS: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda others: others,
    "quadratic": lambda others: others**2,
    "exponential": lambda others: others * 2 ** np.minimum(others, 1000),
}
"""Equations 10 to 12: a directed link's cost, given its number of demands beyond the first."""

_UNREACHABLE = 30_000


class Router:
    """Routes demands, each of which must be able to reach its end over links with capacity."""

    def __init__(self, spans: Spans, demands: Sequence[Demand], capacity_bps: Floats) -> None:
        finder = spans.finder
        self._dlinks = spans.dlinks
        self._srcs = np.array([finder.index[demand.src] for demand in demands], int)
        self._dsts = np.array([finder.index[demand.dst] for demand in demands], int)
        self.order: list[int] = np.argsort(-weighted_bps(demands), kind="stable").tolist()
        """The base heuristic's order of the demands: by falling weighted rate."""
        # Each node's outgoing links, padded to equal length with a dummy link.
        leaving = [
            np.flatnonzero((finder.tails == i) & (capacity_bps > 0)) for i in finder.index.values()
        ]
        self._leaving = np.full((len(leaving), max(map(len, leaving))), len(self._dlinks))
        for row, dlinks in zip(self._leaving, leaving, strict=True):
            row[: len(dlinks)] = dlinks
        self._next = np.append(finder.heads, 0)[self._leaving]
        self._lengths: Array = np.append(spans.costs, 1)[self._leaving, None]
        self._unreachable: Array = np.array(np.inf)
        if (spans.costs == spans.costs[0]).all():  # short integers make rollout much quicker
            self._lengths, self._unreachable = (
                np.array(1, np.int16),
                np.array(_UNREACHABLE // 2, np.int16),
            )
        unit_bps = capacity_bps[capacity_bps > 0].min(initial=np.inf) / max(len(demands), 1)
        self._units = np.append(capacity_bps / unit_bps, -1).astype(np.float32)[:, None]

    def route(self, order: Sequence[int], rule: Rule) -> list[Path]:
        """Routes the demands in `order`, and returns their paths indexed by demand."""
        used, paths = np.zeros_like(self._units), {}
        for demand in order:
            steps = self._take(used, np.array([demand]), rule)
            paths[demand] = tuple(self._dlinks[dlink] for (dlink,) in steps)
        return [paths[demand] for demand in sorted(paths)]

    def roll_out(self, cost: str, time_limit_s: float = math.inf) -> tuple[list[int], bool]:
        """Returns the best order found, and whether the search finished within its time limit."""
        until_s = time.monotonic() + time_limit_s
        used, chosen, left = np.zeros_like(self._units), list[int](), self.order.copy()
        try:
            while len(left) > 1:
                # Candidate i routes demand i next, and then the others in their order.
                rest, candidates = np.array(left), np.arange(len(left))
                outcomes = np.repeat(used, len(left), axis=1)
                for step in range(len(left)):
                    if time.monotonic() > until_s:
                        return chosen + left, False
                    positions = np.where(candidates >= step, step - 1, step) if step else candidates
                    self._take(outcomes, rest[positions], "swp")
                    done = (len(left) - step / len(left)) / len(self.order)
                    progress.update("rollout", min(1 - done**2, 0.999))
                totals = COSTS[cost](np.maximum(outcomes.astype(float) - 1, 0)).sum(axis=0)
                chosen.append(left.pop(int(totals.argmin())))
                self._take(used, np.array(chosen[-1:]), "swp")
            return chosen + left, True
        finally:
            progress.update("rollout", 1)

    def _take(self, used: Array, demands: Array, rule: Rule) -> list[Array]:
        """Routes one demand in each state, and adds its path to `used`.

        Returns, for each step along the paths, the directed links taken by the demands that have
        not yet arrived.
        """
        states = np.arange(len(demands))
        nodes, dsts = self._srcs[demands], self._dsts[demands]
        residual = (self._units - used)[self._leaving]
        allowed = residual >= 0
        if rule == "wsp":
            allowed = self._shortest(allowed, dsts)
        if rule != "sp":
            residual = np.where(allowed, residual, np.float32(-1))
            allowed = residual >= self._widths(residual, dsts)[nodes, states]
        allowed = self._shortest(allowed, dsts)
        steps = []
        while states.size:
            choices = allowed[nodes, :, states].argmax(axis=1)
            steps.append(self._leaving[nodes, choices])
            used[steps[-1], states] += 1
            nodes = self._next[nodes, choices]
            going = nodes != dsts[states]
            states, nodes = states[going], nodes[going]
        return steps

    def _widths(self, residual: Array, dsts: Array) -> Array:
        """Returns the residual capacity of the widest path from each node, by Bellman-Ford."""
        widths = np.full((len(residual), len(dsts)), -1, np.float32)
        widths[dsts, np.arange(len(dsts))] = np.inf
        while True:
            wider = np.maximum(widths, np.minimum(residual, widths[self._next]).max(axis=1))
            if (wider == widths).all():
                return widths
            widths = wider

    def _shortest(self, allowed: Array, dsts: Array) -> Array:
        """Returns a mask of the allowed directed links that begin a least-cost path."""
        lengths = np.where(allowed, self._lengths, self._unreachable)
        distances = np.full((len(allowed), len(dsts)), self._unreachable)
        distances[dsts, np.arange(len(dsts))] = 0
        while True:
            onward = lengths + distances[self._next]
            nearer = np.minimum(distances, onward.min(axis=1))
            if (nearer == distances).all():
                return np.asarray(allowed & (onward == distances[:, None]))
            distances = nearer
