"""The plan, the log and the statistics say what ran and why, and results say what is proved."""

import json
import logging
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
import blsolvers
from benchmarks.problems.applications.tolls import build_toll
from benchmarks.problems.classes import EXAMPLES
from benchmarks.problems.integer_families import knapsack
from blsolvers.plan import CLASSES
from models import at, bilevel, curved_pricing, pricing

pytestmark = pytest.mark.usefixtures("shared_scip_process")


def steps(plan, runs):
    return {step["name"]: step["reason"] for step in plan.to_dict()["steps"] if step["runs"] is runs}


@pytest.mark.parametrize("name", CLASSES)
def test_each_class_runs_what_its_plan_says(name):
    plan = bl.explain(model := EXAMPLES[name]())
    assert plan.model_class == name
    result = bl.solve(model, seed=1, max_solves=40)
    assert result.ok
    assert result.plan == plan
    opening = "high_point_relaxation" if name == "mixed-integer linear" else "do_nothing"
    assert {"translation", opening, "check"} < set(result.statistics) <= set(steps(plan, True))
    assert sum(one["follower_solves"] for one in result.statistics.values()) == result.follower_solves
    assert sum(one["improvements"] for one in result.statistics.values()) >= len(result.history) > 0


def test_an_integer_follower_is_not_solved_for_doing_nothing_once_there_is_a_point():
    statistics = bl.solve(knapsack(100), seed=1, max_solves=40).statistics
    assert statistics["high_point_relaxation"]["improvements"] == 1
    assert statistics["do_nothing"]["follower_solves"] == 0


@pytest.mark.parametrize("name", CLASSES)
def test_exact_refuses_just_what_its_plan_says(name):
    plan = bl.explain(model := EXAMPLES[name](), method="exact")
    if steps(plan, True):
        assert bl.solve(model, method="exact", seed=1).proved
    else:
        *_, reason = steps(plan, False).values()
        with pytest.raises(bl.ModelError, match=re.escape(reason)):
            bl.solve(model, method="exact")


@pytest.mark.parametrize(
    ("term", "model_class", "lost"),
    [
        (lambda toll: -1e-9 * toll**2, "quadratic", "alternating_directions"),
        (lambda toll: -1e-9 * toll**3, "convex followers with linear constraints", "alternating_directions"),
    ],
)
def test_a_near_miss_names_the_component(term, model_class, lost):
    model = build_toll(5, 1)
    assert lost in steps(bl.explain(model), True)
    model.revenue.expr += term(next(iter(model.toll.values())))
    plan = bl.explain(model)
    assert plan.model_class == model_class
    assert steps(plan, False)[lost].startswith("revenue ")


def revenue_as_a_product(model):
    return model.price * model.buyer.amount


def revenue_as_a_variable(model):
    model.income = pyo.Var(bounds=(0, 100))
    model.earned = pyo.Constraint(expr=model.income == model.price * model.buyer.amount)
    return model.income


def revenue_as_an_expression(model):
    model.income = pyo.Expression(expr=(model.price + 1) * model.buyer.amount)
    return model.income - model.buyer.amount


@pytest.mark.parametrize("written", [revenue_as_a_product, revenue_as_a_variable, revenue_as_an_expression])
def test_one_model_in_three_ways_is_proved_alike(written):
    model = pricing()
    model.revenue.set_value(written(model))
    result = bl.solve(model, seed=1)
    assert (result.plan.model_class, result.proved, result.objective) == ("quadratic", True, approx(8))


def test_a_product_is_to_be_made_linear_at_its_own_level():
    model = EXAMPLES["other integer followers"]()
    model.revenue.set_value(model.buyer.amount)
    assert "declared inside buyer" in steps(bl.explain(model), False)["branch_and_cut"]


def test_explain_solves_nothing_and_changes_nothing(blmodels_json):
    model = at(bilevel(lambda x, y: x + y, lambda x, y: (y - x) ** 2), 3, 1)
    assert "class" in bl.explain(model, ties="pessimistic").to_dict()["structure"]
    assert (model.x.value, model.follower.y.value) == (3, 1)
    assert blmodels_json("explain", "p6") == bl.explain(bl.load("p6")).to_dict()
    assert list(steps(bl.explain(model, method="deblp"), True)) == ["translation", "deblp", "check"]


