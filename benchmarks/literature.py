"""The bi-level test problems in ../shared/bilevel as Pyomo models."""

import json
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import blmodels as bl

SHARED = Path(__file__).resolve().parents[2] / "shared"
_FUNCTIONS = {name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos")}


def problems() -> list[dict[str, Any]]:
    content = json.loads((SHARED / "bilevel" / "problems.json").read_text())
    return content["problems"] if isinstance(content, dict) else content


def build(problem: dict[str, Any]) -> pyo.ConcreteModel:
    """Only the statement goes into the model: no name, and no known answer."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(problem["x"])), bounds=lambda _, i: tuple(problem["x"][i]))
    model.follower = bl.Follower()
    model.follower.y = pyo.Var(range(len(problem["y"])), bounds=lambda _, i: tuple(problem["y"][i]))
    names = {"__builtins__": {}, "x": model.x, "y": model.follower.y, **_FUNCTIONS}
    for block, (objective, at_most_0, equal_0) in ((model, "FGH"), (model.follower, "fgh")):
        block.cost = pyo.Objective(expr=eval(problem[objective], names))
        block.rows = pyo.ConstraintList()
        for text in problem[at_most_0]:
            block.rows.add(eval(text, names) <= 0)
        for text in problem[equal_0]:
            block.rows.add(eval(text, names) == 0)
    return model


def grade(problem: dict[str, Any], result: bl.Result) -> str:
    """ "hit", "miss", or "false" for a checked answer that is better than is possible."""
    best = problem["F_best"]
    if not result.ok or result.objective is None:
        return "hit" if best is None and result.objective is None else "miss"
    band = 1e-3 * max(1.0, abs(best or 0.0))
    if best is None or result.objective < best - band:
        return "false"
    return "hit" if result.objective <= best + band else "miss"
