"""A dual has the sign of the constraint as it was written, or there is a warning."""

import itertools
import subprocess
import sys
import warnings

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl

pytestmark = pytest.mark.filterwarnings("error:The dual of")
UNCLEAR = r"dual of market\.balance.*left - right"

# Each equals the scalar or the indexed variable that it is given, since `nothing` can only be 0.
FORMS = {
    "scalar": lambda m, one, many: one,
    "member": lambda m, one, many: many[0],
    "linear sum": lambda m, one, many: one + m.nothing,
    "nested sum": lambda m, one, many: m.nothing + 0.5 * (one + many[0]),
    "multiple": lambda m, one, many: 1.0000001 * one,
    "product": lambda m, one, many: 0.5 * (one + many[0]),
    "named": lambda m, one, many: _named(m, pyo.Expression(expr=one)),
    "named member": lambda m, one, many: _named(m, pyo.Expression([0], initialize=one))[0],
}


def _named(block, expression):
    block.add_component(f"e{len(block.component_map())}", expression)
    return expression


def market_with(balance, left="nested sum", right="linear sum"):
    """Making costs 3 and using is worth 5, up to 1. So one more unit on the side of use costs 3."""
    model = pyo.ConcreteModel()
    model.market = m = bl.Follower()
    m.made, m.used, m.nothing = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 0))
    m.mades, m.useds = pyo.Var([0]), pyo.Var([0])
    m.copies = pyo.Constraint([0, 1], rule={0: m.mades[0] - m.made == 0, 1: m.useds[0] - m.used == 0})
    m.cost = pyo.Objective(expr=3 * m.made - 5 * m.used)
    supply, demand = FORMS[left](m, m.made, m.mades), FORMS[right](m, m.used, m.useds)
    m.balance = pyo.Constraint(expr=balance(supply, demand))
    model.cost = pyo.Objective(expr=m.made)
    return model


def price_of(model):
    bl.respond(model)
    return bl.dual(model.market.balance)


def test_an_equation_warns_exactly_where_python_can_turn_it_round():
    warned, wrong = set(), set()
    for pair in itertools.product(FORMS, repeat=2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if price_of(market_with(lambda a, b: a == b, *pair)) != approx(3):
                wrong.add(pair)
        if any("market.balance" in str(one.message) for one in caught):
            warned.add(pair)
    assert ("nested sum", "linear sum") in wrong
    assert warned == wrong | {pair[::-1] for pair in wrong}


@pytest.mark.parametrize("balance", [lambda a, b: a >= b, lambda a, b: (b, a, 20)])
def test_an_inequality_takes_its_larger_side_and_warns(balance):
    with pytest.warns(UserWarning, match=UNCLEAR) as caught:
        assert price_of(market_with(balance)) == approx(-3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("balance", [lambda a, b: a - b == 0, lambda a, b: a - b >= 0])
def test_the_repair_gives_the_sign_that_was_meant(balance):
    model = market_with(balance)
    model.price, model.dual = bl.DualOf(model.market.balance), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = bl.solve(model, seed=1)
    balance = model.market.balance
    assert [model.price.value, model.dual[balance], bl.dual(balance)] == approx([3] * 3)
    assert not any("opposite sign" in note for note in result.notes)


@pytest.mark.parametrize(
    "request_of", [lambda m: bl.DualOf(m.market.balance), lambda m: pyo.Suffix(direction=pyo.Suffix.IMPORT)]
)
def test_a_solve_warns_only_if_the_dual_is_asked_for(request_of):
    model = market_with(lambda a, b: a == b)
    assert any("dual of market.balance" in note for note in bl.solve(model, seed=1).notes)
    model.dual = request_of(model)
    with pytest.warns(UserWarning, match=UNCLEAR):
        bl.solve(model, seed=1)


@pytest.mark.slow
def test_the_command_line_shows_the_warning(write):
    lines = [
        f"import runpy, blmodels as bl; tests = runpy.run_path({__file__!r})",
        "model = tests['market_with'](lambda a, b: a == b)",
        "model.price = bl.DualOf(model.market.balance)",
    ]
    script = write("model.py", "\n".join(lines))
    command = [sys.executable, "-m", "blmodels", "convert", script, "--out", script.with_suffix(".lp")]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert said.count("Warning: The dual of market.balance") == 1


def test_a_dual_of_0_has_no_sign_to_doubt():
    assert price_of(market_with(lambda a, b: a <= b + 5)) == 0


def test_a_side_with_only_the_leaders_variables_is_the_right_hand_one():
    model = market_with(lambda a, b: a - b == 0)
    model.need = pyo.Var(initialize=2)
    model.market.balance = model.market.mades[0] == model.need
    assert price_of(model) == approx(3)


def test_a_submodels_variables_count_as_its_own():
    model = pyo.ConcreteModel()
    model.made, model.used = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(1, 2))
    model.market = bl.SubModel(fixed=[])
    model.market.cost = pyo.Objective(expr=3 * model.made)
    model.market.balance = pyo.Constraint(expr=model.made >= model.used)
    with pytest.warns(UserWarning, match=UNCLEAR):
        price_of(model)
