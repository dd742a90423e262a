"""A budget for subsidies is a row of the leader's with products of its own variables and the followers'."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import blmodels as bl
from blsolvers.heuristics.alternation import Alternation
from blsolvers.heuristics.local_search import Polish
from blsolvers.heuristics.penalty_method import PenaltyMethod
from blsolvers.problem import Budget
from models import lower_level_of

CROPS, FARMS, BUDGET = range(3), range(6), 9_000


def subsidies(seed):
    """A farm sows a field with a crop if the subsidy covers its loss. A fee per hectare comes off that."""
    rng = np.random.default_rng(seed)
    loss, field = (rng.integers(*ends, (len(CROPS), len(FARMS))) for ends in [(20, 400), (5, 40)])
    model = pyo.ConcreteModel()
    model.subsidy, model.fee = pyo.Var(CROPS, bounds=(0, 500)), pyo.Var(bounds=(10, 50))
    model.farm = bl.Follower(FARMS)
    for f, farm in model.farm.items():
        farm.area = pyo.Var(CROPS, bounds=lambda _, c, f=f: (0, field[c, f]))
        farm.cost = pyo.Objective(
            expr=sum((loss[c, f] + model.fee - model.subsidy[c]) * farm.area[c] for c in CROPS)
        )
    sown = [sum(farm.area[c] for farm in model.farm.values()) for c in CROPS]
    model.budget = pyo.Constraint(expr=sum(model.subsidy[c] * sown[c] for c in CROPS) <= BUDGET)
    model.sown = pyo.Objective(expr=sum(sown), sense=pyo.maximize)
    return model, loss + 10, field


def most_sown(loss, field):
    """Each subsidy is some farm's loss. What is left goes to the indifferent farms, cheapest first."""
    best = 0.0
    for paid in itertools.product(*np.c_[loss, np.ones(len(CROPS))]):
        paid = np.array(paid)
        sure, tied = ((field * test(loss, paid[:, None])).sum(axis=1) for test in (np.less, np.equal))
        area, left = sure.sum(), BUDGET - paid @ sure
        for c in np.argsort(paid) if left >= 0 else []:
            more = min(tied[c], left / paid[c])
            area, left = area + more, left - more * paid[c]
            best = max(best, area)
    return best


@pytest.mark.parametrize("seed", range(2))
def test_the_budget_buys_the_most_land(seed):
    model, loss, field = subsidies(seed)
    assert bl.solve(model, seed=1).objective == pytest.approx(most_sown(loss, field))


def test_linear_programmes_alone_lead_from_an_overspent_budget_to_a_good_point(monkeypatch):
    model, loss, field = subsidies(0)
    lower = lower_level_of(model)
    monkeypatch.delattr(PenaltyMethod, "polish")  # so that Ipopt cannot take over
    task = Polish(lower.problem.upper, seed=1, polisher=Alternation(), roams=True)
    outcome = task.carry_out(lower, Budget(10_000))
    assert outcome.feasible
    assert -outcome.objective > 0.8 * most_sown(loss, field)
