"""Proofs by generating responses, against closed forms and grids."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.applications.learning import build_ridge
from benchmarks.problems.applications.tolls import build_toll
from benchmarks.problems.literature import PLAIN, build, grade, problems, random_disguise
from benchmarks.problems.nonconvex import WAYS, appliances, best_revenue, best_tariff, shipper
from benchmarks.problems.polynomials import drawn, fault
from blsolvers.heuristics.starts import Retrial
from blsolvers.lower_level import best_responses
from blsolvers.lower_level.global_minimum import GlobalSearch, Minimisation, search_globally
from blsolvers.problem import Budget, OutOfTime
from models import at, bilevel, lower_level_of, with_integers

pytestmark = pytest.mark.usefixtures("shared_scip_process")
WIDE = {"x": (-1, 1), "y": (-2, 2)}
CLOSED_FORMS = {
    # Below x = 1 it takes y = x - 3, and from there on y = 1.
    "a jump, and a row that moves": (
        1.25,
        lambda: bilevel(
            lambda x, y: (x - 0.5) ** 2 + (y - 2) ** 2,
            lambda x, y: y**3 - 3 * y,
            x=(0, 4),
            y=(None, None),
            rows=[lambda x, y: y >= x - 3],
        ),
    ),
    # The other well, near y = 1, would suit the leader. It is the best only up to x = 0.
    "two wells": (
        -0.75,
        lambda: bilevel(lambda x, y: (x - 0.5) ** 2 - y, lambda x, y: (y**2 - 1) ** 2 + x * y, **WIDE),
    ),
    # It takes y[0] = -sqrt(x).
    "an equation that moves": (
        -0.25,
        lambda: bilevel(
            lambda x, y: x + y[0],
            lambda x, y: y[0],
            x=(0.1, 2),
            y=[(-2, 2)] * 2,
            rows=[lambda x, y: y[0] ** 2 + y[1] ** 2 == x],
        ),
    ),
    # It takes y = (x, 1) / |(x, 1)|.
    "a cone": (
        -math.sqrt(2),
        lambda: bilevel(
            lambda x, y: -y[0] - y[1],
            lambda x, y: -x * y[0] - y[1],
            x=(0, 3),
            y=[(None, None)] * 2,
            rows=[lambda x, y: pyo.sqrt(y[0] ** 2 + y[1] ** 2) <= 1],
        ),
    ),
    # At the leader's best, x = 0, the only feasible response has no multipliers.
    "no constraint qualification": (
        0,
        lambda: bilevel(
            lambda x, y: x + y**2, lambda x, y: y, x=(0, 1), y=(-1, 1), rows=[lambda x, y: y**2 <= x]
        ),
    ),
    "a kink in a row that never binds": (
        0,
        lambda: bilevel(
            lambda x, y: x - y, lambda x, y: (y - x) ** 2, x=(0, 2), rows=[lambda x, y: -abs(y - 1) <= x]
        ),
    ),
    # It shrinks (x, 0) by 1, so it is at the apex up to x = 1.
    "the apex of a norm": (
        -0.25,
        lambda: bilevel(
            lambda x, y: x**2 - x + y[0],
            lambda x, y: ((y[0] - x) ** 2 + y[1] ** 2) / 2 + pyo.sqrt(y[0] ** 2 + y[1] ** 2),
            x=(0, 3),
            y=[(-3, 3)] * 2,
        ),
    ),
    "a cusp": (
        0.5,
        lambda: bilevel(lambda x, y: (x - 1) ** 2 + y**2, lambda x, y: pyo.sqrt(abs(y - x)) + y / 10, **WIDE),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    best, model = CLOSED_FORMS[name]
    result = bl.solve(model(), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(best, abs=1e-5))
    assert best - 1e-5 <= result.bound <= best + 1e-6


def test_the_default_finds_a_jump_and_states_both_tolerances():
    result = bl.solve(CLOSED_FORMS["a jump, and a row that moves"][1](), seed=1)
    assert (result.proved, result.objective) == (True, approx(1.25))
    assert result.statistics["response_generation"]["calls"] == 1
    assert "differential_evolution" not in result.statistics
    assert "no choice of the leader's" in result.notes[-1] and "no answer of a follower" in result.notes[-1]


def test_the_default_keeps_scip_from_long_expressions():
    (step,) = (one for one in bl.explain(build_ridge(30, 1)).steps if one.name == "spatial_branch_and_bound")
    assert not step.runs and "operations" in step.reason


def test_the_papers_p2():
    result = bl.solve(bl.load("p2"), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(-1, abs=1e-6))


def test_an_optimum_that_is_only_approached():
    """From x = 1 on, the follower can reach y = -1."""
    rows = [lambda x, y: y >= -x, lambda x, y: y**2 >= 1]
    model = bilevel(lambda x, y: -x - 5 * y, lambda x, y: y, x=(0, 3), y=(-2, 2), rows=rows)
    result = bl.solve(model, method="exact", seed=1)
    assert result.leader["x"] < 1
    assert (result.objective, result.bound) == approx((-6, -6), abs=1e-5)
    assert "only approached" in result.notes[0]


def test_no_best_response_suits_the_leader():
    model = bilevel(lambda x, y: x, lambda x, y: x * y - y**2, limits=[lambda x, y: y**2 <= 1], **WIDE)
    assert bl.solve(model, method="exact", seed=1).status == "infeasible"


def test_several_followers_against_a_grid():
    model, tilts = pyo.ConcreteModel(), (0.3, -0.1)
    model.x = pyo.Var(bounds=(-1, 1))
    model.firm = bl.Follower(range(2))
    for firm, tilt in zip(model.firm.values(), tilts, strict=True):
        firm.y = pyo.Var(bounds=(-2, 2))
        firm.cost = pyo.Objective(expr=(firm.y**2 - 1) ** 2 + (model.x + tilt) * firm.y)
    model.cost = pyo.Objective(expr=model.firm[0].y - model.firm[1].y + model.x**2)
    x, y = np.linspace(-1, 1, 200)[:, None], np.linspace(-2, 2, 8001)
    first, second = (y[((y**2 - 1) ** 2 + (x + tilt) * y).argmin(axis=1)] for tilt in tilts)
    result = bl.solve(model, method="exact", seed=1)
    assert result.status == "optimal"
    assert result.objective == approx((first - second + x[:, 0] ** 2).min(), abs=1e-3)


def test_the_dual_of_a_curved_row():
    """The dual is sqrt(5 / x) / 2."""
    rows = [lambda x, y: y[0] ** 2 + y[1] ** 2 <= x]
    model = bilevel(lambda x, y: x / 2, lambda x, y: -2 * y[0] - y[1], x=(0.2, 3), y=[(0, 3)] * 2, rows=rows)
    model.price = bl.DualOf(model.follower.rows[1])
    model.cost.expr += model.price * model.x
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(-5 / 8))


@pytest.mark.parametrize("way", WAYS)
def test_a_tariff_for_appliances_however_it_is_written(way):
    result = bl.solve(appliances(way), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(best_tariff()))


def test_responses_that_cost_the_same_at_equal_prices_get_a_cut_each():
    """It buys the two cheapest of four, and they cost most when all prices are equal."""
    model = bilevel(
        lambda x, y: -sum(x[j] * y[j] for j in x),
        lambda x, y: sum(x[j] * y[j] for j in x),
        x=[(1, 9)] * 4,
        y=[(0, 1)] * 4,
        limits=[lambda x, y: sum(x.values()) <= 20],
        rows=[lambda x, y: sum(y.values()) == 2],
    )
    result = bl.solve(with_integers(model), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(-10))


def test_an_integer_follower_with_a_quadratic_cost():
    """It rounds x, and a tie goes the leader's way."""
    model = with_integers(bilevel(lambda x, y: x**2 - 4 * y, lambda x, y: (y - x) ** 2, x=(0, 5), y=(0, 5)))
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.engine, result.objective) == ("optimal", "scip", approx(-5.75))


