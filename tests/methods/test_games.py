"""Followers that use each other's variables, against closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import blmodels as bl
from benchmarks.problems.rational_models import in_pyomo, optimum
from benchmarks.problems.traits import drawn
from blsolvers.lower_level.interior_point import along_central_path
from blsolvers.problem import Budget
from models import course, problem_of


def game(costs, leader, x=(0, 12), y=(0, None), rows=(), limits=()):
    """Player i minimises `costs[i](x, y)` over `y[i]`. Each of them has all the `rows`."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=x)
    model.player = bl.Follower(range(len(costs)))
    for player in model.player.values():
        player.y = pyo.Var(bounds=y)
    ys = [player.y for player in model.player.values()]
    for player, cost in zip(model.player.values(), costs, strict=True):
        player.cost = pyo.Objective(expr=cost(model.x, ys))
        player.shared = pyo.Constraint(range(len(rows)), rule=lambda _, k: rows[k](model.x, ys))
    model.cost = pyo.Objective(expr=leader(model.x, ys))
    model.limits = pyo.Constraint(range(len(limits)), rule=lambda _, k: limits[k](model.x, ys))
    return model


def responses(model):
    return [player.y.value for player in model.player.values()]


def cournot(firms=2, **more):
    """The leader makes 6 whatever their number, and each of them 6 / (firms + 1)."""
    costs = [lambda x, q, i=i: -(12 - x - sum(q)) * q[i] for i in range(firms)]
    return game(costs, lambda x, q: -(12 - x - sum(q)) * x, **more)


@pytest.mark.parametrize(
    ("method", "status"),
    [("auto", "feasible"), ("exact", "optimal"), (bl.DEBLP(10, generations=25), "feasible")],
)
def test_a_stackelberg_leader_with_cournot_followers(method, status):
    result = bl.solve(model := cournot(), method=method, seed=1)
    assert (result.status, result.certificate.verdict) == (status, "global")
    assert [result.objective, model.x.value, *responses(model)] == approx([-12, 6, 2, 2], abs=1e-3)
    assert result.worst_case == result.objective
    assert "solved as a Nash game. It has only one equilibrium." in " ".join(result.notes)
    assert (
        " ".join(str(result).split()).count(
            "player[0], player[1]: It is checked with the other followers held"
        )
        == 1
    )


@pytest.mark.slow
def test_forty_firms():
    result = bl.solve(model := cournot(40), seed=1, max_solves=60)
    assert result.objective == approx(-36 / 41)
    assert responses(model) == approx([6 / 41] * 40, rel=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from(["auto", "exact"]))
