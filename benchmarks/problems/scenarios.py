"""Seeded investments under a few scenarios, with small whole coefficients and so with many ties."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo

import blmodels as bl
from benchmarks.problems.rational_lp import Number, Row
from benchmarks.problems.rational_models import RationalModel, Variable, optimum
from benchmarks.problems.studies.investor import FORMS, risk_averse

_PLANS, _COUNT, _WORST = 2, 8, 2  # the leader's variables, the scenarios, and those in the tail
_MOST = 2  # of each of the leader's variables


class Investment(NamedTuple):
    scenarios: list[RationalModel]  # each has the leader's variables first, and its costs are that scenario's
    risk: Fraction
    form: str


def draw(seed: int) -> Investment:
    rng = random.Random(seed)
    plans = [Variable(0, 0, _MOST, True, rng.randint(0, 3)) for _ in range(_PLANS)]
    is_curved, is_priced, size = rng.random() < 0.4, rng.random() < 0.5, rng.randint(2, 3)
    scenarios = []
    for _ in range(_COUNT):
        model = RationalModel(list(plans))
        own = range(_PLANS, _PLANS + size)
        for j in own:
            curvature = {j: rng.randint(0, 2) * is_curved, rng.randrange(_PLANS): rng.choice([0, 0, 1, -1])}
            model.add(
                Variable(1, 0, rng.randint(1, 5), False, rng.randint(-3, 3), rng.randint(-2, 2), curvature)
            )
        spare = model.add(Variable(1, 0, 40, slope=rng.randint(3, 5)))  # it bounds the duals
        for i in range(rng.randint(1, 2)):
            factors = {j: rng.randint(-2, 2) for j in (*range(_PLANS), *own)} | {spare: -1}
            model.rows.append((1, Row(factors, rng.randint(-2, 4))))
            model.prices |= {i: rng.randint(-2, 2)} if is_priced else {}
        if rng.random() < 0.1:
            model.rows.append((1, Row(dict.fromkeys(own, -1) | {0: 1}, 0, rng.random() < 0.5)))
        scenarios.append(model)
    return Investment(scenarios, Fraction(rng.randint(0, 4), 4), rng.choice(FORMS))


def best_profit(drawn: Investment) -> Number | float:
    """The objective rises with each scenario's profit, so each takes its own best tie."""
    best: Number | float = -math.inf
    for plan in itertools.product(range(_MOST + 1), repeat=_PLANS):
        profits = []
        for model in drawn.scenarios:
            held = [
                replace(one, lower=value, upper=value)
                for one, value in zip(model.variables, plan, strict=False)
            ]
            profits.append(-optimum(replace(model, variables=held + model.variables[_PLANS:])))
        if min(profits) > -math.inf:
            if max(profits) == math.inf:
                return math.nan  # a price has no limit
            mean, tail = Fraction(sum(profits), _COUNT), Fraction(sum(sorted(profits)[:_WORST]), _WORST)
            best = max(best, (1 - drawn.risk) * mean + drawn.risk * tail)
    return best


def build(drawn: Investment, decades: float, seed: int) -> pyo.ConcreteModel:
    """Each follower's variables, rows and objective have units of their own, so many decades either way."""
    rng, model, profits = random.Random(seed), pyo.ConcreteModel(), []
    model.plan = pyo.Var(range(_PLANS), within=pyo.Integers, bounds=(0, _MOST))
    model.follower, model.paid = bl.Follower(range(_COUNT)), pyo.Block(range(_COUNT))

    def unit() -> float:
        return 10 ** rng.uniform(-decades, decades)

    for exact, block, paid in zip(drawn.scenarios, model.follower.values(), model.paid.values(), strict=True):
        own, worth = exact.places(1), unit()
        units, row_units = {j: unit() for j in own}, [unit() for _ in exact.rows]
        block.y, block.rows = pyo.Var(own), pyo.Constraint(range(len(exact.rows)))
        v = [*model.plan.values(), *(block.y[j] / units[j] for j in own)]
        for j in own:
            block.y[j].bounds = (0, exact.variables[j].upper * units[j])
        for i, (_, (factors, limit, is_equation)) in enumerate(exact.rows):
            body = row_units[i] * sum(factor * v[j] for j, factor in factors.items())
            block.rows[i] = body == row_units[i] * limit if is_equation else body <= row_units[i] * limit
        costs = (
            v[j] * (one.slope + sum(h / (1 + (k == j)) * v[k] for k, h in one.curvature.items() if h))
            for j, one in enumerate(exact.variables)
            if j in own
        )
        block.cost = pyo.Objective(expr=worth * sum(costs))
        loss = sum(one.cost * value for one, value in zip(exact.variables, v, strict=True))
        if exact.prices:
            paid.price = bl.DualOf(block.rows)
            loss += sum(price * row_units[i] / worth * paid.price[i] for i, price in exact.prices.items())
        profits.append(-loss)
    goal = risk_averse(model, profits, float(drawn.risk), drawn.form, _WORST / _COUNT)
    model.profit = pyo.Objective(expr=goal + 0 * sum(model.plan.values()), sense=pyo.maximize)
    return model
