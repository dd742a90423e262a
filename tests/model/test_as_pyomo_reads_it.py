"""The model that is solved is the one that Pyomo would solve, or it is refused by name."""

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.expr.relational_expr import NotEqualExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

import blmodels as bl
from models import bilevel, pricing


def transform(name, block, **options):
    return pyo.TransformationFactory(name).apply_to(block, **options)


def answer(model, price=1):
    """The buyer wants 6 - price, and its stock is 2."""
    model.price.value = price
    assert bl.respond(model) == "solved"
    return model.buyer.amount.value


def _rationed(block, *_):
    block.ration = pyo.Constraint(expr=block.model().buyer.amount <= 1)


SWITCHED_OFF = {
    "constraints": lambda: pyo.Constraint([1, 2], rule=lambda b, i: b.model().buyer.amount <= i / 2),
    "objectives": lambda: pyo.Objective([1, 2], rule=lambda b, i: i * b.model().buyer.amount),
    "blocks": lambda: pyo.Block([1, 2], rule=_rationed),
    "followers": lambda: bl.Follower([1, 2], rule=_rationed),
    "logic": lambda: pyo.LogicalConstraint([1], rule=lambda b, i: b.model().flag),
}


@pytest.mark.parametrize("kind", SWITCHED_OFF)
@pytest.mark.parametrize("inside", [False, True])
def test_a_component_that_was_deactivated_before_it_had_members(kind, inside):
    abstract = pyo.AbstractModel()
    abstract.price, abstract.flag, abstract.buyer = pyo.Var(bounds=(0, 10)), pyo.BooleanVar(), bl.Follower()
    abstract.buyer.amount = pyo.Var(bounds=(0, 2))
    abstract.buyer.cost = pyo.Objective(rule=lambda b: (b.amount + b.model().price - 6) ** 2)
    abstract.revenue = pyo.Objective(rule=lambda m: m.price * m.buyer.amount, sense=pyo.maximize)
    (abstract.buyer if inside else abstract).extra = extra = SWITCHED_OFF[kind]()
    extra.deactivate()
    assert answer(model := abstract.create_instance()) == approx(2)
    assert bl.check(model).ok


def test_a_reference_keeps_a_constraint_of_a_deactivated_block():
    model = pricing()
    model.buyer.old = pyo.Block(rule=_rationed)
    model.buyer.old.deactivate()
    assert answer(model) == approx(2)
    model.kept = pyo.Reference(model.buyer.old.ration)
    assert answer(model) == approx(1)


def test_a_reference_does_not_revive_a_deactivated_follower():
    model = pricing()
    model.other = bl.Follower(rule=_rationed)
    model.other.deactivate()
    model.all_rations = pyo.Reference(model.other.ration)
    assert answer(model) == approx(2)
    assert bl.check(model).ok


@pytest.mark.parametrize("name", ["sosno", "sos", "relax"])
@pytest.mark.parametrize("inside", [False, True])
def test_suffixes_that_change_the_problem(name, inside):
    model = pricing()
    (model.buyer if inside else model).notes = notes = pyo.Block()
    notes.add_component(name, suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
    suffix[model.price] = 0
    assert answer(model) == approx(2)
    suffix[model.price] = 1
    with pytest.raises(bl.ModelError, match=f"suffix .*notes.{name} "):
        answer(model)
    suffix.deactivate()
    assert answer(model) == approx(2)


def test_suffixes_that_only_give_hints():
    model = pricing()
    for name in ("priority", "scaling_factor", "ipopt_zL_in"):
        model.add_component(name, suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix[model.price] = 3
    assert answer(model) == approx(2)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": (2, 1)},
        {"bounds": (0.2, 0.8), "within": pyo.Integers},
        {"bounds": (2, None), "within": pyo.Binary},
        {"bounds": (None, -1), "within": pyo.NonNegativeReals},
        {"bounds": (2, 4), "within": {1, 5}},
    ],
)
@pytest.mark.parametrize("inside", [False, True])
def test_an_unused_variable_with_no_possible_value(options, inside):
    model = pricing()
    (model.buyer if inside else model).store = store = pyo.Block()
    store.spare = pyo.Var(**options)
    with pytest.raises(bl.ModelError, match=r"store\.spare"):
        bl.solve(model)
    store.deactivate()
    assert answer(model) == approx(2)


def test_unused_variables_that_could_have_a_value():
    model = pricing()
    model.unknown = pyo.Param(mutable=True)
    model.listed, model.open = pyo.Var(within={1, 5}), pyo.Var(bounds=(0, model.unknown))
    assert answer(model) == approx(2)


@pytest.mark.parametrize("inside", [False, True])
def test_a_constraint_without_variables_that_cannot_hold(inside):
    model = pricing()
    (model.buyer if inside else model).never = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    assert not bl.solve(model, seed=1, max_solves=20).ok


def _complementarity(name):
    def build(m):
        m.pair = Complementarity(expr=complements(m.price >= 1, m.buyer.amount >= 0))
        transform(name, m)

    return build


