"""The single-level form of linear and quadratic models, against followers that Ipopt solves one by one."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import blmodels as bl
from benchmarks.problems import families
from benchmarks.problems.applications.power import build_market
from benchmarks.problems.families import Style, build
from blsolvers.lower_level import joint_lp
from blsolvers.lower_level.independent import Followers
from blsolvers.lower_level.linear import LinearFollowers
from blsolvers.problem import Budget, Effort, Evaluate
from blsolvers.reformulations.qpcc import sampling
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.reformulations.qpcc.vertices import vertex_bounds
from models import bilevel, course, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # in a solve, each task silences NumPy


@settings(max_examples=40)
@given(family=st.sampled_from(families.FAMILIES), seed=st.integers(0, 999))
def test_the_form_holds_at_a_response_and_has_its_objective(family, seed):
    problem = problem_of(build(family, seed, Style(seed, 2, varied=True)))
    if np.isinf(problem.upper - problem.lower).any():
        problem = replace(problem, lower=np.maximum(problem.lower, -1), upper=np.minimum(problem.upper, 99))
    x = problem.lower + (problem.upper - problem.lower) * np.random.default_rng(seed).random(
        problem.lower.size
    )
    x = np.where(problem.integer, x.round(), x)
    on_ipopt = replace(
        problem_of(build(family, seed, Style(seed, 2, varied=True)), "ipopt"), coefficients=None
    )
    is_linear = all(program.linear for program in problem.programs)
    ours, theirs = (
        Evaluate(x, effort=Effort.ONE_SOLVE).carry_out(lower, Budget())
        for lower in (LinearFollowers(problem) if is_linear else Followers(problem), Followers(on_ipopt))
    )
    assert ours.status == theirs.status
    if ours.responded:
        assert [one.objective for one in ours.responses] == approx(
            [one.objective for one in theirs.responses], 1e-6, 1e-7
        )
        reformulation = QuadraticKKT(problem)
        form, point = reformulation.form, reformulation.point(x, ours.responses)
        rows, is_followers = form.matrix @ point, form.rows.block >= 0
        assert np.clip(rows, form.rows.lower, form.rows.upper)[is_followers] == approx(
            rows[is_followers], abs=1e-7
        )
        assert (np.abs(form.gaps.at(point)) <= 1e-9 * form.gaps.sizes(point) + 1e-12).all()
        if ours.feasible:
            assert form.objective.at(point)[0] == approx(
                ours.objective, abs=1e-9 * form.objective.sizes(point)[0]
            )


@pytest.mark.parametrize("family", [families.tolls, families.retail, families.market])
@pytest.mark.parametrize("seed", range(6))
def test_prices_times_quantities_cancel_however_they_are_written(family, seed):
    problem = problem_of(build(family, seed, Style(seed, 3, varied=True)))
    form = QuadraticKKT(problem).form
    assert problem.coefficients.leader.products.row.size
    assert form.is_primal[form.leader.products.second].all()  # at most a quadratic follower's own squares


@pytest.mark.parametrize("seed", [3, 5, 9])
def test_nodal_prices_cancel_on_a_meshed_grid(seed):
    assert QuadraticKKT(problem_of(build_market((30, 1), seed))).form.leader.is_linear.all()


def test_a_dual_is_bounded_by_the_dearest_simple_path():
    """Three roads of two arcs each. The flow counts on the first arcs, so a cut arc is worth 1, not 3."""
    rows = [lambda x, y, k=k: y[k] == y[k + 3] for k in range(3)]
    rows += [lambda x, y, k=k: y[k + 3] <= x + k for k in range(3)]
    model = bilevel(lambda x, y: x + y[0], lambda x, y: -y[0] - y[1] - y[2], y=[(0, None)] * 6, rows=rows)
    form = QuadraticKKT(problem_of(model)).form
    assert (vertex_bounds(form).upper * form.columns.unit)[form.columns.is_dual] == approx(1)


def test_hours_that_do_not_interact_are_parts_of_their_own():
    model = build(families.market, 1)
    assert len(QuadraticKKT(problem_of(model)).form.parts) == 2
    model.rows.add(sum(model.v.values()) <= 20)
    assert len(QuadraticKKT(problem_of(model)).form.parts) == 1


@pytest.mark.parametrize(("last", "is_network"), [(-1, True), (1, False), (-2, False)])
def test_only_a_network_has_whole_vertices(last, is_network):
    """With a last factor of 1, it is a matching on a triangle, whose vertex is all halves."""
    rows = [
        lambda x, y: y[0] + y[1] <= 1,
        lambda x, y: y[1] + y[2] <= 1,
        lambda x, y: y[2] + last * y[0] <= 1,
    ]
    model = bilevel(
        lambda x, y: -x * y[0], lambda x, y: x * y[0] - sum(y.values()), y=[(0, 1)] * 3, rows=rows
    )
    assert vertex_bounds(QuadraticKKT(problem_of(model)).form).is_two_valued.any() == is_network


def test_a_leaders_row_may_need_a_point_between_vertices():
    """At a toll of 3 the driver is indifferent, and the tolled road may take only half of the trip."""
    model = bilevel(
        lambda x, y: -x * y[0],
        lambda x, y: (1 + x) * y[0] + 4 * y[1],
        y=[(0, None)] * 2,
        rows=[lambda x, y: y[0] + y[1] == 1],
        limits=[lambda x, y: y[0] <= 0.5],
    )
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.objective, result.engine) == ("optimal", approx(-1.5), "highs")


def test_a_free_cycle_that_pays_the_leader_is_not_cut_off_by_vertices():
    model = bilevel(
        lambda x, y: -x * y[0] - y[2],
        lambda x, y: (1 + x) * y[0] + 4 * y[1],
        y=[(0, None)] * 4,
        rows=[lambda x, y: y[0] + y[1] == 1, lambda x, y: y[2] == y[3]],
    )
    assert bl.solve(model, seed=1).status == "unbounded"


def buyers(count):
    """Buyer k takes a unit if the price is at most k + 1."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, count + 1))

    def buyer(block, k):
        block.amount = pyo.Var(bounds=(0, 1))
        block.cost = pyo.Objective(expr=10.0 ** (k % 9 - 4) * (model.price - k - 1) * block.amount)

    model.buyer = bl.Follower(range(count), rule=buyer)
    model.revenue = pyo.Objective(
        expr=model.price * sum(one.amount for one in model.buyer.values()), sense=-1
    )
    return model


