"""Bounds and gaps of linear and quadratic models, from the default search and from a proof."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.applications import ROWS
from benchmarks.problems.families import FAMILIES, Style, build, market, retail
from benchmarks.structures import marked, reference
from blsolvers.backends.scip import Findings
from blsolvers.exact import kkt_tree
from blsolvers.problem import Termination
from models import bilevel, curved_pricing, pricing


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", FAMILIES)
def test_any_style_is_proved_at_the_value_of_the_plain_conditions(family, seed):
    best, style = reference(family, seed), Style(seed, 2, varied=True)
    assert marked(family, seed, style, best, method="exact") == "proved"
    assert marked(family, seed, style, best) in ("proved", "hit")  # only a proof sharpens SCIP's tolerances


def test_a_total_that_is_zero_but_for_rounding_is_feasible():
    assert marked(retail, 27, Style(27, 3, varied=True), reference(retail, 27)) == "proved"


def test_a_total_without_bounds_may_lie_far_outside_the_first_window():
    rows = [lambda x, y: y[0] + y[1] == 1]
    model = bilevel(lambda x, y: 0, lambda x, y: (1 + x) * y[0] + 4 * y[1], y=[(0, None)] * 2, rows=rows)
    model.del_component(next(model.component_objects(pyo.Objective, descend_into=False)))
    model.income = pyo.Var()
    model.earned = pyo.Constraint(expr=model.income == 1e6 * model.x * model.follower.y[0])
    model.gain = pyo.Objective(expr=model.income, sense=pyo.maximize)
    result = bl.solve(model, seed=1, max_solves=60)
    assert (result.objective, result.gap) == (approx(3e6), 0)


def test_the_default_says_feasible_and_that_nothing_better_exists():
    result = bl.solve(pricing(), seed=1)
    assert (result.status, result.stopped_by, result.bound, result.gap) == (
        "feasible",
        "converged",
        approx(8),
        0,
    )
    assert "nothing better exists" in str(result)
    assert result.to_dict()["gap"] == 0


def test_other_models_get_no_bound_from_the_default():
    result = bl.solve(curved_pricing(), seed=1, max_solves=20)
    assert (result.bound, result.gap) == (None, None)
    assert "gap" not in result.to_dict()


def test_a_wide_gap_ends_the_proof_sooner_and_is_shown_as_it_goes():
    seen, best = [], bl.solve(build(market, 0), method="exact", seed=1)
    result = bl.solve(build(market, 0), method=bl.Exact(gap=0.9), seed=1, progress=seen.append)
    assert result.status == "optimal"
    assert result.bound < best.objective <= result.objective + 1e-9
    assert 0 < result.gap == approx((result.objective - result.bound) / abs(result.objective))
    assert "within the gap" in str(result)
    assert (seen[-1].bound, seen[-1].gap, len(seen[-1])) == (approx(result.bound), approx(result.gap), 3)


def test_a_bound_that_a_point_beats_is_dropped_and_proved_anew(monkeypatch):
    real = kkt_tree.relaxed_bound
    monkeypatch.setattr(kkt_tree, "relaxed_bound", lambda *given: (-7.0, real(*given)[1]))
    assert bl.solve(pricing(), seed=1, max_solves=60).bound is None
    result = bl.solve(pricing(), method="exact", seed=1)
    assert (result.status, result.bound) == ("optimal", approx(8))


@pytest.mark.slow
def test_a_part_that_outlasts_its_share_of_the_time_gets_what_the_others_leave(monkeypatch):
    real, deadlines = kkt_tree.cross_checked_tree, []

    def slow_at_first(formulation, settings, margin, deadline, tick):
        if settings.nodes >= 0:
            return Findings(Termination.NODE_LIMIT)
        deadlines.append(deadline)
        return (
            real(formulation, settings, margin, deadline, tick)
            if deadlines[1:]
            else Findings(Termination.TIME_LIMIT)
        )

    monkeypatch.setattr(kkt_tree, "cross_checked_tree", slow_at_first)
    result = bl.solve(build(market, 0), method="exact", seed=1, time_limit=1000)
    assert (result.status, result.stopped_by) == ("optimal", "converged")
    assert deadlines[-1] - deadlines[0] > 400


def test_a_proof_says_why_it_has_no_bound():
    result = bl.solve(curved_pricing(), method="exact", seed=1, max_solves=1)
    assert result.bound is None
    assert "no bound, because the run was stopped" in result.notes[-1]


def test_a_convex_leader_over_a_linear_follower():
    model = bilevel(lambda x, y: (x - 3) ** 2 + (y - 1) ** 2, lambda x, y: -y, rows=[lambda x, y: y <= x])
    result = bl.solve(model, seed=1)
    assert (result.leader["x"], result.objective, result.gap) == (approx(2), approx(2), 0)


@pytest.mark.parametrize("settings", [{"gap": -1}, {"gap": math.nan}, {"solver": 3}, {"big_m": 10}])
def test_wrong_settings_are_named(settings):
    with pytest.raises(bl.ModelError, match=r"gap|solver"):
        bl.Exact(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for row in ROWS if row.is_provable], ids=str)
def test_published_sizes_are_proved(row):
    result = bl.solve(row.build(), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(row.best, rel=1e-6))
