"""Followers solved by any Pyomo solver, and a leader that only Pyomo can evaluate."""

import logging
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition
from scipy import sparse

from blmodels.errors import ModelError
from blmodels.model.expressions import variables_in
from blmodels.model.levels import Level
from blmodels.model.programs import initial_values, limits
from blmodels.model.rows import bounds_of
from blsolvers.arrays import Floats, finite
from blsolvers.compiled import CachesStayBehind
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.meter import Meter
from blsolvers.nearby import Misses
from blsolvers.tolerance import ROUNDING, Domain, violations

_REPLIES = {
    TerminationCondition.optimal: Reply.SOLVED,
    TerminationCondition.locallyOptimal: Reply.SOLVED,
    TerminationCondition.globallyOptimal: Reply.SOLVED,
    TerminationCondition.infeasible: Reply.INFEASIBLE,
    TerminationCondition.unbounded: Reply.UNBOUNDED,
}
_IPOPT_OPTIONS = {"bound_relax_factor": 0, "tol": 1e-10}
_UNDEFINED = (ArithmeticError, TypeError, ValueError)


def find_solver(name: str) -> Any:
    """The Pyomo solver of that name. An executable that Pyomo does not know is driven as Ipopt is."""
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        if name != "ipopt" and name in pyo.SolverFactory:
            solver = pyo.SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
        elif executable := shutil.which(name, path=os.pathsep.join(_executable_folders())):
            return pyo.SolverFactory("ipopt", executable=executable, options=_IPOPT_OPTIONS)
    if name == "ipopt":
        raise ModelError(
            "No ipopt executable was found on PATH or in idaes's folder. Install one with "
            "'conda install -c conda-forge ipopt', "
            "or with 'pip install idaes-pse' and 'idaes get-extensions'. "
            "Or use engine 'ipopt', which is built in."
        )
    raise ModelError(
        f"Pyomo has no solver {name!r} available. Install it and put it on PATH, or use engine 'auto'."
    )


def _executable_folders() -> list[str]:
    if "IDAES_DATA" in os.environ:
        idaes = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        idaes = Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    else:
        idaes = Path.home() / ".idaes"
    return [os.environ.get("PATH", ""), str(idaes / "bin"), str(Path(sys.executable).parent)]


def _assign(variables: Sequence[Any], values: Floats) -> None:
    for variable, number in zip(variables, values.tolist(), strict=True):
        variable.set_value(number, skip_validation=True)


def _number(expression: Any) -> float:
    try:
        with LoggingIntercept(module="pyomo", level=logging.ERROR):
            return float(pyo.value(expression))
    except _UNDEFINED:
        return math.nan


@dataclass(eq=False)
class PyomoEngine(CachesStayBehind):
    """Works on a private copy of the model, of which `level` and `leader_variables` are parts."""

    name: str
    model: Any
    level: Level
    leader_variables: list[Any]

    @cached_property
    def _solver(self) -> Any:
        return find_solver(self.name.removeprefix("pyomo:"))

    @cached_property
    def _alone(self) -> Any:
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
        if not any(variable.is_integer() for variable in level.variables):
            alone.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            for name in ("ipopt_zL_out", "ipopt_zU_out") if self._solver.name == "ipopt" else ("rc",):
                alone.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        return alone

    @cached_property
    def _rows(self) -> "PyomoRows":
        variables = [*self.leader_variables, *self.level.variables]
        integer = np.array([variable.is_integer() for variable in variables])
        domain = Domain(*limits([bounds_of(v) for v in variables]), integer, len(self.leader_variables))
        return PyomoRows(self.model, self.level, variables, *limits(self.level.rows), domain)

    def solve(self, x: Floats, start: Answer | None, meter: Meter) -> Answer:
        meter.count_run()
        variables, alone = self.level.variables, self._alone
        _assign(self.leader_variables, x)
        _assign(variables, y := initial_values(variables) if start is None else start.y)
        reply = self._run(meter)
        if reply in (Reply.SOLVED, Reply.INFEASIBLE):
            y = np.array([round(v.value) if v.is_integer() else v.value for v in variables], dtype=float)
        broken = violations(self._rows, np.r_[x, y])
        if reply is Reply.INFEASIBLE or any(i not in alone.rows for i in np.flatnonzero(broken)):
            return Answer(Reply.INFEASIBLE, y, infeasibility=float(broken.sum()))
        suffixes = list(alone.component_objects(pyo.Suffix))
        if reply is not Reply.SOLVED or not suffixes:
            return Answer(reply, y, _number(alone.cost))
        duals = [alone.dual.get(alone.rows[i], 0.0) if i in alone.rows else 0.0 for i in range(broken.size)]
        bound_duals = [sum(suffix.get(variable, 0.0) for suffix in suffixes[1:]) for variable in variables]
        return Answer(
            reply, y, _number(alone.cost), np.array(duals, dtype=float), np.array(bound_duals, dtype=float)
        )

    def _run(self, meter: Meter) -> Reply:
        seconds = meter.seconds_left()
        limit = {} if math.isinf(seconds) else {"timelimit": seconds}
        try:
            for variable in self.leader_variables:
                variable.fix()
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                results = self._solver.solve(self._alone, load_solutions=False, **limit)
                reply = _REPLIES.get(results.solver.termination_condition, Reply.FAILED)
                if len(results.solution) and reply in (Reply.SOLVED, Reply.INFEASIBLE):
                    self._alone.solutions.load_from(results)
        except (ApplicationError, RuntimeError, *_UNDEFINED, subprocess.TimeoutExpired):
            reply = Reply.FAILED
        finally:
            for variable in self.leader_variables:
                variable.unfix()
        meter.seconds_left()
        return reply


@dataclass(eq=False)
class PyomoRows:
    """A level as a function of `variables`, in a private copy of the model. It can stand for the leader."""

    model: Any
    level: Level
    variables: list[Any]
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
        moved = self._bodies(point + ROUNDING * self.domain.sizes(point) * np.cos(np.arange(point.size)))
        bodies = self._bodies(point)
        return Misses(self.row_lower - bodies, self.row_upper - bodies, finite(np.abs(moved - bodies)))

    def jacobian(self, point: Floats) -> sparse.csr_array:
        steps = 1e-7 * self.domain.sizes(point)
        changes = np.array([self._bodies(point + step) for step in np.diag(steps)]) - self._bodies(point)
        return sparse.csr_array(changes.T / np.where(steps > 0, steps, 1.0))

    def _bodies(self, point: Floats) -> Floats:
        _assign(self.variables, point)
        return np.array([_number(row.body) for row in self.level.rows])
