"""bl.pareto on fronts that are known in closed form."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import blmodels as bl


def tracking(*objectives, size=1, bounds=(0, 1), domain=pyo.Reals):
    """The follower copies x, and the objectives see only its copy."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=bounds, domain=domain)
    model.follower = follower = bl.Follower()
    follower.y = pyo.Var(range(size), bounds=bounds)
    follower.cost = pyo.Objective(expr=sum((follower.y[i] - model.x[i]) ** 2 for i in model.x))
    for name, objective in zip("fgh", objectives, strict=False):
        model.add_component(name, pyo.Objective(expr=objective(*follower.y.values())))
    return model


def table(front):
    return np.array([list(point.objectives.values()) for point in front])


def statement(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def shop():
    """The buyer takes min(4, 6 - price). The front is revenue = q (6 - q), for sales q from 3 to 4."""
    model = pyo.ConcreteModel()
    model.price = pyo.Var(bounds=(0, 6))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.buyer = buyer = bl.Follower()
    buyer.amount = pyo.Var(bounds=(0, None))
    buyer.cost = pyo.Objective(expr=model.price * buyer.amount + (buyer.amount - 6) ** 2 / 2)
    buyer.stock = pyo.Constraint(expr=buyer.amount <= 4)
    model.add_component("$_$ earned", pyo.Objective(expr=model.price * buyer.amount, sense=pyo.maximize))
    model.sales = pyo.Objective(expr=buyer.amount, sense=pyo.maximize)
    return model


@pytest.fixture(scope="module")
def shop_front():
    return bl.pareto(shop(), points=4, seed=1, max_solves=240)


def test_maximised_objectives_and_no_weakly_dominated_end(shop_front):
    revenue, sales = table(shop_front).T
    assert revenue == pytest.approx(sales * (6 - sales), abs=1e-5)
    assert (len(shop_front), sales[0], sales[-1]) == pytest.approx((4, 3, 4), abs=1e-3)
    for point in shop_front:
        assert point.result.objective == point.certificate.objective == point.objectives["$_$ earned"]
        assert point.certificate.verdict == "global"
        assert not any("pareto" in residual.name for residual in point.certificate.residuals)


def test_a_point_loads_with_its_duals(shop_front):
    model, point = shop(), pickle.loads(pickle.dumps(shop_front))[1]
    point.load(model)
    assert (model.price.value, model.sales()) == (point.result.leader["price"], point.objectives["sales"])
    assert bl.dual(model.buyer.stock) == model.dual[model.buyer.stock] == pytest.approx(0, abs=1e-6)
    assert bl.check(model).ok
    with pytest.raises(bl.ModelError, match="differ in"):
        point.load(tracking(lambda y: y))


def test_text_records_and_plot(shop_front):
    assert "sales (max)" in str(shop_front).splitlines()[0]
    assert list(pd.DataFrame(shop_front.records())) == ["$_$ earned", "sales", "price"]
    figure = shop_front.plot()
    figure.savefig(io.BytesIO())  # as mathematics, this name would not parse
    assert isinstance(figure, Figure)
    assert figure.axes[0].get_xlabel() == "$_$ earned (maximize)"
    assert np.array_equal(figure.axes[0].lines[0].get_xydata(), table(shop_front))


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_nonconvex_front_is_evenly_covered(unit):
    model = tracking(lambda y: unit * y, lambda y: 1e3 + 1 - y**2)
    f, g = (table(bl.pareto(model, points=6, seed=1, max_solves=200)) / [unit, 1] - [0, 1e3]).T
    assert g == pytest.approx(1 - f**2, abs=1e-6)
    assert (len(f), f[0], f[-1]) == pytest.approx((6, 0, 1), abs=1e-5)
    steps = np.hypot(np.diff(f), np.diff(g))
    assert steps.max() < 2 * steps.min()


@pytest.mark.slow
def test_every_piece_of_a_disconnected_front_is_reached():
    def height(y):
        return 1 - y + 0.3 * pyo.cos(6 * np.pi * y)

    f, g = table(bl.pareto(tracking(lambda y: y, height), points=6, seed=1, max_solves=700)).T
    for place, value in zip(f, g, strict=True):
        assert value <= min(map(height, np.linspace(0, place, 2000))) + 1e-5
    assert set(np.floor(3 * f)) == {0, 1, 2}
    assert len(f) == 6


def test_a_finite_front_is_found_whole():
    heights = np.polyfit(range(5), [9, 8.9, 9.5, 8.8, 0], 4).tolist()
    model = tracking(
        lambda y: y,
        lambda y: sum(c * y ** (4 - i) for i, c in enumerate(heights)),
        bounds=(0, 4),
        domain=pyo.Integers,
    )
    front = bl.pareto(model, seed=1)
    assert table(front)[:, 0] == pytest.approx([0, 1, 3, 4], abs=1e-6)
    assert "only 4 of the 10" in front.notes[0]


@pytest.mark.slow
def test_three_objectives_on_a_sphere():
    model = tracking(lambda u, v, w: u, lambda u, v, w: v, lambda u, v, w: w, size=3)
    model.outside = pyo.Constraint(expr=sum(y**2 for y in model.follower.y.values()) >= 1)
    front = bl.pareto(model, points=7, seed=1, max_solves=300)
    values = table(front)
    assert np.linalg.norm(values, axis=1) == pytest.approx(np.ones(7), abs=1e-5)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(values, 2)) > 0.2
    assert values.max(axis=0) == pytest.approx([1, 1, 1], abs=1e-3)
    assert len(front.plot().axes) == 3