def test_a_proof_leads_the_summary_and_is_in_the_files(tmp_path):
    result = bl.solve(model := pricing(), seed=1)
    assert (result.status, result.proved) == ("feasible", True)
    assert str(result).startswith("proved")
    result.save(tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (saved["proved"], saved["plan"]) == (True, result.plan.to_dict())
    assert saved["statistics"] == result.statistics
    bl.write_report(tmp_path / "report.html", result, model)
    assert all(name in (tmp_path / "report.html").read_text() for name in result.statistics)


def test_a_search_without_a_bound_proves_nothing_and_says_what_could(search_alone):
    result = bl.solve(curved_pricing(), seed=1, max_solves=30)
    assert (result.ok, result.proved) == (True, False)
    assert "Method 'exact' can prove" in " ".join(str(result).split())


def test_the_log_has_the_plan_then_the_progress_then_the_statistics(caplog, blmodels):
    with caplog.at_level(logging.INFO, "blmodels"):
        result = bl.solve(pricing(), seed=1)
    plan, *progress, statistics = caplog.messages
    assert str(result.plan) in plan
    incumbents = [line.split() for line in progress if "incumbent" in line]
    assert [float(words[5]) for words in incumbents] == approx([one.objective for one in result.history])
    assert any(re.search(r"bound .* by kkt_", line) for line in progress)
    assert [line.split()[0] for line in statistics.splitlines()[2:]] == list(result.statistics)
    assert "incumbent" in blmodels("solve", "p6", "--verbose").err
    assert "incumbent" not in blmodels("solve", "p6").err


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"limits": [lambda x, y: y >= 20]}, {}, "break the leader's constraint rows[1]"),
        ({"rows": [lambda x, y: y >= 20 + x]}, {}, "follower has no feasible answer"),
        ({"rows": [lambda x, y: y >= 20 + x]}, {"method": "deblp"}, "follower has no feasible answer"),
        ({"limits": [lambda x, y: x >= 2, lambda x, y: x**2 <= 1]}, {}, "the leader's own constraints"),
        ({}, {"time_limit": 0}, "more time"),
    ],
)
def test_a_result_without_an_answer_says_why(changes, options, cause):
    model = bilevel(lambda x, y: pyo.sin(x) + y, lambda x, y: (y - x) ** 2, x=(0, 5), y=(0, 9), **changes)
    result = bl.solve(model, seed=1, max_solves=30, **options)
    assert (result.status, result.proved) == ("not_found", False)
    assert cause in " ".join(result.notes)


def test_respond_and_check_keep_a_time_limit(blmodels, monkeypatch):
    model = pricing()
    model.price.value = 4
    assert bl.respond(model, time_limit=0) == "time_limit"
    assert model.buyer.amount.value is None
    assert bl.respond(model, time_limit=60) == "solved"
    assert bl.check(model, time_limit=60).ok
    monkeypatch.setattr("blmodels.methods.schedule.Schedule.end", 0.0)
    assert "time limit" in bl.check(model, time_limit=0).reasons[0]
    assert blmodels("check", "p6", "--set", "x=1", "--set", "follower.y=3", "--time-limit", 0).code == 1


@pytest.mark.slow
def test_a_front_can_be_pessimistic():
    """The follower is indifferent to y, which only the first objective cares for."""
    model = bilevel(
        lambda x, y: x + y, lambda x, y: 0 * y + x, x=(0, 1), y=(0, 1), rows=[lambda x, y: y <= 2]
    )
    model.other = pyo.Objective(expr=-model.x)
    for ties, y in (("optimistic", 0), ("pessimistic", 1)):
        front = bl.pareto(model, points=2, seed=1, ties=ties)
        assert [point.objectives["cost"] for point in front] == approx([y, 1 + y], abs=1e-4)


def test_only_the_plan_and_rejects_ask_a_models_class():
    for package in (bl, blsolvers):
        for file in Path(package.__file__).parent.rglob("*.py"):
            if file.name not in ("plan.py", "structure.py"):
                text = re.sub(r"def rejects\(.*?\n\n", "", file.read_text(encoding="utf-8"), flags=re.DOTALL)
                assert not re.search(r"(has|lacks|obstacle)\(\*?Property|structure\.\w", text), file
