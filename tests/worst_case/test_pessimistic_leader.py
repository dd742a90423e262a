"""Pessimistic leaders and worst cases, on models whose answers are known in closed form."""

import json
import math

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from models import at, bilevel, course, pricing, with_integers

MAXIMISING = ("max", "min")
SELLER = """
from models import bilevel
model = bilevel(lambda p, y: -p * y, lambda p, y: (p - 6) * y, y=(0, 1))
"""


def seller(unit=1.0):
    """The buyer buys below 6, and is indifferent there."""
    return bilevel(
        lambda p, y: p * y, lambda p, y: (p - 6 * unit) * y, x=(0, 10 * unit), y=(0, 1), senses=MAXIMISING
    )


def sharing(**more):
    """The follower cares only that its two variables add up to x."""
    return bilevel(
        lambda x, y: (x - 1) ** 2 + y[0],
        lambda x, y: (y[0] + y[1] - x) ** 2,
        x=(0, 2),
        y=[(0, 2)] * 2,
        **more,
    )


def pessimistic(model, **options):
    result = bl.solve(model, seed=1, ties="pessimistic", **options)
    assert result.ok
    assert result.certificate.verdict == "global"
    assert "The worst case is proved" in result.certificate.reasons[-1]
    assert result.worst_case == approx(result.objective)
    return result


def is_approached(result):
    return any("only approached" in note for note in result.notes)


def test_an_optimistic_result_shows_its_worst_case(tmp_path):
    result = bl.solve(model := seller(), seed=1)
    assert (result.objective, result.worst_case) == approx((6, 0))
    assert model.follower.y.value == 1
    assert result.to_dict()["worst_case"] == 0
    assert "ties" not in result.to_dict()
    bl.write_report(tmp_path / "report.html", result, model)
    for shown in (str(result), result._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "break their ties against the leader" in shown


def test_the_summary_is_silent_where_ties_cost_nothing():
    result = bl.solve(pricing(), seed=1)
    assert result.worst_case == result.objective
    assert "worst_case" not in str(result)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (seller(), {}),
        (seller(), {"method": "exact"}),
        (seller(), {"method": bl.DEBLP(10, generations=40)}),
        (seller(), {"engine": "ipopt"}),
        (with_integers(seller()), {}),
    ],
)
def test_a_price_stays_safely_below_the_tie(model, options):
    result = pessimistic(model, **options)
    assert 6 - 1e-3 < model.x.value < 6 - 1e-6
    assert (result.status, result.objective) == ("feasible", approx(model.x.value))
    assert is_approached(result)
    assert bl.check(model, ties="pessimistic").ok


@pytest.mark.parametrize("unit", [1e-5, 1e6])
def test_the_margin_follows_the_units(unit):
    assert 1e-6 < 1 - pessimistic(seller(unit)).objective / (6 * unit) < 1e-3


def test_a_whole_price_is_attained():
    result = pessimistic(with_integers(seller(), leader=True))
    assert result.objective == 5
    assert not is_approached(result)


def test_a_tie_that_no_step_removes():
    assert bl.solve(sharing(), seed=1).worst_case == approx(1)
    result = pessimistic(model := sharing(), max_solves=200)
    assert (result.objective, model.x.value) == approx((0.75, 0.5), abs=1e-3)
    assert result.bound <= 1e-6
    assert not is_approached(result)


@pytest.mark.slow
def test_the_leaders_constraints_hold_for_every_tie():
    limits = [lambda x, y: y[1] <= 0.25]
    result = pessimistic(model := sharing(limits=limits), max_solves=300)
    assert (result.objective, model.x.value) == approx((0.8125, 0.25), abs=1e-4)
    hopeful = bl.solve(sharing(limits=limits), seed=1)
    assert "breaks the leader's rows[1]" in hopeful.notes[0]


@pytest.mark.slow
def test_a_jump_that_no_optimistic_optimum_lies_on():
    """From 3 on the follower may also take y = 1, which it does not mind."""
    model = bilevel(
        lambda x, y: 5 * y[0] - x,
        lambda x, y: y[1],
        x=(0, 4),
        y=[(0, 1)] * 2,
        rows=[lambda x, y: 3 * y[0] <= x],
    )
    result = pessimistic(with_integers(model))
    assert 3 - 1e-2 < model.x.value < 3 - 1e-6
    assert is_approached(result)


def market():
    """A producer sells x into a demand of 5, beside 3 units at a cost of 10 and any more at 50."""
    model = bilevel(
        lambda x, y: x, lambda x, y: 10 * y[0] + 50 * y[1], x=(0, 4), y=[(0, 3), (0, None)],
        rows=[lambda x, y: y[0] + y[1] + x == 5], senses=MAXIMISING,
    )  # fmt: skip
    model.price = bl.DualOf(model.follower.rows[1])
    model.cost.expr = model.price * model.x
    return model


