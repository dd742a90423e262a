"""When the solvers take rows to hold: if they all do at one point very near by.

The check asks the same with its own arithmetic, and allows a thousand times the distance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, finite
from blsolvers.problem.compiled import Compiled, jacobian
from blsolvers.problem.rows import Box, Misses, Rows, box_around
from blsolvers.problem.tolerances import FEASIBILITY, LEAST_SIZE, NOISE


def sizes(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """What counts as a large change in each variable: its value, but at least 1 or its whole range."""
    width = upper - lower
    return np.maximum(np.abs(values), np.where((width > 0) & (width < 1), width, 1.0))


@dataclass(frozen=True, eq=False)
class Domain:
    lower: Floats
    upper: Floats
    integer: Flags
    given: int = 0  # the first so many are data: even a tiny one counts, and an integer one is exact

    @cached_property
    def _least(self) -> Floats:
        least = LEAST_SIZE * sizes(np.zeros(self.lower.size), self.lower, self.upper)
        least[: self.given] = 0.0
        return least

    def sizes(self, point: Floats) -> Floats:
        """Integers and values on bounds are exact, or a big-M would hide the rest of its row."""
        is_exact = self.integer.copy()
        is_exact[: self.given] = point[: self.given] % 1 == 0
        is_exact |= (point == self.lower) | (point == self.upper)
        return np.where(is_exact, 0.0, np.maximum(np.abs(point), self._least))

    def box_near(self, point: Floats) -> Box:
        return box_around(point, FEASIBILITY * self.sizes(point), self.lower, self.upper)


class RowsInDomain(Rows, Protocol):
    """Their rounding error is taken as what a move by NOISE changes."""

    @property
    def domain(self) -> Domain: ...


@dataclass(frozen=True, eq=False)
class SymbolicRows:
    variables: ca.SX
    bodies: ca.SX
    lower: Floats
    upper: Floats
    domain: Domain

    @cached_property
    def _values(self) -> Compiled:
        point, size = self.variables, ca.SX.sym("size", self.variables.numel())
        poles = _poles(point, self.bodies)
        derivatives = ca.fabs(jacobian(self.bodies, point))
        terms = ca.fabs(self.bodies) + derivatives @ ca.fabs(point)
        pole_reach = ca.fabs(jacobian(poles, point)) @ ca.fabs(point)
        return Compiled([point, size], [self.bodies, poles, derivatives @ size, terms, pole_reach], [])

    @cached_property
    def _jacobian(self) -> Compiled:
        return Compiled([self.variables], [], [jacobian(self.bodies, self.variables)], keep_sparse=True)

    def misses(self, point: Floats) -> Misses:
        bodies, poles, reach, terms, pole_reach = self._values(point, self.domain.sizes(point))
        # Within rounding of a pole, not even a row's sign is known.
        is_lost = ((poles != 0) & (np.abs(poles) < NOISE * pole_reach)).any()
        bodies = np.where(np.isfinite(bodies) & ~is_lost, bodies, np.nan)
        rounding = NOISE * (finite(reach) + 1e-2 * finite(terms))
        return Misses(self.lower - bodies, self.upper - bodies, rounding)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        return self._jacobian(point)[0]


def _poles(variables: ca.SX, expressions: ca.SX) -> ca.SX:
    """The denominators, and the arguments of logarithms."""
    function, poles = ca.Function("poles", [variables], [expressions]), [ca.SX(0, 1)]
    kinds = {ca.OP_DIV: 1, ca.OP_INV: 0, ca.OP_LOG: 0, ca.OP_POW: 0, ca.OP_CONSTPOW: 0}
    places = [k for k in range(function.n_instructions()) if function.instruction_id(k) in kinds]
    for node in ca.vertsplit(function.instructions_sx()[places]) if places else ():
        if node.op() not in (ca.OP_POW, ca.OP_CONSTPOW) or (node.dep(1).is_constant() and node.dep(1) < 0):
            poles.append(node.dep(kinds[node.op()]))
    return ca.vertcat(*poles)
