"""Classes, elastic trips, curves, roads and the leader's trips, all together."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings, strategies as st
from pytest import approx

import blmodels as bl
import roads
from blmodels.traffic.results.dat import network_as_dat
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.problem import Budget, Evaluate
from road_samples import contents
from traffic.studies import Study

seeds = st.integers(0, 10**6)


def responded(seed, engine):
    study = Study.draw(seed)
    model = study.model(seed)
    model.aim = pyo.Objective(expr=model.drivers.total_time)
    assert bl.respond(model, engine=engine) == "solved"
    return study, model


@pytest.mark.parametrize("engine", roads.ENGINES)
@settings(max_examples=40)
@given(seeds)
def test_the_answer_is_an_equilibrium_and_passes_the_check(engine, seed):
    study, model = responded(seed, engine)
    study.assert_equilibrium(model)
    drivers, certificate = model.drivers, bl.check(model)
    assert certificate.verdict == "global", certificate.reasons
    for row in drivers.component_data_objects(pyo.Constraint):
        assert pyo.value(row.body) == approx(row.ub, abs=1e-7)
    assert {row.name: bl.dual(row) for row in drivers.demand.values()} == approx(certificate.duals)
    drivers._routing = None  # as when the values come from a file
    assert bl.check(model).verdict == "global"


@settings(max_examples=40)
@given(seeds, st.integers(0, 3))
def test_the_answer_to_another_plan_fails_the_check(seed, changed):
    _, model = responded(seed, "paths")
    held = [(one, one.value) for one in split(model).followers[0].decided]
    model.x[changed].value += 0.5
    bl.respond(model, engine="paths")
    best, scale = pyo.value(model.drivers.beckmann), pyo.value(model.drivers.total_time)
    for variable, number in held:
        variable.value = number
    assume(abs(pyo.value(model.drivers.beckmann) - best) > 1e-5 * scale + 1e-3)
    assert not bl.check(model).ok


@settings(max_examples=40)
@given(seeds)
def test_gradients_match_differences(seed):
    study = Study.draw(seed)
    model = study.model(seed)
    drivers, pair = model.drivers, next(iter(study.trips))[1:]
    model.aim = pyo.Objective(expr=drivers.welfare)
    seen = (drivers.revenue, drivers.cost[pair], drivers.trips[pair], drivers.flow[1], drivers.total_time)
    model.rows = pyo.Constraint(range(len(seen)), rule=lambda _, i: seen[i] + model.x[0] <= 1e12)
    x = np.array([one.value for one in (*model.x.values(), model.road)], dtype=float)
    lower = translate(split(model), "paths", (0 * x, 0 * x + 3)).lower_level()

    def at(point):
        outcome = Evaluate(point).carry_out(lower, Budget())
        return np.r_[outcome.objective, outcome.rows]

    step = 1e-4 * np.r_[np.random.default_rng(seed).normal(size=4), 0]
    ahead, here, behind = at(x + step), at(x), at(x - step)
    noise = 1e-8 * (abs(here) + abs(here).max() * 0.1)
    assume((abs(ahead - 2 * here + behind) <= 2e-3 * abs(ahead - behind) + noise).all())  # not at a kink
    exact = Evaluate(x, derivatives=True).carry_out(lower, Budget()).jacobian @ step
    assert (abs(exact - (ahead - behind) / 2) <= 2e-3 * abs(exact) + noise).all()


@settings(max_examples=30)
@given(seeds)
def test_the_objective_is_the_integral_of_the_times(seed):
    _, model = responded(seed, "paths")
    drivers = model.drivers
    for link, flow in drivers.flow.items():
        flow.value += 0.1
        slope = pyo.differentiate(drivers.beckmann.expr, wrt=flow, mode="reverse_numeric")
        toll = drivers.toll[link] if link in drivers.toll and not drivers.network.classes else 0
        assert slope == approx(pyo.value(drivers.time[link] + toll))


@settings(max_examples=30)
@given(seeds)
def test_a_converted_study_is_the_same(seed):
    study = Study.draw(seed)
    options = f"param: CANDIDATES: build_cost project := {study.chords[0]} 7 . {study.chords[1]} 2 'a b';"
    network = study.network(options + "param: TOLLED: toll_max := 1 5 2 5; param max_tolled := 1;")
    assert contents(roads.from_text(network_as_dat(network))) == contents(network)
