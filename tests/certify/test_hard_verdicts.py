"""Steep, badly scaled and penalised followers: the optimum passes, and a point that looks like it fails."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from models import alone, at, bilevel

FREE, POSITIVE, BINARY = (None, None), (0, None), (0, 1)


def dot(factors, y):
    return sum(factor * y[j] for j, factor in enumerate(factors))


def knapsack(penalty, row_scale=1):
    return alone(
        lambda y: dot([9, 8, 7, 5, 4, -penalty], y),
        [BINARY] * 5 + [POSITIVE],
        [lambda y: row_scale * dot([5, 4, 3, 3, 2, -1], y) <= row_scale * 8],
        "max",
        range(5),
    )


def fixed_charge(big):
    return alone(lambda y: 3 * y[1] - y[0], [(0, 50), BINARY], [lambda y: y[0] <= big * y[1]], whole=[1])


def two_plants(big, unit_cost):
    """Nothing but the big-Ms bounds what they make."""
    rows = [lambda y: 2 * y[0] + 3 * y[1] >= 12, lambda y: y[0] <= big * y[2], lambda y: y[1] <= big * y[3]]
    return alone(lambda y: dot([unit_cost, 2, 17, 5], y), [POSITIVE] * 2 + [BINARY] * 2, rows, whole=[2, 3])


def shut_big_m(big):
    rows = [lambda y: y[1] <= 0, lambda y: y[0] <= big * y[1], lambda y: y[0] <= 500]
    return alone(lambda y: -y[0], [FREE, BINARY], rows)


def tiny_entry(entry):
    return alone(lambda y: -y[0], [(0, 100), (0, 50 / entry)], [lambda y: y[0] <= entry * y[1]], whole=[0])


def large_base(base):
    return alone(lambda y: -y[1], [FREE] * 2, [lambda y: y[0] >= base, lambda y: y[0] + y[1] <= base + 5])


def penalised(penalty, curvature=0):
    return alone(
        lambda y: dot([5, 3, 7, penalty], y) + curvature * y[0] ** 2,
        [POSITIVE, (0, 4), POSITIVE, POSITIVE],
        [lambda y: sum(y.values()) == 10],
    )


# The model, its optimum, and a wrong point.
CASES = {
    "a steep logarithm": (lambda: alone(lambda y: y[0] - pyo.log(y[0]), [(0, 10)]), [1], [1e-7]),
    "a steeper one": (lambda: alone(lambda y: y[0] - pyo.log(y[0]), [POSITIVE]), [1], [1e-14]),
    "a logarithm in small units": (
        lambda: alone(lambda y: 1e7 * y[0] - pyo.log(y[0]), [POSITIVE]),
        [1e-7],
        [9e-7],
    ),
    "a steep reciprocal": (lambda: alone(lambda y: y[0] + 4 / y[0], [(0, 10)]), [2], [1e-7]),
    "a steep root": (lambda: alone(lambda y: y[0] - 2 * pyo.sqrt(y[0]), [(0, 10)]), [1], [1e-14]),
    "a root on its bound": (lambda: alone(lambda y: y[0] - 2 * pyo.sqrt(y[0]), [(0, 10)]), [1], [0]),
    "a steep entropy": (lambda: alone(lambda y: y[0] * pyo.log(y[0]), [(0, 10)]), [1 / math.e], [1e-9]),
    "a steep row": (
        lambda: alone(lambda y: -y[0], [(0, 100)], [lambda y: 1 / (100 - y[0]) <= 0.5]),
        [98],
        [100 - 1e-6],
    ),
    "a steep logarithmic row": (
        lambda: alone(lambda y: y[0], [(0, 10)], [lambda y: pyo.log(y[0]) >= 0]),
        [1],
        [1e-8],
    ),
    "a row within rounding of its pole": (
        lambda: alone(lambda y: -y[0], [FREE], [lambda y: 1 / (0.3 - y[0]) <= 0.5, lambda y: y[0] <= 0.3]),
        [-1.7],
        [0.1 + 0.2],
    ),
    "rows that each spend the tolerance": (lambda: large_base(1e7), [1e7, 5], [1e7, 14]),
    "the same, a thousand times larger": (lambda: large_base(1e10), [1e10, 5], [1e10, 6]),
    "the same, falling short": (lambda: large_base(1e7), [1e7, 5], [1e7 + 5, 0]),
    "a shut big-M": (lambda: shut_big_m(1e9), [0, 0], [500, 0]),
    "a shut big-M, nearly": (lambda: shut_big_m(1e9), [1e-9, 0], [500, 5e-7]),
    "a vast shut big-M": (lambda: shut_big_m(1e14), [0, 0], [1, 0]),
    "an entry that HiGHS drops": (lambda: tiny_entry(1e-9), [50, 5e10], [0, 0]),
    "a smaller one": (lambda: tiny_entry(1e-14), [50, 5e15], [49, 5e15]),
    "an unused penalty": (lambda: knapsack(1e12), [1, 0, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0]),
    "the same, missed by 1": (lambda: knapsack(1e13), [0, 0, 1, 1, 1, 0], [0, 1, 1, 0, 0, 0]),
    "a tiny row": (lambda: knapsack(1e12, 1e-7), [1, 0, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0]),
    "a tinier one": (lambda: knapsack(1e3, 1e-13), [1, 0, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0]),
    "a fixed charge": (lambda: fixed_charge(1e8), [50, 1], [50, 0]),
    "a vast one": (lambda: fixed_charge(1e15), [50, 1], [0, 0]),
    "a penalty beyond rounding": (lambda: knapsack(1e20), [1, 0, 1, 0, 0, 0], [0, 1, 1, 0, 0, 0]),
    "big-Ms that the costs tame": (lambda: two_plants(1e14, 1), [0, 4, 0, 1], [6, 0, 1, 0]),
    "big-Ms that nothing tames": (lambda: two_plants(1e14, 0), [0, 4, 0, 1], [6, 0, 1, 0]),
    "an idle penalty in an LP": (lambda: penalised(1e12), [6, 4, 0, 0], [0, 4, 6, 0]),
    "an idle penalty in a QP": (lambda: penalised(1e12, 0.25), [4, 4, 2, 0], [5, 4, 1, 0]),
    "a penalty in use by a trace": (lambda: penalised(1e12), [6, 4, 0, 0], [6 - 1e-7, 4, 0, 1e-7]),
    "a narrow basin": (
        lambda: alone(lambda y: 0.01 * (y[0] - 1) ** 2 - pyo.exp(-1e7 * (y[0] - 7.3) ** 2), [(0, 10)]),
        [7.3],
        [1],
    ),
    "a cone": (
        lambda: alone(lambda y: y[0], [FREE] * 3, [lambda y: pyo.sqrt(y[1] ** 2 + y[2] ** 2) <= y[0]]),
        [0, 0, 0],
        [5, 3, 4],
    ),
    "an apex that is not the best": (
        lambda: alone(lambda y: pyo.sqrt(y[0] ** 2 + y[1] ** 2) - 0.9 * (y[0] + y[1]), [(-1, 1)] * 2),
        [1, 1],
        [0, 0],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_passes_and_the_wrong_point_fails(name):
    build, best, wrong = CASES[name]
    model = build()
    assert bl.check(at(model, 0, wrong)).verdict == "failed"
    assert bl.check(at(model, 0, best)).verdict == "global"
    value = pyo.value(model.follower.cost)
    assert bl.respond(model) == "solved"
    assert pyo.value(model.follower.cost) == approx(value, rel=1e-6, abs=1e-8)


def test_a_refutation_tells_the_gap():
    assert bl.check(at(knapsack(1e12), 0, [0, 0, 1, 0, 0, 0])).gap == approx(9)
    assert bl.check(at(tiny_entry(1e-9), 0, [0, 0])).better_answer["follower.y[0]"] == 50


@pytest.mark.parametrize(("big", "verdict"), [(1e3, "global"), (1e14, "local")])
def test_a_proof_is_withheld_where_big_ms_leave_too_many_branches(big, verdict):
    """Towns on a ring, each served by one of its two neighbouring plants: every other plant opens."""
    ring = range(24)
    rows = [lambda y, j=j: y[j] + y[(j + 1) % 24] >= 1 for j in ring]
    rows += [lambda y, j=j: y[j] <= big * y[24 + j] for j in ring]
    bounds = [POSITIVE] * 24 + [BINARY] * 24
    model = alone(lambda y: sum(y[24 + j] for j in ring), bounds, rows, whole=range(24, 48))
    assert bl.check(at(model, 0, [1, 0] * 24)).verdict == verdict
    assert bl.check(at(model, 0, ([1, 1] + [1, 0] * 11) * 2)).gap == approx(1)


@pytest.mark.parametrize(
    ("x", "y", "ok"), [(2.9999995, 2, True), (3 - 1e-11, 2, True), (3, 2, False), (3 + 1e-9, 2, False)]
)
def test_a_whole_answer_beside_a_step(x, y, ok):
    model = bilevel(lambda x, y: x, lambda x, y: -y, y=(0, 9), rows=[lambda x, y: y <= x])
    model.follower.y.domain = pyo.Integers
    assert bl.check(at(model, x, y)).verdict == ("global" if ok else "failed")


def test_one_witness_serves_all_followers():
    """Each is indifferent at some price within the tolerance, but not both at the same."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10), initialize=5.43217)
    model.cost = pyo.Objective(expr=model.price)
    model.buyer = bl.Follower([-1, 1])
    for side, buyer in model.buyer.items():
        buyer.y = pyo.Var(bounds=(0, 1), initialize=(side < 0) * 1.0)
        buyer.cost = pyo.Objective(expr=(model.price - 5.43217 - side * 3e-6) * buyer.y)
    assert not bl.check(model).ok
    model.buyer[1].deactivate()
    certificate = bl.check(model)
    assert (certificate.verdict, certificate.witness) == (
        "global",
        approx({"price": 5.43217 - 3e-6}, abs=1e-12),
    )