def _arc(m):
    m.buyer.other = pyo.Var()
    m.buyer.a, m.buyer.b = (Port(initialize={"q": one}) for one in (m.buyer.amount, m.buyer.other))
    m.buyer.pipe = Arc(source=m.buyer.a, destination=m.buyer.b)
    transform("network.expand_arcs", m)


def _split_flow(m):
    m.taken = pyo.Var([1, 2])
    m.inlet = Port([1, 2], rule=lambda _, i: {"q": (m.taken[i], Port.Extensive)})
    m.buyer.outlet = Port(initialize={"q": (m.buyer.amount, Port.Extensive)})
    m.pipe = Arc([1, 2], rule=lambda _, i: {"source": m.buyer.outlet, "destination": m.inlet[i]})
    transform("network.expand_arcs", m)


def _connector(m):
    m.buyer.plug = pyo.Connector(initialize={"q": m.buyer.amount})
    m.buyer.same = pyo.Constraint(expr=m.buyer.plug == 1)
    transform("core.expand_connectors", m)


def _scaled(pick, where):
    def build(m):
        where(m).scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        where(m).scaling_factor[pick(m)] = 10
        transform("core.scale_model", where(m), rename=False)

    return build


def _aggregated(pick):
    def build(m):
        m.twin = pyo.Var()
        m.same = pyo.Constraint(expr=m.twin == pick(m))
        transform("contrib.aggregate_vars", m)

    return build


def _presolved(name, row):
    def build(m):
        m.buyer.amount.setub(5)
        m.buyer.extra = pyo.Var(bounds=(0, 5), within=pyo.Integers, initialize=1)
        m.wish = pyo.Constraint(expr=row(m))
        transform(name, m)

    return build


def _logic(m):
    m.buyer.joins = pyo.BooleanVar()
    m.wish = pyo.LogicalConstraint(expr=~m.buyer.joins)
    transform("contrib.logical_to_disjunctive", m)


def _piecewise(m):
    m.curve = PiecewiseLinearFunction(points=[0, 1, 2], function=lambda u: u**2)
    m.buyer.amount.setub(2)
    m.buyer.cost.expr += m.curve(m.buyer.amount)
    transform("contrib.piecewise.inner_repn_gdp", m, targets=[m.curve])
    transform("gdp.bigm", m, targets=list(m.component_data_objects(Disjunction)), bigM=10)


def _unequal(m):
    m.odd = pyo.Constraint(expr=NotEqualExpression((m.price, 3)))


