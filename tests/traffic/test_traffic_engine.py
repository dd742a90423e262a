"""What the searches rely on: derivatives, guesses, counting, and answers that ignore past calls."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import roads
from blmodels.traffic import UserEquilibrium, design_model
from blmodels.traffic.changes import drivers_problem
from blmodels.traffic.translation import equilibrium_engine
from blmodels.translate.translator import Translator
from blsolvers.assignment.routes import Routes
from blsolvers.lower_level.traffic.engine import paths_of
from blsolvers.problem import Budget, Termination


def design_engine(name, engine="ipopt"):
    model = design_model(roads.bundled(name))
    leader = [*model.toll.values(), *model.added.values()]
    return equilibrium_engine(model.drivers, drivers_problem(model.drivers), [], Translator(leader), engine)


@pytest.mark.parametrize("name", roads.ENGINES)
def test_gradient_matches_finite_differences(name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 4))
    x = list(model.x.values())
    model.drivers = UserEquilibrium(
        roads.bundled("design-sioux-falls"),
        toll={16: 0.01 * x[0] ** 2, 29: 0.02 * x[0] * x[1], 48: 0.01},
        added={16: x[2], 39: pyo.exp(x[1])},
    )
    engine = equilibrium_engine(model.drivers, drivers_problem(model.drivers), [], Translator(x), name)
    point, weights = np.array([1.1, 0.7, 2.3]), np.random.default_rng(1).normal(size=(2, 76))
    response = engine.solve(point, None, Budget())
    differences = [
        weights
        @ (
            engine.solve(point + step, response, Budget()).y
            - engine.solve(point - step, response, Budget()).y
        )
        for step in 1e-3 * np.eye(3)
    ]
    assert engine.vjp(point, response, weights) == approx(np.transpose(differences) / 2e-3, rel=2e-3)


def test_an_answer_depends_on_the_arguments_alone():
    engine, budget = design_engine("design-sioux-falls"), Budget()
    start = engine.solve(np.full(10, 3.0), None, budget)
    kept = {key: part.copy() for key, part in start.state.items()}
    first = engine.solve(np.full(10, 5.0), start, budget)
    engine.solve(np.full(10, 20.0), first, budget)
    again = pickle.loads(pickle.dumps(engine)).solve(np.full(10, 5.0), start, budget)
    assert np.array_equal(first.y, again.y)
    assert all(np.array_equal(part, start.state[key]) for key, part in kept.items())
    assert budget.used == 4


def test_ipopt_is_silent_and_leaves_no_flow_on_dear_paths(capfd):
    response = design_engine("design-sioux-falls").solve(np.full(10, 3.0), None, Budget())
    routes = Routes.unpack(paths_of(response))
    assert routes.totals(response.state["link_cost"]) == approx(response.duals[routes.pair], rel=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("toll", [-100.0, np.nan])
def test_an_impossible_toll_is_a_failed_reply(toll):
    assert design_engine("toll-7-link").solve(np.full(7, toll), None, Budget()).status is Termination.FAILED


def test_marginal_cost_tolls_are_guessed_in_one_run():
    engine, budget = design_engine("toll-7-link"), Budget()
    guess, _ = engine.guess(np.zeros(7), np.full(7, 50.0), None, budget)
    assert budget.used == 1
    assert engine.solve(guess, None, budget).y[:2] == approx([17.9199, 18.4861], abs=1e-4)
    boxed, _ = engine.guess(np.zeros(7), np.full(7, 2.0), None, budget)
    assert boxed == approx(np.minimum(guess, 2))


def test_no_guess_without_tolls_or_without_a_run_to_spare():
    budget = Budget()
    assert design_engine("design-16-link").guess(np.zeros(16), np.ones(16), None, budget) is None
    assert budget.used == 0
    assert design_engine("toll-7-link").guess(np.zeros(7), np.ones(7), None, Budget(allowance=0)) is None
