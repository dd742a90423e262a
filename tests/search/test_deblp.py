"""The paper's method, step by step and on the paper's problems."""

import itertools

import numpy as np
import pytest
from pytest import approx

import blmodels as bl
from blmodels.translate.box import leader_box
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.heuristics.deblp import deblp
from blsolvers.problem import Outcome, Termination
from blsolvers.problem.region import Region
from models import bilevel

OPTIMA = {"p1": 81.327869, "p2": -1, "p3": 100, "p4": 17, "p5": 9, "p6": 5, "p7": 0}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_the_papers_problems(name):
    result = bl.solve(bl.load(name), method="deblp", seed=1)
    assert (result.status, result.follower_solves) == ("feasible", 800)
    assert result.objective == approx(OPTIMA[name], rel=1e-3, abs=1e-3)


def generations(settings, outcome_of):
    levels = split(bilevel(lambda x, y: sum(x.values()), lambda x, y: y**2, x=[(0, 1)] * 3))
    search = deblp(
        Region(translate(levels, "auto", leader_box(levels)).problem), settings, np.random.default_rng(1)
    )
    batches = [next(search)]
    for _ in range(settings.generations - 1):
        batches.append(search.send([outcome_of(task.x) for task in batches[-1]]))
    return [np.array([task.x for task in batch]) for batch in batches]


def assert_are_children(children, parents, best):
    for i, child in enumerate(children):
        others = np.delete(parents, i, axis=0)
        mutants = np.array([best + 0.9 * (a - b) for a, b in itertools.permutations(others, 2)])
        repaired = np.where(mutants < 0, parents[i] / 2, np.where(mutants > 1, (parents[i] + 1) / 2, mutants))
        assert np.isclose(repaired, child).all(axis=1).any()


def test_children_are_the_best_plus_a_difference_and_only_better_ones_survive():
    def score(x):
        return np.round(x.sum(axis=-1), 1)  # coarse, so that some children tie with their parents

    parents, *later = generations(
        bl.DEBLP(6, 0.9, 1.0, 8), lambda x: Outcome(x, Termination.SOLVED, score(x))
    )
    for children in later:
        assert_are_children(children, parents, parents[score(parents).argmin()])
        parents = np.where((score(children) < score(parents))[:, None], children, parents)


def test_one_coordinate_always_comes_from_the_mutant():
    parents, children = generations(
        bl.DEBLP(crossover=0, generations=2), lambda x: Outcome(x, Termination.SOLVED, 0.0)
    )
    assert ((parents != children).sum(axis=1) == 1).all()


def test_an_infeasible_point_is_not_returned_when_the_penalty_is_too_small():
    model = bilevel(lambda x, y: -1e6 * x, lambda x, y: (y - x) ** 2, limits=[lambda x, y: y <= 4])
    result = bl.solve(model, method=bl.DEBLP(generations=5), seed=1)
    assert result.status == "feasible"
    assert result.leader["x"] <= 4


def test_an_answer_that_rests_on_a_local_optimum_is_unverified():
    model = bilevel(lambda x, y: x**2 - y, lambda x, y: (y**2 - 1) ** 2 + 0.1 * y, x=(-1, 1), y=(-2, 2))
    result = bl.solve(model, method=bl.DEBLP(generations=3), seed=1)
    assert (result.status, result.certificate.verdict) == ("unverified", "failed")


@pytest.mark.parametrize(
    "setting", [{"population": 2}, {"mutation": 3}, {"crossover": -0.1}, {"generations": 1.5}]
)
def test_wrong_settings(setting):
    with pytest.raises(bl.ModelError, match=next(iter(setting))):
        bl.DEBLP(**setting)
