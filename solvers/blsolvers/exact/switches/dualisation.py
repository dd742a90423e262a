"""One mixed-integer programme for a leader who opposes linear followers."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.backends.polynomial import Formulation
from blsolvers.backends.scip import Settings, branch_and_bound
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.exact.tree import Grow, Grown
from blsolvers.problem import Budget, Floats, Ints, LowerLevel, Property, Steps, Termination
from blsolvers.problem.arrays import power_of_two
from blsolvers.problem.bounds import NO_BOUND, DualBound, prunable_gap
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.reformulation import Proposal
from blsolvers.reformulations.switches.dual import Dualised
from blsolvers.reformulations.switches.form import Switched
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

_FEASIBILITY = 1e-8
_SIZE_IN_SCIP = 16.0  # of the objective
_WIDEST = 1e7  # the largest cost in SCIP, and the largest entry over the least, for a bound to count
_CUTOFF = 10  # tolerances above the best point, so that a bound which wrongly passes it comes to light


class Dualisation(Algorithm):
    """Dualises the followers into one MILP. It gives a bound only if limits on the duals are derived."""

    name, reformulation, needs, gives_bound = "dualised_milp", Switched, (Property.OPPOSED,), True
    work: float = 1e7  # nodes times entries of the matrix; with no limit, only derived limits are used
    trial_factors: tuple[float, ...] = (2, 16, 128, 1024)  # on the duals' usual sizes
    is_brief: bool = False  # one run with trial limits, for a point

    def steps(self, state: SolveState) -> Steps[None]:
        """Trial limits are the least that do justice to the best choice, which a better one may outgrow."""
        factors, before = self.trial_factors, None
        while factors and math.isfinite(self.work) and before != state.start.cutoff:
            before, task = state.start.cutoff, Grow.of(state, partial(self._for_points, factors=factors))
            (found,) = yield [replace(task, seeks_bound=False)]
            factors = tuple(one for one in factors if one > found.rest["factor"][0])
            if self.is_brief:
                return
        if np.isfinite(Dualised(Switched.apply(state.problem)).derived_limits).all():
            yield [Grow.of(state, self._for_a_bound)]

    def _for_points(self, lower: LowerLevel, task: Grow, budget: Budget, factors: tuple[float, ...]) -> Grown:
        dualised, grown = Dualised(form := Switched.apply(lower.problem)), Grown(Termination.SOLVED)
        for factor in self.trial_factors:
            limits = np.minimum(factor * dualised.usual_limits, dualised.derived_limits)
            if not _holds_back(form, milp := dualised.milp(limits), dualised.constant, task, budget):
                break
        if factor in factors and not np.array_equal(limits, dualised.derived_limits):
            grown = self._tree(form, milp, dualised.constant, task, budget)
        return grown._replace(rest={"factor": np.array([factor])})

    def _for_a_bound(self, lower: LowerLevel, task: Grow, budget: Budget) -> Grown:
        dualised = Dualised(form := Switched.apply(lower.problem))
        milp = dualised.milp(dualised.derived_limits)
        return self._tree(form, milp, dualised.constant, task, budget)

    def _tree(self, form: Switched, milp: Milp, constant: float, task: Grow, budget: Budget) -> Grown:
        value = task.incumbent.objective if task.incumbent else math.inf
        tolerance = form.tolerance(value)
        unit = float(power_of_two(np.array(tolerance / GAP / _SIZE_IN_SCIP)))
        gap = prunable_gap(value if task.incumbent else 0.0, tolerance, task.gap) / unit
        nodes = int(1 + self.work // (1 + milp.matrix.nnz)) if math.isfinite(self.work) else -1
        settings = Settings(
            _FEASIBILITY, gap, enough=(value - constant) / unit - gap, nodes=nodes, seed=task.seed
        )
        settings = replace(settings, cutoff=(value - constant + _CUTOFF * tolerance) / unit)
        entries, costs = np.abs(milp.matrix.data), np.abs(milp.costs) / unit
        is_narrow = max(1 / entries[entries > 0].min(initial=1.0), costs.max()) <= _WIDEST

        def bound(least: float) -> DualBound:
            is_sound = task.seeks_bound and is_narrow and math.isfinite(least)
            return form.bound(constant + unit * least) if is_sound else NO_BOUND

        def tell(least: float) -> None:
            budget.report(budget.used, math.inf, bound(least), 0)

        written = _formulation(milp._replace(costs=milp.costs / unit))
        if task.seeks_bound:
            found = cross_checked_tree(written, settings, tolerance / unit, budget.deadline, tell)
        else:  # SCIP's cuts and heuristics serve the bound more than the points
            found = branch_and_bound(
                written, replace(settings, only_branching=bool(task.incumbent)), budget.deadline
            )
        flips = (np.array(point[: form.places.size]) > 0.5 for point in found.points)
        proposals = [Proposal(form.point(one), ()) for one in flips]
        least = -math.inf if found.status in (Termination.INFEASIBLE, Termination.UNBOUNDED) else found.bound
        return Grown(found.status, bound(least), proposals, nodes=found.nodes)


def _holds_back(form: Switched, milp: Milp, constant: float, task: Grow, budget: Budget) -> bool:
    """Whether its limits hide some of the harm that the best choice does."""
    if (best := task.incumbent) is None:
        return False
    lower, upper = (end.copy() for end in milp.bounds[:2])
    lower[milp.integer] = upper[milp.integer] = form.flips(best.x)
    found = solve_milp(Milp.linear(milp.costs, milp.matrix, milp.within(lower, upper).bounds), budget)
    return not constant + found.objective <= best.objective + form.tolerance(best.objective)


def _formulation(milp: Milp) -> Formulation:
    def terms(columns: Ints, factors: Floats) -> dict[tuple[int, ...], float]:
        return {(j,): factor for j, factor in zip(columns.tolist(), factors.tolist(), strict=True) if factor}

    matrix, (lower, upper, row_lower, row_upper) = milp.matrix, (ends.tolist() for ends in milp.bounds)
    bodies = (
        terms(matrix.indices[start:end], matrix.data[start:end]) for start, end in pairwise(matrix.indptr)
    )
    return Formulation(
        variables=list(zip(lower, upper, milp.integer.tolist(), strict=True)),
        rows=list(zip(row_lower, bodies, row_upper, strict=True)),
        objective=terms(np.arange(milp.costs.size), milp.costs),
    )
