"""The search where solves are dear: doing nothing first, giving up poor trials, and sharing a solve."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.regions import region
from blmodels.traffic import design_model
from blmodels.traffic.parts import TollRange
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.assignment import layout
from blsolvers.problem import Budget, Evaluate
from blsolvers.runtime import workers


@pytest.fixture(scope="module")
def town():
    roads = region(side=12, zones=50, trips=4e4)
    flow = np.array(list(bl.traffic.assign(roads).flow.values()))
    busiest = np.argsort(-flow / roads.graph.capacity)[:3]
    return replace(roads, tolled={roads.links[i]: TollRange(0, 10) for i in busiest})


def test_one_solve_gives_a_checked_answer(town):
    result = bl.solve(design_model(town), seed=1, max_solves=1)
    assert (result.status, set(result.leader.values())) == ("feasible", {0})
    assert result.objective == approx(result.baselines["do_nothing"])


def test_a_poor_trial_is_given_up_and_a_good_one_is_not(town):
    lower = translate(split(design_model(town)), "auto", (np.zeros(3), np.full(3, 10.0))).lower_level()
    start = Evaluate(np.zeros(3)).carry_out(lower, Budget())
    task = Evaluate(np.full(3, 10.0), (start.responses,))
    exact, rough = (one.carry_out(lower, Budget()) for one in (task, replace(task, cutoff=start.objective)))
    assert (rough.trusted, rough.responses, rough.runs) == (False, (), 1)
    assert rough.objective - start.objective == approx(exact.objective - start.objective, rel=0.5)
    good = replace(task, cutoff=1.1 * exact.objective).carry_out(lower, Budget())
    assert (good.trusted, good.objective) == (True, exact.objective)


def test_threads_give_the_same_answer(town, monkeypatch):
    monkeypatch.setattr(layout, "_LEAST_SECTOR", 1)
    monkeypatch.setattr("blsolvers.lower_level.traffic.level._MOST_WORK_FOR_PROCESSES", 0)
    monkeypatch.delattr(workers, "LocalProcesses")
    roads = replace(town, graph=replace(town.graph))
    alone, shared = (bl.solve(design_model(roads), seed=1, max_solves=25, workers=n) for n in (1, 2))
    assert (shared.leader, shared.objective) == (alone.leader, alone.objective)
    assert alone.objective < alone.baselines["do_nothing"]


@pytest.mark.slow
def test_a_search_with_rough_trials_resumes_on_its_course(town, tmp_path):
    options, seen = {"seed": 1, "max_solves": 70}, []

    def interrupt(progress):
        seen.append(progress)
        if len(seen) == 50:
            raise KeyboardInterrupt

    bl.solve(design_model(town), checkpoint=tmp_path / "run.ckpt", progress=interrupt, **options)
    resumed = bl.solve(design_model(town), checkpoint=tmp_path / "run.ckpt", **options)
    assert (resumed.leader, resumed.notes) == (bl.solve(design_model(town), **options).leader, ())
