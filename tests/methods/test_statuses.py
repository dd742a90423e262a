"""What a solve says of steep, penalised, unbounded and unboxed models."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression
from pytest import approx

import blmodels as bl
from models import bilevel

FREE, POSITIVE = (None, None), (0, None)
METHODS = pytest.mark.parametrize("method", ["auto", "exact"])


def solve(model, method="auto", **options):
    return bl.solve(model, method=method, seed=1, **options)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize(
    ("limit", "margin"),
    [
        (lambda c, y: 1 / (c - y) <= 0.5, 1e-6),
        (lambda c, y: 1 / (c - y) <= 0.5, 0),
        (lambda c, y: pyo.log(c - y) >= math.log(2), 1e-9),
    ],
)
def test_a_queue_with_a_steep_row(method, limit, margin):
    rows = [lambda c, y: y <= c - margin]
    model = bilevel(lambda c, y: c, lambda c, y: -y, x=(100, 2000), y=(0, 1000), limits=[limit], rows=rows)
    result = solve(model, method)
    assert (result.ok, result.objective) == (True, approx(1002))


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize(("penalty", "curvature", "best"), [(1e9, 0, 42), (1e13, 0, 42), (1e9, 0.25, 24)])
def test_an_unused_penalty(method, penalty, curvature, best):
    model = bilevel(
        lambda p, y: -p * y[0],
        lambda p, y: p * y[0] + 3 * y[1] + 7 * y[2] + penalty * y[3] + curvature * y[0] ** 2,
        y=[POSITIVE, (0, 4), POSITIVE, POSITIVE],
        rows=[lambda p, y: sum(y.values()) == 10],
    )
    result = solve(model, method)
    assert (result.objective, result.certificate.verdict) == (approx(-best), "global")


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(("p", "ratio", "total"), [((0.1, 0.2), 2, 0.3), ((0.1, 0.3), 3, 0.4)])
def test_a_leaders_row_that_is_just_tight(fixed, p, ratio, total):
    model = bilevel(
        lambda p, y: -y,
        lambda p, y: (p[1] - ratio * p[0]) * y,
        x=[(0, 1)] * 2,
        y=(0, 1),
        limits=[lambda p, y: p[0] + p[1] <= total],
    )
    model.x.set_values(dict(enumerate(p)))
    for sense, y in ((pyo.minimize, 1), (pyo.maximize, 0)):
        model.cost.sense = sense
        if fixed:
            model.x.fix()
            assert solve(model).status == "feasible"
        else:
            bl.respond(model)
        assert (model.follower.y.value, bl.check(model).verdict) == (approx(y, abs=1e-9), "global")


UNBOUNDED = {
    "linear": lambda: bilevel(lambda x, y: -x - y, lambda x, y: y, x=POSITIVE, rows=[lambda x, y: y >= x]),
    "along a slanted edge": lambda: bilevel(
        lambda x, y: y - 2 * x[1],
        lambda x, y: (y - x[0]) ** 2,
        x=[FREE] * 2,
        limits=[lambda x, y: x[1] <= 0.7 * y + 3],
    ),
    "slowly": lambda: bilevel(lambda x, y: -pyo.log(y), lambda x, y: (y - x) ** 2, x=(1, None)),
    "among the follower's ties": lambda: bilevel(
        lambda x, y: x - y[1],
        lambda x, y: (y[0] - x) ** 2 + 0 * y[1],
        y=[POSITIVE] * 2,
        rows=[lambda x, y: y[1] >= y[0]],
    ),
}


@pytest.mark.parametrize(("name", "method"), [*((name, "auto") for name in UNBOUNDED), ("linear", "exact")])
def test_an_unbounded_leader(name, method):
    result = solve(model := UNBOUNDED[name](), method)
    assert (result.status, result.ok, result.objective, result.bound) == ("unbounded", False, None, None)
    assert all(variable.value is None for variable in model.x.values())


def test_unbounded_by_pyomos_habits_and_on_the_command_line(tmp_path, blmodels_json):
    results = pyo.SolverFactory("bilevel").solve(UNBOUNDED["linear"](), seed=1)
    assert results.solver.termination_condition == pyo.TerminationCondition.unbounded
    script = tmp_path / "model.py"
    script.write_text(
        "from models import bilevel\nmodel = bilevel(lambda x, y: y, lambda x, y: (y - x) ** 2, x=None)"
    )
    assert blmodels_json("solve", script, "--report", tmp_path / "page.html", code=1)["status"] == "unbounded"


@pytest.mark.parametrize(
    ("leader", "best"),
    [
        (lambda x, y: (y - 5e4) ** 2 + x, 5e4 - 0.25),
        (lambda x, y: 1e-16 * y**2 - x, -2.5e15),
        (lambda x, y: 1 + 1 / (1 + y**2), 1),
    ],
)
def test_a_distant_optimum_is_not_called_unbounded(leader, best):
    result = solve(bilevel(leader, lambda x, y: (y - x) ** 2, x=POSITIVE))
    assert (result.status, result.objective) == ("feasible", approx(best, rel=1e-5))


@pytest.mark.parametrize(
    ("limit", "best"), [(lambda x, y: MaxExpression((x, y)) >= 30, 900), (lambda x, y: y >= x + 1, None)]
)
def test_a_first_window_with_nothing_feasible(limit, best):
    result = solve(bilevel(lambda x, y: y**2, lambda x, y: (y - x) ** 2, x=FREE, limits=[limit]))
    assert (result.status, result.objective) == (("feasible", approx(best)) if best else ("not_found", None))


def test_no_box_at_all(tmp_path, search_alone):
    rows = [lambda x, y: y <= 2 * x, lambda x, y: y <= 5]
    model = bilevel(lambda x, y: pyo.exp(x) - 3 * y, lambda x, y: -y, x=POSITIVE, rows=rows)
    result = solve(model)
    assert result.objective == approx(6 - 6 * math.log(6))
    assert "x lacks a bound, so the search used a window" in result.notes[0]
    bl.write_report(tmp_path / "page.html", result, model)
    with pytest.raises(bl.ModelError, match=r"x has no finite upper bound.*bounds="):
        solve(model, "deblp")


def test_bounds_that_only_several_rows_together_imply():
    rows = [
        lambda x, y: -25 * x + 20 * y <= 30,
        lambda x, y: x + 2 * y <= 10,
        lambda x, y: 2 * x - y <= 15,
        lambda x, y: 2 * x + 10 * y >= 15,
    ]
    model = bilevel(lambda x, y: -x - 10 * y, lambda x, y: y, x=FREE, rows=rows)
    model.x.domain = model.follower.y.domain = pyo.Integers
    result = solve(model)
    assert (result.objective, result.notes, model.x.bounds) == (-22, (), FREE)


@METHODS
def test_a_tiny_coefficient_is_no_proof_of_infeasibility(method):
    model = bilevel(
        lambda x, y: 1e-16 * x,
        lambda x, y: -y,
        x=POSITIVE,
        limits=[lambda x, y: y >= 5],
        rows=[lambda x, y: y <= 1e-16 * x],
    )
    result = solve(model, method)
    assert (result.ok, result.objective) == (True, approx(5))


def needle():
    """For x above 3 the follower leaves y = 1 for a basin too narrow for any start to hit."""
    return bilevel(
        lambda x, y: y - x,
        lambda x, y: 0.01 * (y - 1) ** 2 - x * 0.12 * pyo.exp(-1e8 * (y - 7) ** 2),
        x=(0, 6),
        y=(0, 10),
    )


@pytest.mark.slow
def test_a_refutation_sends_the_search_on():
    result = solve(needle())
    assert (result.objective, result.certificate.verdict) == (approx(-2, abs=1e-4), "global")


def test_a_search_that_is_cut_short_still_gives_the_followers_true_answer():
    result = solve(model := needle(), max_solves=45)
    assert result.ok
    assert model.follower.y.value == approx(7 if model.x.value > 3 else 1, abs=1e-4)