def test_the_witness_must_suit_the_leader_too():
    model = bilevel(lambda x, y: 0, lambda x, y: (y - 1e7 - 4) ** 2, limits=[lambda x, y: y <= 1e7])
    assert not bl.check(at(model, 0, 1e7)).ok
    assert not bl.check(at(model, 0, 1e7 + 4)).ok


def test_a_leaders_round_number_lends_no_slack():
    model = bilevel(lambda x, y: x, lambda x, y: -y, x=(0, 1e8), rows=[lambda x, y: y <= x - 1e7])
    assert [bl.check(at(model, 2e7, 1e7 + more)).ok for more in (0, 15)] == [True, False]


def test_an_apex_that_looks_stationary_fails_without_bounds_too():
    assert not bl.check(
        at(alone(lambda y: pyo.sqrt(y[0] ** 2 + y[1] ** 2) - 1.1 * y[0], [FREE] * 2), 0, [0, 0])
    ).ok


def test_a_tiny_value_of_the_leaders_decides():
    assert not bl.check(at(bilevel(lambda x, y: x, lambda x, y: x * y, x=(-1, 1), y=(-1, 1)), 1e-7, 1)).ok


@pytest.mark.parametrize("noise", [1e-9, -1e-8])
def test_a_solvers_noise_around_0_passes(noise):
    assert bl.check(at(penalised(100), 0, [6 + noise, 4 - noise, noise, 3 * noise])).verdict == "global"


@pytest.mark.parametrize(("value", "domain"), [(11, pyo.Reals), (2.5, pyo.Integers)])
def test_a_variable_fixed_outside_its_domain_fails(value, domain):
    model = at(bilevel(lambda x, y: x, lambda x, y: (y - x) ** 2), value, value)
    model.x.domain, model.x.fixed = domain, True
    assert [residual.name[0] for residual in bl.check(model).residuals if not residual.ok] == ["x"]
