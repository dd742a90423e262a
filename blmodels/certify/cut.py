"""A value-function cut: the answer must be as good as a counterexample, wherever the leader moves."""

import numpy as np
from scipy import sparse

from blmodels.certify.problem import SPARE, FollowerProblem
from blmodels.certify.rivals import Counterexample
from blsolvers.arrays import Floats
from blsolvers.nearby import Misses


class Cut:
    """The counterexample's Lagrangian follows its value. It never stops counting for being infeasible."""

    def __init__(self, problem: FollowerProblem, rival: Counterexample) -> None:
        self._problem, self._rival = problem, rival
        self._rows = problem.rows.bodies.at(rival.point).values

    def misses(self, point: Floats) -> Misses:
        rival, duals = self._problem.with_own(self._rival.point, point), self._rival.duals
        gain, rows = self._problem.gain(point, rival), self._problem.rows.bodies.at(rival)
        excess = gain.amount + duals @ (rows.values - self._rows)
        rounding = gain.rounding / SPARE + np.abs(duals) @ rows.rounding
        return Misses(np.array([-np.inf]), np.array([-excess]), np.array([rounding]))

    def jacobian(self, point: Floats) -> sparse.csr_array:
        problem, rival = self._problem, self._problem.with_own(self._rival.point, point)
        there = problem.objective.at(rival).gradient - self._rival.duals @ problem.rows.jacobian(rival)
        there[: problem.own] = 0.0
        return sparse.csr_array((problem.objective.at(point).gradient - there)[None, :])
