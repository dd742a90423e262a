"""However a switch is written, the model is the same programme with the same answer."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.applications.interdiction import (
    build_knapsack_interdiction,
    data_knapsack_interdiction,
)
from benchmarks.problems.studies import attacks, knockouts
from blsolvers.exact.branch_and_cut.separation import Separator
from blsolvers.reformulations.high_point import form_of
from blsolvers.reformulations.switches.form import Switched
from grids import ring
from models import problem_of

pytestmark = pytest.mark.usefixtures("shared_scip_process")


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("form", attacks.FORMS)
def test_an_attack_in_each_form_is_proved_against_a_bare_loop(form, method):
    result = bl.solve(attacks.build_attack(ring(), 3, form), method=method, seed=1)
    assert (result.plan.model_class, result.proved, result.certificate.verdict) == (
        "switches",
        True,
        "global",
    )
    assert result.objective == approx(attacks.enumerated(ring(), 3))


def test_big_m_pairs_and_products_give_one_programme():
    product, big_m = (
        Switched.apply(problem_of(attacks.build_attack(ring(), 2, form))) for form in attacks.FORMS[:2]
    )
    assert product.followers.matrix.shape == big_m.followers.matrix.shape
    for mode in range(4):
        modes = np.full(product.places.size, mode)
        for one, other in zip(product.followers.ends(modes), big_m.followers.ends(modes), strict=True):
            assert np.sort(one) == approx(np.sort(other))


def test_a_budget_by_cost():
    grid, model = ring(), attacks.build_attack(ring(), 0, "big-M")
    costs = [0.1 + 0.1 * (k % 3) for k in model.switch]
    model.budget.set_value(sum(cost * z for cost, z in zip(costs, model.switch.values(), strict=True)) <= 0.3)
    cuts = (cut for size in range(4) for cut in itertools.combinations(model.switch, size))
    best = max(
        attacks.Dispatch(grid).shed(cut) for cut in cuts if round(sum(costs[k] for k in cut), 9) <= 0.3
    )
    result = bl.solve(model, seed=1)
    assert (result.objective, result.proved) == (approx(best), True)


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_integers_that_only_a_row_makes_binary(method):
    model = attacks.build_attack(ring(), 1, "product")
    model.switch.domain = pyo.NonNegativeIntegers
    result = bl.solve(model, method=method, seed=1)
    assert (result.plan.model_class, result.proved) == ("switches", True)
    assert result.objective == approx(attacks.enumerated(ring(), 1))


def test_a_protected_line_stays():
    model = attacks.build_attack(ring(), 2, "product")
    first = bl.solve(model, seed=1)
    model.switch[safe := next(k for k, z in model.switch.items() if z.value)].setub(0)
    cuts = itertools.combinations(set(model.switch) - {safe}, 2)
    assert (
        first.objective
        > bl.solve(model, seed=1).objective
        == approx(max(map(attacks.Dispatch(ring()).shed, cuts)))
    )


def test_a_state_whose_bounds_contradict_each_other_has_no_response():
    model = attacks.build_attack(ring(), 1, "product")
    for k, z in model.switch.items():
        model.operator.ohm.add(z * model.operator.flow[k] == z)
    result = bl.solve(model, seed=1)
    assert (result.objective, result.proved) == (approx(attacks.Dispatch(ring()).shed(())), True)
    assert not any(z.value for z in model.switch.values())


def _in_the_objective(model, profit):
    model.packer.gain.expr = sum(profit[i] * (1 - model.ban[i]) * y for i, y in model.packer.take.items())
    model.loss.expr = model.packer.gain.expr


def _as_a_penalty(model, profit):
    model.packer.gain.expr = sum((profit[i] - 500 * model.ban[i]) * y for i, y in model.packer.take.items())
    model.loss.expr = model.packer.gain.expr


def _as_a_product_row(model, _):
    model.packer.never = pyo.Constraint(
        model.ban.index_set(), rule=lambda b, i: b.take[i] * model.ban[i] == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize("rewrite", [_in_the_objective, _as_a_penalty, _as_a_product_row])
def test_a_knapsack_with_products_gets_the_interdiction_cuts(rewrite):
    usual, model = build_knapsack_interdiction(14, 1), build_knapsack_interdiction(14, 1)
    model.packer.allowed.deactivate()
    rewrite(model, data_knapsack_interdiction(14, 1).profit)
    form = form_of(problem_of(model))
    assert form.units.size == 28 and Separator(form).games
    result = bl.solve(model, method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", bl.solve(usual, method="exact", seed=1).objective)


def _two_switches(model):
    model.operator.both = pyo.Constraint(
        expr=model.switch[0] * model.switch[1] * model.operator.flow[2] <= 50
    )


def _a_continuous_variable(model):
    model.spare = pyo.Var(bounds=(0, 9))
    model.operator.room = pyo.Constraint(expr=model.operator.output[0] <= 99 + model.spare)


def _a_curved_leader(model):
    model.damage.expr -= model.operator.flow[0] ** 2


@pytest.mark.parametrize(
    ("change", "name"),
    [(_two_switches, "operator.both"), (_a_continuous_variable, "spare"), (_a_curved_leader, "damage")],
)
def test_a_near_miss_names_the_component(change, name):
    change(model := attacks.build_attack(ring(), 2, "product"))
    (reason,) = (step.reason for step in bl.explain(model).steps if step.name == "swaps" and not step.runs)
    assert reason.startswith(f"{name} ")


@pytest.mark.slow
def test_a_product_with_an_unbounded_integer_names_it():
    model = build_knapsack_interdiction(20, 1)
    model.packer.take[3].domain = pyo.NonNegativeIntegers
    _as_a_product_row(model, None)
    result = bl.solve(model, method="exact", seed=1, max_solves=12)
    assert "The general method ran" in result.notes[-1]
    assert "packer.take[3] is multiplied by a binary, and lacks a bound" in result.notes[-1]


@pytest.mark.parametrize("form", attacks.FORMS)
def test_two_lines_of_the_24_bus_grid(shared, form):
    result = bl.solve(attacks.build_attack(attacks.pglib(24), 2, form), seed=1)
    assert (result.objective, result.proved) == (approx(194), True)


@pytest.mark.slow
@pytest.mark.parametrize("form", knockouts.FORMS)
@pytest.mark.parametrize(("case", "best"), [("core, no oxygen", 9.39147), ("core", 6.430017)])
def test_knock_outs_in_the_core_of_e_coli(shared, case, best, form):
    result = bl.solve(knockouts.build_knockout(knockouts.e_coli(case), form), seed=1)
    assert (result.objective, result.proved) == (approx(best, rel=1e-6), True)
