"""Models with answers known in closed form, through method="exact"."""

import math

import pyomo.environ as pyo
import pytest

import blmodels as bl

ALONE = 3  # max_solves that leaves SCIP and one confirmation, and no search to lean on


def pair(leader, follower, x=(0, 10), y=(0, 10), domain=pyo.Reals):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=x, domain=domain)
    model.follower = bl.Follower()
    model.follower.y = pyo.Var(bounds=y)
    model.cost = pyo.Objective(expr=leader(model.x, model.follower.y))
    model.follower.cost = pyo.Objective(expr=follower(model.x, model.follower.y))
    return model


def prove(model, **options):
    return bl.solve(model, method="exact", **{"seed": 1, "time_limit": 60} | options)


def assert_proved(result, objective):
    assert (result.status, result.certificate.ok) == ("optimal", True), result.notes
    assert result.objective == pytest.approx(objective, rel=1e-6, abs=1e-7)
    assert result.bound == pytest.approx(objective, rel=2e-6, abs=1e-6)


def test_a_maximiser_gets_an_upper_bound_values_and_duals_in_silence(capfd):
    model = pair(lambda x, y: x * y, lambda x, y: x * y + (y - 6) ** 2 / 2, y=(0, None))
    model.cost.sense = pyo.maximize
    model.follower.stock = pyo.Constraint(expr=model.follower.y <= 2)
    result = prove(model)
    assert_proved(result, 8)
    assert result.bound >= result.objective
    assert (result.method, result.stopped_by) == ("exact", "converged")
    assert (model.x.value, bl.dual(model.follower.stock)) == pytest.approx((4, 0), abs=1e-5)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("leader", "follower", "bounds", "best"),
    [
        (lambda x, y: (y - 1) ** 2 + 1, lambda x, y: pyo.exp(y) - x * y, {}, 1),
        (lambda x, y: x + 4 * y, lambda x, y: x * y - pyo.log(y), {"x": (0.5, 10)}, 4),
        (lambda x, y: x - y, lambda x, y: y * pyo.log(y) - x * y, {"x": (0, 2)}, 2 - math.e),
        (lambda x, y: y - x, lambda x, y: y**1.5 - 1.5 * x * y, {"x": (0, 3)}, -0.25),
        (lambda x, y: x + 4 * y, lambda x, y: x * x * y + 1 / y, {"x": (1, 5), "y": (0.01, 9)}, 4),
        (lambda x, y: (y - 3) ** 2 + x, lambda x, y: abs(y - x), {}, 2.75),
        (lambda x, y: (y - 3) ** 2 + x, lambda x, y: pyo.exp(abs(y - x)), {}, 2.75),
        (lambda x, y: x * x - 2 * y, lambda x, y: 3 * (y - x) ** 4, {}, -1),
        (lambda x, y: x * x - 2 * y, lambda x, y: (y - x) ** 6 / 6, {}, -1),
        (lambda x, y: x * x - 2 * y, lambda x, y: 1e-12 * (y - x) ** 2, {}, -1),
        (lambda x, y: x * x - 2 * y, lambda x, y: 1e12 * (y - x) ** 2, {}, -1),
        (lambda x, y: x * x - 2 * y, lambda x, y: pyo.cosh(y - x), {}, -1),
        (lambda x, y: pyo.sin(3 * y) + abs(x - math.pi / 2), lambda x, y: (y - x) ** 2, {}, -1),
        (lambda x, y: 2**x - math.log(2) * 4 * y, lambda x, y: (y - x) ** 2, {}, 4 - 8 * math.log(2)),
        (lambda x, y: pyo.tanh(y) - pyo.sinh(x), lambda x, y: (y - x) ** 2, {"x": (0, 1)}, -0.41360704),
        (lambda x, y: pyo.tan(x) - 2 * y, lambda x, y: (y - x) ** 2, {"x": (0, 1)}, 1 - math.pi / 2),
        (lambda x, y: (y - 2.4) ** 2, lambda x, y: (y - x) ** 2, {"domain": pyo.Integers}, 0.16),
        (lambda x, y: (y - 500) ** 2 + x, lambda x, y: (y - x) ** 2, {"x": None, "y": None}, 499.75),
    ],
)
def test_scip_alone_proves_closed_forms(leader, follower, bounds, best):
    assert_proved(prove(pair(leader, follower, **bounds), max_solves=ALONE), best)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_the_leaders_units_do_not_blunt_the_proof(factor, shift):
    model = pair(lambda x, y: shift + factor * (pyo.sin(3 * y) + 0.01 * x), lambda x, y: (y - x) ** 2)
    assert prove(model, max_solves=ALONE).status == "optimal"
    assert model.x.value == pytest.approx(math.pi / 2, abs=0.01)


def test_a_needle_that_a_search_would_miss_is_found():
    model = pair(lambda x, y: 0.01 * x - pyo.exp(-1e6 * (y - 7.3) ** 2), lambda x, y: (y - x) ** 2)
    assert_proved(prove(model), -0.927)


