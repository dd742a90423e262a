"""Which roads to build: the search, and its proof."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings, strategies as st
from pytest import approx

import blmodels as bl
import roads
from benchmarks.problems.road_building import cases
from blmodels.traffic import UserEquilibrium, assign, design_model
from blmodels.translate.bounded import why_not_bounded
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.problem import Budget, Evaluate
from traffic.studies import Study

BRAESS = [(1, 3, 0, 10, 1), (1, 4, 50, 1, 1), (3, 2, 50, 1, 1), (3, 4, 10, 1, 1), (4, 2, 0, 10, 1)]


def braess(more):
    return roads.network(BRAESS, [(1, 2, 6)], more)


@pytest.mark.parametrize("engine", roads.ENGINES)
@pytest.mark.parametrize(("method", "status"), [("auto", "feasible"), ("exact", "optimal")])
def test_braess_link_is_not_built_even_for_nothing(engine, method, status):
    network = braess("param: CANDIDATES: build_cost := 4 0;")
    result = bl.solve(design_model(network), method=method, engine=engine, seed=1)
    assert (result.status, result.leader, result.gap) == (status, {"build[4]": 0}, 0)
    assert (result.objective, result.baselines["do_nothing"], assign(network).total_time) == approx(
        (498,) * 3
    )


def test_a_project_is_built_whole_and_costs_what_its_links_do():
    network = braess(
        "param: CANDIDATES: build_cost project := 2 30 bypass  5 20 bypass  4 1 .; param theta := 2;"
    )
    result = bl.solve(design_model(network), method="exact")
    assert (result.leader, result.objective) == ({"build[bypass]": 1, "build[4]": 0}, approx(498 + 2 * 50))
    assert result.baselines["do_nothing"] == approx(6 * 116)


def test_a_row_with_steps_is_not_taken_for_a_linear_one():
    model = design_model(braess("param: CANDIDATES: build_cost := 2 0  4 0  5 0;"))
    model.pairs = pyo.Constraint(expr=pyo.floor(sum(model.build.values()) / 2) >= 1)
    result = bl.solve(model, method="exact")
    assert (result.status, result.objective, result.gap) == ("optimal", approx(498), 0)


def test_flow_on_a_road_that_is_not_built_fails_the_check():
    model = design_model(braess("param: CANDIDATES: build_cost := 4 0;"))
    model.build[4].value = 1
    bl.respond(model)
    assert bl.check(model).ok
    model.build[4].value = 0
    assert "Link 4 is closed" in bl.check(model).reasons[0]


def test_trips_that_need_a_candidate():
    text = "param: CANDIDATES: build_cost := 1 7  2 5; param budget := {};"
    result = bl.solve(design_model(braess(text.format(6))), method="exact")
    assert (result.status, result.leader) == ("optimal", {"build[1]": 0, "build[2]": 1})
    assert "do_nothing" not in result.baselines
    assert bl.solve(design_model(braess(text.format(4))), method="exact").status == "infeasible"
    with pytest.raises(bl.ModelError, match="6 trips have no route unless"):
        assign(braess(text.format(6)))


@pytest.mark.parametrize("engine", roads.ENGINES)
def test_elastic_trips_without_a_route_stay_at_home(engine):
    network = roads.network(
        [(1, 2, 1, 1, 1)], [(1, 2, 9)], "param decay := 1 2 0.5; param: CANDIDATES: build_cost := 1 99;"
    )
    model = design_model(network)
    result = bl.solve(model, method="exact", engine=engine)
    assert (result.status, result.objective, model.drivers.trips[1, 2].value) == ("optimal", 0, 0)
    assert model.drivers.cost[1, 2].value == math.inf


def enumerated(model):
    levels = split(model)
    box = np.array([one.bounds for one in levels.leader.variables], dtype=float).T
    lower = translate(levels, "paths", tuple(box)).lower_level()
    points = itertools.product(*(np.arange(low, high + 1) for low, high in box.T))
    return levels.leader.sign * min(Evaluate(np.array(x)).carry_out(lower, Budget()).cutoff for x in points)


def random_design(seed):
    """Roads, some of which close; whole lanes and tolls; a budget, and sometimes a limit on a flow."""
    study, rng, model = Study.draw(seed), np.random.default_rng(seed), pyo.ConcreteModel()
    model.build = build = pyo.Var(study.chords[:6], domain=pyo.Binary)
    model.lanes, model.price = (pyo.Var(domain=pyo.Integers, bounds=(0, most)) for most in (2, 1))
    model.drivers = drivers = UserEquilibrium(
        study.network(),
        built={link: road if rng.random() < 0.8 else 1 - road for link, road in build.items()},
        added={1: model.lanes * study.links[1][3] / 2},
        toll={2: 2 * model.price} if len(study.classes) < 3 else {},
    )
    spent = sum(rng.uniform(-0.2, 1) * one for one in (*build.values(), model.lanes))
    model.budget = pyo.Constraint(expr=spent <= rng.uniform(0, 2))
    if rng.random() < 0.3:
        model.quiet = pyo.Constraint(expr=drivers.flow[3] <= study.links[3][3] * rng.uniform(0.5, 3))
    cost = rng.choice([0, 1]) * study.links[1][3] * spent
    if drivers.network.graph.slope is not None:
        model.aim = pyo.Objective(expr=drivers.welfare - cost, sense=pyo.maximize)
    else:
        model.aim = pyo.Objective(expr=3 * (drivers.total_time if seed % 2 else drivers.weighted_time) + cost)
    return model


def no_search(region, best, *_):
    yield from ()
    return best


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_tree_alone_agrees_with_enumeration(seed):
    model = random_design(seed)
    assume(not why_not_bounded(split(model)))
    best = enumerated(model)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("blsolvers.heuristics.surrogate.SurrogateSearch.steps", no_search)
        result = bl.solve(model, method="exact", seed=seed)
    assert (result.status, result.objective) == (
        ("infeasible", None) if math.isinf(best) else ("optimal", approx(best, rel=2e-6))
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda model: setattr(model.build[4], "domain", pyo.UnitInterval), r"build\[4\].*Make it Binary"),
        (lambda model: model.cost.set_value(-model.drivers.total_time), "does not seek the least"),
        (
            lambda model: model.cost.set_value(model.drivers.total_time + model.drivers.flow[1]),
            "does not seek",
        ),
        (lambda model: model.drivers.total_time.set_value(model.drivers.flow[1]), "traffic equilibrium"),
    ],
)
def test_what_has_no_bound_is_refused(change, reason):
    change(model := design_model(braess("param: CANDIDATES: build_cost := 4 0;")))
    with pytest.raises(bl.ModelError, match=reason):
        bl.solve(model, method="exact")


CLASSES = "param: CLASSES: value_of_time share toll_factor := car 1 0.5 1  truck 3 0.5 {};"


@pytest.mark.parametrize(
    ("more", "is_open"),
    [
        (CLASSES.format(3), False),
        (CLASSES.format(1) + "param fixed_toll := 1 2; param toll_weight := 1;", False),
        (CLASSES.format(3) + "param fixed_toll := 1 2; param toll_weight := 1;", True),
        (CLASSES.format(1) + "param length := 1 2; param distance_weight := 1;", True),
    ],
)
def test_nothing_is_proved_where_classes_can_trade_routes_to_the_leaders_gain(more, is_open):
    model = design_model(braess("param: CANDIDATES: build_cost := 4 0;" + more))
    result = bl.solve(model, seed=1)
    assert (result.bound is None, any("tied routes" in note for note in result.notes)) == (is_open, is_open)
    model.few = pyo.Constraint(expr=model.drivers.class_flow["truck", 1] <= 1)
    with pytest.raises(bl.ModelError, match="class_flow may depend on which class"):
        bl.solve(model, method="exact")


def test_nothing_is_proved_where_routes_of_constant_time_can_tie():
    links, more = [(1, 2, 1, 0, 1), (1, 2, 2, 0, 1)], "param: CANDIDATES: build_cost := 1 0;"
    assert bl.solve(design_model(roads.network(links, [(1, 2, 4)], more)), method="exact").status == "optimal"
    more += "param fixed_toll := 1 1; param toll_weight := 1;"
    with pytest.raises(bl.ModelError, match="tied routes of constant time"):
        bl.solve(design_model(roads.network(links, [(1, 2, 4)], more)), method="exact")


@pytest.fixture
def enumerated_case(shared):
    return next(case for case in cases(shared) if case.is_enumerated)


@pytest.mark.slow
def test_a_published_case_is_proved(enumerated_case):
    result = bl.solve(enumerated_case.model(), method="exact", seed=1)
    assert (result.status, result.objective) == ("optimal", approx(enumerated_case.best_known, abs=1))
    assert result.baselines["do_nothing"] == approx(7_480_225, abs=1)


@pytest.mark.slow
def test_a_proof_that_is_cut_short_keeps_a_true_bound(enumerated_case):
    result = bl.solve(enumerated_case.model(), method="exact", seed=1, max_solves=1500)
    assert (result.status, result.stopped_by, result.follower_solves) == ("feasible", "max_solves", 1500)
    assert result.bound < enumerated_case.best_known <= result.objective + 1


@pytest.mark.slow
def test_a_tree_resumes_from_its_checkpoint(enumerated_case, tmp_path):
    options = {"seed": 1, "max_solves": 1500, "checkpoint": tmp_path / "run.ckpt"}
    first, again = (bl.solve(enumerated_case.model(), **options) for _ in range(2))
    assert (again.objective, again.bound, again.notes) == (first.objective, first.bound, ())
    assert first.bound is not None


@pytest.mark.slow
def test_the_default_reaches_the_published_values(shared):
    for case in cases(shared)[::8]:
        assert case.is_met_by(bl.solve(case.model(), seed=1, max_solves=3000).objective), case.name
