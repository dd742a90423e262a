"""Followers' duals in the leader's model, and followers with integer variables."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from models import at, bilevel, with_integers


def market(demands):
    """A firm with cost 10 and capacity 50 chooses what to offer, against rivals at 20 (40 units) and 60."""
    model = pyo.ConcreteModel()
    model.T = pyo.RangeSet(len(demands))
    model.offer = pyo.Var(model.T, bounds=(0, 50))
    model.market = market = bl.Follower()
    market.own, market.dear = pyo.Var(model.T, bounds=(0, None)), pyo.Var(model.T, bounds=(0, None))
    market.cheap = pyo.Var(model.T, bounds=(0, 40))
    market.cost = pyo.Objective(
        expr=sum(10 * market.own[t] + 20 * market.cheap[t] + 60 * market.dear[t] for t in model.T)
    )
    market.offered = pyo.Constraint(model.T, rule=lambda m, t: m.own[t] <= model.offer[t])
    market.balance = pyo.Constraint(
        model.T, rule=lambda m, t: m.own[t] + m.cheap[t] + m.dear[t] == demands[t - 1]
    )
    model.price = bl.DualOf(market.balance)
    model.profit = pyo.Objective(
        expr=sum((model.price[t] - 10) * market.own[t] for t in model.T), sense=pyo.maximize
    )
    return model


def test_withholding_up_to_where_the_dual_is_not_unique():
    model = market([70, 45])
    result = bl.solve(model, seed=1)
    assert result.status == "feasible"
    assert result.objective == approx(50 * 30 + 10 * 45)
    assert list(model.price.extract_values().values()) == approx([60, 20])
    assert bl.dual(model.market.balance) == approx({1: 60, 2: 20})


def test_respond_takes_the_dual_that_the_leader_prefers():
    model = market([70])
    model.offer[1] = 30
    bl.respond(model)
    assert model.price[1].value == approx(60)
    model.profit.sense = pyo.minimize
    bl.respond(model)
    assert model.price[1].value == approx(20)


@pytest.mark.parametrize(("price", "ok"), [(20, True), (45, True), (60, True), (61, False), (19, False)])
def test_the_check_tests_the_price(price, ok):
    model = market([70])
    model.offer[1] = 30
    bl.respond(model)
    model.price[1] = price
    assert bl.check(model).ok == ok


def test_dual_of_a_maximiser_with_a_bound():
    model = bilevel(
        lambda x, y: x, lambda x, y: -((y - 5) ** 2), rows=[lambda x, y: y <= x], senses=("min", "max")
    )
    model.price = bl.DualOf(model.follower.rows[1], bounds=(None, 4))
    assert bl.solve(model.clone(), seed=1).leader == approx({"x": 3, "price": 4})


def test_dual_of_a_leaders_constraint_is_refused():
    model = bilevel(lambda x, y: x, lambda x, y: y**2, limits=[lambda x, y: x <= 3])
    model.price = bl.DualOf(model.rows[1])
    model.cost.expr += model.price
    with pytest.raises(bl.ModelError, match=r"price is the dual of rows\[1\]"):
        bl.solve(model)


def interdiction(profit, weight, capacity, budget):
    items = range(len(profit))
    model = pyo.ConcreteModel()
    model.ban = pyo.Var(items, within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.ban.values()) <= budget)
    model.packer = packer = bl.Follower()
    packer.take = pyo.Var(items, within=pyo.Binary)
    packer.gain = pyo.Objective(expr=sum(profit[i] * packer.take[i] for i in items), sense=pyo.maximize)
    packer.room = pyo.Constraint(expr=sum(weight[i] * packer.take[i] for i in items) <= capacity)
    packer.banned = pyo.Constraint(items, rule=lambda _, i: packer.take[i] <= 1 - model.ban[i])
    model.loss = pyo.Objective(expr=packer.gain.expr)
    return model


@pytest.mark.parametrize(("items", "budget"), [(6, 2), pytest.param(12, 4, marks=pytest.mark.slow)])
def test_knapsack_interdiction_against_enumeration(items, budget):
    profit, weight = np.random.default_rng(items).integers(5, 40, (2, items))
    capacity = int(weight.sum() * 0.4)
    packings = np.array(list(itertools.product([0, 1], repeat=items)))
    packings = packings[packings @ weight <= capacity]
    best = min(
        (packings[~packings[:, banned].any(axis=1)] @ profit).max()
        for banned in itertools.combinations(range(items), budget)
    )
    result = bl.solve(interdiction(profit.tolist(), weight.tolist(), capacity, budget), seed=1)
    assert (result.objective, result.engine, result.certificate.verdict) == (best, "highs", "global")


def moore_and_bard():
    model = bilevel(
        lambda x, y: -x - 10 * y,
        lambda x, y: y,
        y=(0, 5),
        rows=[
            lambda x, y: -25 * x + 20 * y <= 30,
            lambda x, y: x + 2 * y <= 10,
            lambda x, y: 2 * x - y <= 15,
            lambda x, y: 2 * x + 10 * y >= 15,
        ],
    )
    return with_integers(model, leader=True)


def test_moore_and_bard():
    result = bl.solve(moore_and_bard(), seed=1)
    assert (result.objective, result.leader) == (-22, {"x": 2})
    assert (result.bound, result.gap) == (-22, 0)


@pytest.mark.parametrize(("y", "words"), [(4, "does better at follower.y = 2"), (2.5, "whole number")])
def test_the_check_rejects_a_wrong_integer_answer(y, words):
    certificate = bl.check(at(moore_and_bard(), 2, y))
    assert not certificate.ok
    assert words in certificate.reasons[0]


@pytest.mark.parametrize(
    ("leader", "y"), [(lambda x, y: y[0], 0), (lambda x, y: -y[0], 5), (lambda x, y: (y[0] - 3.2) ** 2, 3)]
)
def test_ties_among_integer_answers_go_to_the_leader(leader, y):
    model = bilevel(leader, lambda x, y: -y[0] - y[1], y=[(0, 9)] * 2, rows=[lambda x, y: y[0] + y[1] <= x])
    model.follower.y.domain = pyo.Integers
    model.x.value = 5.5
    bl.respond(model)
    assert list(model.follower.y.extract_values().values()) == [y, 5 - y]


def test_a_price_that_leaves_an_integer_follower_indifferent():
    # The buyer takes one of two goods, and prefers ours as long as it costs at most 7.3.
    model = bilevel(
        lambda x, y: x * y[0],
        lambda x, y: x * y[0] + 7.3 * y[1],
        y=[(0, 1)] * 2,
        rows=[lambda x, y: y[0] + y[1] == 1],
        senses=("max", "min"),
    )
    model.follower.y.domain = pyo.Binary
    assert bl.solve(model, seed=1).objective == approx(7.3)


def test_ipopt_is_refused_for_an_integer_follower():
    with pytest.raises(bl.ModelError, match=r"cannot keep follower\.y whole"):
        bl.solve(moore_and_bard(), engine="ipopt")


@pytest.mark.parametrize("cap", [1000, None])
def test_a_price_with_no_limit_of_its_own(cap):
    model = bilevel(lambda x, y: 0, lambda x, y: 10 * y, y=(0, 5), rows=[lambda x, y: y == 5])
    model.price = bl.DualOf(model.follower.rows[1], bounds=(0, cap))
    model.cost.expr = -model.price
    result = bl.solve(model, seed=1)
    assert result.objective == approx(-cap) if cap else "unbounded" in result.notes[0]


@pytest.mark.parametrize(
    "row", [lambda x, y: x == y, lambda x, y: y == x, lambda x, y: y >= x, lambda x, y: x <= y]
)
def test_the_leaders_side_is_the_right_hand_side(row):
    model = bilevel(lambda x, y: x, lambda x, y: y**2, rows=[row])
    model.x.value = 3
    bl.respond(model)
    assert bl.dual(model.follower.rows[1]) == approx(6)
