"""Proofs against independent answers, and what happens when SCIP errs or is interrupted."""

import math
import signal

import pyomo.environ as pyo
import pytest

import blmodels as bl
from benchmarks.proofs_random import build, draw, enumerate_vertices, mark
from blsolvers.backends.scip import Findings
from blsolvers.exact.value_function import master
from blsolvers.problem import Termination


@pytest.mark.slow
@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("quadratic", [False, True])
def test_scip_alone_agrees_with_enumeration_in_any_units(quadratic, decades):
    for seed in range(4):
        instance = draw(seed, quadratic)
        result = bl.solve(build(instance, decades, seed), method="exact", seed=1, max_solves=3)
        assert mark(result, enumerate_vertices(instance)) == "proved", seed


def tracker():
    """The best point is x = y = 1, with objective -1. It is not quadratic, so only SCIP can prove it."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.follower = bl.Follower()
    model.follower.y = pyo.Var(bounds=(0, None))
    model.follower.cost = pyo.Objective(expr=(model.follower.y - model.x) ** 4)
    model.cost = pyo.Objective(expr=model.x**2 - 2 * model.follower.y)
    return model


def before_scip(monkeypatch, meddle):
    real = master.cross_checked_tree
    monkeypatch.setattr(master, "cross_checked_tree", lambda *given: meddle(*given) or real(*given))


@pytest.mark.slow
@pytest.mark.parametrize("least_x", [1.01, 5])
def test_a_bound_that_the_search_beats_is_withdrawn(monkeypatch, least_x):
    before_scip(monkeypatch, lambda model, *_: model.rows.append((least_x, {(0,): 1.0}, math.inf)))
    result = bl.solve(tracker(), method="exact", seed=1)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(-1)
    assert "withdrawn" in result.notes[-1]


@pytest.mark.parametrize(
    ("statuses", "status"),
    [
        ([Termination.INFEASIBLE, Termination.FAILED], "not_found"),
        ([Termination.FAILED, Termination.INFEASIBLE], "not_found"),
        ([Termination.INFEASIBLE, None], "optimal"),
    ],
)
def test_one_run_cannot_prove_infeasibility(monkeypatch, statuses, status):
    script = iter(statuses)
    before_scip(monkeypatch, lambda *_: (status := next(script)) and Findings(status))
    assert bl.solve(tracker(), method="exact", seed=1, max_solves=3).status == status


def test_a_coefficient_that_scip_would_drop_forbids_a_proof():
    model = tracker()
    model.far = pyo.Var(bounds=(0, 1e13))
    model.cost.expr -= 1e-11 * model.far
    result = bl.solve(model, method="exact", seed=1, max_solves=3)
    assert (result.status, result.bound) == ("feasible", None)
    assert "numbers span" in result.notes[0]


def test_an_exponential_that_would_overflow_forbids_a_proof():
    model = tracker()
    model.x.setub(60)
    model.cost.expr = pyo.exp(-model.x) - model.follower.y
    model.far = pyo.Constraint(expr=pyo.exp(model.x) >= 1 + model.follower.y)
    result = bl.solve(model, method="exact", seed=1, max_solves=10, time_limit=20)
    assert (result.status, result.bound) == ("feasible", None)


def test_ctrl_c_inside_scip_keeps_the_best_checked_point(monkeypatch, capfd, search_alone):
    real, handler = master.cross_checked_tree, signal.getsignal(signal.SIGINT)

    def pressed(model, settings, margin, deadline, _):
        return real(model, settings, margin, deadline, lambda _: signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(master, "cross_checked_tree", pressed)
    result = bl.solve(tracker(), method="exact", seed=1)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert result.objective == pytest.approx(-1)
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr().out == ""


def test_an_error_in_the_progress_function_reaches_the_caller():
    def progress(now):
        raise LookupError(now.follower_solves)

    with pytest.raises(LookupError, match="1"):
        bl.solve(tracker(), method="exact", seed=1, max_solves=3, progress=progress)


def test_an_unbounded_branch_is_not_mistaken_for_an_empty_one():
    model = build(draw(16, quadratic=True))  # given no floor, SCIP calls -10.9 optimal
    for variable in (*model.x.values(), *model.follower.y.values()):
        variable.setub(None)
    result = bl.solve(model, method="exact", seed=1, max_solves=3)
    assert result.status in ("not_found", "feasible")  # by whether the follower confirms SCIP's far point
    assert result.bound is None
