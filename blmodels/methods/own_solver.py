"""The single-level model of a proof, solved by the user's own solver."""

import logging
import math
import warnings
from dataclasses import field

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base import BlockData
from pyomo.core.expr import polynomial_degree
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.base import OptSolver

from blmodels.display.text import printable
from blmodels.errors import ModelError
from blmodels.methods.options import Exact
from blmodels.methods.reformulate import single_level
from blmodels.model.expressions import Expression
from blmodels.model.levels import set_values
from blmodels.translate.complementarity import WRITERS, is_bounded, lacking_bound, with_big_m
from blmodels.translate.kkt_pyomo import Pair, new_block
from blsolvers.exact.attempts import Attempt
from blsolvers.exact.spatial import SpatialBranchAndBound
from blsolvers.exact.tree import Grow, Grown
from blsolvers.heuristics.penalty_method import PenaltyMethod
from blsolvers.problem import Budget, LowerLevel, Property, Steps, Termination, finite
from blsolvers.problem.bounds import NO_BOUND
from blsolvers.problem.structure import Structure
from blsolvers.problem.tolerances import GAP, INFINITY
from blsolvers.reformulations.qpcc.kkt_sparse import KKTLayout
from blsolvers.reformulations.scip_model import ScipModel
from blsolvers.reformulations.scip_units import measure
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

_TERMINATIONS = {
    TerminationCondition.optimal: Termination.SOLVED,
    TerminationCondition.globallyOptimal: Termination.SOLVED,
    TerminationCondition.infeasible: Termination.INFEASIBLE,
    TerminationCondition.unbounded: Termination.UNBOUNDED,
    TerminationCondition.infeasibleOrUnbounded: Termination.UNBOUNDED,
    TerminationCondition.maxTimeLimit: Termination.TIME_LIMIT,
    TerminationCondition.userInterrupt: Termination.INTERRUPT,
}
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "scip": "limits/gap",
    "xpress": "miprelstop",
}
_BINDING = 1 - 1e-6
_NOT_LINEAR = "The single-level model is not linear. Leave the solver out to use the built-in SCIP."


def find_mip_solver(name: str) -> OptSolver:
    import pyomo.environ  # noqa: F401 (it registers the solvers, and is slow to load)

    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        if name in SolverFactory and (solver := SolverFactory(name)).available(exception_flag=False):
            return solver
    raise ModelError(
        f"Pyomo has no solver {printable(name)!r} available. Install it, name another such as 'highs', or "
        "leave the solver out to use the built-in SCIP."
    )


def _is_linear(model: BlockData) -> bool:
    parts = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    bodies = (part.expr if part.ctype is pyo.Objective else part.body for part in parts)
    return all(polynomial_degree(body) in (0, 1) for body in bodies)


class OwnSolver(Algorithm):
    """Gives the single-level model to the solver that was named, with big-Ms where bounds can be derived."""

    name, reformulation, gives_bound = "own_solver", ScipModel, True
    model: BlockData
    chosen: Exact
    notes: list[str] = field(default_factory=list)  # on why it gave no proof

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        reason = structure.lacks(Property.EXACT_KKT) or super().rejects(structure)
        is_built_in = reason and (structure.has(Property.BOUNDED_DESIGNS) or not ScipModel.rejects(structure))
        return f"{reason} Leave the solver out, for the built-in branch-and-bound." if is_built_in else reason

    def steps(self, state: SolveState) -> Steps[None]:
        (found,) = yield [Grow.of(state, _Run(self).grow, PenaltyMethod())]
        if found.tree is Termination.INFEASIBLE:
            yield from SpatialBranchAndBound().second_opinion(state, found.tree, Attempt())


