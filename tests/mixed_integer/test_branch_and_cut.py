"""Proofs with integer followers, against enumeration, closed forms and published optima."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks import mixed_integer
from benchmarks.problems.integer_families import clique, knapsack
from benchmarks.problems.lattices import as_model, disagreement, drawn, enumerated
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.reformulations.high_point import form_of
from models import bilevel, problem_of, with_integers

pytestmark = pytest.mark.usefixtures("shared_scip_process")


def faults(seeds, decades, penalty=0):
    found = {}
    for seed in seeds:
        model, factor = as_model(lattice := drawn(seed), seed, decades)
        if penalty:
            model.shortage = pyo.Var(range(12), bounds=(0, 1))
            model.cost.expr += factor * penalty * sum(model.shortage.values())
        found[seed] = disagreement(bl.solve(model, method="exact", seed=seed), factor, enumerated(lattice))
    return {seed: fault for seed, fault in found.items() if fault}


@pytest.mark.slow
@pytest.mark.parametrize(("first", "decades"), [(0, 0), (60, 0), (120, 5)])
def test_random_models_agree_with_enumeration(first, decades):
    known = [enumerated(drawn(seed)) for seed in range(first, first + 60)]
    assert any(one.best == math.inf for one in known) and any(one.has_ties for one in known)
    assert not faults(range(first, first + 60), decades)


@pytest.mark.slow
def test_penalties_that_outnumber_the_other_costs_do_not_hide_them():
    assert not faults(range(30), 0, penalty=1e9)


@pytest.mark.slow
def test_more_random_models_agree_with_enumeration():
    assert not faults(range(180, 680), 2)


@pytest.mark.parametrize(
    ("seed", "decades"),
    [
        pytest.param(172, 0, id="a limit that cancels to -2e-16"),
        pytest.param(3297, 7, id="dust in a limit sets the row's scale"),
        pytest.param(4248, 7, id="a row that only rounding can break"),
        pytest.param(12099, 7, id="a big-M that would shrink to 1e-11"),
        pytest.param(934, 2, id="HiGHS crashes on dust"),
        pytest.param(6036, 7, id="HiGHS crashes on rows in wide units"),
        pytest.param(262, 0, id="presolving circles"),
        pytest.param(5063, 7, id="a move of 1e-9"),
    ],
)
def test_models_on_the_edge_of_the_arithmetic(seed, decades):
    assert not faults([seed], decades)


def test_a_best_value_that_is_only_approached():
    """Köppe, Queyranne and Ryan's example: y is 1 for any x above 0, and 0 at 0."""
    model = with_integers(
        bilevel(lambda x, y: x - y, lambda x, y: y, x=(0, 1), y=(0, 1), rows=[lambda x, y: y >= x])
    )
    for method in ("auto", "exact"):
        result = bl.solve(model, method=method, seed=1)
        assert (result.status, result.certificate.verdict, result.bound) == ("feasible", "global", approx(-1))
        assert -1 + 2e-6 < result.objective < -1 + 1e-4
        assert "only approached" in result.notes[-1]


def covering(leader, x, follower=lambda x, y: y):
    """The follower's best answer is x / 3 rounded up, but the relaxation lets y grow without limit."""
    return with_integers(
        bilevel(leader, follower, x=x, y=(0, None), rows=[lambda x, y: 3 * y >= x]), leader=True
    )


@pytest.mark.parametrize(
    ("model", "status", "objective"),
    [
        (lambda: covering(lambda x, y: -y, (0, 1000)), "optimal", -334),
        (lambda: covering(lambda x, y: x - 2 * y, (0, None)), "optimal", -1),
        (lambda: covering(lambda x, y: -y, (0, None)), "unbounded", None),
        (lambda: covering(lambda x, y: y, (0, 1000), lambda x, y: -y), "infeasible", None),
    ],
)
def test_variables_without_bounds(model, status, objective):
    result = bl.solve(model(), method="exact", seed=1)
    assert (result.status, result.objective) == (status, objective)


def test_a_leaders_row_that_no_best_answer_meets():
    rows, limits = [lambda x, y: y <= x + 2], [lambda x, y: y <= x]
    model = bilevel(lambda x, y: y, lambda x, y: -y, x=(0, 1000), y=(0, 5000), rows=rows, limits=limits)
    assert bl.solve(with_integers(model, leader=True), method="exact", seed=1).status == "infeasible"
    result = bl.solve(model, seed=1)
    assert (result.status, result.bound) == ("not_found", None)
    assert "no point is feasible" in result.notes[-1]


