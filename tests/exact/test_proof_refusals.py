"""What method="exact" refuses, and that it names the component."""

import pyomo.environ as pyo
import pytest

import blmodels as bl


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.buyer = bl.Follower()
    model.buyer.y = pyo.Var(bounds=(0, 2))
    model.cost = pyo.Objective(expr=model.x - model.buyer.y)
    model.buyer.cost = pyo.Objective(expr=(model.buyer.y - model.x) ** 2)
    return model


def assert_refused(model, message, method="exact", **options):
    with pytest.raises(bl.ModelError, match=message):
        bl.solve(model, method=method, **options)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x, y: -((y - x) ** 2), "buyer.cost is not known to be convex"),
        (lambda x, y: y - x * pyo.sqrt(y), "buyer.cost is not smooth where buyer.y reaches 0"),
        (lambda x, y: (y - 1) ** 1.5 + x * y, "buyer.cost is not smooth where"),
        (lambda x, y: abs(y - x) ** 3, "buyer.cost has a kink"),
        (lambda x, y: abs(y**2 + x), "buyer.cost takes abs"),
        (lambda x, y: y * pyo.floor(x), "buyer.cost uses floor"),
    ],
)
def test_follower_objectives(model, objective, message):
    model.buyer.cost.expr = objective(model.x, model.buyer.y)
    assert_refused(model, message)


@pytest.mark.parametrize("body", [lambda y: y**2, lambda y: -abs(y - 1)])
def test_nonlinear_follower_rows(model, body):
    model.buyer.room = pyo.Constraint(expr=body(model.buyer.y) <= model.x)
    assert_refused(model, "buyer.room is not linear in the variables of follower buyer")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (pyo.atan, "rule uses atan"),
        (lambda x: pyo.Expr_if(x >= 1, x, 0), "rule uses Expr_if"),
        (lambda x: x**x, "rule raises x to a variable power"),
    ],
)
def test_leader_functions(model, body, message):
    model.rule = pyo.Constraint(expr=body(model.x) <= 1)
    assert_refused(model, message)


def test_integer_followers(model):
    model.buyer.y.domain = pyo.Integers
    assert_refused(model, "buyer.y is an integer variable .* but buyer.cost is not linear")
    model.buyer.cost.expr = (model.x - 1) * model.buyer.y
    assert_refused(model, "buyer.cost is not linear in both levels' variables together")
    model.buyer.cost.expr = model.buyer.y
    assert_refused(model, "Leave the solver out", method=bl.Exact(solver="highs"))
    model.seller = bl.Follower()
    model.seller.y = pyo.Var()
    model.seller.cost = pyo.Objective(expr=model.seller.y)
    model.seller.least = pyo.Constraint(expr=model.seller.y >= model.x)
    model.price = bl.DualOf(model.seller.least)
    model.cost.expr += model.price
    assert_refused(model, "but price is a dual")


def test_traffic():
    assert_refused(bl.load("toll-7-link"), "drivers is a traffic equilibrium")