class _Run:
    """Pairs with bounds get big-Ms, and the others SOS1 sets."""

    def __init__(self, solver: OwnSolver) -> None:
        self._model, self._chosen, self.notes = solver.model, solver.chosen, solver.notes
        self._name, self._assumed = str(solver.chosen.solver), list[Pair]()

    def grow(self, lower: LowerLevel, task: Grow, budget: Budget) -> Grown:
        copy, big_m, best = self._model.clone(), self._chosen.big_m, task.incumbent
        self._single = single = single_level(copy, budget, True, big_m)
        pairs, self._assumed = (single.pairs, []) if big_m is None else with_big_m(single.pairs, big_m)
        block, unbounded = new_block(copy, "complementarity"), [p for p in pairs if not is_bounded(p)]
        WRITERS["big_m"](block, [pair for pair in pairs if is_bounded(pair)])
        if unbounded:
            WRITERS["sos1"](block, unbounded)
        problem = single.translation.problem
        layout = KKTLayout(problem.lifted)
        start: list[float | None] = [None] * len(single.variables)
        if best is not None:
            start = layout.values(problem.lift(best.x, best.responses), best.responses).tolist()
        set_values(single.variables, start)
        results = self._run(copy, best is not None, unbounded, budget)

        status, points = _TERMINATIONS.get(results.solver.termination_condition, Termination.FAILED), []
        if len(results.solution) and status not in (Termination.INFEASIBLE, Termination.UNBOUNDED):
            results.solver.status = SolverStatus.ok  # the followers will judge the point
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                copy.solutions.load_from(results)
            points = [layout.proposal(finite(np.array([one.value for one in single.variables], dtype=float)))]
        if big_m is not None and self._assumed:
            self._tell_of_big_m(big_m, status, start)
            is_stopped = status in (Termination.TIME_LIMIT, Termination.INTERRUPT)
            return Grown(status if is_stopped else Termination.SOLVED, NO_BOUND, points)
        sign = single.translation.levels.leader.sign
        bound = results.problem.lower_bound if sign > 0 else results.problem.upper_bound
        is_known = (
            isinstance(bound, int | float)
            and abs(bound) < INFINITY
            and status in (Termination.SOLVED, Termination.TIME_LIMIT)
        )
        if not is_known and status is not Termination.INFEASIBLE:
            note = (
                f"Solver {self._name} ended with {results.solver.termination_condition}, and gave no bound."
            )
            self.notes.append(note if _is_linear(copy) else f"{note} {_NOT_LINEAR}")
        units = measure(problem, problem.programs, best)
        return Grown(status, units.bound(sign * bound) if is_known else NO_BOUND, points)

    def _run(self, model: BlockData, has_start: bool, unbounded: list[Pair], budget: Budget) -> SolverResults:
        solver, seconds = find_mip_solver(self._name), budget.seconds_left()
        for family, option in _GAP_OPTIONS.items():
            if family in self._name:
                solver.options[option] = max(self._chosen.gap - GAP, 0.1 * GAP)
        options: dict[str, object] = {} if math.isinf(seconds) else {"timelimit": seconds}
        if has_start and getattr(solver, "warm_start_capable", bool)():
            options["warmstart"] = True
        try:
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                return solver.solve(model, load_solutions=False, **options)
        except Exception as error:  # each solver's package has errors of its own
            lack = f"{lacking_bound(unbounded)}, so SOS1 sets or a big_m are needed. " if unbounded else ""
            raise ModelError(
                f"Solver {self._name} could not solve the single-level model ({printable(error, 300)}). "
                f"{lack}Leave the solver out to use the built-in SCIP."
            ) from None

    def _tell_of_big_m(self, big_m: float, status: Termination, start: list[float | None]) -> None:
        """Tests the big-M at the solver's point, and at the search's, which it may have cut off."""
        binding = self._binding(big_m)
        set_values(self._single.variables, start)
        if binding := binding or self._binding(big_m):
            fault = f"binds at {binding[0].name}, so it has probably cut off better points"
        elif status is Termination.INFEASIBLE:
            fault = "leaves no feasible point"
        else:
            fault = f"is not known to be large enough for {self._assumed[0].name}, so there is no proof"
        self.notes.append(note := f"big_m={big_m:g} {fault}. Raise it, or leave it out.")
        if binding or status is Termination.INFEASIBLE:
            warnings.warn(note, stacklevel=2)

    def _binding(self, big_m: float) -> list[Pair]:
        def binds(side: Expression, most: float) -> bool:
            return most > big_m and (pyo.value(side, exception=False) or 0) >= _BINDING * big_m

        return [p for p in self._assumed if binds(p.dual, p.most_dual) or binds(p.slack, p.most_slack)]