def test_many_followers_in_any_units_are_solved_in_batches(monkeypatch):
    monkeypatch.setattr(joint_lp, "_BATCH", 7)
    model = buyers(20)
    model.price.value = 8
    assert bl.respond(model) == "solved"
    assert [one.amount.value for one in model.buyer.values()] == [0] * 7 + [1] * 13


def test_a_sample_of_the_followers_leads_to_a_good_price(monkeypatch):
    monkeypatch.setattr(sampling, "_SAMPLE", 130)
    result = bl.solve(buyers(99), seed=1, max_solves=1000)
    assert result.ok
    assert 2400 <= result.objective <= 2500 <= result.bound


def test_the_paper_stays_on_ipopt():
    method = bl.DEBLP(population=4, generations=2)
    engines = [bl.solve(buyers(2), method=method, seed=1, engine=name).engine for name in ("auto", "highs")]
    assert engines == ["ipopt", "highs"]


@pytest.mark.parametrize("most", [2, 3, 5, 30, 70])
def test_max_solves_holds_for_each_linear_programme(most):
    for method in ("auto", "exact"):
        assert (
            bl.solve(build(families.tolls, 2), method=method, seed=1, max_solves=most).follower_solves <= most
        )


@pytest.mark.slow
def test_workers_do_not_change_the_course():
    alone, together = (bl.solve(build(families.market, 0), seed=1, workers=count) for count in (1, 2))
    assert course(alone) == course(together)
