"""Swaps, the enumerations and the dualised MILP, each against plain enumeration."""

import itertools
import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import minimize_scalar

import blmodels as bl
from benchmarks import switches_random
from benchmarks.problems.applications.interdiction import build_path_interdiction, data_path_interdiction
from benchmarks.problems.studies import attacks
from blsolvers import plan
from blsolvers.backends.warm_lp import ReboundedLp
from blsolvers.exact.switches.dualisation import Dualisation
from blsolvers.exact.switches.enumeration import ImplicitEnumeration
from blsolvers.heuristics.swaps import Swaps
from blsolvers.problem import Budget, Termination
from blsolvers.problem.region import Region
from grids import ring
from models import course, problem_of

pytestmark = pytest.mark.usefixtures("shared_scip_process")


@pytest.fixture
def alone(monkeypatch):
    return lambda *steps: monkeypatch.setattr(plan, "_switching", lambda _: [plan.DoNothing(), *steps])


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 60), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", switches_random.SETS)
def test_random_models_agree_with_exact_enumeration(name, seeds):
    judged = {seed: switches_random.judged(seed, **switches_random.SETS[name]) for seed in seeds}
    assert not {seed: one.detail for seed, one in judged.items() if one.mark in ("false", "crash")}
    least = 0.4 if "dualised" in name else 0.95  # units hide a network
    assert sum(one.mark == "proved" for one in judged.values()) >= least * len(seeds)


def test_groups_spare_most_of_the_choices():
    grid = ring(20)
    result = bl.solve(attacks.build_attack(grid, 3, "product"), seed=1)
    assert (result.objective, result.proved) == (approx(attacks.enumerated(grid, 3)), True)
    assert result.statistics["implicit_enumeration"]["nodes"] > 0
    assert result.follower_solves < 0.7 * math.comb(len(grid.lines), 3)


def test_the_bound_covers_the_choices_within_the_tolerance():
    model = attacks.build_attack(ring(), 3, "product")
    model.operator.owed = pyo.Var(bounds=(1, 2))
    model.operator.loss.expr += 1e9 * model.operator.owed
    model.damage.expr = model.operator.loss.expr
    result = bl.solve(model, seed=1)
    assert result.proved and result.bound >= 1e9 + attacks.enumerated(ring(), 3)


def test_swaps_alone_find_the_attack_and_claim_nothing(alone):
    alone(Swaps(share=0.5))
    result = bl.solve(attacks.build_attack(ring(), 3, "big-M"), seed=1)
    assert (result.objective, result.bound) == (approx(attacks.enumerated(ring(), 3)), None)


def test_a_guessed_limit_gives_the_point_and_no_bound(alone):
    alone(Dualisation())
    result = bl.solve(attacks.build_attack(ring(), 3, "product"), seed=1)
    assert (result.objective, result.bound) == (approx(attacks.enumerated(ring(), 3)), None)


def test_a_guess_that_is_too_small_grows(alone):
    alone(Dualisation(trial_factors=(0.05, 2)))
    result = bl.solve(attacks.build_attack(ring(), 3, "product"), seed=1)
    assert result.objective == approx(attacks.enumerated(ring(), 3))


def test_delays_limit_their_own_duals(alone):
    alone(Dualisation())
    data, result = data_path_interdiction(24, 2), bl.solve(build_path_interdiction(24, 2), seed=1)

    def length(hit):
        weight = lambda i, j, _: data.cost[i, j] + data.delay[i, j] * ((i, j) in hit)  # noqa: E731
        return nx.shortest_path_length(data.graph, 0, 1, weight)

    assert (result.objective, result.proved) == (
        max(map(length, itertools.combinations(data.arcs, data.budget))),
        True,
    )


def test_a_network_limits_its_duals(alone):
    alone(Dualisation())
    data, model = data_path_interdiction(24, 3), pyo.ConcreteModel()
    nx.set_edge_attributes(data.graph, data.cost, "capacity")
    model.stays = pyo.Var(data.arcs, within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.stays.values()) >= len(data.arcs) - 2)
    model.pipes = pipes = bl.Follower()
    pipes.flow = pyo.Var(data.arcs, bounds=lambda _, *arc: (0, data.cost[arc]))

    def through(arcs):
        return sum(model.stays[arc] * pipes.flow[arc] for arc in arcs)

    inner = [node for node in data.graph if node > 1]
    pipes.kept = pyo.Constraint(
        inner, rule=lambda _, i: through(data.graph.in_edges(i)) == through(data.graph.out_edges(i))
    )
    pipes.total = pyo.Objective(expr=through(data.graph.out_edges(0)), sense=pyo.maximize)
    model.total = pyo.Objective(expr=pipes.total.expr)
    views = (nx.restricted_view(data.graph, [], gone) for gone in itertools.combinations(data.arcs, 2))
    result = bl.solve(model, seed=1)
    assert (result.objective, result.proved) == (
        approx(min(nx.maximum_flow_value(one, 0, 1) for one in views)),
        True,
    )


