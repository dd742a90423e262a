"""The single-objective problems that a front is traced with."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base import BlockData

from blmodels.methods.check import check
from blmodels.methods.options import Options
from blmodels.methods.pareto.front import FrontPoint
from blmodels.methods.pareto.states import State
from blmodels.methods.session import solve_with
from blmodels.model.expressions import variables_in
from blmodels.result import Result
from blmodels.translate.levels import split
from blsolvers.problem import Floats


class Subproblems:
    """A private copy of the model, whose objectives are replaced by one for the length of a solve."""

    def __init__(self, model: BlockData) -> None:
        self._model = model.clone()
        self._objectives = split(self._model).leader.objectives
        self._name = unique_component_name(self._model, "pareto")
        self.signs = np.array([1.0 if objective.is_minimizing() else -1.0 for objective in self._objectives])

    def solve(self, weights: Floats, origin: Floats, limits: Floats, options: Options) -> Result:
        with self._scalarised(weights, origin, limits):
            return solve_with(self._model, options)

    def point(self, result: Result, options: Options) -> FrontPoint | None:
        """The last solve's answer in terms of the user's model. None if an objective is undefined there."""
        values = {objective.name: pyo.value(objective, exception=False) for objective in self._objectives}
        if options.ties == "pessimistic":
            values = {name: self._worst_case(i, options) for i, name in enumerate(values)}
        if not all(isinstance(number, int | float) and math.isfinite(number) for number in values.values()):
            return None
        objectives = {name: float(number) for name, number in values.items()}
        first, certificate = next(iter(objectives.values())), result.certificate
        assert certificate is not None
        own = tuple(r for r in certificate.leader_residuals if not r.name.startswith(f"{self._name}."))
        certificate = replace(certificate, objective=first, leader_residuals=own)
        result = replace(result, objective=first, certificate=certificate, bound=None, gap=None, history=())
        return FrontPoint(objectives, result, State.of(split(self._model)))

    def _worst_case(self, i: int, options: Options) -> float | None:
        """Objective i under its own worst tie, which the solve's weighted sum may not have met."""
        count = self.signs.size
        with self._scalarised(np.eye(count)[i], np.zeros(count), np.full(count, np.inf)):
            worst = check(self._model, engine=options.engine, time_limit=options.time_limit).worst_case
        return None if worst is None else self.signs[i] * worst

    @contextmanager
    def _scalarised(self, weights: Floats, origin: Floats, limits: Floats) -> Iterator[None]:
        costs = [sign * o.expr for sign, o in zip(self.signs.tolist(), self._objectives, strict=True)]
        block = pyo.Block(concrete=True)
        # Mutable, so that an objective with weight 0 still keeps its variables in the problem.
        by_place = dict(enumerate(weights.tolist()))
        block.weight = pyo.Param(list(by_place), initialize=by_place, mutable=True)
        block.cost = pyo.Objective(
            expr=sum(block.weight[i] * (cost - float(origin[i])) for i, cost in enumerate(costs))
        )
        block.limit = pyo.ConstraintList()
        for cost, limit in zip(costs, limits.tolist(), strict=True):
            if math.isfinite(limit) and variables_in(cost):
                block.limit.add((None, cost, limit))
        self._model.add_component(self._name, block)
        for objective in self._objectives:
            objective.deactivate()
        try:
            yield
        finally:
            self._model.del_component(block)
            for objective in self._objectives:
                objective.activate()