def test_objectives_that_agree_give_one_point():
    model = tracking(lambda y: (y - 0.3) ** 2, lambda y: 5 + 2 * (y - 0.3) ** 2)
    assert table(bl.pareto(model, seed=1, max_solves=300)) == pytest.approx(np.array([[0, 5]]), abs=1e-9)


def test_a_constant_objective_does_no_harm():
    model = tracking(lambda y: y, lambda y: 1 - y, lambda y: 5)
    values = table(bl.pareto(model, points=3, seed=1))
    assert values.sum(axis=1) == pytest.approx([6, 6, 6])


def test_a_variable_of_one_objective_only_and_proofs():
    pytest.importorskip("pyscipopt")
    model = tracking(lambda y: y, lambda y: 1 - y**2)
    model.waste = pyo.Var(bounds=(0, 1))
    model.g.expr += model.waste
    front = bl.pareto(model, points=3, method="exact", seed=1, max_solves=100)
    assert [point.result.status for point in front] == ["optimal"] * 3
    assert [point.result.leader["waste"] for point in front] == pytest.approx([0] * 3, abs=1e-4)


def test_one_seed_one_answer_within_budget_and_the_model_untouched():
    model = shop()
    before = statement(model)
    first, second = (bl.pareto(model, points=3, seed=7, max_solves=21) for _ in range(2))
    assert first.records() == second.records() != []
    assert first.follower_solves <= 21
    assert first.stopped_by == "max_solves"
    assert statement(model) == before


def test_ctrl_c_returns_the_points_so_far():
    def press(now):
        if now.follower_solves > 100:
            raise KeyboardInterrupt

    front = bl.pareto(shop(), points=10, seed=1, max_solves=240, progress=press)
    assert front.stopped_by == "interrupt"
    assert 2 <= len(front) < 10


def test_no_feasible_point_gives_an_empty_front():
    model = tracking(lambda y: y, lambda y: -y)
    model.never = pyo.Constraint(expr=model.follower.y[0] >= 2)
    front = bl.pareto(model, seed=1, max_solves=100)
    assert (len(front), front.records()) == (0, [])
    assert "No point" in str(front)
    assert isinstance(front.plot(), Figure)


def test_tolls_load_with_their_routes():
    model = bl.load("toll-7-link")
    revenue = sum(model.toll[link] * model.drivers.flow[link] for link in model.toll)
    model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    point = bl.pareto(model, points=2, seed=1, max_solves=80)[-1]
    point.load(model)
    assert [model.cost(), model.revenue()] == pytest.approx(list(point.objectives.values()))
    assert sum(flow.value for flow in model.drivers.path_flow.values()) == pytest.approx(60)
    assert bl.check(model).ok


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (1, {}, "Add another, or use bl.solve"),
        (3, {"points": 2}, "points .* 3 or more"),
        (2, {"points": 4.5}, "points"),
        (2, {"engine": "abacus"}, "Unknown engine"),
        (2, {"method": "guess", "time_limit": 1e-9}, "Unknown method"),
        (2, {"seed": -1}, "seed"),
    ],
)
def test_wrong_input(count, options, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.pareto(tracking(*[lambda y: y] * count), **options)
