"""Each thing that the page on architecture says can be added is one definition and one registration."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import blmodels as bl
from blmodels.certify.certificate import FollowerCheck, Verdict
from blmodels.display.tables import Section
from blmodels.io.data import Origin
from blmodels.io.faults import Place
from blmodels.model.follower import ScalarFollower
from blmodels.model.levels import clear_values, load_values
from blmodels.traffic.formats import reading
from blmodels.traffic.formats.format import Format
from blmodels.translate.engines import ENGINES
from blmodels.translate.kind import FollowerKind, TranslatedFollower
from blmodels.translate.levels import split
from blsolvers import plan
from blsolvers.lower_level.feasibility import evaluate_leader
from blsolvers.lower_level.independent import TieRule
from blsolvers.problem import Engine, Evaluate, Follower, Property, Response, Termination
from blsolvers.runtime.algorithm import Algorithm
from models import bilevel, pricing


class Copying(Engine):
    name = "copying"

    def solve(self, x, start, budget):
        budget.count_run()
        return Response(Termination.SOLVED, x.copy(), 0.0)


def tracking(follower):
    """With y = x, the leader does best at 3, for 2."""
    model = pyo.ConcreteModel()
    model.x, model.follower = pyo.Var(bounds=(0, 10)), follower
    follower.y = pyo.Var()
    follower.cost = pyo.Objective(expr=(follower.y - model.x) ** 2)
    model.cost = pyo.Objective(expr=(model.x - 2) ** 2 + (follower.y - 4) ** 2)
    return model


def test_an_engine(monkeypatch):
    monkeypatch.setitem(ENGINES, "copying", lambda level, program: Copying())
    result = bl.solve(tracking(bl.Follower()), engine="copying", seed=1, max_solves=40)
    assert (result.engine, result.objective, result.certificate.verdict) == ("copying", approx(2), "global")


class Mimic(FollowerKind):
    decided = property(lambda self: self.variables)

    def translate(self, levels, translator, engine):
        return TranslatedFollower(
            Follower(Copying(), 1), lambda response: load_values(self.decided, response.y), {}
        )

    def why_no_kkt_conditions(self):
        return "it only mimics"

    def clear(self):
        clear_values(self.decided)

    def check(self, tolerance, joint):
        is_right = abs(self.block.y.value - self.block.model().x.value) <= tolerance
        return FollowerCheck(
            Verdict.GLOBAL if is_right else Verdict.FAILED, ("It was compared with x.",), 0.0
        )

    def notes(self, engine, solves, seconds):
        return ["It mimics."]

    def section(self, levels, result, engine, seconds):
        return Section("Mimicry", [], "", "", [], "", [], "")


class MimicBlock(ScalarFollower):
    _kind = Mimic


def test_a_kind_of_follower(tmp_path):
    result = bl.solve(model := tracking(MimicBlock()), seed=1)
    assert (result.objective, result.notes) == (approx(2), ("It mimics.",))
    assert result.certificate.reasons == ("It was compared with x.",)
    bl.write_report(tmp_path / "report.html", result, model)
    assert "<h2>Mimicry</h2>" in (tmp_path / "report.html").read_text()
    model.follower.y.value = 0
    assert not bl.check(model).ok
    with pytest.raises(bl.ModelError, match="it only mimics"):
        bl.solve(model, method="exact")


class Grid(Algorithm):
    """Evaluates points along the diagonal of the box."""

    name, needs = "grid", (Property.BOXED_LEADER,)
    points: int = 11

    def steps(self, state):
        yield [Evaluate(x) for x in np.linspace(state.problem.lower, state.problem.upper, self.points)]


def test_a_method(monkeypatch, tmp_path):
    monkeypatch.setitem(plan.METHODS, "grid", lambda strategy: strategy.add(Grid()))
    for limit in (None, 0):  # with no time, the answer can only be the checkpoint's
        result = bl.solve(pricing(), method="grid", time_limit=limit, checkpoint=tmp_path / "grid.ckpt")
        assert (result.method, result.status, result.objective) == ("grid", "feasible", approx(8))
        assert result.statistics["grid"]["follower_solves"] >= 11


def test_a_heuristic_of_the_default(monkeypatch):
    default = plan.METHODS["auto"]
    monkeypatch.setitem(plan.METHODS, "auto", lambda strategy: (strategy.add(Grid()), default(strategy)))
    model = pricing()
    result = bl.solve(model, seed=1, workers=2)
    assert ("grid", True, Grid.__doc__) in result.plan.steps
    assert result.statistics["grid"]["improvements"] > 0
    (price,) = split(model).leader.variables
    price.setub(None)
    (step,) = (one for one in bl.explain(model).steps if one.name == "grid")
    assert not step.runs
    assert price.name in step.reason


def read_json(sources, data):
    for source in sources:
        for name, (keys, columns) in json.loads(source.text).items():
            keys = [tuple(key) if isinstance(key, list) else key for key in keys]
            data.add_table(name, keys, columns, Origin(Place(source, 1), [1] * len(keys), data.faults))


def test_a_file_format(monkeypatch, write):
    clue = (Format("JSON", read_json), lambda file: file.suffix == ".json")
    monkeypatch.setattr(reading, "CLUES", (clue, *reading.CLUES))
    links = {"tail": ["a"], "head": ["b"], "free_time": [2], "capacity": [10]}
    file = write("roads.json", json.dumps({"LINKS": [[1], links], "TRIPS": [[["a", "b"]], {"demand": [10]}]}))
    assert bl.traffic.assign(bl.traffic.read_network(file)).total_time == approx(10 * 2 * 1.15)


class Lowest(TieRule):
    name = "lowest"

    def choose(self, lower, task, tied, budget):
        lowest = (min(responses, key=lambda response: response.y[0]) for responses in tied)
        return evaluate_leader(lower.problem, task.x, tuple(lowest))


@pytest.mark.parametrize(("ties", "y"), [("optimistic", 1), ("lowest", -1)])
def test_a_rule_for_ties(monkeypatch, ties, y):
    monkeypatch.setattr(plan, "TIE_RULES", (*plan.TIE_RULES, Lowest()))
    model = bilevel(lambda x, y: x - y, lambda x, y: (y**2 - 1) ** 2, x=(0, 1), y=(-2, 2))
    result = bl.solve(model, ties=ties, seed=1, max_solves=600)
    assert (result.ties, result.status, model.follower.y.value) == (ties, "feasible", approx(y))