def test_a_linear_follower_beside_an_integer_one():
    # Lorries come whole, and the rail buys what the quota leaves of 10. So 2 * floor(x / 3) + (10 - x) / 2.
    model = with_integers(
        bilevel(lambda x, y: y, lambda x, y: -y, x=(1, 8), y=(0, 9), rows=[lambda x, y: 3 * y <= x])
    )
    model.rail = rail = bl.Follower()
    rail.amount = pyo.Var(bounds=(0, None))
    rail.cost, rail.need = pyo.Objective(expr=rail.amount), pyo.Constraint(expr=rail.amount >= 10 - model.x)
    model.cost.expr = -2 * model.follower.y - rail.amount / 2
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.objective, model.x.value) == ("optimal", approx(-6), approx(6))
    assert bl.dual(rail.need) == approx(1)


def test_a_wider_gap_stops_sooner():
    proved, near = (bl.solve(knapsack(30), method=bl.Exact(gap), seed=1) for gap in (1e-6, 0.1))
    assert (proved.status, near.status, proved.gap) == ("optimal", "optimal", 0)
    assert near.bound < proved.objective <= near.objective <= near.bound / 0.9


@pytest.mark.parametrize("family", [lambda seed: knapsack(7, seed), lambda seed: clique(4, seed)])
@pytest.mark.parametrize("seed", range(4))
def test_interdiction_cuts_hold_for_every_choice_and_are_tight_for_their_own(family, seed):
    form, rng = form_of(problem_of(family(seed))), np.random.default_rng(seed)
    (follower,), game = form.followers, Separator(form).games[0]
    points = np.array(list(itertools.product([0.0, 1.0], repeat=form.units.size)))
    points = points[(points @ follower.rows.T <= follower.limits).all(axis=1)]
    points = points[np.argsort(points @ follower.costs, kind="stable")]
    best = points[np.unique(points[:, : form.leaders], axis=0, return_index=True)[1]]
    for response in best:
        own, other = game.cut(response, response, True), game.cut(rng.random(response.size), response, False)
        assert own.factors @ response == approx(own.least)
        assert all((best @ cut.factors >= cut.least - 1e-9).all() for cut in (own, other))


QUICK = ("moore", "miblp_20_15", "p0033", "lseu-0.1", "p0282", "K50", "TRS", "CCLW_n35_m0")


def published(are_quick):
    chosen = [one for one in mixed_integer.instances() if one["name"].startswith(QUICK) == are_quick]
    return [one for one in chosen if one["name"] != "CCLW_n55_m2"]  # left to the benchmark


@pytest.mark.slow
@pytest.mark.parametrize("are_quick", [True, False])
def test_published_optima_are_proved(shared, are_quick):
    for instance in published(are_quick):
        result = bl.solve(mixed_integer.load(instance), method="exact", seed=1)
        assert (result.status, result.objective) == ("optimal", instance["published_optimum"]), instance[
            "name"
        ]


def fixed_charge_flow(big_m, seed):
    """The leader widens four of six arcs, and pays a fine if more than 3 units set out. Flows can circle."""
    model, rng, arcs = pyo.ConcreteModel(), np.random.default_rng(seed), range(6)
    model.widened, model.fined = pyo.Var([0, 1, 3, 4], within=pyo.Binary), pyo.Var(within=pyo.Binary)
    model.carrier = carrier = bl.Follower()
    carrier.flow = flow = pyo.Var(range(7), within=pyo.NonNegativeReals)  # the last is left undelivered
    carrier.used, carrier.rows = pyo.Var(arcs, within=pyo.Binary), pyo.ConstraintList()
    carrier.rows.add(flow[0] + flow[1] + flow[6] == 21)
    carrier.rows.add(flow[0] + flow[5] == flow[2] + flow[3])
    carrier.rows.add(flow[1] + flow[2] == flow[4] + flow[5])
    for arc in arcs:
        carrier.rows.add(flow[arc] <= big_m * carrier.used[arc])
    for arc, widened in model.widened.items():
        carrier.rows.add(flow[arc] <= int(rng.integers(8)) + big_m * widened)

    def total(variables, least, most):
        return sum(int(rng.integers(least, most)) * one for one in variables.values())

    carrier.cost = pyo.Objective(expr=total(flow, 1, 9) + total(carrier.used, 5, 50) + 1000 * flow[6])
    model.permit = pyo.Constraint(expr=flow[0] + flow[1] <= 3 + big_m * model.fined)
    model.cost = pyo.Objective(
        expr=total(model.widened, 5, 40) + total(flow, -4, 9) + 20 * flow[6] + 30 * model.fined
    )
    return model


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_vast_big_ms_give_the_answer_of_tight_ones(seed):
    tight, vast = (bl.solve(fixed_charge_flow(big_m, seed), method="exact", seed=1) for big_m in (50, 1e9))
    assert (tight.status, vast.status, vast.objective) == ("optimal", "optimal", approx(tight.objective))
