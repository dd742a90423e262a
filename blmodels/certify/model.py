"""Checking the current values of a whole model."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet

from blmodels.binding import bind_program
from blmodels.certify.certificate import Certificate
from blmodels.certify.evaluation import Evaluation
from blmodels.certify.follower import check_follower
from blmodels.certify.point import LevelAtPoint, explain_infeasibility
from blmodels.certify.wardrop import check_equilibrium
from blmodels.errors import ModelError
from blmodels.model.levels import Levels
from blmodels.model.translate import Translator
from blsolvers.arrays import Floats
from blsolvers.meter import Meter
from blsolvers.problem import Follower, Problem

TOLERANCE = 1e-6


def certify(
    levels: Levels, tolerance: float, meter: Meter, engine: str, problem: Problem | None = None
) -> Certificate:
    """`problem` saves translating the followers again for their re-solves."""
    leader = levels.leader
    for level in (leader, *levels.followers):
        repair = "Set it." if level is leader else "Set it, or call bl.respond(model) to solve the followers."
        require_values([] if level.is_equilibrium else level.variables, repair)
    require_values(levels.prices, "Set it, or call bl.respond(model) to solve the followers.")
    x = np.array([variable.value for variable in leader.variables], dtype=float)

    def solver(i: int) -> tuple[Follower, Floats]:
        if problem is not None:
            return problem.followers[i], x
        return bind_program(levels, i, Translator(leader.variables), engine).numeric(), x

    suffix = leader.block.component("dual")
    followers = {}
    with np.errstate(all="ignore"):
        for i, level in enumerate(levels.followers):
            if level.is_equilibrium:
                followers[level.block.name] = check_equilibrium(level.block, tolerance)
                continue
            own = ComponentSet(level.constraints)
            prices = pyo.ComponentMap((c, price.value) for price, c in levels.prices.items() if c in own)
            given = pyo.ComponentMap(level.block._duals.items())
            if isinstance(suffix, pyo.Suffix):
                given.update((c, dual) for c, dual in suffix.items() if c in own)
            followers[level.block.name] = check_follower(
                level, given, prices, partial(solver, i), tolerance, meter
            )
        residuals = LevelAtPoint(leader, tolerance, is_leader=True).feasibility()
    reasons = explain_infeasibility(residuals, "The leader's")
    values = Evaluation([objective.expr for objective in leader.objectives], []).values(np.empty(0)).tolist()
    for objective, number in zip(leader.objectives, values, strict=True):
        if not math.isfinite(number):
            reasons.append(f"The leader's objective {objective.name} is undefined at this point.")
    return Certificate(values[0] if values else math.nan, tuple(residuals), tuple(reasons), followers)


def require_values(variables: Iterable[Any], repair: str) -> None:
    for variable in variables:
        if variable.value is None or not math.isfinite(variable.value):
            state = "has no value" if variable.value is None else f"is {variable.value}"
            raise ModelError(f"{variable.name} {state}. {repair}")
