"""The solver "bilevel" and the transformation "bilevel.kkt": `solve` and `reformulate` by Pyomo's habits."""

from dataclasses import fields
from typing import Any, Self

from pyomo.common import dependencies
from pyomo.common.collections import Bunch
from pyomo.core.base import BlockData, Transformation, TransformationFactory
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from blmodels.errors import ModelError

# Pyomo hooks the import of SciPy to load scipy.stats, which takes longer than all that a solve needs.
# Without the hook, Pyomo still loads it when it first uses SciPy itself.
getattr(getattr(dependencies, "DeferredImportCallbackFinder", None), "_callbacks", {}).pop("scipy", None)

_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "feasible": (SolverStatus.ok, TerminationCondition.feasible),
    "unverified": (SolverStatus.warning, TerminationCondition.other),
    "not_found": (SolverStatus.warning, TerminationCondition.noSolution),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
}


@SolverFactory.register("bilevel", doc="Bi-level programs declared with blmodels")
class BilevelSolver:
    """Takes the options of `blmodels.solve`. The full `Result` of the last solve is `self.result`."""

    name = "bilevel"

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}), **more)
        self.result: Any = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: BlockData,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        warmstart: bool = False,
        options: dict[str, Any] | None = None,
        **more: Any,
    ) -> SolverResults:
        from blmodels.methods.options import Options
        from blmodels.methods.session import solve_with
        from blmodels.translate.levels import split

        chosen = {"time_limit": timelimit, "progress": tee, **self.options, **(options or {}), **more}
        if warmstart and any(one.value is not None for one in split(model).leader.variables):
            chosen.setdefault("start", "current")
        known = [field.name for field in fields(Options)]
        if unknown := [name for name in chosen if name not in known]:
            raise ModelError(f"The bilevel solver has no option {unknown[0]!r}. It takes {', '.join(known)}.")
        self.result = result = solve_with(model, Options(**chosen))
        if tee:
            print(result)
        results = SolverResults()
        results.solver.name = self.name
        results.solver.status, results.solver.termination_condition = _ENDINGS[result.status]
        results.solver.message = f"{result.status}, stopped by {result.stopped_by}"
        results.solver.wallclock_time = result.seconds
        if result.ok and result.bound is not None:
            results.problem.lower_bound, results.problem.upper_bound = sorted(
                [result.bound, result.objective or 0.0]
            )
        return results

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


@TransformationFactory.register("bilevel.kkt", doc="Replace each follower by its KKT conditions")
class KKTTransformation(Transformation):
    """Takes the options of `blmodels.reformulate`."""

    def _apply_to(self, model: BlockData, complementarity: str = "sos1", big_m: float | None = None) -> None:
        from blmodels.methods.reformulate import reformulate, reformulate_in_place

        if complementarity == "big_m" and big_m is None:
            reformulate(model, complementarity)  # a missing bound must not leave the model half changed
        reformulate_in_place(model, complementarity, big_m)
