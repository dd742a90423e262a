"""The check must reject what is not optimal, and accept what is."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from blmodels.translate import translator as translate
from models import at, bilevel, pricing


def check(follower, x, y, bounds=(None, None), rows=(), **options):
    model = bilevel(lambda x, y: x, follower, x=(-10, 10), y=bounds, rows=rows)
    return bl.check(at(model, x, y), **options)


def failing(certificate):
    return {(residual.kind, residual.name) for residual in certificate.residuals if not residual.ok}


def test_the_papers_answer_to_p6_is_rejected():
    certificate = bl.check(at(bl.load("p6"), 4, 3))
    assert (certificate.verdict, certificate.gap) == ("failed", approx(4))
    assert certificate.better_answer == approx({"follower.y": 5})
    assert failing(certificate) == {("dual sign", "follower.c2")}


def test_multipliers_are_found_for_a_point_typed_in():
    certificate = bl.check(at(bl.load("p6"), 1, 3))
    assert certificate.verdict == "global"
    assert certificate.duals == approx({"follower.c1": -4, "follower.c2": 0, "follower.c3": 0})
    assert bl.check(at(bl.load("p1"), 10.016393, 0.819672)).verdict == "global"


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("constant", [0, 1e15])
def test_the_objectives_scale_does_not_matter(scale, constant):
    def follower(x, y):
        return scale * (y - x) ** 2 + constant

    assert check(follower, 3, 3 + 1e-7).verdict == "global"
    assert failing(check(follower, 3, 3.001)) == {("stationarity", "follower.y")}


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_constraints_scale_does_not_matter(scale):
    rows = [lambda x, y: scale * y <= scale * x]
    assert check(lambda x, y: -y, 3, 3 + 1e-7, rows=rows).ok
    assert failing(check(lambda x, y: -y, 3, 3.001, rows=rows)) == {("feasibility", "follower.rows[1]")}


def test_a_flat_objective_hides_nothing():
    assert not check(lambda x, y: (y - x) ** 4, 3, 3.001).ok
    assert check(lambda x, y: (y - x) ** 4, 3, 3).verdict == "global"


def test_a_flat_variable_beside_a_curved_one():
    assert not check(lambda x, y: (y[0] - x) ** 6 + (y[1] - x) ** 2, 3, [3.003, 3], [(None, None)] * 2).ok


def test_a_steep_variable_does_not_hide_a_gentle_one():
    def follower(x, y):
        return 1e9 * y[0] + (y[1] ** 2 - 1) ** 2 + 0.01 * y[1]

    certificate = check(follower, 0, [0, 0.998747646], [(0, 1), (-2, 2)])
    assert (certificate.ok, certificate.gap) == (False, approx(0.02, rel=1e-3))


@pytest.mark.parametrize(
    ("follower", "point", "gap"),
    [
        (lambda x, y: -(y[0] ** 2) + y[1] ** 2, [0, 0], 4),  # a saddle
        (lambda x, y: -(y[0] ** 2) - y[1] ** 2, [0, 0], 8),  # a maximum
        (lambda x, y: y[0] ** 3 + y[1] ** 2, [0, 0], 1),  # an inflection
        (lambda x, y: -(y[0] ** 2) + y[1] ** 2, [-1, 0], 3),  # a local minimum
    ],
)
def test_stationary_points_that_are_not_optimal(follower, point, gap):
    certificate = check(follower, 0, point, [(-1, 2), (-1, 2)])
    assert not failing(certificate)
    assert (certificate.verdict, certificate.gap) == ("failed", approx(gap))


def test_global_is_not_said_without_a_proof():
    assert check(lambda x, y: -(y**2), 0, 2, (-1, 2)).verdict == "global"
    assert check(lambda x, y: -pyo.atan(y**2), 0, 2, (-1, 2)).verdict == "local"  # SCIP has no atan


def test_convexity_is_judged_at_the_leaders_values():
    assert check(lambda x, y: x * y**2, 1, 0, (-1, 1)).verdict == "global"
    assert check(lambda x, y: x * y**2, -1, 0, (-1, 1)).verdict == "failed"


@pytest.mark.parametrize(
    ("follower", "rows", "best", "other"),
    [
        (lambda x, y: y[0] + y[1] ** 2, [lambda x, y: y[0] ** 2 <= 0], [0, 0], [0, 0.01]),
        (
            lambda x, y: y[1],
            [lambda x, y: (y[0] - 1) ** 2 + y[1] ** 2 <= 1, lambda x, y: (y[0] + 1) ** 2 + y[1] ** 2 <= 1],
            [0, 0],
            [0, -0.01],
        ),
        (lambda x, y: abs(y[0] - y[1]) + (y[0] - 1) ** 2 / 9, [], [1, 1], [0, 0]),
    ],
)
def test_optima_without_multipliers(follower, rows, best, other):
    assert check(follower, 0, best, [(-5, 5)] * 2, rows).ok
    assert check(follower, 0, other, [(-5, 5)] * 2, rows).verdict == "failed"


def test_an_unbounded_follower_has_no_optimum():
    assert not check(lambda x, y: y, 0, -1e9).ok
    assert not check(lambda x, y: y**3 - 3 * y, 0, 1).ok


def test_the_leaders_constraints_and_bounds_are_checked():
    assert failing(bl.check(at(bl.load("p5"), 1, 5))) == {("feasibility", "c1")}
    assert failing(bl.check(at(bl.load("p1"), 21, 550))) == {("feasibility", "x.ub")}


def test_wrong_duals_do_not_spoil_a_right_point_or_save_a_wrong_one():
    rows = [lambda x, y: y[0] + y[1] <= 1, lambda x, y: y[0] + y[1] >= 1]
    model = bilevel(lambda x, y: x, lambda x, y: y[0] ** 2 + y[1] ** 2, y=[(None, None)] * 2, rows=rows)
    model.dual = pyo.Suffix()
    model.dual.update(zip(model.follower.rows.values(), [-1e12, 1e12], strict=True))
    certificate = bl.check(at(model, 0, [0.5, 0.5]))
    assert certificate.ok
    assert sum(certificate.duals.values()) == approx(1)
    assert "stationarity" in {kind for kind, _ in failing(bl.check(at(model, 0, [0.6, 0.4])))}


def test_tolerance_admits_a_point_with_few_digits():
    assert not check(lambda x, y: y**3 - y, 0, 0.577, (0, 1)).ok
    assert check(lambda x, y: y**3 - y, 0, 0.577, (0, 1), tolerance=1e-3).ok


def test_a_mistake_in_the_translation_cannot_certify_itself(monkeypatch):
    monkeypatch.setitem(translate._FUNCTIONS, "exp", translate._FUNCTIONS["cosh"])
    result = bl.solve(bilevel(lambda x, y: x, lambda x, y: pyo.exp(y) - 2 * y), seed=1, max_solves=20)
    assert result.status == "unverified"


def test_the_model_is_left_unchanged():
    model = pricing()
    model.price.value, model.buyer.amount.value = 1, 0.5
    assert not bl.check(model).ok
    assert (model.price.value, model.buyer.amount.value, model.price.fixed) == (1, 0.5, False)
    model.buyer.amount.value = None
    with pytest.raises(bl.ModelError, match=r"buyer\.amount has no value.*bl\.respond"):
        bl.check(model)


@pytest.mark.parametrize("whose", ["limits", "rows"])
def test_a_big_m_row_gains_no_slack_from_its_binary(whose):
    model = bilevel(
        lambda x, y: x, lambda x, y: (y - 10) ** 2, x=(0, 1), **{whose: [lambda x, y: y <= 1e9 * (1 - x)]}
    )
    model.x.domain = pyo.Binary
    assert [kind for kind, _ in failing(bl.check(at(model, 1, 10)))] == ["feasibility"]


def test_a_steep_valley_does_not_hide_a_slope_along_it():
    certificate = check(lambda x, y: 1e6 * (y[0] - y[1]) ** 2 + 0.01 * y[0], 0, [5000, 5000], [(0, 1e4)] * 2)
    assert (certificate.ok, certificate.gap) == (False, approx(50))
