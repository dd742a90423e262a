"""Followers that are solved, differentiated and checked together."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks import claims
from benchmarks.problems.studies import learning, retailer
from blmodels.methods.explain import levels_to_solve
from blmodels.translate import batching
from blmodels.translate.box import leader_box
from blmodels.translate.translation import translate
from blsolvers.problem import Budget, Evaluate

HOMES = retailer.homes(9)
PRICES = np.random.default_rng(0).uniform(8, 30, 24)


def priced(form="expressions"):
    model = retailer.build_retailer(HOMES, form)
    model.price.set_values(dict(enumerate(PRICES)))
    return model


def with_derivatives(model, x):
    levels = levels_to_solve(model)
    translation = translate(levels, "auto", leader_box(levels, Budget()))
    assert translation.problem.batches
    return Evaluate(x, derivatives=True).run(translation.lower_level("optimistic"), Budget())


def shoppers(count=8):
    """Shopper k buys one unit if the price is at most k + 1, and is indifferent at that price."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 10))

    def shopper(block, k):
        block.bought = pyo.Var(bounds=(0, 1))
        block.cost = pyo.Objective(expr=(model.price - k - 1) * block.bought)

    model.shopper = bl.Follower(range(count), rule=shopper)
    sales = sum(one.bought for one in model.shopper.values())
    model.profit = pyo.Objective(expr=(model.price - 1) * sales, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("form", ["expressions", "shifts"])
def test_responses_and_gradients_against_bisection(form):
    outcome, (load, slopes) = with_derivatives(priced(form), PRICES), retailer.net_load(HOMES, PRICES)
    assert outcome.objective == approx((HOMES.spot - PRICES) @ load)
    assert outcome.jacobian[0] == approx(slopes @ (HOMES.spot - PRICES) - load, abs=1e-6)


def test_the_adjoint_of_one_large_fit():
    data, logs = learning.sparse_samples(50, are_labels=True), np.linspace(-4, -1, 50)
    weights, outcome = np.zeros(50), with_derivatives(learning.build_penalties(data), logs)
    loss, adjoint, _ = learning.validated(data, np.ones(100), np.exp(logs), weights)
    assert outcome.objective == approx(loss)
    assert outcome.jacobian[0] == approx(-2 * np.exp(logs) * weights * adjoint, abs=1e-7)


def test_the_check_names_the_one_wrong_member():
    model = priced()
    model.del_component("feeder")
    model.del_component("fair")
    bl.respond(model)
    assert bl.check(model).verdict == "global"
    use = model.home[5].use
    up, down = [one for one in use.values() if one.lb + 0.01 < one.value < one.ub - 0.01][:2]
    up.value, down.value = up.value + 0.005, down.value - 0.005
    checks = bl.check(model).followers
    assert [name for name, one in checks.items() if one.verdict != "global"] == ["home[5]"]


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_ties_in_a_batch(ties):
    result = bl.solve(shoppers(), seed=1, ties=ties)
    assert result.plan.lower_level == "batches of convex programmes"
    assert result.objective == approx(16, rel=1e-4)
    assert result.worst_case == approx(12 if ties == "optimistic" else 16, rel=1e-4)


def test_the_plan_says_why_followers_are_not_batched():
    model = shoppers()
    model.shopper[3].bought.domain = pyo.Binary
    (step,) = [one for one in bl.explain(model).steps if one.name == "batching"]
    assert not step.runs and "shopper[3].bought" in step.reason


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_claims_about_random_batches(seed, monkeypatch, shared_scip_process):
    monkeypatch.setattr(batching, "FEWEST_FOLLOWERS", 1)
    assert claims.judged(claims.drawn(seed)[0], "auto", seed, 5, 100).mark not in claims.FAULTS


def test_workers_share_a_trial_and_change_nothing(monkeypatch):
    monkeypatch.setattr(batching, "_BATCH_VARIABLES", 80)
    one, two = (bl.solve(priced(), seed=1, max_solves=90, workers=count) for count in (1, 2))
    assert one.ok and one.leader == two.leader


def test_a_checkpoint_resumes_on_the_same_course(tmp_path):
    options, calls = {"seed": 1, "max_solves": 270}, iter(range(8))

    def interrupt(_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    stopped = bl.solve(priced(), checkpoint=tmp_path / "run.ckpt", progress=interrupt, **options)
    resumed = bl.solve(priced(), checkpoint=tmp_path / "run.ckpt", **options)
    assert stopped.follower_solves < resumed.follower_solves
    assert resumed.leader == bl.solve(priced(), **options).leader
