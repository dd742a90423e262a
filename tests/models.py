"""Small models for the tests."""

import pyomo.environ as pyo

import blmodels as bl
from blmodels.translate.box import leader_box
from blmodels.translate.levels import split
from blmodels.translate.translation import translate


def bilevel(leader, follower, *, x=(0, 10), y=(None, None), limits=(), rows=(), senses=("min", "min")):
    """One variable at each level, or a list. `limits` are the leader's rows, `rows` the follower's."""
    model = pyo.ConcreteModel()
    model.follower = bl.Follower()
    model.x, model.follower.y = _variable(x), _variable(y)
    both = (model.x, model.follower.y)
    for block, objective, constraints, sense in zip(
        (model, model.follower), (leader, follower), (limits, rows), senses, strict=True
    ):
        block.cost = pyo.Objective(
            expr=objective(*both), sense=pyo.minimize if sense == "min" else pyo.maximize
        )
        block.rows = pyo.ConstraintList()
        for constraint in constraints:
            block.rows.add(constraint(*both))
    return model


def _variable(bounds):
    if isinstance(bounds, list):
        return pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    return pyo.Var(bounds=bounds)


def with_integers(model, leader=False):
    model.follower.y.domain, model.x.domain = pyo.Integers, pyo.Integers if leader else pyo.Reals
    return model


def at(model, x, y):
    for variable, values in ((model.x, x), (model.follower.y, y)):
        if variable.is_indexed():
            variable.set_values(dict(enumerate(values)), skip_validation=True)
        else:
            variable.set_value(values, skip_validation=True)
    return model


def pricing():
    """The seller's best price is 4; the buyer then takes its whole stock of 2, for a revenue of 8."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))
    model.buyer = bl.Follower()
    model.buyer.amount = amount = pyo.Var(bounds=(0, None))
    model.buyer.cost = pyo.Objective(expr=model.price * amount + (amount - 6) ** 2 / 2)
    model.buyer.stock = pyo.Constraint(expr=amount <= 2)
    model.revenue = pyo.Objective(expr=model.price * amount, sense=pyo.maximize)
    return model


def curved_pricing():
    """As `pricing`, but not quadratic, so that no bound ends its search early."""
    model = pricing()
    model.buyer.cost.expr += pyo.exp(model.buyer.amount - 2) * 1e-12
    return model


def lower_level_of(model, engine="auto"):
    return translate(levels := split(model), engine, leader_box(levels)).lower_level()


def structure_of(model):
    return translate(levels := split(model), "auto", leader_box(levels)).structure


def problem_of(model, engine="auto"):
    return lower_level_of(model, engine).problem


def course(result):
    """All of a result that must not depend on where or in how many sittings it was computed."""
    return {
        key: value for key, value in result.to_dict().items() if key not in ("seconds", "notes", "statistics")
    }


def slow_follower(size=3000):
    """Ipopt needs thousands of iterations to bring this chain to rest."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.follower = bl.Follower()
    model.follower.y = y = pyo.Var(range(size))
    model.follower.cost = pyo.Objective(
        expr=sum((model.x - y[i]) ** 2 + 100 * (y[i + 1] - y[i] ** 2) ** 2 for i in range(size - 1))
    )
    model.cost = pyo.Objective(expr=y[0])
    return model


def alone(objective, y, rows=(), sense="min", whole=()):
    """A follower whose leader has nothing to decide. `whole` lists the integer variables."""
    model = bilevel(
        lambda x, y: 0,
        lambda x, y: objective(y),
        y=y,
        rows=[lambda x, y, row=row: row(y) for row in rows],
        senses=("min", sense),
    )
    for j in whole:
        model.follower.y[j].domain = pyo.Integers
    return model
