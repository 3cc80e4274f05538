"""The solver beneath `adaptive-te` and the optimum, where HiGHS does not simply succeed."""

from itertools import pairwise

import highspy
import pytest

from routing.linear_program import LinearProgram
from tests.support import ROOT


def program_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    given = highs.getLp()
    program, matrix = LinearProgram(given.num_row_), given.a_matrix_
    program.add_columns([matrix.index_[a:b] for a, b in pairwise(matrix.start_)], matrix.value_)
    program.costs[:] = given.col_cost_
    program.lower[:], program.upper[:] = given.col_lower_, given.col_upper_
    program.row_lower[:], program.row_upper[:] = given.row_lower_, given.row_upper_
    return program


def test_a_program_on_which_the_dual_simplex_method_stalls_is_solved():
    """It shares a shortage on a mesh of 14 nodes. HiGHS 1.16 stops 0.003 above the optimum."""
    program = program_of(ROOT / "tests/data/stalling.mps")
    for _ in range(2):
        values, _ = program.solve()
        assert program.costs @ values == pytest.approx(4_479_470.1644, abs=5e-4)


def test_a_program_with_no_solution_says_so():
    program = LinearProgram(1)
    program.add_columns([[0]])
    program.row_lower[:] = program.row_upper[:] = 1
    with pytest.raises(ArithmeticError, match="no optimum: kInfeasible"):
        program.solve()
