"""A block that the user has changed is solved as changed, or refused by name."""

import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from pytest import approx

import blmodels as bl
import roads
from blmodels.traffic import assign, design_model


def constrain(relation):
    return lambda drivers: drivers.add_component("cap", pyo.Constraint(expr=relation(drivers)))


def minimise(expression, sense=pyo.minimize):
    def change(drivers):
        drivers.beckmann.deactivate()
        drivers.own = pyo.Objective(expr=expression(drivers), sense=sense)

    return change


def changed(change, network=None):
    model = design_model(network or roads.parallel_links())
    change(model.drivers)
    return model


@pytest.mark.parametrize(
    ("change", "first_flow", "duals"),
    [
        (constrain(lambda d: d.flow[1] <= 1), 1, {"drivers.cap": -1.5}),
        (constrain(lambda d: d.flow[1] <= 3), 2, {"drivers.cap": 0}),
        (constrain(lambda d: d.flow[2] >= 3), 1, {"drivers.cap": 1.5}),
        (constrain(lambda d: d.flow[1] == 3), 3, {"drivers.cap": 1.5}),
        (constrain(lambda d: (0.5, d.flow[1], 1)), 1, {"drivers.cap": -1.5}),
        (constrain(lambda d: d.flow[1] ** 2 <= 1), 1, {"drivers.cap": -0.75}),
        (constrain(lambda d: d.time[1] <= 2), 1, {"drivers.cap": -1.5}),
        (lambda d: d.flow[1].setub(1), 1, {"drivers.flow[1].ub": -1.5}),
        (lambda d: d.flow[1].setub(0), 0, {}),
        (lambda d: d.flow[1].fix(1), 1, {}),
        (minimise(lambda d: d.total_time), 5 / 3, {"drivers.demand[1,2]": 13 / 3}),
        (minimise(lambda d: 1e6 - d.total_time, pyo.maximize), 5 / 3, {"drivers.demand[1,2]": -13 / 3}),
        (minimise(lambda d: (d.flow[1] - 3) ** 2), 3, {}),
    ],
)
def test_ipopt_solves_it_and_paths_refuses(change, first_flow, duals):
    model = changed(change)
    with pytest.raises(bl.ModelError, match=r"no longer a plain user equilibrium because of drivers\.\w"):
        bl.solve(model, engine="paths")
    certificate = bl.solve(model).certificate
    assert certificate.verdict == "global"
    assert roads.flows(model) == approx([first_flow, 4 - first_flow], abs=1e-6)
    for name, dual in duals.items():
        assert certificate.duals[name] == approx(dual, abs=1e-6)
        if not name.endswith(".ub"):
            assert bl.dual(model.find_component(name)) == approx(dual, abs=1e-6)


@pytest.mark.parametrize(("first_flow", "ok"), [(1, True), (2, False), (0.99, False)])
def test_the_check_finds_its_own_multipliers(first_flow, ok):
    model = roads.with_flows(roads.parallel_links(), [first_flow, 4 - first_flow])
    constrain(lambda d: d.flow[1] <= 1)(model.drivers)
    assert bl.check(model).ok == ok


def test_the_leader_sets_a_limit():
    model = design_model(roads.parallel_links())
    model.quota = pyo.Var(bounds=(0, 4))
    model.drivers.cap = pyo.Constraint(expr=model.drivers.flow[1] <= model.quota)
    assert bl.solve(model, seed=1, max_solves=150).objective == approx(71 / 6, rel=1e-5)


def test_impossible_limits_give_no_answer():
    model = changed(constrain(lambda d: d.flow[1] + d.flow[2] <= 3))
    assert bl.solve(model).status == "not_found"


def test_a_floor_that_would_reward_circling_gives_no_answer_and_says_why():
    links = [(1, 2, 1, 0, 1), (1, 3, 9, 0, 1), (3, 4, 1, 0, 1), (4, 3, 1, 0, 1), (4, 2, 9, 0, 1)]
    result = bl.solve(changed(constrain(lambda d: d.flow[3] >= 1), roads.network(links, [(1, 2, 4)])))
    assert result.status == "not_found"
    assert "drivers.cap may hold flow up" in " ".join(result.notes)


@pytest.mark.slow
def test_the_price_of_a_limit_is_the_toll_that_keeps_it():
    network = roads.bundled("design-sioux-falls")
    model = design_model(network)
    model.added.fix(0)
    drivers = model.drivers
    drivers.cap = pyo.Constraint([16, 29, 39], rule=lambda _, link: drivers.flow[link] <= 9)
    assert bl.solve(model).certificate.verdict == "global"
    tolled = pyo.ConcreteModel()
    tolled.drivers = bl.traffic.UserEquilibrium(
        network, toll={k: -bl.dual(c) for k, c in drivers.cap.items()}
    )
    tolled.cost = pyo.Objective(expr=tolled.drivers.total_time)
    bl.solve(tolled)
    assert [drivers.flow[link].value for link in drivers.cap] == approx([9, 9, 9])
    assert roads.flows(tolled) == approx(roads.flows(model), rel=1e-5)


@settings(max_examples=15)
@given(roads.random_networks)
def test_total_time_as_the_objective_gives_the_system_optimum(network):
    least = assign(network, system_optimum=True).total_time
    assume(least > 0)
    result = bl.solve(changed(minimise(lambda d: d.total_time), network))
    assert (result.status, result.objective) == ("feasible", approx(least, rel=1e-8))


@pytest.mark.parametrize("engine", roads.ENGINES)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.add_component("stay", pyo.Var()), "drivers.stay is an extra variable"),
        (lambda d: d.beckmann.deactivate(), "no active objective"),
        (lambda d: d.time[1].set_value(9), r"drivers.time\[1\] was changed"),
        (lambda d: d.demand[1, 2].deactivate(), r"drivers.demand\[1,2\] was changed"),
        (lambda d: d.demand[1, 2].set_value(d.path_flow[1, 2, 1] == 5), r"drivers.demand\[1,2\] was changed"),
        (lambda d: d.del_component(d.demand), "drivers.demand was removed"),
        (lambda d: d.path_flow[1, 2, 1].setub(1), r"drivers.path_flow\[1,2,1\] was fixed or restricted"),
        (lambda d: setattr(d.flow[1], "domain", pyo.Integers), r"drivers.flow\[1\] is not continuous"),
        (lambda d: d.beckmann.set_sense(pyo.maximize), "drivers.beckmann"),
        (constrain(lambda d: d.path_flow[1, 2, 1] <= 1), "drivers.cap"),
        (constrain(lambda d: d.flow[1] * d.flow[2] <= 1), "drivers.cap"),
        (constrain(lambda d: d.flow[1] ** 2 >= 9), "drivers.cap"),
        (minimise(lambda d: pyo.sin(d.flow[1])), "drivers.own"),
    ],
)
def test_the_rest_is_refused_by_name(engine, change, message):
    with pytest.raises(bl.ModelError, match=message):
        bl.solve(changed(change), engine=engine)
