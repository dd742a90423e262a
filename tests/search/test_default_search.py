import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.literature import build, grade, problems
from blsolvers.problem import Budget
from models import bilevel, pricing

pytestmark = pytest.mark.usefixtures("search_alone")
UNIT = {"x": (-1, 1), "y": (-1, 1)}
HARD = {
    "flat follower": (-3.25, lambda: bilevel(lambda x, y: (x - 3) ** 2 - y, lambda x, y: (y - x) ** 6)),
    "flat in one direction, tied in another": (
        -3.25,
        lambda: bilevel(
            lambda x, y: (x - 3) ** 2 - y[0] + y[1],
            lambda x, y: (y[0] - x) ** 6 + (y[1] + y[2] - x) ** 2,
            y=[(0, 10)] * 3,
        ),
    ),
    "a tie at one irrational x": (
        0,
        lambda: bilevel(lambda x, y: y**2, lambda x, y: (x + pyo.exp(x)) * y, **UNIT),
    ),
    "the follower jumps at the optimum": (
        0.25,
        lambda: bilevel(lambda x, y: x**2 + y**2, lambda x, y: x * y**2 - y**4 / 2, **UNIT),
    ),
    "a local answer would suit the leader": (
        0.5,
        lambda: bilevel(
            lambda x, y: x**2 + y, lambda x, y: 16 * y**4 + 2 * y**3 - 8 * y**2 - 1.5 * y, **UNIT
        ),
    ),
    "an equality": (
        -(5**0.5),
        lambda: bilevel(
            lambda x, y: x[0] + x[1] + y,
            lambda x, y: (y - x[0]) ** 2,
            x=[(-2, 2)] * 2,
            limits=[lambda x, y: y**2 + x[1] ** 2 == 1],
        ),
    ),
    "the follower is feasible in a speck": (
        14.246 - 0.001 * 2**0.5,
        lambda: bilevel(
            lambda x, y: x[0] + x[1],
            lambda x, y: y**2,
            x=[(0, 10)] * 2,
            rows=[lambda x, y: (x[0] - 7.123) ** 2 + (x[1] - 7.123) ** 2 + y**2 <= 1e-6],
        ),
    ),
    "no leader variable": (1, lambda: bilevel(lambda x, y: y, lambda x, y: -(y**2), y=(-0.5, 1))),
    "tiny and huge objectives": (
        1e-9,
        lambda: bilevel(lambda x, y: 1e-9 * (1 + (y - 2) ** 2), lambda x, y: 1e12 * (y - x) ** 2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_hard_models(name):
    best, build = HARD[name]
    result = bl.solve(build(), seed=1)
    assert (result.status, result.stopped_by) == ("feasible", "converged")
    assert result.objective == approx(best, rel=1e-6, abs=1e-12)


def test_nothing_feasible_is_not_called_infeasible():
    model = bilevel(lambda x, y: x + y, lambda x, y: -y, **UNIT, limits=[lambda x, y: y <= 0])
    model.x.value = 1
    result = bl.solve(model, seed=1)
    assert (result.status, result.objective, model.x.value) == ("not_found", None, None)


def test_an_unbounded_follower_is_counted_and_never_chosen():
    result = bl.solve(bilevel(lambda x, y: (x + 1) ** 2, lambda x, y: x * y, x=(-1, 1), y=(0, None)), seed=1)
    assert result.objective == approx(1)
    assert result.unanswered["unbounded"] > 0


def test_integer_and_continuous_leader_variables():
    targets = [3.4, -7.6, 12.2, 0.37]
    model = bilevel(
        lambda x, y: sum((y[i] - target) ** 2 for i, target in enumerate(targets)),
        lambda x, y: sum((y[i] - x[i]) ** 2 for i in range(4)),
        x=[(-20, 20)] * 4,
        y=[(None, None)] * 4,
    )
    for i in range(3):
        model.x[i].domain = pyo.Integers
    assert list(bl.solve(model, seed=1).leader.values()) == approx([3, -8, 12, 0.37])


def test_a_seed_gives_one_answer_whatever_the_model_holds():
    model = bl.load("p7")
    first = bl.solve(model)
    second = bl.solve(model, seed=first.seed)
    assert (first.leader, first.history, first.follower_solves) == (
        second.leader,
        second.history,
        second.follower_solves,
    )


@pytest.mark.parametrize("budget", [1, 2, 13, 29, 57])
def test_every_run_is_counted_and_the_budget_holds(budget, monkeypatch):
    counted = []
    original = Budget.count_run

    def count_run(budget):
        counted.append(budget.allowance < np.inf)  # the final check's budget has no allowance
        original(budget)

    monkeypatch.setattr(Budget, "count_run", count_run)
    result = bl.solve(HARD["the follower jumps at the optimum"][1](), seed=1, max_solves=budget)
    assert (result.follower_solves, sum(counted), result.stopped_by) == (budget, budget, "max_solves")


def test_progress_is_reported():
    seen = []
    result = bl.solve(pricing(), seed=1, progress=seen.append)
    assert (seen[-1].follower_solves, seen[-1].objective) == (result.follower_solves, approx(8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget", "target"),
    [("toll-7-link", 100, 628.5998), ("design-16-link", 300, 522.645), ("design-sioux-falls", 160, 80.745)],
)
def test_a_tenth_of_the_papers_solves(name, budget, target):
    result = bl.solve(bl.load(name), seed=1, max_solves=budget)
    assert result.status == "feasible"
    assert target - 0.006 < result.objective <= target


@pytest.mark.slow
@pytest.mark.parametrize("part", range(4))
def test_problems_from_the_literature(shared, part):
    results = [(problem, bl.solve(build(problem), seed=1)) for problem in problems()[part:61:4]]
    assert [problem["name"] for problem, result in results if grade(problem, result) != "hit"] == []
    nonconvex = [result for problem, result in results if problem["follower"] == "nonconvex"]
    assert sum(result.certificate.verdict != "global" for result in nonconvex) <= 1


def test_a_big_m_row_buys_the_leader_nothing():
    model = bilevel(
        lambda x, y: 100 * x[1] - 5 * y,
        lambda x, y: (y - x[0]) ** 2,
        x=[(0, 10), (0, 1)],
        limits=[lambda x, y: y <= 1e9 * x[1]],
    )
    model.x[1].domain = pyo.Binary
    assert bl.solve(model, seed=1).objective == approx(0, abs=1e-5)


@pytest.mark.slow
def test_a_logit_follower_with_shares_near_0():
    model = bilevel(
        lambda x, y: -x * y[0],
        lambda x, y: x * y[0] + y[1] + 3 * y[2] + 0.05 * sum(share * pyo.log(share) for share in y.values()),
        x=(0, 5),
        y=[(0, None)] * 3,
        rows=[lambda x, y: sum(y.values()) == 1],
    )
    prices = np.linspace(0, 5, 100_001)
    best = (-prices / (1 + np.exp((prices - 1) / 0.05) + np.exp((prices - 3) / 0.05))).min()
    result = bl.solve(model, seed=2)
    assert (result.status, result.objective) == ("feasible", approx(best))


def test_an_integer_variable_with_a_wide_range():
    model = bilevel(lambda x, y: -x * y, lambda x, y: (x - 1e6) * y, x=(0, 2e6), y=(0, 100))
    model.x.domain = pyo.Integers
    assert bl.solve(model, seed=1, max_solves=3000).leader == {"x": 1_000_000}


def test_an_integer_leader_with_a_budget_needs_few_trials():
    """The leader's own problem is a knapsack, whose optimum HiGHS finds."""
    worth, weight = np.random.default_rng(5).integers(1, 100, (2, 24)).tolist()
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(24), within=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(weight)) <= 400)
    model.worth = pyo.Objective(expr=sum(w * model.take[i] for i, w in enumerate(worth)), sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model)
    best = pyo.value(model.worth)
    model.follower = bl.Follower()
    model.follower.y = pyo.Var(within=pyo.Binary)
    model.follower.cost = pyo.Objective(expr=model.follower.y)
    found = [bl.solve(model, seed=seed, max_solves=150).objective for seed in (1, 2, 3)]
    assert np.median(found) == approx(best)


def few_tolls(size, most):
    """A toll t on road i earns t * (i + 2 - t), and the follower is not quadratic, so no relaxation helps."""
    model, roads = pyo.ConcreteModel(), range(size)
    model.toll, model.is_tolled = pyo.Var(roads, bounds=(0, 20)), pyo.Var(roads, within=pyo.Binary)
    model.switch = pyo.Constraint(roads, rule=lambda _, i: model.toll[i] <= 20 * model.is_tolled[i])
    model.few = pyo.Constraint(expr=sum(model.is_tolled.values()) <= most)
    model.drivers = bl.Follower()
    model.drivers.flow = flow = pyo.Var(roads, bounds=(0, 30))
    costs = ((model.toll[i] - i - 2) * flow[i] + flow[i] ** 2 / 2 + 1e-12 * flow[i] ** 4 for i in roads)
    model.drivers.cost = pyo.Objective(expr=sum(costs))
    model.revenue = pyo.Objective(expr=sum(model.toll[i] * flow[i] for i in roads), sense=pyo.maximize)
    return model


@pytest.mark.slow
def test_tolls_that_need_a_switch():
    result = bl.solve(few_tolls(18, 3), seed=1, max_solves=600)
    assert result.objective == approx((19**2 + 18**2 + 17**2) / 4)


@pytest.mark.slow
def test_rows_that_only_a_solver_can_meet():
    model = few_tolls(18, 18)
    prices = [1000 + 37 * i * i for i in range(18)]
    model.few.set_value(
        sum(price * model.is_tolled[i] for i, price in enumerate(prices)) == sum(prices[1::4])
    )
    assert bl.solve(model, seed=1, max_solves=60).ok