@pytest.mark.slow
def test_a_flat_follower_is_never_reported_better_than_it_is():
    model = pair(lambda x, y: x * x - 2 * y, lambda x, y: (y - x) ** 4 + (y - x) ** 6)
    result = prove(model)
    assert result.objective == pytest.approx(-1, abs=1e-4)
    assert result.bound <= -1 + 1e-6
    assert (result.status == "optimal") == (result.objective - result.bound <= 1e-6)
    assert result.status == "optimal" or "flat" in result.notes[-1]


def test_a_value_that_is_only_approached_is_not_optimal():
    model = pair(lambda x, y: x + y, lambda x, y: -y, x=(0, 1), y=(0, 1))
    model.follower.gate = pyo.Constraint(expr=model.x * model.follower.y <= 0)
    result = prove(model, time_limit=3)
    # At x = 0 the follower takes y = 1, and for any larger x it takes 0.
    assert result.status != "infeasible"
    assert result.status != "optimal" or (result.objective < 1e-5 and model.x.value > 0)


def test_infeasible_is_proved_and_clears_the_model():
    model = pair(lambda x, y: x, lambda x, y: -y)
    model.low = pyo.Constraint(expr=model.follower.y <= 9)
    model.x.value = 1
    result = prove(model)
    assert (result.status, result.objective, result.bound, model.x.value) == ("infeasible", None, None, None)


def test_a_follower_with_no_best_answer_makes_the_problem_infeasible():
    assert prove(pair(lambda x, y: x, lambda x, y: -y, y=(0, None)), max_solves=20).status == "infeasible"


def test_an_unbounded_problem_is_called_so():
    result = prove(pair(lambda x, y: -y, lambda x, y: (y - x) ** 2, x=(0, None), y=(0, None)), max_solves=40)
    assert (result.status, result.bound) == ("unbounded", None)
    assert "unbounded" in result.notes[-1]


def test_an_unbounded_relaxation_does_not_make_the_problem_unbounded():
    model = pair(lambda x, y: x - 2 * y, lambda x, y: y, x=(0, 4), y=(0, None))
    model.follower.floor = pyo.Constraint(expr=model.follower.y >= model.x)
    assert_proved(prove(model, max_solves=ALONE), -4)


def test_several_followers():
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))
    model.buyer = bl.Follower([2, 4, 9])
    for wish, buyer in model.buyer.items():
        buyer.amount = pyo.Var(bounds=(0, None))
        buyer.gain = pyo.Objective(
            expr=(wish - model.price) * buyer.amount - buyer.amount**2 / 2, sense=pyo.maximize
        )
    sold = sum(buyer.amount for buyer in model.buyer.values())
    model.revenue = pyo.Objective(expr=model.price * sold, sense=pyo.maximize)
    assert_proved(prove(model, max_solves=30), 13**2 / 8)


def test_bidding_against_a_market_price():
    model = pyo.ConcreteModel()
    model.bid = pyo.Var(bounds=(0, 100))
    model.market = market = bl.Follower()
    market.output = pyo.Var(range(3), bounds=lambda _, i: (0, (50, 40, 100)[i]))
    market.balance = pyo.Constraint(expr=sum(market.output.values()) == 70)
    offers = (model.bid, 20, 35)
    market.cost = pyo.Objective(expr=sum(offer * market.output[i] for i, offer in enumerate(offers)))
    model.price = bl.DualOf(market.balance)
    model.profit = pyo.Objective(expr=(model.price - 10) * market.output[0], sense=pyo.maximize)
    assert_proved(prove(model, max_solves=5), (35 - 10) * 30)
    assert model.price.value == pytest.approx(35)


def test_a_pao_model_without_bounds():
    model = pyo.ConcreteModel()
    model.x, model.y = x, y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.cost = pyo.Objective(expr=x - 4 * y)
    model.inner = bl.SubModel(fixed=x)
    model.inner.cost = pyo.Objective(expr=y)
    model.inner.rows = pyo.ConstraintList()
    for row in (x + y >= 3, y <= 2 * x, 2 * x + y <= 12, 3 * x - 2 * y <= 4):
        model.inner.rows.add(row)
    assert_proved(prove(model, max_solves=20), -12)


@pytest.mark.parametrize("budget", [1, 2, 3, 9, 30])
def test_max_solves_is_kept(budget):
    result = prove(bl.load("p1"), max_solves=budget)
    assert 0 < result.follower_solves <= budget
    assert result.status == "optimal" or result.stopped_by == "max_solves"


def test_no_time_gives_no_claim():
    result = prove(bl.load("p1"), time_limit=0)
    assert (result.status, result.stopped_by, result.bound) == ("not_found", "time_limit", None)


def test_one_seed_gives_one_answer():
    first, second = (prove(bl.load("p1"), max_solves=40) for _ in range(2))
    assert (first.leader, first.bound, first.history) == (second.leader, second.bound, second.history)
