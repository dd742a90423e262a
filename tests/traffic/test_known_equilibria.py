"""Equilibria with known answers, on every engine."""

import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from pytest import approx

import blmodels as bl
import roads
from blmodels.traffic import assign, design_model

on_both_engines = pytest.mark.parametrize("engine", roads.ENGINES)

BEST_16 = {2: 4.6145, 3: 9.9106, 6: 7.3739, 8: 0.5922, 14: 1.3154, 16: 20}
BEST_SIOUX_FALLS = {
    16: 5.2489,
    17: 2.0931,
    19: 5.2762,
    20: 2.0386,
    25: 2.4832,
    26: 2.5047,
    29: 3.0476,
    39: 4.9507,
    48: 3.1717,
    74: 4.8935,
}


def answered(network, engine, toll=None, added=None):
    model = design_model(network)
    for variables, values in ((model.toll, toll or {}), (model.added, added or {})):
        for link in variables:
            variables[link].value = values.get(link, 0)
    bl.respond(model, engine=engine)
    assert bl.check(model).verdict == "global"
    return model


@on_both_engines
def test_fractional_power_at_zero_flow(engine):
    model = answered(
        roads.network([(1, 2, 1, 1, 0.5), (1, 2, 3, 0, 1), (1, 2, 5, 1, 0.5)], [(1, 2, 9)]), engine
    )
    assert roads.flows(model) == approx([4, 5, 0], abs=1e-7)
    assert pyo.value(model.drivers.total_time) == approx(27)
    assert pyo.value(model.drivers.beckmann) == approx(73 / 3)
    assert bl.dual(model.drivers.demand[1, 2]) == approx(3)


@on_both_engines
def test_no_through_traffic_in_zones(engine):
    model = answered(roads.zones(), engine)
    assert roads.flows(model) == [1, 0, 10, 10]
    assert pyo.value(model.drivers.total_time) == 101


@on_both_engines
def test_no_flow_on_a_free_loop(engine):
    model = answered(roads.free_loop(), engine)
    assert roads.flows(model) == [10, 10, 0, 0]
    assert pyo.value(model.drivers.total_time) == approx(20)


@on_both_engines
@pytest.mark.parametrize(("toll", "flows", "total_time"), [(0, [2, 2], 12), (0.5, [5 / 3, 7 / 3], 71 / 6)])
def test_parallel_links(engine, toll, flows, total_time):
    model = answered(roads.parallel_links("param: TOLLED: toll_max := 1 1;"), engine, toll={1: toll})
    assert roads.flows(model) == approx(flows)
    assert pyo.value(model.drivers.total_time) == approx(total_time)


@on_both_engines
def test_a_pair_needs_a_route_only_if_it_has_trips(engine):
    links = [(1, 2, 1, 1, 1), (3, 2, 1, 1, 1)]
    with pytest.raises(bl.DataError, match=r"1\D+3"):
        roads.network(links, [(1, 2, 5), (1, 3, 2)])
    assert roads.flows(answered(roads.network(links, [(1, 2, 5), (1, 3, 0)]), engine)) == [5, 0]


@on_both_engines
def test_a_closed_link_carries_nothing(engine):
    model = answered(roads.network([(1, 2, "Infinity", 0, 1), (1, 2, 2, 0.5, 1)], [(1, 2, 4)]), engine)
    assert roads.flows(model) == [0, 4]
    assert pyo.value(model.drivers.total_time) == approx(16)


@on_both_engines
@pytest.mark.parametrize(
    ("name", "added", "objective"),
    [
        ("toll-7-link", {}, 720.191293),
        ("design-16-link", {}, 5756.591743),
        ("design-16-link", BEST_16, 522.64391),
        ("design-sioux-falls", {}, 101.06142),
        ("design-sioux-falls", BEST_SIOUX_FALLS, 80.740247),
    ],
)
def test_published_designs(engine, name, added, objective):
    assert pyo.value(answered(roads.bundled(name), engine, added=added).cost) == approx(objective, rel=1e-6)


@on_both_engines
def test_best_tolls_on_seven_links(engine):
    model = design_model(roads.bundled("toll-7-link"))
    result = bl.solve(model, engine=engine, seed=1)
    assert (result.status, result.engine, result.certificate.verdict) == ("feasible", engine, "global")
    assert result.objective == approx(628.599683, rel=1e-6)
    assert roads.flows(model)[:4] == approx([17.9199, 18.4861, 12.0801, 23.5939], abs=1e-2)


def test_the_budget_binds():
    model = design_model(
        roads.parallel_links(
            "param: EXPANDABLE: add_max unit_cost := 1 10 2; param budget := 2; param theta := 0;"
        )
    )
    assert bl.solve(model, seed=1).objective == approx(10, rel=1e-5)
    assert model.added[1].value == approx(1, rel=1e-4)


def test_a_network_with_nothing_to_decide():
    assert bl.solve(design_model(roads.parallel_links()), seed=1).objective == approx(12)


def test_a_pyomo_solver_on_the_restricted_programme():
    pytest.importorskip("pounce")
    assert roads.flows(answered(roads.parallel_links(), "pyomo:pounce")) == approx([2, 2])


@settings(max_examples=60)
@given(roads.random_networks)
@example(roads.random_network(251))  # these two need a trace of flow on a square-root link
@example(roads.random_network(477))
def test_the_engines_agree(network):
    by_ipopt, by_paths = (assign(network, engine=engine) for engine in roads.ENGINES)
    assert by_ipopt.converged and by_paths.converged
    assert by_ipopt.beckmann == approx(by_paths.beckmann, rel=1e-9)
    for engine in roads.ENGINES:
        answered(network, engine)


@pytest.mark.parametrize(
    ("name", "engine", "beckmann", "total_time", "least_time"),
    [
        ("Braess-Example", "ipopt", 386, 552, 498),
        ("SiouxFalls", "ipopt", 4231335.287107, 7480225.34, 7194256.05),
        ("Berlin-Friedrichshain", "ipopt", 618038.880728, 728609.306, 670664.565),
        ("Anaheim", "auto", 1286032.171096, 1419913.85, 1395015.09),
    ],
)
def test_public_networks(shared, name, engine, beckmann, total_time, least_time):
    network = roads.city(shared, name)
    found = assign(network, engine=engine)
    assert (found.engine, found.converged) == (engine.replace("auto", "paths"), True)
    assert found.beckmann == approx(beckmann, rel=1e-9)
    assert found.total_time == approx(total_time, rel=1e-7)
    assert assign(network, engine=engine, system_optimum=True).total_time == approx(least_time, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"engine": "highs"}, "nonlinear"), ({"engine": "fast"}, "no engine"), ({"gap": 0}, "between 0 and 1")],
)
def test_wrong_options(options, message):
    with pytest.raises(bl.ModelError, match=message):
        assign(roads.parallel_links(), **options)


def test_baselines_bound_tolls_but_not_capacity():
    def baselines(network):
        return bl.solve(design_model(network), seed=1, max_solves=2).baselines

    found = baselines(tolls := roads.bundled("toll-7-link"))
    assert (found["do_nothing"], found["system_optimum"]) == approx((720.191293, 628.599683))
    plain = assign(tolls)
    assert sum(plain.flow[link] * plain.time[link] for link in tolls.links) == approx(found["do_nothing"])
    both = "param: TOLLED: toll_max := 1 1; param: EXPANDABLE: add_max unit_cost := 1 9 1;"
    assert list(baselines(roads.parallel_links(both))) == ["total_time", "do_nothing"]