@pytest.mark.slow
def test_concave_costs():
    result = bl.solve(shipper(0.6), seed=1)
    assert (result.proved, result.objective) == (True, approx(best_revenue(0.6)))


@pytest.mark.parametrize("entropy", [lambda y: y * pyo.log(y), lambda y: (2 * y) * (pyo.log(y / 3) - 1) / 2])
def test_an_entropy_whose_variable_the_leader_holds_at_0(entropy):
    """With the rival shut, the buyer pays any price."""
    model = bilevel(
        lambda x, y: x[1] / 10 - x[0] * y[0],
        lambda x, y: entropy(y[0]) + entropy(y[1]) + x[0] * y[0],
        x=[(0, 3), (0, 1)],
        y=[(0, 1)] * 2,
        rows=[lambda x, y: y[0] + y[1] == 1, lambda x, y: y[1] <= 1 - x[1]],
    )
    model.x[1].domain = pyo.Binary
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.bound) == ("optimal", approx(-2.9))


def test_a_cubic_term_keeps_the_bound():
    plain, model = bl.solve(build_toll(3, 1), method="exact", seed=1), build_toll(3, 1)
    model.revenue.expr -= 1e-9 * sum(toll**3 for toll in model.toll.values())
    result = bl.solve(model, seed=1)
    assert result.statistics["kkt_relaxation"]["calls"]
    assert (result.objective, result.bound) == approx((plain.objective, plain.objective), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leader", "x", "cause"),
    [
        (lambda x, y: pyo.sin(y) * y**2 * pyo.exp(-x), (0, None), "follower.y, in cost, has no"),
        (lambda x, y: (pyo.cos(y) - 1) / x, (0, 4), "cost has no limit where x reaches 0"),
    ],
)
def test_what_prevents_a_bound_is_named(leader, x, cause):
    model = bilevel(leader, lambda x, y: (y - x) ** 2, x=x, y=(None, None))
    result = bl.solve(model, method="exact", seed=1, max_solves=20)
    assert result.bound is None
    assert cause in result.notes[-1]


