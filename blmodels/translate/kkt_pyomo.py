"""A follower's KKT conditions written into its own block, which then becomes an ordinary one."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base import BlockData, VarData
from pyomo.core.expr import replace_expressions

from blmodels.model.domains import domains
from blmodels.model.expressions import Expression, variables_in
from blmodels.model.levels import Level, Levels
from blmodels.model.smooth_form import SmoothForm, smooth_form
from blmodels.translate.casadi_to_pyomo import as_pyomo
from blsolvers.problem import Program
from blsolvers.reformulations.kkt import KKTConditions


class Pair(NamedTuple):
    """As in KKTConditions."""

    name: str
    dual: VarData
    slack: Expression  # None for an equation
    most_dual: float = math.inf  # as far as the model tells
    most_slack: float = math.inf


def new_block(parent: BlockData, name: str) -> BlockData:
    parent.add_component(unique_component_name(parent, name), block := pyo.Block(concrete=True))
    return block


def require(constraints: pyo.Constraint, index: object, lower: float, body: Expression, upper: float) -> None:
    """Pyomo refuses a constraint with no variable in it, which here says nothing or cannot hold."""
    if isinstance(body, int | float):
        constraints[index] = pyo.Constraint.Skip if lower <= body <= upper else pyo.Constraint.Infeasible
    else:
        limits = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
        constraints[index] = body == limits[0] if lower == upper else (limits[0], body, limits[1])


def write_kkt(levels: Levels[Level], level: Level, program: Program) -> tuple[list[VarData], list[Pair]]:
    """All but complementarity. Returns the programme's variables, and its equations and then its pairs."""
    kkt, form, block = KKTConditions(program), smooth_form(level), new_block(level.block, "kkt")
    own, count = len(level.variables), program.row_lower.size
    block.kink = pyo.Var(range(program.lower.size - own))
    ys = [*level.variables, *block.kink.values()]
    y_names = [*map(levels.name, level.variables), *(f"{level.name}.kink[{k}]" for k in block.kink)]
    names = [*(levels.name(row.owner) for row in form.rows), *y_names]
    sides = (names[i] + (".lb" if sign > 0 else ".ub") for i, sign in zip(kkt.paired, kkt.sign, strict=True))
    keys = _distinct([*(names[i] for i in kkt.equations), *sides])
    block.dual = pyo.Var(keys)
    row_duals: list[Expression] = [0.0] * len(names)
    for key, i, sign in zip(
        keys, [*kkt.equations, *kkt.paired], [1.0] * kkt.equations.size + kkt.sign.tolist(), strict=True
    ):
        row_duals[i] = row_duals[i] + sign * block.dual[key]

    (x, y, _, _), duals = program.symbols, ca.SX.sym("duals", len(names))
    conditions = ca.Function("kkt", [x, y, duals], list(map(ca.densify, kkt.expressions(x, y, duals)[1:])))
    bodies, jacobian = as_pyomo(conditions, [*levels.leader.variables, *levels.coupling], ys, row_duals)
    block.stationarity = pyo.Constraint(y_names)
    for name, slope in zip(y_names, jacobian, strict=True):
        require(block.stationarity, name, 0.0, slope, 0.0)
    _replace_kinked_rows(block, level, form, program, bodies[:count])
    _keep_domains(block, level, form)
    block.price = pyo.ConstraintList()
    by_owner = pyo.ComponentMap((constraint, 0.0) for constraint in level.prices.values())
    for row, dual in zip(level.rows, row_duals, strict=False):
        if row.owner in by_owner:
            by_owner[row.owner] = by_owner[row.owner] + dual
    for price, constraint in level.prices.items():
        block.price.add(price == level.sign * by_owner[constraint])
    level.objective.deactivate()
    level.block._is_replaced = True

    pairs = [Pair(key, block.dual[key], None) for key in keys[: kkt.equations.size]]
    for key, i, sign, limit in zip(
        keys[len(pairs) :], kkt.paired, kkt.sign.tolist(), kkt.limit.tolist(), strict=True
    ):
        block.dual[key].setlb(0)
        pairs.append(Pair(key, block.dual[key], bodies[i] - limit if sign > 0 else limit - bodies[i]))
    return ys, pairs


def _replace_kinked_rows(
    block: BlockData, level: Level, form: SmoothForm, program: Program, bodies: list[Expression]
) -> None:
    changed = ComponentSet(
        old.owner for old, new in zip(level.rows, form.rows, strict=False) if old.body is not new.body
    )
    block.smooth = pyo.Constraint(pyo.Any)
    for i, row in enumerate(form.rows):
        if i >= len(level.rows) or row.owner in changed:
            require(block.smooth, i, program.row_lower[i], bodies[i], program.row_upper[i])
    for constraint in changed:
        constraint.deactivate()


def _keep_domains(block: BlockData, level: Level, form: SmoothForm) -> None:
    """A slope can exist where its function does not, as 1/u does for log(u)."""
    kinks = dict(zip(map(id, form.variables), block.kink.values(), strict=True))
    degree = form.degree(level)
    block.domain, block.reciprocal = pyo.ConstraintList(), pyo.VarList()
    for argument, lower, upper, excludes_zero in domains(form.objective, *(row.body for row in form.rows)):
        written = replace_expressions(argument, kinks) if kinks else argument
        if math.isfinite(lower):
            block.domain.add((lower, written, upper if math.isfinite(upper) else None))
        # An integer can stop at 0 exactly. Where the follower moves the argument, its slope forbids that.
        is_stepped = any(one.is_integer() for one in variables_in(argument))
        if excludes_zero and is_stepped and degree(argument) == 0:
            block.domain.add(block.reciprocal.add() * argument == 1)


def _distinct(names: Iterable[str]) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return distinct
