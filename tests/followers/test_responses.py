"""A follower's answer to given values of the leader's, and its derivatives."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from blmodels.translate.box import leader_box
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.problem import Budget, Evaluate
from models import alone, bilevel

FREE, POSITIVE = (None, None), (0, None)


@pytest.mark.parametrize("whole", [range(4), ()])
def test_infeasible_is_not_called_unbounded(whole):
    rows = [lambda y: y[0] + y[1] + y[2] >= 5, lambda y: y[0] + 2 * y[1] + 3 * y[2] <= 3]
    model = alone(lambda y: -y[3], [POSITIVE] * 4, rows, whole=whole)
    assert bl.respond(model) == bl.respond(model, engine="highs") == "infeasible"
    model.follower.rows[2].deactivate()
    assert bl.respond(model) == bl.respond(model, engine="highs") == "unbounded"


@pytest.mark.parametrize(
    ("objective", "row", "status"),
    [
        (lambda y: (y[0] - 1e15) ** 2 + y[1] ** 2, None, "solved"),
        (lambda y: -y[0] + y[1] ** 2, lambda y: 1e-16 * y[0] <= 1, "solved"),
        (lambda y: -y[0] + y[1] ** 2, None, "unbounded"),
        (lambda y: y[1] ** 2 - pyo.log(y[0]), lambda y: y[0] >= 1, "unbounded"),
        (lambda y: pyo.sqrt(y[0] ** 2 + y[1] ** 2) - 1.1 * y[0], None, "unbounded"),
        (lambda y: y[0], lambda y: y[0] ** 2 + y[1] ** 2 <= -1, "infeasible"),
        (lambda y: y[0] ** 2, lambda y: pyo.sin(y[0]) + pyo.cos(y[1]) >= 2.5, "infeasible"),
        (lambda y: y[0] ** 2 + y[1] ** 2, lambda y: pyo.exp(-1e4 * (y[0] - 7) ** 2) >= 0.5, "solved"),
    ],
)
def test_a_solvers_hint_is_not_the_status(objective, row, status):
    assert bl.respond(alone(objective, [FREE] * 2, [row] if row else [])) == status


def test_the_leaders_gradient_matches_differences():
    model = bilevel(
        lambda x, y: y[0] ** 2 + x[0] * y[1],
        lambda x, y: pyo.exp(y[0]) + (y[1] - x[1]) ** 4 + y[2] ** 2 - x[0] * y[0],
        x=[(0, 5)] * 2,
        y=[(None, None), (None, None), (0.5, 1)],
        rows=[lambda x, y: y[0] ** 2 + y[1] + y[2] <= x[0] * x[1] / 4],
    )
    model.price = bl.DualOf(model.follower.rows[1])
    model.cost.expr += 3 * model.price
    levels = split(model)
    lower = translate(levels, "ipopt", leader_box(levels)).lower_level()
    x = np.array([2.0, 3.0])
    ahead, behind = (
        [Evaluate(x + step).carry_out(lower, Budget()).objective for step in h * np.eye(2)]
        for h in (1e-4, -1e-4)
    )
    jacobian = Evaluate(x, derivatives=True).carry_out(lower, Budget()).jacobian
    assert jacobian[0] == approx((np.array(ahead) - behind) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("x", [-2e-6, -2.5e-7])
def test_the_search_takes_no_near_tie_that_the_check_refuses(x):
    """Mitsos and Barton's 13th problem: the lower bound is better by only 2 |x|^3."""
    model = bilevel(lambda x, y: x - y, lambda x, y: x * y**2 / 2 - y * x**3, x=(-1, 1), y=(-1, 1))
    model.x.value = x
    assert bl.respond(model) == "solved"
    assert model.follower.y.value == approx(-1)
    assert bl.check(model).ok


@pytest.mark.parametrize("engine", ["ipopt", "highs"])
@pytest.mark.parametrize(("x", "status"), [(3, "solved"), (3.001, "infeasible")])
def test_a_row_that_the_follower_cannot_influence(engine, x, status):
    model = bilevel(lambda x, y: x, lambda x, y: y, y=(1, 2), rows=[lambda x, y: x <= 3])
    model.x.value = x
    assert bl.respond(model, engine=engine) == status


def test_the_search_keeps_to_such_a_row():
    model = bilevel(lambda x, y: -x, lambda x, y: (y - x) ** 2, rows=[lambda x, y: x <= 3])
    assert bl.solve(model, seed=1, max_solves=60).objective == approx(-3)