def test_ties_among_the_duals():
    hopeful = bl.solve(market(), seed=1)
    assert (hopeful.objective, hopeful.worst_case) == approx((100, 20))
    result = pessimistic(market())
    assert 99.9 < result.objective < 100
    assert is_approached(result)


@pytest.mark.parametrize(
    ("leader", "worst"),
    [(lambda x, y: x - (y - 0.3) ** 2, 1.0), (lambda x, y: x + pyo.sin(9 * y) * y, 1.8796364)],
)
def test_a_leader_that_is_nonlinear_in_the_ties(leader, worst):
    model = at(bilevel(leader, lambda x, y: (x - 1) * y, y=(0, 1)), 1, 0)
    assert bl.check(model).worst_case == approx(worst, abs=1e-5)
    bl.respond(model, ties="pessimistic")
    assert model.cost() == approx(worst, abs=1e-5)


def test_ties_within_a_curved_constraint():
    model = bilevel(
        lambda x, y: y[0] + y[1], lambda x, y: y[2], y=[(-9, 9), (-9, 9), (0, 1)],
        rows=[lambda x, y: y[0] ** 2 + y[1] ** 2 <= x],
    )  # fmt: skip
    assert bl.check(at(model, 2, [0, 0, 0])).worst_case == approx(2)
    bl.respond(model, ties="pessimistic")
    assert bl.check(model, ties="pessimistic").objective == approx(2)


def test_a_flat_minimum_is_no_tie():
    model = at(bilevel(lambda x, y: y, lambda x, y: (y - x) ** 4, y=(0, 9)), 2, 2)
    assert bl.check(model).worst_case == approx(2, abs=1e-3)


def test_ties_without_limit():
    model = at(bilevel(lambda x, y: x + y, lambda x, y: x * y, y=(0, None)), 0, 0)
    assert bl.check(model).worst_case == math.inf
    assert "no limit" in bl.check(model, ties="pessimistic").reasons[0]
    assert 0 < pessimistic(model).objective < 1e-3


def test_the_check_fails_a_point_that_counts_on_goodwill():
    certificate = bl.check(at(seller(), 6, 1), ties="pessimistic")
    assert not certificate.ok
    assert certificate.reasons == (
        "The followers do just as well at follower.y = 0, which makes the leader's objective 0.",
    )
    assert bl.check(at(seller(), 6, 0), ties="pessimistic").verdict == "global"


def two_wells():
    return bilevel(lambda x, y: x - y, lambda x, y: (y**2 - 1) ** 2, y=(-2, 2))


def test_a_nonconvex_followers_worst_case_is_not_known():
    assert bl.solve(two_wells(), seed=1, max_solves=40).worst_case is None
    certificate = bl.check(at(two_wells(), 0, 1), ties="pessimistic")
    assert certificate.verdict == "local"
    assert "not proved" in certificate.reasons[-1]


@pytest.mark.parametrize(
    ("model", "ties", "reason"),
    [
        (two_wells(), "pessimistic", "those of follower cannot be told: it is not known to be convex"),
        (seller(), "worst", "ties must be 'optimistic' or 'pessimistic', not 'worst'"),
    ],
)
def test_what_is_refused(model, ties, reason):
    model.x.set_value(1)
    for function in (bl.solve, bl.respond):
        with pytest.raises(bl.ModelError, match=reason):
            function(model, ties=ties)


def test_drivers_whose_flows_are_unique_leave_nothing_open():
    plain, wary = (
        bl.solve(bl.load("toll-7-link"), seed=1, max_solves=30, ties=t) for t in ("optimistic", "pessimistic")
    )
    assert plain.worst_case == plain.objective == wary.objective


def test_workers_and_checkpoints(tmp_path):
    options = {"seed": 1, "max_solves": 60, "ties": "pessimistic"}
    plain = course(bl.solve(sharing(), **options))
    assert plain["follower_solves"] <= 60
    for workers in (2, 1):
        assert course(bl.solve(sharing(), workers=workers, checkpoint=tmp_path / "saved", **options)) == plain
    with pytest.raises(bl.DataError, match="ties pessimistic, not optimistic"):
        bl.solve(sharing(), seed=1, max_solves=60, checkpoint=tmp_path / "saved")


def test_the_command_line(blmodels, write, tmp_path):
    source, out = write("seller.py", SELLER), tmp_path / "result.json"
    assert blmodels("solve", source, "--seed", 1, "--ties", "pessimistic", "--out", out).code == 0
    stored = json.loads(out.read_text())
    assert (stored["ties"], stored["worst_case"]) == ("pessimistic", approx(-6, abs=1e-3))
    assert blmodels("check", source, "--result", out, "--ties", "pessimistic").code == 0
    on_the_tie = ("check", source, "--set", "x=6", "--set", "follower.y=1")
    assert (blmodels(*on_the_tie).code, blmodels(*on_the_tie, "--ties", "pessimistic").code) == (0, 1)