def test_random_linear_quadratic_games(seed, count, method):
    """The equilibrium solves `matrix @ y = offset + slope * x`, so the leader's problem is a parabola."""
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(-1, 1, (count, count)) + (count + 1) * np.eye(count)
    (offset, slope, target), units = rng.uniform(-3, 3, (3, count)), 10 ** rng.uniform(-3, 3, count)

    def cost(i):
        return lambda x, y: (
            units[i] * y[i] * (matrix[i] @ y - matrix[i, i] * y[i] / 2 - offset[i] - slope[i] * x)
        )

    def leader(x, y):
        return x**2 + sum((y[i] - target[i]) ** 2 for i in range(count))

    base, rate = np.linalg.solve(matrix, offset), np.linalg.solve(matrix, slope)
    best = np.clip(rate @ (target - base) / (1 + rate @ rate), -1, 1)
    model = game([cost(i) for i in range(count)], leader, x=(-1, 1), y=(None, None))
    result = bl.solve(model, method=method, seed=1)
    assert result.status == ("optimal" if method == "exact" else "feasible")
    assert result.objective == approx(leader(best, base + rate * best), rel=1e-6)
    assert responses(model) == approx(base + rate * model.x.value, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_leader_gets_the_equilibrium_that_it_prefers(method, sign):
    """Both at -1, both at 1, and one in between are equilibria."""
    costs = [lambda x, y: (y[0] - 2 * y[1] - x) ** 2, lambda x, y: (y[1] - 2 * y[0]) ** 2]
    model = game(costs, lambda x, y: sign * sum(y) + (x - 0.2) ** 2, x=(0, 0.5), y=(-1, 1))
    result = bl.solve(model, method=method, seed=1)
    assert [result.objective, *responses(model)] == approx([-2, -sign, -sign], abs=1e-6)
    assert result.worst_case is None
    assert "several equilibria" in result.notes[0]


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_shared_constraint_leaves_a_stretch_of_equilibria(method):
    """Each wants 4 and both may have x, so for x from 4 to 8 the first may get anything from x - 4 to 4."""
    costs = [lambda x, y, i=i: (y[i] - 4) ** 2 for i in range(2)]
    model = game(costs, lambda x, y: (x - 6) ** 2 + y[0], x=(4, 8), rows=[lambda x, y: sum(y) <= x])
    result = bl.solve(model, method=method, seed=1)
    assert [result.objective, model.x.value, *responses(model)] == approx([1.75, 5.5, 1.5, 4], abs=1e-3)


@pytest.mark.parametrize(("farms", "unit", "price"), [(2, 1, 30), (2, 1e6, 20), (3, 1, 40), (3, 1e6, 30)])
def test_a_player_left_no_room_does_not_hide_that_another_would_move(farms, unit, price):
    """The leader would like one farm to drain the aquifer, which no farm wants to."""
    costs = [lambda x, y, i=i: -(3500 - 0.15 * sum(y) - 80 * x) * y[i] for i in range(farms)]
    aquifer = [lambda _, y: 8000 * sum(y) / unit <= 6e7 / unit]
    model = game(costs, lambda x, y: -80 * x * sum(y), x=(0, 40), y=(0, 20_000), rows=aquifer)
    model.x.value = price
    bl.respond(model)
    assert bl.check(model).ok
    assert sum(responses(model)) == approx(min(7500, farms / (farms + 1) * (3500 - 80 * price) / 0.15))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_central_path_ends_where_all_pay_one_price_for_a_shared_row(seed):
    """Player i takes `max(0, wish - price / weight)`."""
    rng = np.random.default_rng(seed)
    wish, weight, price = rng.uniform(1, 9, 6), 10 ** rng.uniform(0, 3, 6), 0.9
    taken = np.maximum(0, wish - price / weight)
    costs = [lambda _, y, i=i: weight[i] * (y[i] - wish[i]) ** 2 / 2 for i in range(6)]
    model = game(costs, lambda x, _: x, rows=[lambda _, y: sum(y) <= taken.sum()])
    joint = problem_of(model).joint
    with np.errstate(all="ignore"):
        assert along_central_path(joint, np.zeros(1), joint.initial, Budget()).y == approx(taken, abs=1e-5)


@pytest.mark.slow
def test_a_contest_whose_shares_no_rule_proves_concave():
    """For a prize of x, each of two rivals spends x / 4."""
    costs = [lambda x, y, i=i: y[i] - x * y[i] / sum(y) for i in range(2)]
    model = game(costs, lambda x, y: (x - 4) ** 2 - 4 * sum(y), x=(1, 10), y=(0.01, 10))
    assert bl.solve(model, seed=1, max_solves=400).objective == approx(-9)
    assert responses(model) == approx([1.25, 1.25], rel=1e-3)


def test_respond_and_check():
    model = cournot()
    model.x.set_value(3)
    assert bl.respond(model) == "solved"
    assert responses(model) == approx([3, 3])
    for player in model.player.values():
        player.y.set_value(2.25)  # what a cartel would choose
    certificate = bl.check(model)
    assert not certificate.ok
    assert certificate.better_answer == approx({"player[0].y": 3.375, "player[1].y": 3.375})


@pytest.mark.slow
def test_a_game_without_a_feasible_point_has_no_answer():
    model = cournot(rows=[lambda x, q: sum(q) <= -1])
    assert bl.solve(model, seed=1, max_solves=100).status == "not_found"
    assert bl.solve(model, seed=1, method="exact").status == "infeasible"


def test_its_single_level_model_has_the_same_optimum():
    single = bl.reformulate(cournot(y=(0, 12), limits=[lambda x, q: x == 3]), "big_m")
    single.cost.expr = single.player[0].y
    pyo.SolverFactory("appsi_highs").solve(single)
    assert responses(single) == approx([3, 3])


@pytest.mark.slow
def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    def curved():
        model = cournot()
        model.player[0].cost.expr += pyo.exp(model.player[0].y / 4)
        return model

    plain = course(bl.solve(curved(), seed=1, max_solves=80))
    for workers in (2, 1):
        again = bl.solve(curved(), seed=1, max_solves=80, workers=workers, checkpoint=tmp_path / "saved")
        assert course(again) == plain


def test_the_report_says_that_it_was_a_game(tmp_path):
    bl.write_report(tmp_path / "game.html", bl.solve(model := cournot(), seed=1), model)
    assert "Nash game" in (tmp_path / "game.html").read_text()


def with_whole_amounts(model):
    model.player[0].y.domain = pyo.NonNegativeIntegers
    return model


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (with_whole_amounts(cournot()), {}, "integer"),
        (cournot(rows=[lambda x, q: q[0] ** 2 + q[1] ** 2 >= 1]), {}, "not known to be convex"),
        (
            game([lambda x, y: y[1] * y[0] - y[0] ** 2, lambda x, y: y[1] ** 2], lambda x, y: x),
            {},
            "not convex",
        ),
        (cournot(), {"ties": "pessimistic"}, "equilibria cannot all be found"),
    ],
)
def test_what_is_refused(model, options, reason):
    with pytest.raises(bl.ModelError, match=reason):
        bl.solve(model, **options)


@pytest.mark.slow
def test_a_polish_may_land_where_the_game_has_no_equilibrium():
    exact, traits = drawn(78)
    assert traits[0] == "game"
    result = bl.solve(in_pyomo(exact)[0], seed=78, max_solves=300)
    assert not result.ok or result.objective >= optimum(exact) - 1
