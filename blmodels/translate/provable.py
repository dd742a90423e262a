"""What keeps a level's expressions, or a follower's KKT conditions, from serving a proof by SCIP."""

import math
from collections.abc import Iterator

import casadi as ca
import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import value
from pyomo.core.base.component import ComponentData

from blmodels.model.analysis import value_range
from blmodels.model.expressions import Expression, bottom_up, is_leaf, is_variable, operation, variables_in
from blmodels.model.levels import Level
from blmodels.model.smooth_form import smooth_form
from blsolvers.backends.scip_algebra import is_expressible
from blsolvers.problem import Program
from blsolvers.problem.graph import Graph

_FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs", "max", "min")
_ARITHMETIC = ("sum", "product", "negation", "division", "power", "named")


def unknown_functions(level: Level, is_follower: bool) -> Iterator[str]:
    """A sentence for each function that SCIP lacks, or whose derivative a follower's conditions lack."""
    own = ComponentSet(level.variables if is_follower else [])
    for objective in level.objectives:
        yield from _unknown_in(objective, objective.expr, own)
    for row in level.rows:
        yield from _unknown_in(row.owner, row.body, ComponentSet())


def is_plain(graph: Graph) -> bool:
    """Whether it is certain to have no such function, which spares a walk."""
    return bool(graph.has("product", "square", "exp", "log").all())


def inexact_conditions(level: Level, program: Program) -> Iterator[str]:
    """A sentence for each reason why the KKT conditions may hold elsewhere than at best responses, or not."""
    name, objective = level.name, level.objective.name
    for i in np.flatnonzero(~program.linear_rows).tolist():
        if i < len(level.rows):
            yield f"{level.rows[i].owner.name} is not linear in the variables of follower {name}."
        owner = smooth_form(level).rows[i].owner
        yield f"{owner.name} takes abs, max or min of what is not linear in its variables."
    if not program.convex:  # its rows are linear, so the objective is the reason
        yield (
            f"{objective} is not known to be {'convex' if level.sign > 0 else 'concave'} in the variables of "
            f"follower {name}. If it is, bound the variables so that its signs are plain, or write it as a "
            "sum of such terms."
        )
    x, y, f, _ = program.symbols
    if not is_expressible([x, y], ca.gradient(f, y)):
        yield (
            f"{objective} has a kink that was not made smooth. "
            "Use engine 'auto', or replace that abs, max or min with a variable and linear constraints."
        )


def _unknown_in(owner: ComponentData, expression: Expression, own: ComponentSet) -> Iterator[str]:
    """`own` holds the variables that the expression will be differentiated by."""
    seen: dict[int, tuple[Expression, bool]] = {}  # each node, and whether it varies
    for node in bottom_up(expression, seen):
        varies = is_variable(node) if is_leaf(node) else any(seen[id(part)][1] for part in node.args)
        seen[id(node)] = (node, varies)
        if not varies or is_leaf(node):
            continue
        kind = operation(node)
        if kind in ("sqrt", "power"):
            yield from _irregular_power(owner, node.args[0], 0.5 if kind == "sqrt" else node.args[1], own)
        elif kind not in _FUNCTIONS + _ARITHMETIC and (kind != "if" or seen[id(node.args[0])][1]):
            is_test = kind in ("if", "inequality", "range", "equal", "unequal")
            yield (
                f"{owner.name} uses {'Expr_if' if is_test else node.getname()}, which SCIP cannot express. "
                f"Write it with integer leader variables, arithmetic and {', '.join(_FUNCTIONS)}."
            )


def _irregular_power(
    owner: ComponentData, base: Expression, exponent: Expression, own: ComponentSet
) -> Iterator[str]:
    if variables_in(exponent):
        if not value_range(base)[0] > 0:
            yield f"{owner.name} raises {base} to a variable power. Use bounds to keep {base} above 0."
        return
    power = value(exponent, exception=False) or 0
    is_own_fraction = power > 0 and power % 1 and any(variable in own for variable in variables_in(base))
    # A best response on the edge of the power's domain need not meet the optimality conditions.
    if is_own_fraction and not value_range(base)[0] >= (math.ulp(0.0) if power < 1 else 0.0):
        yield (
            f"{owner.name} is not smooth where {base} reaches 0. "
            f"Use bounds on the variables to keep it {'above 0' if power < 1 else 'at 0 or above'}."
        )
