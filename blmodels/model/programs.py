"""The two levels as the numeric functions that the solvers take."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from blmodels.model.convexity import convex_rows, nonconvex_part
from blmodels.model.expressions import terms
from blmodels.model.levels import Level
from blmodels.model.rows import Row, bounds_of
from blmodels.model.smooth_form import SmoothForm
from blmodels.model.translate import Translator, column
from blsolvers.arrays import Floats
from blsolvers.problem import SmoothLeader
from blsolvers.program import Norm, Program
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


def follower_program(level: Level, form: SmoothForm, translator: Translator) -> Program:
    """Its variables and rows are the level's, and then those that `form` adds."""
    variables = [*level.variables, *form.variables]
    y = translator.declare(variables)
    objective = _objective(level, form, translator, y)
    rows = column([translator.translate(row.body, row.owner) for row in form.rows])
    place = {id(variable): j for j, variable in enumerate(variables)}
    added = [[1.0] + [0.0] * len(kink.directions) for kink in form.kinks]
    return Program(
        ca.Function("follower", [translator.x, y], [ca.densify(objective), ca.densify(rows)]),
        *limits([bounds_of(variable) for variable in variables]),
        *limits(form.rows),
        np.array([variable.is_integer() for variable in variables]),
        np.concatenate([initial_values(level.variables), *added]),
        convex=nonconvex_part(level) is None,
        convex_rows=np.array(convex_rows(form.rows, form.degree(level)), dtype=bool),
        norms=tuple(
            Norm(place[id(one.top)], one.first_row, len(one.pieces)) for one in form.kinks if one.directions
        ),
    )


def _objective(level: Level, form: SmoothForm, translator: Translator, y: ca.SX) -> ca.SX:
    """Terms that the follower cannot change are left out: a large one would hide small differences."""
    parts = sorted(
        terms(form.objective, level.sign), key=lambda term: (translator.digests.of(term.node), term.factor)
    )
    translated = column([translator.translate(node, level.objective) for _, node in parts])
    mattering = np.flatnonzero(ca.which_depends(translated, y, 1, True)).tolist()
    return (
        ca.dot(ca.SX([parts[k].factor for k in mattering]), translated[mattering, :])
        if mattering
        else ca.SX(0)
    )


def smooth_leader(level: Level, translator: Translator, z: ca.SX, domain: Domain) -> SmoothLeader:
    objective = (
        level.sign * translator.translate(level.objective.expr, level.objective)
        if level.objectives
        else ca.SX(0)
    )
    rows = column([translator.translate(row.body, row.owner) for row in level.rows])
    function = ca.Function("leader", [translator.x, z], [ca.densify(objective), ca.densify(rows)])
    return SmoothLeader(function, *limits(level.rows), domain)
