"""The two levels as the numeric functions that the solvers take."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from pyomo.core.base import VarData

from blmodels.model.convexity import convex_rows, nonconvex_part
from blmodels.model.expressions import terms
from blmodels.model.levels import Level
from blmodels.model.rows import box_of, integrality, limits
from blmodels.model.smooth_form import SmoothForm
from blmodels.translate.translator import Translator, column
from blsolvers.problem import Floats, Program
from blsolvers.problem.domain import Domain
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.program import Norm


def initial_values(lower: Floats, upper: Floats) -> Floats:
    """A start that does not depend on values left in the model, or one seed would not give one answer.

    It is off 0 and off the bounds, where derivatives often vanish or do not exist.
    """
    margin = np.minimum((upper - lower) * 0.4, np.maximum(1.0, 1e-3 * np.abs(np.clip(0.0, lower, upper))))
    return np.clip(0.5 + 0.01 * np.sin(np.arange(lower.size)), lower + margin, upper - margin)


def follower_program(
    level: Level, form: SmoothForm, translator: Translator, coupling: Sequence[VarData]
) -> Program:
    """Its variables and rows are the level's, and then those that `form` adds.

    It takes as given the leader's variables and then `coupling`, where idle symbols stand for its own.
    """
    variables = [*level.variables, *form.variables]
    y = translator.declare(variables)
    place = {id(variable): j for j, variable in enumerate(variables)}
    others = translator.declare(coupling)
    if own := [k for k, variable in enumerate(coupling) if id(variable) in place]:
        others[own] = ca.SX.sym("idle", len(own))
    objective = _objective(level, form, translator, y)
    rows = translator.bodies(form.rows)
    added = [[1.0] + [0.0] * len(kink.directions) for kink in form.kinks]
    return Program(
        ca.Function(
            "follower", [column([translator.x, others]), y], [ca.densify(objective), ca.densify(rows)]
        ),
        *box_of(variables),
        *limits(form.rows),
        integrality(variables),
        np.concatenate([initial_values(*box_of(level.variables)), *added]),
        convex=nonconvex_part(level, translator.budget) is None,
        convex_rows=np.array(convex_rows(form.rows, form.degree(level)), dtype=bool),
        norms=tuple(
            Norm(place[id(one.top)], one.first_row, len(one.pieces)) for one in form.kinks if one.directions
        ),
    )


def _objective(level: Level, form: SmoothForm, translator: Translator, y: ca.SX) -> ca.SX:
    """Terms that the follower cannot change are left out: a large one would hide small differences."""
    degree = form.degree(level)
    every = terms(form.objective, level.sign)
    # One that cannot be expanded may be undefined, which only its translation tells.
    kept = [term for term in every if degree(term.node) or translator.expand(term.node) is None]
    together, parts = translator.gather(kept)
    translated = column([*together, *(translator.translate(node, level.objective) for _, node in parts)])
    mattering = np.flatnonzero(ca.which_depends(translated, y, 1, True)).tolist()
    factors = np.array([1.0] * len(together) + [factor for factor, _ in parts])
    return ca.dot(ca.SX(factors[mattering]), translated[mattering, :]) if mattering else ca.SX(0)


def smooth_leader(level: Level, translator: Translator, z: ca.SX, domain: Domain) -> SmoothLeader:
    objective = ca.SX(0)
    if level.objectives:
        objective = level.sign * translator.translate(level.objective.expr, level.objective)
    rows = translator.bodies(level.rows)
    function = ca.Function("leader", [translator.x, z], [ca.densify(objective), ca.densify(rows)])
    return SmoothLeader(function, *limits(level.rows), domain)
