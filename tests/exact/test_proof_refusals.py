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


OWN_SOLVER = bl.Exact(solver="highs")


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda x, y: -((y - x) ** 2), "buyer.cost is not known to be convex"),
        (lambda x, y: y - x * pyo.sqrt(y), "buyer.cost is not smooth where buyer.y reaches 0"),
        (lambda x, y: (y - 1) ** 1.5 + x * y, "buyer.cost is not smooth where"),
        (lambda x, y: abs(y - x) ** 3, "buyer.cost has a kink"),
        (lambda x, y: abs(y**2 + x), "buyer.cost takes abs"),
    ],
)
def test_another_solver_needs_exact_conditions(model, objective, message):
    model.buyer.cost.expr = objective(model.x, model.buyer.y)
    assert_refused(model, f"{message}.*Leave the solver out", OWN_SOLVER)


@pytest.mark.parametrize("body", [lambda y: y**2, lambda y: -abs(y - 1)])
def test_another_solver_needs_linear_rows(model, body):
    model.buyer.room = pyo.Constraint(expr=body(model.buyer.y) <= model.x)
    assert_refused(model, "buyer.room is not linear in the variables of follower buyer", OWN_SOLVER)


def test_follower_functions(model):
    model.buyer.cost.expr = model.buyer.y * pyo.floor(model.x)
    assert_refused(model, "buyer.cost uses floor")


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
    assert_refused(model, "buyer has no integer variable", "auto", engine="scip")
    model.buyer.y.domain = pyo.Integers
    model.buyer.cost.expr = model.buyer.y
    assert_refused(model, "Leave the solver out", OWN_SOLVER)
    model.buyer.cost.expr = pyo.atan(model.buyer.y - model.x)
    assert_refused(model, "needs SCIP. buyer.cost uses atan", "auto")
    assert_refused(model, "HiGHS cannot solve follower buyer", "auto", engine="highs")


def test_traffic():
    assert_refused(bl.load("toll-7-link"), "drivers is a traffic equilibrium")
