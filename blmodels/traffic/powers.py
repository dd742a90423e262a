"""A Pyomo expression as a sum of powers of single link flows, whose convexity can be read off."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.base import VarData

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression, operation
from blmodels.model.follower import follower_around
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.changes import DriversProblem
from blsolvers.problem import Floats, Ints

_CONSTANT = (0, 0.0)  # any link's flow to the power 0
_HIGHEST_EXPANDED_POWER = 8
Terms = dict[tuple[int, float], float]  # (link, power) -> coefficient


@dataclass(frozen=True, eq=False)
class PowerSum:
    """The sum of `coefficient * flow[link] ** power`."""

    link: Ints
    power: Floats
    coefficient: Floats

    def value(self, flow: Floats) -> float:
        return float((self.coefficient * flow[self.link] ** self.power).sum())

    def gradient(self, flow: Floats) -> Floats:
        jacobian = self.coefficient * self.power * flow[self.link] ** np.maximum(self.power - 1, 0)
        return np.bincount(self.link, jacobian, len(flow)).astype(float)

    def is_convex(self, sign: float) -> bool:
        """Whether `sign` times this is convex, and has a slope, wherever no flow is negative."""
        linear = np.isin(self.power, (0, 1)) | (self.coefficient == 0)
        return bool((linear | ((self.power > 1) & (sign * self.coefficient > 0))).all())


def expand_in_powers(
    block: UserEquilibriumData, problem: DriversProblem, value_of: Callable[[VarData], float]
) -> tuple[PowerSum | None, list[PowerSum]]:
    """The objective, unless it is Beckmann's, and each limit's body. `value_of` gives the leader's values.

    Raises ModelError unless the programme is convex, since only then does a gap of zero prove anything.
    """
    position = {id(flow): i for i, flow in enumerate(block.flow.values())}

    def expand(name: str, expression: Expression, signs: tuple[float, ...]) -> PowerSum:
        try:
            terms = _Expander(position, value_of).terms(expression)
        except _NotPowers as fault:
            raise ModelError(
                f"{name} {fault}. In a UserEquilibrium, write objectives and constraints as sums of powers "
                "of single link flows, as time[link] is on a BPR curve."
            ) from None
        table = np.array([(*key, coefficient) for key, coefficient in terms.items()], dtype=float)
        expanded = PowerSum(table[:, 0].astype(int), table[:, 1], table[:, 2])
        if not all(expanded.is_convex(sign) for sign in signs):
            raise ModelError(
                f"{name} cannot be shown to keep the drivers' problem convex and smooth, so no answer could "
                "be checked. Minimise, or bound from above, powers of 1 or more with positive coefficients."
            )
        return expanded

    signs = {"<=": (1.0,), ">=": (-1.0,), "==": (1.0, -1.0)}
    own = problem.objective
    objective = None if problem.is_beckmann else expand(own.name, own.expr, (problem.sign,))
    return objective, [expand(limit.name, limit.body, signs[limit.sense]) for limit in problem.limits]


class _NotPowers(Exception):
    """Says what the expression does that a sum of powers cannot."""


@dataclass(frozen=True)
class _Expander:
    position: Mapping[int, int]
    value_of: Callable[[VarData], float]

    def terms(self, node: Expression) -> Terms:
        if type(node) in nodes.native_numeric_types:
            return {_CONSTANT: node}
        if id(node) in self.position:
            return {(self.position[id(node)], 1.0): 1.0}
        if node.is_named_expression_type():
            return self.terms(node.expr)
        if node.is_variable_type() and not node.fixed:
            if follower_around(node) is not None:
                raise _NotPowers(f"uses {node.name}, which is neither the leader's nor a link flow")
            return {_CONSTANT: self.value_of(node)}
        if not node.is_expression_type():
            return {_CONSTANT: nodes.value(node)}
        return self._combine(node, [self.terms(argument) for argument in node.args])

    def _combine(self, node: Expression, parts: list[Terms]) -> Terms:
        constants = [part[_CONSTANT] if part.keys() == {_CONSTANT} else None for part in parts]
        if None not in constants:
            return {_CONSTANT: node._apply_operation(constants)}
        if (kind := operation(node)) == "sum":
            total: Terms = defaultdict(float)
            for key, coefficient in (term for part in parts for term in part.items()):
                total[key] += coefficient
            return total
        if kind in ("negation", "product"):
            return _product(parts[0], parts[1] if kind == "product" else {_CONSTANT: -1.0})
        if kind == "division" and constants[1] is not None:
            return _product(parts[0], {_CONSTANT: 1 / constants[1]})
        if kind in ("sqrt", "power") and (power := 0.5 if kind == "sqrt" else constants[1]) is not None:
            return _raised(parts[0], power)
        raise _NotPowers(f"applies '{node.getname()}' to a link flow")


def _product(left: Terms, right: Terms) -> Terms:
    total: Terms = defaultdict(float)
    for (link, power), coefficient in left.items():
        for (other_link, other_power), other_coefficient in right.items():
            if power and other_power and link != other_link:
                raise _NotPowers("multiplies the flows of different links")
            key = (link if power else other_link, power + other_power)
            total[key if key[1] else _CONSTANT] += coefficient * other_coefficient
    return total


def _raised(base: Terms, exponent: float) -> Terms:
    if len(base) == 1 and exponent > 0:
        [((link, power), coefficient)] = base.items()
        if coefficient >= 0:
            return {(link, power * exponent): coefficient**exponent}
    if exponent not in range(_HIGHEST_EXPANDED_POWER + 1):
        raise _NotPowers(f"raises an expression of the flows to the power {exponent:g}")
    result = {_CONSTANT: 1.0}
    for _ in range(int(exponent)):
        result = _product(result, base)
    return result
