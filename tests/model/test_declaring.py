"""What Pyomo users write, and the mistakes that they make."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunction
from pytest import approx

import blmodels as bl
from blmodels.io.bundled import FOLDER
from models import bilevel, pricing


def test_nested_blocks_named_expressions_and_parts_that_are_switched_off():
    model = pyo.ConcreteModel()
    model.plan = pyo.Block()
    model.plan.x = pyo.Var(bounds=(0, 10))
    model.offset = pyo.Var(initialize=1)
    model.offset.fix()
    model.unused = pyo.Var()
    model.target = pyo.Param(initialize=4, mutable=True)
    model.plan.firm = firm = bl.Follower()
    firm.site = pyo.Block([1, 2], rule=lambda site, _: site.add_component("y", pyo.Var()))
    firm.miss = pyo.Expression([1, 2], rule=lambda _, i: firm.site[i].y - i * model.plan.x - model.offset)
    firm.cost = pyo.Objective(expr=firm.miss[1] ** 2 + firm.miss[2] ** 2)
    firm.old_cost = pyo.Objective(expr=firm.site[1].y)
    firm.old_cost.deactivate()
    firm.site[2].band = pyo.Constraint(expr=(0, firm.site[2].y, 6))
    firm.old_limit = pyo.Constraint(expr=firm.site[1].y <= 0)
    firm.old_limit.deactivate()
    model.cost = pyo.Objective(expr=(firm.site[1].y - model.target) ** 2)
    for target in (4, 6):
        model.target = target
        assert bl.solve(model, seed=1).objective == approx(0, abs=1e-12)
        assert (model.plan.x.value, firm.site[2].y.value) == approx((target - 1, 6))
        assert bl.dual(firm.site[2].band) == approx(-2 * (2 * target - 1 - 6))


@pytest.mark.parametrize(
    "copy", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))]
)
def test_copies_keep_the_follower_and_its_duals(copy):
    model = pricing()
    model.price.value = 1
    bl.respond(model)
    twin = copy(model)
    assert bl.dual(twin.buyer.stock) == approx(-3)
    assert bl.solve(twin, seed=1).objective == approx(8)
    assert model.price.value == 1


def test_abstract_model_with_its_data():
    # With the cap binding, price = cap + 3/4 of the gap between (cost + preferred) and its mean.
    result = bl.solve(bl.load(FOLDER / "tariff.py", FOLDER / "tariff.dat"), seed=1)
    assert list(result.leader.values()) == approx([10 + (total - 15) / 2 for total in (6, 15, 24)])


def test_an_ordinary_solver_refuses_the_model(tmp_path):
    with pytest.raises(ValueError, match="Follower"):
        pricing().write(str(tmp_path / "merged.nl"))


def test_bounds_come_from_constraints_and_the_model_keeps_its_own():
    model = bilevel(
        lambda x, y: -x, lambda x, y: (y - x) ** 2, x=(0, None), y=(0, 3), rows=[lambda x, y: x <= 2 * y]
    )
    assert bl.solve(model, seed=1).objective == approx(-6)
    assert (model.x.bounds, model.follower.y.bounds) == ((0, None), (0, 3))


def _external(model):
    model.f = pyo.ExternalFunction(lambda amount: amount)
    model.buyer.odd = pyo.Constraint(expr=model.f(model.buyer.amount) <= 9)


def _no_value(model):
    model.p = pyo.Param(mutable=True)
    model.buyer.odd = pyo.Constraint(expr=model.p * model.buyer.amount <= 9)


def _sos(model):
    model.v = pyo.Var([1, 2])
    model.choice = pyo.SOSConstraint(var=model.v, sos=1)


MISTAKES = {
    "no active follower.*bl.Follower": lambda m: m.buyer.deactivate(),
    "buyer has no active objective": lambda m: m.buyer.cost.deactivate(),
    "leader has no active objective": lambda m: m.revenue.deactivate(),
    "revenue and other.*pareto": lambda m: m.add_component("other", pyo.Objective(expr=m.price)),
    "buyer.cost and buyer.other": lambda m: m.buyer.add_component("other", pyo.Objective(expr=m.price)),
    "price is fixed at 11, but must be from 0 to 10": lambda m: m.price.fix(11, skip_validation=True),
    "price must be at least 11 and at most 10": lambda m: m.price.setlb(11),
    "buyer has no variable": lambda m: m.buyer.amount.fix(1),
    "buyer.inner is inside follower buyer.*different problem": lambda m: m.buyer.add_component(
        "inner", bl.Follower()
    ),
    "buyer.odd uses f.*pyomo:ipopt": _external,
    "buyer.odd uses p, which has no value": _no_value,
    "choice is a SOSConstraint": _sos,
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named_before_the_search(message):
    model, seen = pricing(), []
    MISTAKES[message](model)
    with pytest.raises(bl.ModelError, match=message):
        bl.solve(model, progress=seen.append)
    assert not seen


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"engine": "cplex"},
        {"engine": "paths"},
        {"engine": "highs"},
        {"seed": -1},
        {"max_solves": 0},
        {"time_limit": float("nan")},
        {"workers": 0},
        {"progress": "yes"},
    ],
    ids=str,
)
def test_wrong_options(options):
    with pytest.raises(bl.ModelError, match=f"(?i){next(iter(options))}"):
        bl.solve(pricing(), **options)


def test_abstract_model_without_data():
    with pytest.raises(bl.ModelError, match="create_instance"):
        bl.solve(pyo.AbstractModel())


def test_dual_explains_why_there_is_none():
    model = pricing()
    model.cap = pyo.Constraint(expr=model.price <= 9)
    with pytest.raises(bl.ModelError, match=r"Call bl\.solve"):
        bl.dual(model.buyer.stock)
    with pytest.raises(bl.ModelError, match="cap is the leader's"):
        bl.dual(model.cap)


def test_submodel_takes_variables_declared_outside():
    # Bard's Example 5.1.1, declared as for PAO: the optimum is x = y = 4.
    model = pyo.ConcreteModel()
    model.x, model.y = x, y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.cost = pyo.Objective(expr=x - 4 * y)
    model.lower = bl.SubModel(fixed=x)
    model.lower.cost = pyo.Objective(expr=y)
    model.lower.rows = pyo.ConstraintList()
    for row in (-x - y <= -3, -2 * x + y <= 0, 2 * x + y <= 12, 3 * x - 2 * y <= 4):
        model.lower.rows.add(row)
    result = bl.solve(model.clone(), seed=1)
    assert (result.leader, result.followers["lower"].variables) == (approx({"x": 4}), approx({"y": 4}))


def test_a_transformed_disjunction():
    model = bilevel(lambda x, y: (y - 4) ** 2, lambda x, y: (y - x) ** 2)
    model.either = Disjunction(expr=[[model.x <= 2], [model.x >= 5]])
    with pytest.raises(bl.ModelError, match="transformation"):
        bl.solve(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert bl.solve(model, seed=1).leader["x"] == approx(5)


def test_a_followers_disjunction_is_transformed_as_the_error_advises():
    model = bilevel(lambda x, y: x + y, lambda x, y: y, y=(0, 10))
    model.follower.either = Disjunction(expr=[[model.follower.y >= model.x + 2], [model.follower.y >= 5]])
    with pytest.raises(bl.ModelError, match=r"apply_to\(model, targets="):
        bl.solve(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, targets=[model.follower.either])
    assert bl.solve(model, seed=1, max_solves=40).objective == approx(2)


@pytest.mark.parametrize("inside", [True, False])
def test_a_submodel_without_fixed_does_not_take_the_leaders_variables(inside):
    model = pyo.ConcreteModel()
    model.x, model.lower = pyo.Var(bounds=(0, 4)), bl.SubModel()
    (model.lower if inside else model).y = y = pyo.Var(bounds=(0, 4))
    model.cost, model.lower.cost = pyo.Objective(expr=model.x - y), pyo.Objective(expr=(y - model.x) ** 2)
    with pytest.raises(bl.ModelError, match=r"SubModel\(fixed=\[model.x\]\)"):
        bl.solve(model)


def test_the_repair_for_a_submodel_names_the_whole_of_an_indexed_variable():
    model = pyo.ConcreteModel()
    model.x, model.lower = pyo.Var([0], [1, 2]), bl.SubModel()
    model.lower.y = pyo.Var()
    model.lower.cost = pyo.Objective(expr=(model.lower.y - model.x[0, 1] - model.x[0, 2]) ** 2)
    with pytest.raises(bl.ModelError, match=r"SubModel\(fixed=\[model.x\]\)"):
        bl.respond(model)


def test_a_submodel_that_ignores_the_leader_needs_no_fixed():
    model = pyo.ConcreteModel()
    model.x, model.y, model.lower = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(1, 4)), bl.SubModel()
    model.cost, model.lower.cost = pyo.Objective(expr=model.x - model.y), pyo.Objective(expr=model.y)
    assert bl.solve(model, seed=1, max_solves=40).objective == approx(-1)


@pytest.mark.parametrize("whole_block", [False, True])
def test_a_reference_brings_in_a_constraint_from_outside_the_model(whole_block):
    model, elsewhere = pricing(), pyo.ConcreteModel()
    elsewhere.rules = pyo.Block()
    elsewhere.rules.ration = pyo.Constraint(expr=model.buyer.amount <= 1)
    model.buyer.borrowed = pyo.Reference(elsewhere.rules if whole_block else elsewhere.rules.ration)
    model.stock_again = pyo.Reference(model.buyer.stock)
    assert bl.solve(model, seed=1, max_solves=60).objective == approx(5)
    model.buyer.amount.value = 2
    assert "ration is broken" in bl.check(model).reasons[0]


def test_a_matrix_constraint(tmp_path):
    model = pricing()
    model.buyer.ration = MatrixConstraint([2.0], [0], [0, 1], [None], [2.0], [model.buyer.amount])
    assert bl.solve(model, seed=1, max_solves=60, checkpoint=tmp_path / "run").objective == approx(5)
    model.price.value = 1
    bl.respond(model)
    assert bl.dual(model.buyer.ration) == approx({0: -2})