@pytest.fixture
def hidden_well(monkeypatch, search_alone):
    """Only the check's SCIP finds the well at y = 9, which the follower prefers once x is above 1.5."""
    monkeypatch.setattr(best_responses, "search_globally", lambda *_: GlobalSearch())

    def cost(x, y):
        return (y - 1) ** 2 / 64 - (x - 0.5) * pyo.exp(-1e7 * (y - 9) ** 2)

    return bilevel(lambda x, y: y - x, cost, x=(0, 3))


@pytest.mark.slow
def test_the_checks_better_response_goes_back_to_the_search(hidden_well):
    result = bl.solve(hidden_well, seed=1)
    assert (result.status, result.objective) == ("feasible", approx(-0.5, abs=1e-4))
    assert result.statistics["retrial"]["calls"]


@pytest.mark.slow
def test_a_return_that_is_cut_short_keeps_the_checked_point(hidden_well, monkeypatch):
    def out_of_time(*_):
        raise OutOfTime
        yield

    monkeypatch.setattr(Retrial, "steps", out_of_time)
    result = bl.solve(hidden_well, seed=1)
    assert (result.status, result.stopped_by) == ("feasible", "time_limit")
    assert bl.check(hidden_well).ok


def test_a_proof_of_a_follower_survives_a_root_at_0():
    """SCIP's first tree calls (0, 0) optimal here."""

    def cost(x, y):
        cubic = 1.03 * y[0] ** 3 + 0.64 * y[0] * y[1] ** 2
        return 1.29 * (y[0] - y[1]) + 1.16 * y[0] ** 2 + 1.28 * y[0] * y[1] + cubic + pyo.sqrt(y[0])

    model = with_integers(bilevel(lambda x, y: x, cost, y=[(0, 2)] * 2))
    problem = Minimisation.of(lower_level_of(model).problem.programs[0], np.zeros(1))
    assert search_globally(problem, np.zeros(2), False, Budget()).points[0].tolist() == [0, 2]


def test_a_response_that_is_barely_infeasible_hides_no_other():
    """To SCIP's tolerance, y = 0 is feasible and the best. The true best is y = 1."""
    rows = [lambda x, y: 1.5 * y**2 + 1.25 * x >= 0, lambda x, y: 1.25 * y + 1 >= x / 4]
    model = bilevel(lambda x, y: -y, lambda x, y: 2.5 * y + y**2 + x * y**3, x=(-2, 1), y=(-1, 2), rows=rows)
    certificate = bl.check(at(with_integers(model), -1e-16, 2))
    assert certificate.followers["follower"].better_answer == {"follower.y": 1}
    model.x.fix(-1e-16)
    assert bl.solve(model, seed=1).objective == -1


def test_a_follower_that_is_indifferent_but_for_rounding_is_proved():
    model = bilevel(lambda x, y: x, lambda x, y: (3 * x - 0.3) * (y**4 - y**2 + y / 5), **WIDE)
    assert bl.check(at(model, 0.1, 1.5)).verdict == "global"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_models_against_a_grid(seed):
    disguise = random_disguise(np.random.default_rng(seed)) if seed % 3 == 0 else PLAIN
    model = (case := drawn(seed)).model(disguise)
    result = bl.solve(model, method="exact", seed=seed, time_limit=20)
    assert result.status in ("optimal", "infeasible")
    assert fault(case, model, result, disguise) is None


@pytest.mark.slow
@pytest.mark.parametrize("part", range(2))
def test_the_literature(shared, part):
    results = [(one, bl.solve(build(one), seed=1)) for one in problems()[part::2]]
    assert [one["name"] for one, result in results if grade(one, result) != "hit"] == []
    assert sum(result.ok and not result.proved for _, result in results) <= 4