@pytest.mark.parametrize("said", [Termination.SOLVED, Termination.INFEASIBLE, Termination.FAILED])
def test_a_warm_solve_is_not_taken_at_its_word(monkeypatch, said):
    """Minimise -a - 2b with a + b <= 4. HiGHS is never told that the 4 falls, or b's bound rises."""
    lower, budget = np.array([0, 0, -np.inf]), Budget()
    lp = ReboundedLp(
        np.array([-1.0, -2.0]), sparse.csr_array([[1.0, 1.0]]), ends := (lower, np.array([9, 3, 4.0]))
    )
    assert lp.at_most(ends, budget).value == -7
    monkeypatch.setattr(lp, "_run", lambda ends, _: setattr(lp, "_ends", ends) or said)
    assert lp.at_most((lower, np.array([9, 3, 2.0])), budget).value == approx(-4)
    assert lp.at_least((lower, np.array([9, 9, 4.0])), budget).value == approx(-8)


@pytest.mark.parametrize("most", [1, 5, 30, 100, 300])
def test_max_solves_holds(most):
    result = bl.solve(attacks.build_attack(ring(20), 3, "product"), method="exact", seed=1, max_solves=most)
    assert result.ok and not result.proved
    assert result.follower_solves <= most


def test_a_tree_that_is_stopped_claims_no_optimum(alone):
    alone(ImplicitEnumeration(work=0.01))
    result = bl.solve(attacks.build_attack(ring(20), 3, "product"), seed=1)
    assert result.bound >= attacks.enumerated(ring(20), 3) and not result.proved


@pytest.mark.slow
def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    def interrupt(now):
        if now.nodes > 500:
            raise KeyboardInterrupt

    def solved(**options):
        return bl.solve(attacks.build_attack(ring(20), 3, "product"), seed=1, **options)

    assert solved(checkpoint=tmp_path / "run", progress=interrupt).stopped_by == "interrupt"
    assert course(solved(checkpoint=tmp_path / "run")) == course(solved(workers=2)) == course(solved())


def curved(tie=0.0):
    """A follower with a curved row, so no linear tree applies. With `tie`, the leader minds an idle one."""
    model = pyo.ConcreteModel()
    model.shut = pyo.Var(range(30), within=pyo.Binary)
    model.budget = pyo.Constraint(expr=sum(model.shut.values()) <= 1)
    model.follower = follower = bl.Follower()
    follower.y = pyo.Var(bounds=(0, 9))
    room = 20 - sum((7 * j % 13) * z for j, z in model.shut.items())
    follower.room = pyo.Constraint(expr=follower.y**2 <= room)
    follower.cost = pyo.Objective(expr=pyo.exp(-follower.y) + follower.y / 50)
    model.cost = pyo.Objective(expr=(follower.y - 3.1) ** 2)
    if tie:
        follower.idle = pyo.Var(bounds=(0, 1))
        follower.cost.expr += 0 * follower.idle
        model.cost.expr += tie * pyo.sin(9 * follower.idle)
    return model


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_few_choices_are_proved_whatever_the_convex_follower(method):
    def response(room):
        ends = {"bounds": (0, room**0.5), "options": {"xatol": 1e-10}}
        return minimize_scalar(lambda y: math.exp(-y) + y / 50, **ends).x

    result = bl.solve(curved(), method=method, seed=1)
    assert result.objective == approx(min((response(20 - cut) - 3.1) ** 2 for cut in range(13)), abs=1e-6)
    assert result.proved


def test_a_tie_that_was_searched_only_locally_leaves_no_proof():
    model = curved(tie=1.0)
    model.cost.expr += pyo.atan(model.follower.y) / 1e9  # which keeps SCIP out
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.bound) == ("feasible", None)
    assert "ties could not all be searched" in result.notes[-1]
    assert bl.solve(curved(tie=1.0), method="exact", seed=1).bound == approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_points_of_a_region_are_those_of_the_whole_lattice(seed):
    rng, model = np.random.default_rng(seed), curved()
    for j, z in model.shut.items():
        z.domain, z.bounds = pyo.Integers, (-1, 2) if j < 5 else (0, 0)
    rows = rng.integers(-3, 4, (2, 5))
    model.budget.set_value(sum(int(a) * model.shut[j] for j, a in enumerate(rows[0])) <= 2)
    model.other = pyo.Constraint(expr=sum(int(a) * model.shut[j] for j, a in enumerate(rows[1])) == 1)
    lattice = [x for x in itertools.product(range(-1, 3), repeat=5) if rows[0] @ x <= 2 and rows[1] @ x == 1]
    assert [tuple(x[:5]) for x in Region(problem_of(model)).every_point(1024)] == lattice
