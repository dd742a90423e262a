"""The default search with integer followers: its memory, its neighbourhoods, and how it stops."""

import itertools
from collections import Counter

import pyomo.environ as pyo
import pytest

import blmodels as bl
from benchmarks.problems.integer_families import knapsack, shoppers
from blsolvers.backends import scip
from blsolvers.exact.branch_and_cut import algorithms, responses, supervision
from blsolvers.exact.branch_and_cut.work import Work
from blsolvers.lower_level.engines.highs import HighsEngine
from models import course


@pytest.fixture
def trees_here(monkeypatch):
    """Grows them in this process, where they can be watched, and with a tenth of the work."""

    def run_here(jobs, deadline, receive):
        endings = []
        jobs[0](1e6, lambda ending, report: (receive(0, report, ending), endings.append(ending)))
        return endings[-1:]

    def with_less(work, *arguments, start=Work.__init__):
        start(work, *arguments)
        work.share /= 10

    monkeypatch.setattr(supervision, "run_side_by_side", run_here)
    monkeypatch.setattr(Work, "__init__", with_less)


def uneven_knapsack(size):
    """The leader values the items differently, so the first tree does not settle it."""
    model = knapsack(size)
    model.loss.expr = sum((7 * j % 11 + 1) * one for j, one in model.follower.take.items())
    return model


@pytest.mark.slow
def test_no_follower_is_solved_twice_for_the_same_linking_values(trees_here, monkeypatch):
    solved, by_engine, in_tree = [], HighsEngine.solve, responses.ResponseTable._solve
    monkeypatch.setattr(
        HighsEngine, "solve", lambda *given: solved.append(("trial", *given[1][:24])) or by_engine(*given)
    )
    monkeypatch.setattr(
        responses.ResponseTable,
        "_solve",
        lambda *given: solved.append(("tree", *given[2][:24])) or in_tree(*given),
    )
    model = uneven_knapsack(24)
    model.other = pyo.Var(bounds=(0, 1))
    model.loss.expr += model.other
    result = bl.solve(model, seed=1, max_solves=250)
    assert min(Counter(one[0] for one in solved)[where] for where in ("trial", "tree")) > 20
    assert len({one[1:] for one in solved}) == len(solved) <= result.follower_solves <= 250


def test_the_memory_serves_a_nonlinear_leader_too(monkeypatch, search_alone):
    solved, by_engine = [], HighsEngine.solve
    monkeypatch.setattr(
        HighsEngine, "solve", lambda *given: solved.append(tuple(given[1][:3])) or by_engine(*given)
    )
    model = knapsack(3)
    model.level = pyo.Var(within=pyo.Integers, bounds=(0, 900))
    model.loss.expr += (model.level - 417) ** 2
    assert bl.solve(model, seed=1).leader["level"] == 417
    assert len(set(solved)) == len(solved)


@pytest.mark.slow
def test_neighbourhoods_alone_reach_the_optimum(monkeypatch):
    optimum = bl.solve(knapsack(40), method="exact", seed=1)
    monkeypatch.setattr(algorithms.BranchAndCut, "most_calls", 0)
    result = bl.solve(knapsack(40), seed=1, max_solves=170)
    assert (optimum.status, result.objective) == ("optimal", optimum.objective)
    assert result.gap > 0


@pytest.mark.slow
def test_many_followers_against_every_choice():
    model, profits = shoppers(6), []
    result = bl.solve(model, seed=1)
    for stocked in itertools.combinations(range(12), 5):
        for shopper in model.shopper.values():
            baskets = []
            for basket in itertools.product(*([0, 1][: 1 + (good in stocked)] for good in shopper.buys)):
                shopper.buys.set_values(dict(zip(shopper.buys, basket, strict=True)))
                if shopper.rows[5].slack() >= 0:
                    baskets.append((shopper.joy(), model.profit(), basket))
            shopper.buys.set_values(dict(zip(shopper.buys, max(baskets)[2], strict=True)))
        profits.append(model.profit())
    assert (result.status, result.objective, result.gap) == ("feasible", max(profits), 0)


@pytest.mark.parametrize("most", [1, 3, 6, 25])
def test_max_solves_holds_within_a_tree(most):
    result = bl.solve(uneven_knapsack(30), seed=1, max_solves=most)
    assert (result.status, result.stopped_by) == ("feasible", "max_solves")
    assert result.follower_solves <= most


def test_an_interrupt_within_a_tree_keeps_its_point_and_bound():
    seen = []

    def progress(now):
        seen.extend([now] if now.objective else [])
        if seen and now.bound and now.objective < seen[0].objective and now.follower_solves > 5:
            raise KeyboardInterrupt

    result = bl.solve(knapsack(60), method="exact", seed=1, progress=progress)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert (result.objective, result.bound) == (seen[-1].objective, seen[-1].bound)


@pytest.mark.slow
def test_workers_and_a_checkpoint_change_nothing(tmp_path):
    def interrupt(now):
        if now.follower_solves >= 90:
            raise KeyboardInterrupt

    options, saved = {"seed": 1, "max_solves": 170}, tmp_path / "saved"
    unbroken = course(bl.solve(uneven_knapsack(30), **options))
    assert (
        bl.solve(uneven_knapsack(30), checkpoint=saved, progress=interrupt, **options).stopped_by
        == "interrupt"
    )
    assert course(bl.solve(uneven_knapsack(30), checkpoint=saved, workers=2, **options)) == unbroken


def test_without_scip_the_search_goes_on(monkeypatch):
    proved, start = bl.solve(knapsack(7), method="exact", seed=1), scip._Server.__init__
    monkeypatch.setattr(scip._Server, "__init__", lambda server: (start(server), server.process.kill())[0])
    result = bl.solve(knapsack(7), method="exact", seed=1)
    assert (proved.status, result.status, result.objective) == ("optimal", "feasible", proved.objective)
    assert "crashed" in result.notes[-1]
