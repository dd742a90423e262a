"""The obvious points, and the descents that follow them."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.studies import learning, retailer
from blmodels.traffic import assigners
from blsolvers.lower_level import batched
from blsolvers.problem import OutOfTime


def needle(centre, initial=None):
    """Its optimum, -1, is too narrow for a search to find."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(-2, 10), initialize=initial)
    model.echo = bl.Follower()
    model.echo.y = y = pyo.Var(range(3))
    model.echo.miss = pyo.Objective(expr=sum((y[i] - model.x[i]) ** 2 for i in y))
    model.cost = pyo.Objective(expr=-pyo.exp(-1e4 * sum((y[i] - centre) ** 2 for i in y)))
    return model


@pytest.mark.parametrize(
    ("centre", "initial", "step"), [(7.3, 7.3, "own_values"), (0, 5, "do_nothing"), (4, 5, "middle_of_box")]
)
def test_never_worse_than_the_obvious(centre, initial, step):
    result = bl.solve(needle(centre, initial), seed=1, max_solves=12)
    assert result.objective == approx(-1)
    assert result.statistics[step]["improvements"] == 1


def test_an_earlier_answer_is_not_the_models_own():
    model = needle(7.3)
    results = [bl.solve(model, seed=1, max_solves=12) for _ in range(2)]
    assert results[0].leader == results[1].leader and "own_values" not in results[1].statistics


def test_gauss_newton_recovers_costs_from_exact_shares():
    rng = np.random.default_rng(1)
    truth, surcharges = rng.uniform(0.3, 0.7, 6), rng.uniform(0, 1, (12, 6))
    model = learning.build_inverse(learning.Decisions(surcharges, learning.shares_at(truth + surcharges)))
    result = bl.solve(model, seed=1, max_solves=12 * 15)
    assert result.objective == approx(0, abs=1e-9)
    assert result.statistics["gauss_newton"]["improvements"]


def test_a_descent_within_the_leaders_rows():
    data = retailer.homes(10)
    result = bl.solve(retailer.build_retailer(data), seed=1, max_solves=300)
    assert result.ok and result.objective == approx(retailer.descended(data, starts=1), rel=1e-3)


@pytest.mark.slow
def test_a_limited_memory_descent_within_rows():
    """The nearest point to the targets with a given sum, through 300 followers."""
    model, targets = pyo.ConcreteModel(), np.random.default_rng(0).uniform(1, 2, 300)
    model.x = pyo.Var(range(300), bounds=(0, 10))

    def half(block, i):
        block.y = pyo.Var()
        block.miss = pyo.Objective(expr=(2 * block.y - model.x[i]) ** 2)

    model.half = bl.Follower(range(300), rule=half)
    model.total = pyo.Constraint(expr=sum(one.y for one in model.half.values()) <= targets.sum() - 150)
    model.cost = pyo.Objective(
        expr=sum(pyo.cosh(model.half[i].y - t) for i, t in enumerate(targets.tolist()))
    )
    result = bl.solve(model, seed=1, max_solves=300 * 150)
    assert result.ok and result.objective == approx(300 * np.cosh(0.5), rel=1e-5)


def test_the_papers_method_compiles_nothing(monkeypatch):
    monkeypatch.setattr(assigners, "_compiled_paths", None)
    assert bl.solve(bl.load("toll-7-link"), method="deblp", max_solves=2).engine == "ipopt"


def test_ipopt_stands_in_while_there_is_no_time_to_compile(monkeypatch, capsys):
    monkeypatch.setattr(assigners, "_is_compiled", lambda: False)
    assert bl.solve(bl.load("toll-7-link"), max_solves=1, time_limit=20).engine == "ipopt"
    assert "not compiled yet" in capsys.readouterr().err


def test_a_limit_that_ends_the_first_trial_says_what_took_the_time(monkeypatch):
    def too_late(*_):
        raise OutOfTime

    monkeypatch.setattr(batched, "respond", too_late)
    result = bl.solve(retailer.build_retailer(retailer.homes(8)), seed=1, time_limit=60)
    assert result.status == "not_found"
    assert re.search(r"Translating took [\d.]+ s, and solving 8 followers [\d.]+ s", result.notes[0])
