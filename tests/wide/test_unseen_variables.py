"""The leader's variables that no follower sees are solved for."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks import scenarios_random
from benchmarks.problems.studies.investor import FORMS, risk_averse

pytestmark = pytest.mark.usefixtures("shared_scip_process")


def seller(worths):
    """One price for all scenarios, in each of which a buyer takes `worth - price`."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))

    def buyer(block, s):
        block.amount = pyo.Var(bounds=(0, None))
        block.cost = pyo.Objective(expr=(model.price - worths[s]) * block.amount + block.amount**2 / 2)

    model.buyer = bl.Follower(range(len(worths)), rule=buyer)
    return model, [model.price * one.amount for one in model.buyer.values()]


@pytest.mark.parametrize(("form", "count"), [*((form, 10) for form in FORMS), ("shortfalls", 5)])
def test_cvar_in_closed_form(form, count):
    worths = np.linspace(8, 12, count)
    model, profits = seller(worths.tolist())
    model.value_ = pyo.Objective(expr=risk_averse(model, profits, 0.3, form), sense=pyo.maximize)
    result = bl.solve(model, seed=1, max_solves=30 * count)
    worth = 0.7 * worths.mean() + 0.3 * worths[: count // 5].mean()
    assert (result.objective, model.price.value) == approx((worth**2 / 4, worth / 2), rel=1e-4)
    assert result.certificate.verdict == "global"


def test_an_epigraph_without_bounds():
    model, profits = seller([6, 9])
    model.least = pyo.Var()
    model.below = pyo.Constraint([0, 1], rule=lambda m, s: m.least <= profits[s])
    model.best = pyo.Objective(expr=model.least, sense=pyo.maximize)
    result = bl.solve(model, seed=1, max_solves=60)
    assert (model.price.value, model.least.value) == approx((3, 9), rel=1e-4)
    assert "presolve" in [step.name for step in result.plan.steps if step.runs]


@pytest.mark.parametrize(
    ("seed", "decades"),
    [(0, 4), *(pytest.param(seed, seed % 5, marks=pytest.mark.slow) for seed in (1, 2, 3))],
)
def test_random_scenarios_against_enumeration(seed, decades):
    assert scenarios_random.judged(seed, decades).mark == "proved"
