"""One small model of each class that the plan knows. The manual's table of methods is made from these."""

from collections.abc import Callable
from dataclasses import replace

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.studies import learning, retailer
from blmodels.traffic.parts import Candidate


def seller(cost: Callable, whole_price: bool = False, whole_amount: bool = False) -> pyo.ConcreteModel:
    """A seller sets a price. A buyer, who has two units' room, pays it and `cost(amount)`."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(
        bounds=(0, 10**5 if whole_price else 1000), within=pyo.Integers if whole_price else pyo.Reals
    )
    model.buyer = buyer = bl.Follower()
    buyer.amount = pyo.Var(bounds=(0, 2), within=pyo.Integers if whole_amount else pyo.Reals)
    buyer.cost = pyo.Objective(expr=model.price * buyer.amount + cost(buyer.amount))
    model.revenue = pyo.Objective(expr=model.price * buyer.amount, sense=pyo.maximize)
    return model


def _quota() -> pyo.ConcreteModel:
    model = seller(lambda _: 0, whole_price=True, whole_amount=True)
    model.buyer.quota = pyo.Constraint(expr=100 * model.buyer.amount <= model.price)
    model.buyer.cost.set_value(-model.buyer.amount)
    model.revenue.set_value(150 * model.buyer.amount - model.price)
    return model


def _closure() -> pyo.ConcreteModel:
    model = seller(lambda amount: -6 * amount)
    model.price.fix(1)
    model.closed = pyo.Var(within=pyo.Binary)
    model.buyer.open = pyo.Constraint(expr=model.closed * model.buyer.amount == 0)
    model.revenue.set_value(model.buyer.cost.expr - model.closed)
    return model


def _norm() -> pyo.ConcreteModel:
    model = seller(lambda amount: -6 * amount)
    model.buyer.other = pyo.Var(bounds=(-1, 1))
    model.buyer.cost.expr += pyo.sqrt((model.buyer.amount - 1) ** 2 + model.buyer.other**2)
    return model


def _roads_to_build() -> pyo.ConcreteModel:
    network = bl.load("toll-7-link").drivers.network
    candidates = {link: Candidate(1.0, link) for link in network.links[:2]}
    return bl.traffic.design_model(replace(network, tolled={}, candidates=candidates))


EXAMPLES: dict[str, Callable[[], pyo.ConcreteModel]] = {
    "switches": _closure,
    "bilinear": lambda: seller(lambda amount: -6 * amount),
    "quadratic": lambda: seller(lambda amount: (amount - 6) ** 2 / 2),
    "convex followers with linear constraints": lambda: seller(lambda amount: pyo.exp(amount) - 9 * amount),
    "general nonlinear": lambda: seller(lambda amount: pyo.sin(5 * amount) - 6 * amount),
    "without derivatives": _norm,
    "mixed-integer linear": _quota,
    "prices for integer followers": lambda: seller(lambda amount: -6 * amount, whole_amount=True),
    "other integer followers": lambda: seller(
        lambda amount: -6 * amount, whole_price=True, whole_amount=True
    ),
    "traffic equilibrium": lambda: bl.load("toll-7-link"),
    "road design": _roads_to_build,
}
WIDE_EXAMPLES: tuple[Callable[[], pyo.ConcreteModel], ...] = (
    lambda: learning.build_inverse(learning.decisions(3)),
    lambda: retailer.build_retailer(retailer.homes(8), "totals"),
)
