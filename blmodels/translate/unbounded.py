"""What keeps a model from having a bound: a variable that nothing limits, or a term that has a pole."""

import math
from collections.abc import Iterator

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import value

from blmodels.model.analysis import Degrees, value_range
from blmodels.model.expressions import Expression, bottom_up, is_leaf, operation, variables_in
from blmodels.model.levels import Level, Levels
from blmodels.translate.box import implied_bounds
from blsolvers.problem import Budget

_LONGEST = 60  # characters of a term


def why_no_bound(levels: Levels[Level], budget: Budget) -> str | None:
    """The likeliest cause: one in the leader's objective, before one in a nonlinear term elsewhere."""
    variables = [one for level in levels.all for one in level.variables]
    lower, upper = implied_bounds(levels, variables, budget)
    lacking = {id(variables[j]): j for j in np.flatnonzero(np.isinf(upper - lower)).tolist()}
    degree, objectives = Degrees(variables), ComponentSet(levels.leader.objectives)
    bodies = [pair for level in levels.all for pair in level.bodies]
    for owner, body in sorted(bodies, key=lambda pair: pair[0] not in objectives):
        for pole in _poles(body, owner in objectives):
            term = text if len(text := str(pole)) <= _LONGEST else f"{text[:_LONGEST]}..."
            return f"{owner.name} has no limit where {term} reaches 0. Use bounds to keep that away from 0."
        for variable in variables_in(body) if owner in objectives or degree(body) > 1 else ():
            if (j := lacking.get(id(variable))) is not None:
                sides = (side for side, end in (("lower", lower), ("upper", upper)) if math.isinf(end[j]))
                lack = f"{variable.name}, in {owner.name}, has no {' or '.join(sides)} bound"
                return f"{lack}, and the constraints imply none. Bound it."
    return None


def _poles(expression: Expression, with_logarithms: bool) -> Iterator[Expression]:
    """The denominators, and the like, that the variables' bounds do not keep from 0."""
    seen: dict[int, Expression] = {}
    for node in bottom_up(expression, seen):
        seen[id(node)] = node
        kind = "" if is_leaf(node) else operation(node)
        is_inverse = kind == "power" and not variables_in(node.args[1]) and value(node.args[1]) < 0
        if kind == "division" or is_inverse or (with_logarithms and kind in ("log", "log10")):
            least, most = value_range(argument := node.args[kind == "division"])
            if least <= 0 <= most:
                yield argument
