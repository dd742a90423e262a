"""The check passes what `respond` gives, where slopes are infinite and where scales differ widely."""

import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import brentq

import blmodels as bl
from models import at, bilevel

COSTS = {  # each with its slope
    "entropy": (lambda y: y * pyo.log(y), lambda y: math.log(y) + 1),
    "relative entropy": (lambda y: y * (pyo.log(y / 0.3) - 1), lambda y: math.log(y / 0.3)),
    "root": (lambda y: -pyo.sqrt(y), lambda y: -0.5 / math.sqrt(y)),
    "power": (lambda y: y**1.5, lambda y: 1.5 * math.sqrt(y)),
}
CLOSURES = {
    "equation": ((0, None), [lambda x, y: y[2] == 0]),
    "switch": ((0, None), [lambda x, y: y[2] <= 4 * x]),
    "bounds": ((0, 0), []),
}


@pytest.mark.slow
@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize("cost", COSTS)
def test_a_share_that_is_forced_to_zero(cost, closure):
    (term, slope), (third, rows) = COSTS[cost], CLOSURES[closure]
    model = bilevel(
        lambda x, y: x,
        lambda x, y: 0.7 * y[0] + sum(map(term, y.values())),
        y=[(0, None), (0, None), third],
        rows=[lambda x, y: sum(y.values()) == 1, *rows],
    )
    model.x.value, share = 0, brentq(lambda y: 0.7 + slope(y) - slope(1 - y), 1e-9, 1 - 1e-9)
    assert bl.respond(model) == "solved"
    assert [one.value for one in model.follower.y.values()] == approx([share, 1 - share, 0], abs=1e-7)
    assert bl.check(model).ok
    assert not bl.check(at(model, 0, [0.5, 0.5, 0])).ok


def test_a_proof_keeps_the_choice_that_closes_an_option():
    """With the second option closed, the first has the whole market: 1, against a half."""
    model = bilevel(
        lambda x, y: -y[0],
        lambda x, y: sum(one * pyo.log(one) for one in y.values()),
        x=(0, 1),
        y=[(0, 1)] * 2,
        rows=[lambda x, y: y[0] + y[1] == 1, lambda x, y: y[1] <= x],
    )
    model.x.domain = pyo.Binary
    result = bl.solve(model, method="exact", seed=1)
    assert (result.ok, result.objective) == (True, approx(-1))


def test_a_big_m_in_the_limit_rounds_nothing_away():
    rows = [lambda x, y: y[0] + 1e12 * x <= 1e12]
    model = bilevel(
        lambda x, y: x, lambda x, y: (y[0] - 3) ** 2 + (y[1] - y[0]) ** 4, y=[(-5, 5)] * 2, rows=rows
    )
    model.x.value = 1
    assert (bl.respond(model), model.follower.y[0].value) == ("solved", approx(0, abs=1e-9))
    assert bl.check(model).ok


@pytest.mark.parametrize("seed", range(6))
def test_ties_in_a_network_with_tiny_factors(seed):
    """A steady state with factors from 1e-6 to 50, as a cell's is. The leader picks among its ties."""
    rng, (nodes, arcs) = np.random.default_rng(seed), (25, 70)
    factors = 10 ** rng.uniform(-6, 1.7, (nodes, arcs)) * rng.choice([-1, 1], (nodes, arcs))
    factors = np.where(rng.random(factors.shape) < 0.7, np.sign(factors), factors)
    factors *= rng.random(factors.shape) < 0.1
    rows = [
        lambda x, y, row=row: sum(a * y[j] for j, a in enumerate(row) if a) == 0 for row in factors.tolist()
    ]
    model = bilevel(lambda x, y: x - y[1], lambda x, y: -y[0], y=[(0, 1000)] * arcs, rows=rows)
    model.x.value = 0
    assert bl.respond(model) == "solved"
    assert bl.check(model).verdict == "global"


@pytest.mark.slow
def test_a_genome_scale_cell(shared, monkeypatch):
    monkeypatch.syspath_prepend(folder := shared / "studies" / "science")
    model = runpy.run_path(str(folder / "models.py"))["build_knockout"](4)
    model.keep.fix(1)
    assert bl.respond(model) == "solved"
    assert bl.check(model).verdict == "global"
