"""Small models whose answers are known in closed form."""

import itertools

import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from models import at, bilevel, pricing


def solved(model, **options):
    result = bl.solve(model, seed=1, **options)
    assert result.status == "feasible", result
    return result


def test_values_and_duals_are_loaded():
    model = pricing()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = solved(model)
    assert (model.price.value, model.buyer.amount.value, result.objective) == approx((4, 2, 8))
    assert result.certificate.verdict == "global"
    assert bl.dual(model.buyer.stock) == model.dual[model.buyer.stock] == approx(0, abs=1e-6)


@pytest.mark.parametrize(("bound", "y", "objective"), [(9, 2, 5), (1.5, 1.5, 4)])
def test_multiplier_on_a_bound(bound, y, objective):
    model = bilevel(
        lambda x, y: x + 2 * y,
        lambda x, y: y,
        x=(1, 3),
        y=(0, bound),
        rows=[lambda x, y: y <= x + 1],
        senses=("min", "max"),
    )
    assert (solved(model).objective, model.x.value, model.follower.y.value) == approx((objective, 1, y))
    assert bl.dual(model.follower.y) == approx(float(bound == 1.5))


def test_point_that_suits_only_the_leader():
    model = bilevel(
        lambda x, y: x - 3 * y, lambda x, y: y, x=(0, 2), rows=[lambda x, y: pyo.inequality(x, y, 4)]
    )
    assert (solved(model).objective, model.x.value, model.follower.y.value) == approx((-4, 2, 2))
    assert bl.dual(model.follower.rows[1]) == approx(1)
    certificate = bl.check(at(model, 0, 4))
    assert not certificate.ok
    assert certificate.gap == approx(4)


@pytest.mark.parametrize("constant", [0, 1e6])
def test_products_of_the_levels_with_a_flat_region(constant):
    model = bilevel(
        lambda t, y: t * y + constant,
        lambda t, y: t * y + (y - 6) ** 2 / 2 + constant,
        y=(0, None),
        senses=("max", "min"),
    )
    assert solved(model).objective - constant == approx(9)
    assert (model.x.value, model.follower.y.value) == approx((3, 3), abs=1e-4)


@pytest.mark.parametrize("senses", list(itertools.product(["min", "max"], repeat=2)))
def test_every_spelling_of_maximising(senses):
    up, down = (1 if sense == "max" else -1 for sense in senses)
    model = bilevel(
        lambda x, y: up * (10 - x - y) * x, lambda x, y: down * (10 - x - y) * y, y=(0, None), senses=senses
    )
    result = solved(model)
    assert (model.x.value, model.follower.y.value) == approx((5, 2.5))
    assert (result.objective, result.followers["follower"].objective) == approx((up * 12.5, down * 6.25))
    assert result.history[-1].objective == approx(result.objective)


@pytest.mark.parametrize(("whose", "x"), [("limits", 2), ("rows", 5)])
def test_a_constraint_belongs_where_it_is_declared(whose, x):
    model = bilevel(
        lambda x, y: x,
        lambda x, y: (y - x) ** 2,
        x=(0, 5),
        senses=("max", "min"),
        **{whose: [lambda x, y: y <= 2]},
    )
    solved(model)
    assert (model.x.value, model.follower.y.value) == approx((x, 2))


@pytest.mark.parametrize("method", ["auto", "deblp"])
def test_undefined_values_for_some_vectors(method):
    model = bilevel(lambda x, y: pyo.log(x - 1) ** 2 + y, lambda x, y: (y - 1) ** 2, x=(0, 4))
    assert (solved(model, method=method).objective, model.x.value) == approx((1, 2), abs=1e-4)


@pytest.mark.parametrize("indexed", [True, False])
def test_two_followers(indexed):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4))

    def track(block, factor):
        block.y = pyo.Var()
        block.cost = pyo.Objective(expr=(block.y - factor * model.x) ** 2)

    if indexed:
        model.firm = bl.Follower([1, 2], rule=track)
        a, b = model.firm.values()
    else:
        model.a, model.b = a, b = bl.Follower(), bl.Follower()
        track(a, 1)
        track(b, 2)
    model.cost = pyo.Objective(expr=(a.y - 1) ** 2 + (b.y - 4) ** 2)
    result = solved(model)
    assert (model.x.value, result.objective) == approx((1.8, 0.8))
    assert list(result.followers) == [a.name, b.name]


@pytest.mark.parametrize("engine", ["ipopt", "pyomo:pounce"])
@pytest.mark.parametrize("as_bound", [False, True])
@pytest.mark.parametrize(
    ("centre", "sense", "bounds", "price"),
    [
        (0, "min", (3, None), 6),
        (0, "max", (3, None), -6),
        (5, "min", (None, 3), -4),
        (5, "max", (None, 3), 4),
    ],
)
def test_shadow_prices(centre, sense, bounds, price, as_bound, engine):
    sign = 1 if sense == "min" else -1
    where = {"y": bounds} if as_bound else {"rows": [lambda x, y: (bounds[0], y, bounds[1])]}
    model = bilevel(lambda x, y: y, lambda x, y: sign * (y - centre) ** 2, senses=("min", sense), **where)
    assert bl.respond(model, engine=engine) == "solved"
    assert bl.dual(model.follower.y if as_bound else model.follower.rows[1]) == approx(price)
    assert list(bl.check(model).duals.values()) == approx([price])


@pytest.mark.parametrize("engine", ["ipopt", "highs"])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_shadow_prices_of_a_linear_follower(engine, sense, sign):
    model = bilevel(
        lambda x, y: x,
        lambda x, y: sign * (2 * y[0] + 5 * y[1]),
        y=[(0, 3), (0, None)],
        rows=[lambda x, y: y[0] + y[1] >= x],
        senses=("min", sense),
    )
    model.x.value = 7
    bl.respond(model, engine=engine)
    assert bl.dual(model.follower.rows) == approx({1: sign * 5})
    assert bl.dual(model.follower.y) == approx({0: sign * -3, 1: 0})


def test_follower_with_a_kink():
    model = bilevel(lambda x, y: (y - 3) ** 2 + x / 2, lambda x, y: 2 * abs(y - x) + y)
    assert (solved(model).objective, model.x.value, model.follower.y.value) == approx((1.4375, 2.75, 2.75))


def test_respond_reports_an_infeasible_follower_and_clears_it():
    model = bl.load("p4")
    model.x.value = 3
    assert (bl.respond(model), model.follower.y.value) == ("solved", approx(3.25))
    model.x.value = 8
    assert (bl.respond(model), model.follower.y.value) == ("infeasible", None)
    assert (model.x.value, model.x.fixed) == (8, False)


def test_solver_factory():
    model = pricing()
    solver = pyo.SolverFactory("bilevel")
    solver.options["seed"] = 3
    results = solver.solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert (model.price.value, solver.result.seed) == approx((4, 3))
    with pytest.raises(bl.ModelError, match="no option 'sead'"):
        solver.solve(model, sead=1)
