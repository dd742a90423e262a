"""HiGHS's answers are precise, its inputs stay as they were, and its crash costs one run."""

import itertools
import pickle
import signal
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import sparse

import blmodels as bl
from blsolvers.backends import highs_apart, scip
from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.lower_level.optimal_sets.optimal_set import OptimalSet
from blsolvers.problem import Bounds, Budget
from blsolvers.reformulations.high_point import form_of
from models import bilevel, pricing, problem_of, with_integers


def test_a_row_that_is_missed_within_the_tolerance_is_mended():
    """Stopping at (1, 0) breaks the row by 3e-10, and saves 0.03."""
    bounds = Bounds(np.zeros(2), np.ones(2), np.array([1 + 3e-10]), np.array([np.inf]))
    found = solve_milp(Milp.linear(np.array([1.0, 1e8]), sparse.csr_array([[1.0, 1.0]]), bounds), Budget())
    assert (found.point[1], found.objective) == (approx(3e-10, rel=1e-5), approx(1.03))


def with_one_continuous(costs, rows, lower, upper, row_lower, row_upper):
    bounds = Bounds(*(np.array(end, dtype=float) for end in (lower, upper, row_lower, row_upper)))
    return Milp(
        np.array(costs, dtype=float), sparse.csr_array(rows), bounds, np.arange(len(costs), 0, -1) > 1
    )


@pytest.mark.parametrize("far", [1e6, 1e10, 1e14])
def test_a_far_bound_hides_no_optimum(far):
    rows = [[0, 3, -3, 3, 0], [0, -0.2, 0, 0.4, -0.1]]
    ends = [0, 0, -1, 0, -np.inf], [2, 2, 2, 3, far], [6, -np.inf], [6, 0.79]
    assert solve_milp(with_one_continuous([-5, -9, 6, -2, 1], rows, *ends), Budget()).objective == approx(
        -39.9
    )
    assert solve_milp(with_one_continuous([0, 0, 0, 0, -1], rows, *ends), Budget()).objective == approx(-far)


def test_a_far_bound_does_not_crash_the_presolver():
    rows = [[-2, 0, -1, -0.5], [-2, -2, 2, 0], [0, -0.03, -0.01, 0.04]]
    ends = [0, 0, 0, 0], [1, 1, 1, 1e12], [-np.inf, 0, 0.03], [-2.08, 0, 0.03]
    assert solve_milp(with_one_continuous([-2, 6, -3, 1], rows, *ends), Budget()).objective == approx(-4)


def test_a_proof_is_held_against_a_run_without_presolving():
    rows = [[4, 0, 0, -1], [-0.4, 0.3, 0, -0.2], [0.3, 0, -0.3, 0.1]]
    ends = [0, 0, -1, -1e8], [3, 1, 2, 1e8], [-np.inf, -np.inf, -0.3], [2.88, 0.112, -0.3]
    found = solve_milp(with_one_continuous([1, 6, 3, 3], rows, *ends), Budget(), for_proof=True)
    assert found.objective == approx(3)
    assert found.bound <= 3 + 1e-9


def test_a_matrix_with_smaller_big_ms_shares_nothing_with_its_original():
    unsorted = sparse.csr_array(([1.0, -1e9], [1, 0], [0, 2]), (1, 2))
    bounds = Bounds(np.zeros(2), np.array([1.0, 3.0]), np.array([-np.inf]), np.zeros(1))
    smaller = with_small_big_ms(Milp(np.ones(2), unsorted, bounds, np.array([True, False]))).matrix
    smaller.sort_indices()
    assert smaller[0, 0] > -100
    assert unsorted.toarray().tolist() == [[-1e9, 1.0]]


@pytest.mark.parametrize("passed", [lambda one: one, lambda one: pickle.loads(pickle.dumps(one, 4))])
def test_shared_arrays_are_read_only(passed):
    rows = [lambda x, y: y <= x]
    problem = problem_of(with_integers(bilevel(lambda x, y: y, lambda x, y: -y, y=(0, 9), rows=rows)))
    problem, relaxation = passed(problem), passed(form_of(problem)).relaxation
    coefficients = problem.coefficients.rows
    for array in (
        problem.lower,
        problem.programs[0].row_upper,
        coefficients.monomials.factor,
        coefficients.linear.data,
        relaxation.matrix.indices,
        relaxation.bounds.upper,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_dust_in_a_limit_hides_no_ray_of_ties():
    """Both variables can fall together without limit."""
    free, dust = np.full(2, -np.inf), np.array([2e-16])
    region = Milp.linear(np.zeros(2), sparse.csr_array([[2.0, -2.0]]), Bounds(free, np.zeros(2), dust, dust))
    ties = OptimalSet(region._replace(rounding=1e-13), np.zeros(2))
    assert ties.sizes.tolist() == [1, 1]
    assert ties.narrowed(np.ones(2, dtype=bool), Budget())[0].is_open.all()


def test_a_piecewise_cost_of_the_leaders():
    """The fee rises by 3 a unit beyond a price of 3, which then earns 6 less 1.5."""
    model = pricing()
    model.fee = pyo.Var()
    model.scale = pyo.Piecewise(
        model.fee,
        model.price,
        pw_pts=[0, 3, 5, 10],
        f_rule=[0, 1.5, 7.5, 9],
        pw_constr_type="EQ",
        pw_repn="INC",
    )
    model.revenue.expr -= model.fee
    assert bl.solve(model, seed=1).objective == approx(4.5)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_solve_outlives_a_crash_of_highs(monkeypatch):
    real, count = highs_apart.run_apart, itertools.count()

    def crashing(*given):
        if next(count) == 2:
            scip._here.idle[-1].process.send_signal(signal.SIGSEGV)
        return real(*given)

    monkeypatch.setattr(highs_apart, "run_apart", crashing)
    model = bilevel(lambda x, y: -x * y, lambda x, y: -y, x=(0, 5), y=(0, 9), rows=[lambda x, y: x + y <= 6])
    result = bl.solve(with_integers(model, leader=True), seed=1)
    assert (result.status, result.objective) == ("feasible", -9)
    assert "HiGHS crashed or hung in 1 of its runs" in result.notes[0]
