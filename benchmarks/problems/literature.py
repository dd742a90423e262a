"""The bi-level test problems from the literature as Pyomo models."""

import csv
import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import blmodels as bl
from benchmarks.data import data_file

_FUNCTIONS = {name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos")} | {"abs": abs}


def cpu_seconds() -> float:
    """With those of SCIP's processes that have ended."""
    return sum(os.times()[:4])


def problems() -> list[dict[str, Any]]:
    """Each statement, with its follower's class and its best known value unless it brings its own."""
    rows = csv.DictReader(Path(__file__).with_name("literature_values.csv").read_text().splitlines())
    known = {
        row["name"]: {"follower": row["follower"], "F_best": json.loads(row["best_known"] or "null")}
        for row in rows
    }
    files = (data_file("bilevel", name) for name in ("problems.json", "more.json"))
    statements = [one for file in files for one in json.loads(file.read_text())]
    return [known.get(one["name"], {}) | one for one in statements]


class Disguise(NamedTuple):
    """A change of units that leaves a problem what it was: variable = shift + scale * original."""

    x: tuple[float, float] = (0.0, 1.0)
    y: tuple[float, float] = (0.0, 1.0)
    leader: tuple[float, float] = (0.0, 1.0)
    follower: tuple[float, float] = (0.0, 1.0)


PLAIN = Disguise()


def random_disguise(rng: np.random.Generator) -> Disguise:
    """Variables are scaled by up to 100 either way, objectives by up to 1e5, and all are shifted."""
    scales = (10 ** rng.uniform([-2, -2, -5, -5], [2, 2, 5, 5])).tolist()
    shifts = (scales * rng.uniform(-1, 1, 4) * [1, 1, 1e3, 1e3]).tolist()
    return Disguise(*zip(shifts, scales, strict=True))


def disguise_of(problem: dict[str, Any], seed: int) -> Disguise:
    return random_disguise(np.random.default_rng([seed, zlib.crc32(problem["name"].encode())]))


def build(problem: dict[str, Any], disguise: Disguise = PLAIN) -> pyo.ConcreteModel:
    """Only the statement goes into the model: no name, and no known answer."""
    model = pyo.ConcreteModel()
    model.follower = bl.Follower()
    names: dict[str, Any] = {"__builtins__": {}, **_FUNCTIONS}
    for block, letter, (shift, scale) in ((model, "x", disguise.x), (model.follower, "y", disguise.y)):
        bounds = [
            tuple(end if end is None else shift + scale * end for end in pair) for pair in problem[letter]
        ]
        block.add_component(letter, variable := pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds))))
        names[letter] = [(one - shift) / scale for one in variable.values()]
    for block, keys, (shift, scale) in (
        (model, "FGH", disguise.leader),
        (model.follower, "fgh", disguise.follower),
    ):
        objective, at_most_0, equal_0 = (problem[key] for key in keys)
        block.cost = pyo.Objective(expr=shift + scale * eval(objective, names))
        block.rows = pyo.ConstraintList()
        for text in at_most_0:
            block.rows.add(eval(text, names) <= 0)
        for text in equal_0:
            block.rows.add(eval(text, names) == 0)
    return model


def grade(problem: dict[str, Any], result: bl.Result, disguise: Disguise = PLAIN) -> str:
    """One of "hit", "miss", and "false" for a checked answer that is better than is possible."""
    best = problem["F_best"]
    if not result.ok or result.objective is None:
        return "hit" if best is None and result.objective is None else "miss"
    objective = (result.objective - disguise.leader[0]) / disguise.leader[1]
    band = 1e-3 * max(1.0, abs(best or 0.0))
    if best is None or objective < best - band:
        return "false"
    return "hit" if objective <= best + band else "miss"
