"""No claim may be false, on models that strain the tolerances or with a tree that errs."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import cosh, exp, log, tanh
from pytest import approx
from scipy.optimize import linprog

import blmodels as bl
from benchmarks import claims
from benchmarks.problems.rational_lp import Row, minimum
from benchmarks.problems.rational_models import in_pyomo, optimum
from benchmarks.problems.traits import drawn
from blsolvers.exact.kkt_tree import Bounding
from blsolvers.heuristics.unboundedness import FollowRay
from blsolvers.problem.bounds import DualBound
from blsolvers.reformulations import high_point
from blsolvers.reformulations.high_point import form_of
from models import at, bilevel, with_integers

pytestmark = pytest.mark.usefixtures("shared_scip_process")


def marks(seeds, max_solves=None):
    judged = {
        seed: claims.judged(drawn(seed)[0], claims.method_for(seed), seed, 2.0, max_solves) for seed in seeds
    }
    assert not {seed: one.detail for seed, one in judged.items() if one.mark in claims.FAULTS}
    return [one.mark for one in judged.values()]


@pytest.mark.slow
def test_a_loose_bound_a_hidden_margin_and_a_part_without_followers():
    assert "proved" in marks([330, 361, 695, 816, 1257])


@pytest.mark.parametrize("seed", [550, 886, 10537, 11102, 11486])
def test_neither_a_big_m_nor_a_cut_loses_the_optimum_of_a_tree(seed):
    exact = drawn(seed)[0]
    result = bl.solve(in_pyomo(exact)[0], method="exact", seed=seed, max_solves=5)  # too few for a search
    assert result.bound == approx(float(optimum(exact)), rel=1e-6)


def test_a_bound_far_below_a_paid_penalty_allows_for_its_own_error():
    assert bl.solve(in_pyomo(drawn(1907)[0])[0], method="exact", seed=1907, max_solves=5).bound <= 18


@pytest.mark.parametrize("seed", [719, 1471, 3327, 3647])
def test_the_check_passes_a_response_on_a_ray_of_prices(seed):
    assert claims.judged_response(drawn(seed)[0], seed).mark == "proved"


def test_loose_bounds_leave_a_price_as_unique_as_it_is():
    assert bl.solve(in_pyomo(drawn(12279)[0])[0], seed=1).worst_case == approx(-2)


@pytest.mark.slow
def test_random_integer_models_give_no_false_claim():
    assert marks(range(0, 240, 8)).count("proved") >= 25


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 40, 80, 120])
def test_random_models_give_no_false_claim(first):
    assert marks(range(first, first + 40)).count("proved") >= 20


@pytest.mark.slow
def test_trees_give_no_false_claim_without_a_search():
    assert marks(range(200, 350), max_solves=5).count("proved") >= 60


@pytest.mark.parametrize("first", [0, pytest.param(30, marks=pytest.mark.slow)])
def test_random_responses_are_right_and_pass_the_check(first):
    judged = [claims.judged_response(drawn(seed)[0], seed) for seed in range(first, first + 30)]
    assert not [one.detail for one in judged if one.mark not in ("proved", "found")]


def test_the_exact_linear_programmes_agree_with_scipy():
    rng, values = np.random.default_rng(1), set()
    for _ in range(100):
        matrix, limits, costs = rng.integers(-3, 4, (5, 3)), rng.integers(-3, 7, 5), rng.integers(-2, 3, 3)
        rows = [Row(dict(enumerate(matrix[i].tolist())), int(limits[i]), i == 0) for i in range(5)]
        value, _ = minimum(dict(enumerate(costs.tolist())), rows, 3)
        theirs = linprog(
            costs, matrix[1:], limits[1:], matrix[:1], limits[:1], (None, None), options={"presolve": False}
        )
        assert float(value) == approx({0: theirs.fun, 2: math.inf, 3: -math.inf}[theirs.status], abs=1e-9)
        values.add(theirs.status)
    assert values == {0, 2, 3}


@pytest.mark.parametrize("penalty", [1e4, 1e6, 1e9])
def test_a_paid_penalty_buys_no_tie(penalty):
    """The follower is always 2 short, and takes the prize y[1] unless x bans it. Banning costs 1."""
    model = bilevel(
        lambda x, y: x + 5 * y[1],
        lambda x, y: -0.3 * y[0] - y[1] + penalty * y[2],
        x=(0, 1),
        y=[(0, 4), (0, 2), (0, 1e6)],
        rows=[lambda x, y: x + y[1] <= 1, lambda x, y: 0.1 * y[0] + 0.1 * y[2] == 0.6],
    )
    model.x.domain = model.follower.y[0].domain = model.follower.y[1].domain = pyo.Integers
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", 1)
    assert bl.respond(at(model, 0, [0, 0, 0])) == "solved"
    assert [one.value for one in model.follower.y.values()] == approx([4, 1, 2], rel=1e-13)


def counting():
    """The follower copies x, so the best is x = 5, for -5."""
    rows = [lambda x, y: y <= x]
    return with_integers(bilevel(lambda x, y: -y, lambda x, y: -y, x=(0, 5), y=(0, 9), rows=rows), True)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("most", [2, -1], ids=["a false optimum", "false infeasibility"])
def test_trials_refute_a_tree_that_has_lost_points(monkeypatch, most, method):
    def with_a_false_row(problem):
        form = form_of(problem)
        return replace(form, relaxation=form.relaxation.with_rows(np.array([[1.0, 0.0]]), -np.inf, most))

    monkeypatch.setattr(high_point, "form_of", with_a_false_row)
    result = bl.solve(counting(), method=method, seed=1)
    assert (result.status, result.objective, result.gap) == ("feasible", -5, None)


def test_trials_refute_a_bound_that_the_first_members_meet(monkeypatch):
    """A start lies near the best point, x = 5, so closely that no other first member beats it."""
    model = bilevel(lambda x, y: (y - 5) ** 2, lambda x, y: (y - x) ** 2, x=(0, 1000))
    monkeypatch.setattr(Bounding, "relaxed", lambda _: (DualBound(4.0, 1e-6), None))
    monkeypatch.setattr("blsolvers.heuristics.local_search.Polisher.improve", _stays)
    result = bl.solve(model, seed=1, start={"x": 7}, max_solves=60)
    assert result.objective < 4
    assert result.gap is None


def _stays(search, state, start, move):
    return start
    yield


OVERFLOWING = {
    "tanh": (lambda x, y: tanh(x * y), 1.0),
    "softplus": (lambda x, y: log(1 + exp(x * y)) / 256, 1.0),
    "cosh": (lambda x, y: 1 - 1 / cosh(x * y), 1.0),
    "tanh of a variable without bounds": (lambda x, y: tanh(4 * y), 1.0),
}


@pytest.mark.parametrize("name", OVERFLOWING)
def test_no_bound_rests_on_a_function_that_overflows(name):
    """The term is about 1 at x = 16, where a narrow well takes 3 off."""
    term, height = OVERFLOWING[name]
    model = bilevel(
        lambda x, y: term(x, y) - 3 / (1 + 1e6 * (x - 16) ** 2), lambda x, y: (y - x) ** 2, x=(0, 20)
    )
    result = bl.solve(model, method="exact", seed=1, max_solves=60)
    assert result.ok
    assert result.bound is None or result.bound <= height - 3 + 1e-3


def test_a_function_that_stays_in_range_by_its_rows_is_proved():
    model = bilevel(
        lambda x, y: x / 10 - tanh(y), lambda x, y: -y, x=(0, 4), y=(0, None), rows=[lambda x, y: y <= x]
    )
    result, best = bl.solve(model, method="exact", seed=1), math.acosh(math.sqrt(10))
    assert (result.status, result.objective) == ("optimal", approx(best / 10 - math.tanh(best)))


def with_margin(floor, margin, most=None):
    """y = max(x, floor) must exceed x by the margin, so the best x is the floor less the margin."""
    rows, limits = [lambda x, y: y >= x], [lambda x, y: y - x >= margin]
    return bilevel(lambda x, y: -x, lambda x, y: y, x=(0, most), y=(floor, None), rows=rows, limits=limits)


@pytest.mark.parametrize(("floor", "margin", "most"), [(3e7, 0.05, None), (50, 1, 1e12), (50, 1, 1e18)])
def test_a_margin_is_not_lost_far_out(floor, margin, most):
    result = bl.solve(with_margin(floor, margin, most), method="exact", seed=1)
    assert result.ok
    assert result.objective == approx(margin - floor, rel=1e-7)


@pytest.mark.parametrize("x", [1e10, 1e14, 1e19])
def test_the_check_passes_no_margin_that_rounding_hides(x):
    assert not bl.check(at(with_margin(50, 1), x, x)).ok


def test_the_default_leaves_a_master_without_a_limit_to_the_search():
    model = with_margin(3e7, 0.05)
    model.cost.expr += exp(-model.x)
    result = bl.solve(model, seed=1)
    assert result.objective == approx(0.05 - 3e7, rel=1e-7)
    assert not any("unbounded" in note for note in result.notes)


def test_the_check_refutes_a_ray_that_the_search_believes(monkeypatch, search_alone):
    """Here the search's trials ignore the leader's row."""
    real = FollowRay.run

    def heedless(task, lower, budget):
        def solve(*given):
            return replace(lower.solve(*given), violation=0.0)

        return real(task, SimpleNamespace(problem=lower.problem, solve=solve), budget)

    monkeypatch.setattr(FollowRay, "run", heedless)
    model = with_margin(3e7, 0.05)
    model.cost.expr += exp(-model.x)  # so that no tree settles it
    result = bl.solve(model, seed=1)
    assert result.status == "feasible"
    assert "appears to be unbounded" in result.notes[0]
