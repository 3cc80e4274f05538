"""A linear program that stays in HiGHS, so that each solution starts from the basis of the last."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, chain
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from routing.paths import Floats

Indices = NDArray[np.intp]

_PRIMAL_OR_DUAL_AS_FITS, _PRIMAL = 0, 4
_USUAL = {"solver": "choose", "simplex_strategy": _PRIMAL_OR_DUAL_AS_FITS}
_AFRESH = _USUAL, _USUAL | {"simplex_strategy": _PRIMAL}, _USUAL | {"solver": "ipm"}
"""The methods to try from scratch, in turn, when the usual one ends short of the optimum.

The old basis may have become ill-conditioned. And with costs that span seven orders of magnitude,
the dual simplex method can stall from any basis.
"""


class LinearProgram:
    """Minimises the cost of the columns. Rows and columns have bounds, which start at 0.

    The caller writes the public arrays, and `solve` passes on whatever has changed in them.
    """

    def __init__(self, rows: int) -> None:
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("threads", 1)  # labs and sweeps fork
        self.row_lower, self.row_upper = np.zeros(rows), np.zeros(rows)
        self.costs, self.lower, self.upper = np.zeros(0), np.zeros(0), np.zeros(0)
        self._passed_rows, self._passed_columns = np.zeros((2, rows)), np.zeros((3, 0))
        none = np.zeros(0, np.int32)
        highs.addRows(rows, self.row_lower, self.row_upper, 0, none, none, np.zeros(0))

    def add_columns(self, rows: Sequence[Sequence[int]], entries: ArrayLike = 1) -> Indices:
        """Adds a column for each sequence of rows, and returns the numbers of these columns."""
        *starts, count = accumulate(map(len, rows), initial=0)
        indices, zeros = np.fromiter(chain.from_iterable(rows), np.int32), np.zeros(len(rows))
        values = np.resize(np.asarray(entries, float), count)
        matrix = count, np.array(starts, np.int32), indices, values
        self._highs.addCols(len(rows), zeros, zeros, zeros, *matrix)
        first = len(self.costs)
        self.costs, self.lower, self.upper = (
            np.append(each, zeros) for each in (self.costs, self.lower, self.upper)
        )
        self._passed_columns = np.hstack([self._passed_columns, np.zeros((3, len(rows)))])
        return np.arange(first, len(self.costs))

    def solve(self) -> tuple[Floats, Floats]:
        """Returns the value of each column, and the dual value of each row."""
        self._pass_changes()
        if not (self._run(_USUAL) or any(self._run(each, afresh=True) for each in _AFRESH)):
            raise ArithmeticError(f"HiGHS found no optimum: {self._highs.getModelStatus().name}")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _run(self, method: Mapping[str, Any], afresh: bool = False) -> bool:
        """Returns whether this method has found the optimum."""
        if afresh:
            self._highs.clearSolver()
        for option, value in method.items():
            self._highs.setOptionValue(option, value)
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _pass_changes(self) -> None:
        rows = np.array([self.row_lower, self.row_upper])
        columns = np.array([self.costs, self.lower, self.upper])
        changed = columns != self._passed_columns
        at = np.flatnonzero(changed[0]).astype(np.int32)
        self._highs.changeColsCost(len(at), at, self.costs[at])
        at = np.flatnonzero(changed[1] | changed[2]).astype(np.int32)
        self._highs.changeColsBounds(len(at), at, self.lower[at], self.upper[at])
        for row in np.flatnonzero((rows != self._passed_rows).any(axis=0)).tolist():
            self._highs.changeRowBounds(row, *rows[:, row].tolist())
        self._passed_rows, self._passed_columns = rows, columns