REFUSED = {
    "pair is a Complementarity that mpec.nl": _complementarity("mpec.nl"),
    "pair is a Complementarity.*simple_nonlinear": _complementarity("mpec.standard_form"),
    "buyer.pipe is a Arc": _arc,
    "rescaled price, but not in buyer.cost": _scaled(lambda m: m.price, lambda m: m),
    "rescaled buyer.amount, but not in revenue": _scaled(lambda m: m.buyer.amount, lambda m: m.buyer),
    "replaced price, but not in buyer.cost": _aggregated(lambda m: m.price),
    "replaced buyer.amount by": _aggregated(lambda m: m.buyer.amount),
    "wish into a bound .* of buyer.amount": _presolved(
        "contrib.constraints_to_var_bounds", lambda m: 2 * m.buyer.amount <= 3
    ),
    "wish into a bound .* of buyer.extra": _presolved(
        "contrib.constraints_to_var_bounds", lambda m: 2 * m.buyer.extra <= 3
    ),
    "wish into .* fixed value of buyer.extra": _presolved(
        "contrib.propagate_fixed_vars", lambda m: m.buyer.extra == 3
    ),
    "balance of buyer.outlet at one level": _split_flow,
    "buyer.same uses buyer.plug, a Connector": _connector,
    "buyer.odd uses .*IVariable": lambda m: m.buyer.add_component(
        "odd", pyo.Constraint(expr=m.buyer.amount <= kernel.variable())
    ),
    "replaced buyer.joins by": _logic,
    "buyer.cost uses curve": _piecewise,
    "odd says that two sides differ": _unequal,
    "worth is a dual and cannot have an integer domain": lambda m: m.add_component(
        "worth", bl.DualOf(m.buyer.stock, within=pyo.Integers)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_would_be_misread_is_refused(message):
    model = pricing()
    REFUSED[message](model)
    for one in (model, model.clone()):
        with pytest.raises(bl.ModelError, match=message):
            bl.solve(one)


def test_transformations_within_one_level_are_accepted():
    model = pricing()
    model.fee, model.twin = pyo.Var(bounds=(0, 3)), pyo.Var()
    model.same, model.cap = (
        pyo.Constraint(expr=model.fee == model.twin),
        pyo.Constraint(expr=model.price <= 3),
    )
    model.revenue.expr += model.twin
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.fee] = 10
    transform("contrib.constraints_to_var_bounds", model)
    transform("core.scale_model", model, rename=False)
    transform("contrib.aggregate_vars", model)
    assert bl.solve(model, seed=1, max_solves=40).objective == approx(3 * 2 + 3)


@pytest.mark.parametrize(("name", "expected"), [("relax", 2.5), ("fix", 1.5)])
def test_integers_are_changed_at_both_levels_or_by_choice(name, expected):
    def build():
        rows = [lambda x, y: y[0] + y[1] <= x]
        model = bilevel(lambda x, y: x, lambda x, y: -2 * y[0] - y[1], y=[(0, 9), (0, 0.5)], rows=rows)
        model.follower.y[0].domain, model.follower.y[0].value, model.x.value = pyo.Integers, 1, 2.5
        transform(f"core.{name}_integer_vars", model)
        return model

    with pytest.raises(bl.ModelError, match="skipped follower follower") as refusal:
        bl.respond(both := build())
    transform(f"core.{name}_integer_vars", both.follower)
    bl.respond(both)
    assert sum(one.value for one in both.follower.y.values()) == approx(expected)
    (leader_only := build()).del_component(str(refusal.value).split("'")[-2])
    bl.respond(leader_only)
    assert leader_only.follower.y[0].value == 2


def over_time(limit, owner=lambda model: model):
    """At each time the follower wants a rate of 3."""
    model = pyo.ConcreteModel()
    model.follower = follower = bl.Follower()
    owner(model).time = time = ContinuousSet(bounds=(0, 1))
    follower.rate = pyo.Var(time)
    limit(model, time)
    return model, time


def finish(model, time):
    model.follower.cost = pyo.Objective(expr=sum((model.follower.rate[t] - 3) ** 2 for t in time))
    bl.respond(model)
    return [model.follower.rate[t].value for t in time]


def _rows(model, time):
    model.follower.limit = pyo.Constraint(time, rule=lambda f, t: f.rate[t] <= 2)


def _rows_by_pair(model, time):
    model.follower.limit = pyo.Constraint([("a", 1)], time, rule=lambda f, _, k, t: f.rate[t] <= 2 * k)


def _blocks(model, time):
    def rule(block, t):
        block.row = pyo.Constraint(expr=model.follower.rate[t] <= 2)

    model.follower.limit = pyo.Block(time, rule=rule)


@pytest.mark.parametrize("limit", [_rows, _rows_by_pair, _blocks])
@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_a_discretisation_must_reach_the_follower(limit, scheme):
    model, time = over_time(limit)
    transform(scheme, model, nfe=2)
    with pytest.raises(bl.ModelError, match=r"follower\.limit lacks the index .* did not reach follower"):
        finish(model, time)
    model.follower.del_component("cost")
    transform(scheme, model.follower, nfe=2)
    assert finish(model, time) == approx([2] * len(time))


def test_a_discretisation_must_reach_a_followers_piecewise():
    def limit(model, time):
        follower, points = model.follower, [0, 1, 2]
        follower.wear = pyo.Var(time)
        options = {
            "pw_pts": points,
            "f_rule": [0, 1, 4],
            "pw_constr_type": "LB",
            "unbounded_domain_var": True,
        }
        follower.curve = pyo.Piecewise(time, follower.wear, follower.rate, **options)

    model, time = over_time(limit)
    transform("dae.finite_difference", model, nfe=2)
    with pytest.raises(bl.ModelError, match=r"follower\.curve lacks the index 0\.5"):
        finish(model, time)


def test_a_discretisation_must_reach_the_leader():
    def limit(model, time):
        model.limit = pyo.Constraint(time, rule=lambda m, t: m.follower.rate[t] <= 9)

    model, time = over_time(limit, lambda model: model.follower)
    transform("dae.finite_difference", model.follower, nfe=2)
    with pytest.raises(bl.ModelError, match=r"limit lacks the index 0\.5.*the model"):
        finish(model, time)


def test_a_followers_own_time_is_not_left_at_its_two_ends():
    model, time = over_time(_rows, lambda model: model.follower)
    model.follower.total = Integral(time, rule=lambda f, t: f.rate[t])
    transform("dae.finite_difference", model, nfe=2)
    with pytest.raises(bl.ModelError, match=r"follower\.time is not discretised"):
        finish(model, time)


def test_rows_that_were_skipped_or_deleted_are_not_missed():
    def limit(model, time):
        follower = model.follower
        follower.limit = pyo.Constraint(
            time, rule=lambda f, t: f.rate[t] <= 2 if t in (0, 1) else f.limit.Skip
        )
        follower.change = DerivativeVar(follower.rate)

    model, time = over_time(limit)
    for block in (model, model.follower):
        transform("dae.finite_difference", block, nfe=2)
    del model.follower.limit[0]
    assert finish(model, time) == approx([3, 3, 2])


def test_a_kernel_model():
    with pytest.raises(bl.ModelError, match=r"not pyomo\.kernel"):
        bl.solve(kernel.block())
