"""Followers solved by any Pyomo solver, and a leader that only Pyomo can evaluate."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base import BlockData, VarData
from pyomo.opt.base import OptSolver
from scipy import sparse

from blmodels.model.analysis import held
from blmodels.model.expressions import Expression, variables_in
from blmodels.model.levels import Level, Levels, set_values
from blmodels.model.rows import box_of, integrality, limits
from blmodels.model.splitting import private_copy
from blmodels.translate.programs import initial_values
from blmodels.translate.pyomo_solver import find_solver, is_ipopt, run_solver
from blsolvers.lower_level.feasibility import violations
from blsolvers.problem import Budget, Engine, Floats, Response, Termination, finite
from blsolvers.problem.compiled import CachesStayBehind
from blsolvers.problem.domain import Domain
from blsolvers.problem.rows import Misses
from blsolvers.problem.tolerances import NOISE

_WITH_POINT = (Termination.SOLVED, Termination.INFEASIBLE)


def _number(expression: Expression) -> float:
    try:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            return float(pyo.value(expression))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


@dataclass(eq=False)
class PyomoEngine(Engine, CachesStayBehind):
    """Works on a private copy of the model, of which `level` and `leader_variables` are parts."""

    name: str
    model: BlockData  # kept alive for its parts
    level: Level
    leader_variables: list[VarData]
    gives_hints = True

    @classmethod
    def of(cls, name: str, levels: Levels[Level], level: Level) -> Self:
        find_solver(name)  # a missing one is reported before the search starts
        copy = private_copy(levels)
        own = copy.followers[levels.followers.index(level)]
        return cls(name, copy.leader.block, own, copy.leader.variables)

    @cached_property
    def _solver(self) -> OptSolver:
        return find_solver(self.name)

    @cached_property
    def _alone(self) -> BlockData:
        """The follower as an ordinary model that minimises."""
        alone, level = pyo.ConcreteModel(), self.level
        alone.cost = pyo.Objective(expr=level.sign * level.objective.expr)
        alone.rows = pyo.Constraint(range(len(level.rows)))
        own = set(map(id, level.variables))
        for i, row in enumerate(level.rows):
            if any(id(variable) in own for variable in variables_in(row.body)):
                alone.rows[i] = (
                    row.body == row.lower if row.lower == row.upper else (row.lower, row.body, row.upper)
                )
        if level.first_integer is None:
            alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            for name in ("ipopt_zL_out", "ipopt_zU_out") if is_ipopt(self._solver) else ("rc",):
                alone.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        return alone

    @cached_property
    def _rows(self) -> "PyomoRows":
        variables = [*self.leader_variables, *self.level.variables]
        domain = Domain(*box_of(variables), integrality(variables), len(self.leader_variables))
        return PyomoRows(self.level, variables, *limits(self.level.rows), domain)

    def solve(self, x: Floats, start: Response | None, budget: Budget) -> Response:
        budget.count_run()
        variables, alone = self.level.variables, self._alone
        set_values(self.leader_variables, x.tolist())
        y = initial_values(*box_of(variables)) if start is None else start.y
        set_values(variables, y.tolist())
        with held(self.leader_variables):
            status, _ = run_solver(self._solver, alone, budget, _WITH_POINT)
        if status in _WITH_POINT:
            y = np.array([round(v.value) if v.is_integer() else v.value for v in variables], dtype=float)
        broken = violations(self._rows, np.r_[x, y])
        if status is Termination.INFEASIBLE or any(i not in alone.rows for i in np.flatnonzero(broken)):
            return Response(Termination.INFEASIBLE, y, infeasibility=float(broken.sum()))
        suffixes = list(alone.component_objects(pyo.Suffix))
        if status is not Termination.SOLVED or not suffixes:
            return Response(status, y, _number(alone.cost))
        duals = [alone.dual.get(alone.rows[i], 0.0) if i in alone.rows else 0.0 for i in range(broken.size)]
        bound_duals = [sum(suffix.get(variable, 0.0) for suffix in suffixes[1:]) for variable in variables]
        return Response(status, y, _number(alone.cost), np.array(duals, float), np.array(bound_duals, float))


@dataclass(eq=False)
class PyomoRows:
    """A level as a function of `variables`, in a private copy of the model. It can stand for the leader."""

    level: Level
    variables: list[VarData]
    row_lower: Floats
    row_upper: Floats
    domain: Domain

    @property
    def rows(self) -> Self:
        return self

    def evaluate(self, x: Floats, z: Floats) -> tuple[float, Floats]:
        level, bodies = self.level, self._bodies(np.r_[x, z])
        return level.sign * _number(level.objective) if level.objectives else 0.0, bodies

    def misses(self, point: Floats) -> Misses:
        moved = self._bodies(point + NOISE * self.domain.sizes(point) * np.cos(np.arange(point.size)))
        bodies = self._bodies(point)
        return Misses(self.row_lower - bodies, self.row_upper - bodies, finite(np.abs(moved - bodies)))

    def jacobian(self, point: Floats) -> sparse.csr_array:
        steps = 1e-7 * self.domain.sizes(point)
        changes = np.array([self._bodies(point + step) for step in np.diag(steps)]) - self._bodies(point)
        return sparse.csr_array(changes.T / np.where(steps > 0, steps, 1.0))

    def _bodies(self, point: Floats) -> Floats:
        set_values(self.variables, point.tolist())
        return np.array([_number(row.body) for row in self.level.rows])
