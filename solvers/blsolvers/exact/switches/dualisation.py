"""One mixed-integer programme for a leader who opposes linear followers."""

import math
from dataclasses import replace

import numpy as np

from blsolvers.backends.milp import cross_checked, solve_milp
from blsolvers.problem import (
    Budget,
    Evaluate,
    Floats,
    LowerLevel,
    Outcome,
    Property,
    Steps,
    Task,
    Termination,
)
from blsolvers.reformulations.switches.dual import Dualised
from blsolvers.reformulations.switches.form import Switched
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Dualisation(Algorithm):
    """Dualises the followers into one MILP. It gives a bound only if limits on the duals are derived."""

    name, reformulation, needs, gives_bound = "dualised_milp", Switched, (Property.OPPOSED,), True
    work: float = 1e7  # nodes times entries of the matrix; with no limit, only derived limits are used
    trial_factors: tuple[float, ...] = (2, 16, 128)  # on the guessed limits; the next if one held a dual back

    def steps(self, state: SolveState) -> Steps[None]:
        form = Switched.apply(state.problem)
        dualised = Dualised(form)
        derived = dualised.derived_limits()
        for factor in self.trial_factors if math.isfinite(self.work) else ():
            if np.array_equal(limits := np.minimum(factor * dualised.usual_limits(), derived), derived):
                break
            if not (yield from self._is_held_back(state, limits, is_derived=False)):
                break
        if np.isfinite(derived).all() and not state.is_closed:
            yield from self._is_held_back(state, derived, is_derived=True)

    def _is_held_back(self, state: SolveState, limits: Floats, is_derived: bool) -> Steps[bool]:
        """Whether these limits hid some of the harm that the programme's own choice does."""
        (found,) = yield [_Solve(state.start.x, limits=limits, is_derived=is_derived, work=self.work)]
        if not found.rest:
            return True
        (tried,) = yield [Evaluate(found.x, is_proposal=True)]
        promised = float(found.rest["objective"][0])
        return tried.cutoff < promised - Switched.apply(state.problem).tolerance(promised)


class _Solve(Task, kw_only=True):
    limits: Floats
    is_derived: bool
    work: float
    runs_here = True

    def least_runs(self, lower: LowerLevel) -> int:
        return 1

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        form = Switched.apply(lower.problem)
        milp = (dualised := Dualised(form)).milp(self.limits)
        budget.count_run()
        budget = replace(budget, deadline=budget.deadline - budget.reserve)
        found = solve_milp(
            milp._replace(most_nodes=int(min(1 + self.work / (1 + milp.matrix.nnz), milp.most_nodes))), budget
        )
        if self.is_derived:
            found = cross_checked(milp, found, budget)
        if not found.solved:
            return Outcome(self.x, Termination.UNASKED)
        return Outcome(
            form.point(found.point[: form.places.size] > 0.5),
            Termination.UNASKED,
            bound=form.bound(dualised.constant + found.bound if self.is_derived else -math.inf),
            rest={"objective": np.array([dualised.constant + found.objective])},
        )
