"""A value-function cut: the answer must be as good as a counterexample, wherever the leader moves."""

import numpy as np
from scipy import sparse

from blmodels.certify.counterexamples import Counterexample
from blmodels.certify.problem import SPARE, FollowerProblem
from blsolvers.problem import Floats
from blsolvers.problem.rows import Misses


class ValueFunctionCut:
    """The counterexample's Lagrangian follows its value. It never stops counting for being infeasible."""

    def __init__(self, problem: FollowerProblem, other: Counterexample) -> None:
        self._problem, self._better = problem, other
        self._rows = problem.rows.bodies.at(other.point).values

    def misses(self, point: Floats) -> Misses:
        other, duals = self._problem.with_own(self._better.point, point), self._better.duals
        gain, rows = self._problem.gain(point, other), self._problem.rows.bodies.at(other)
        excess = gain.amount + duals @ (rows.values - self._rows)
        rounding = gain.rounding / SPARE + np.abs(duals) @ rows.rounding
        return Misses(np.array([-np.inf]), np.array([-excess]), np.array([rounding]))

    def jacobian(self, point: Floats) -> sparse.csr_array:
        problem, other = self._problem, self._problem.with_own(self._better.point, point)
        there = problem.objective.at(other).gradient - self._better.duals @ problem.rows.jacobian(other)
        there[: problem.own] = 0.0
        return sparse.csr_array((problem.objective.at(point).gradient - there)[None, :])
