"""Numbers at or near a solver's infinity."""

import math

import pytest
from pytest import approx

import blmodels as bl
from blsolvers.problem.tolerances import open_ended
from models import at, bilevel, with_integers

VAST = [1e9, 1e15, 2.0**63, 1e20, 1e30]


def capped(y=(None, None), x=(0, 7), rows=()):
    """The follower takes y = x, and the leader gets -7."""
    return bilevel(lambda x, y: -y, lambda x, y: -y, x=x, y=y, rows=[lambda x, y: y <= x, *rows])


@pytest.mark.parametrize("vast", VAST)
@pytest.mark.parametrize(
    "written",
    [
        lambda vast: capped(y=(-vast, vast)),
        lambda vast: capped(x=(-vast, 7)),
        lambda vast: capped(rows=[lambda x, y: x + y <= vast, lambda x, y: 2 * y >= -vast]),
        lambda vast: with_integers(capped(y=(-vast, vast), x=(-vast, 7)), leader=True),
    ],
    ids=["follower's bounds", "leader's bound", "rows", "integers"],
)
def test_a_limit_that_stands_for_none_changes_nothing(written, vast):
    result = bl.solve(written(vast), method="exact", seed=1)
    assert (result.status, result.objective, result.worst_case) == ("optimal", approx(-7), approx(-7))


@pytest.mark.parametrize(
    ("limits", "reach", "opened"),
    [
        ((-1e15, 9e14), 0, (-math.inf, 9e14)),
        ((5e6, 1e20), 0, (5e6, math.inf)),
        ((1e22, 1e24), 0, (1e22, 1e24)),
        ((-math.inf, 1e20), 1e20, (-math.inf, 1e20)),
    ],
)
def test_the_rule(limits, reach, opened):
    assert open_ended(*limits, reach) == opened


def test_a_vast_big_m_keeps_its_limit():
    rows = [lambda x, y: y + 1e15 * x <= 1e15]
    model = with_integers(bilevel(lambda x, y: y + x, lambda x, y: -y, x=(0, 1), y=(0, 4), rows=rows), True)
    assert bl.solve(model, seed=1).objective == 1


def test_a_vast_bound_in_tiny_units_is_meant():
    """In joules, a store of 4e15 gives 4 units."""
    rows = [lambda x, y: y[0] <= 1e-15 * y[1]]
    model = bilevel(lambda x, y: x - y[0], lambda x, y: -y[0], y=[(0, 10), (0, 4e15)], rows=rows)
    assert bl.solve(model, seed=1).objective == approx(-4)
    assert bl.dual(model.follower.y[1]) == approx(-1e-15, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    ("model", "solves", "status"),
    [
        (lambda vast: capped(x=(0, vast)), None, "feasible"),
        (lambda vast: bilevel(lambda x, y: x, lambda x, y: -y, y=(0, vast)), 60, "not_found"),
    ],
    ids=["leader", "follower"],
)
def test_nothing_is_proved_where_a_solver_would_stop_at_the_limit(model, solves, status, method):
    result = bl.solve(model(1e16), method=method, seed=1, max_solves=solves)
    assert (result.status, result.bound) == (status, None)
    assert "1e+16, which are so large that they count as none" in " ".join(result.notes)


def test_a_solvers_infinity_is_no_limit_at_all():
    assert bl.solve(capped(x=(0, 1e20)), seed=1).status == "unbounded"


def test_no_point_may_pass_a_vast_limit():
    assert bl.check(at(capped(x=(0, 1e15)), 1e14, 1e14)).ok
    assert "x.ub is broken" in bl.check(at(capped(x=(0, 1e15)), 2e15, 2e15)).reasons[0]
