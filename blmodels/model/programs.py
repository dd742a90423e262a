"""The two levels as the numeric functions that the solvers take."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from blmodels.model.convexity import nonconvex_part
from blmodels.model.expressions import is_leaf, operation, terms
from blmodels.model.levels import Level
from blmodels.model.rows import Row, bounds_of
from blmodels.model.translate import Translator, column
from blsolvers.arrays import Floats
from blsolvers.problem import SmoothLeader
from blsolvers.program import Program
from blsolvers.tolerance import Domain


def limits(rows: Sequence[Row]) -> tuple[Floats, Floats]:
    return np.array([row.lower for row in rows], dtype=float), np.array(
        [row.upper for row in rows], dtype=float
    )


def initial_values(variables: Sequence[Any]) -> Floats:
    """A start that does not depend on values left in the model, or one seed would not give one answer.

    It is off 0 and off the bounds, where derivatives often vanish or do not exist.
    """
    lower, upper = limits([bounds_of(variable) for variable in variables])
    margin = np.minimum((upper - lower) * 0.4, np.maximum(1.0, 1e-3 * np.abs(np.clip(0.0, lower, upper))))
    return np.clip(0.5 + 0.01 * np.sin(np.arange(lower.size)), lower + margin, upper - margin)


def follower_program(level: Level, translator: Translator) -> Program:
    """Its variables and rows are the level's, and then those that smooth the objective's kinks."""
    y = translator.declare(level.variables)
    objective, pieces = _objective(level, translator, y)
    peaks = [ca.SX.sym("peak") for _ in pieces]
    above = [peak - piece for peak, (_, choices) in zip(peaks, pieces, strict=True) for piece in choices]
    objective += sum(weight * peak for peak, (weight, _) in zip(peaks, pieces, strict=True))
    rows = column([translator.translate(row.body, row.owner) for row in level.rows] + above)
    lower, upper = limits([bounds_of(variable) for variable in level.variables])
    row_lower, row_upper = limits(level.rows)
    free = np.full(len(peaks), np.inf)
    return Program(
        ca.Function(
            "follower", [translator.x, column([y, *peaks])], [ca.densify(objective), ca.densify(rows)]
        ),
        np.r_[lower, -free],
        np.r_[upper, free],
        np.r_[row_lower, np.zeros(len(above))],
        np.r_[row_upper, np.full(len(above), np.inf)],
        np.array([variable.is_integer() for variable in level.variables] + [False] * len(peaks)),
        np.r_[initial_values(level.variables), np.ones(len(peaks))],
        convex=nonconvex_part(level) is None,
    )


def _objective(
    level: Level, translator: Translator, y: ca.SX
) -> tuple[ca.SX, list[tuple[float, list[ca.SX]]]]:
    """The smooth part, and the weighted maxima (abs is one) that Ipopt could not minimise as they stand.

    Terms that the follower cannot change are left out: a large one would hide small differences.
    """
    parts = sorted(
        terms(level.objective.expr, level.sign),
        key=lambda term: (translator.digests.of(term.node), term.factor),
    )
    translated = column([translator.translate(node, level.objective) for _, node in parts])
    smooth, maxima = ca.SX(0), []
    depends = ca.which_depends(translated, y, 1, True)
    for (factor, node), term, matters in zip(parts, ca.vertsplit(translated), depends, strict=True):
        if not matters:
            continue
        kind = "leaf" if is_leaf(node) else operation(node)
        if (kind in ("abs", "max") and factor > 0) or (kind == "min" and factor < 0):
            choices = [np.sign(factor) * translator.translate(part, level.objective) for part in node.args]
            maxima.append((abs(factor), [choices[0], -choices[0]] if kind == "abs" else choices))
        else:
            smooth += factor * term
    return smooth, maxima


def smooth_leader(level: Level, translator: Translator, z: ca.SX, domain: Domain) -> SmoothLeader:
    objective = (
        level.sign * translator.translate(level.objective.expr, level.objective)
        if level.objectives
        else ca.SX(0)
    )
    rows = column([translator.translate(row.body, row.owner) for row in level.rows])
    function = ca.Function("leader", [translator.x, z], [ca.densify(objective), ca.densify(rows)])
    return SmoothLeader(function, *limits(level.rows), domain)
