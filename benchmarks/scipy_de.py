"""SciPy's differential_evolution over the same follower solves as DEBLP's, ending in the same check."""

import math
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution

import blmodels as bl
from blmodels.methods.finalise import Finaliser
from blmodels.methods.schedule import Schedule
from blmodels.result import Status
from blmodels.translate.box import leader_box
from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, Effort, Evaluate, Floats, Outcome
from blsolvers.problem.budget import StoppedBy
from blsolvers.runtime.state import SolveState


class _Spent(Exception):
    pass


def solve_with_scipy(model: pyo.ConcreteModel, budget: int, seed: int, engine: str = "auto") -> bl.Result:
    """SciPy's defaults, but for its stop test, which would often end the search before the budget."""
    schedule, levels = Schedule(None), split(model)
    translation = translate(levels, engine, leader_box(levels))
    problem, lower, known = translation.problem, translation.lower_level(), dict[bytes, Outcome]()
    state = SolveState(problem, np.random.default_rng(seed))

    def outcome(x: Floats) -> Outcome:
        if x.tobytes() not in known:
            if state.runs == budget:
                raise _Spent
            starts = (next(reversed(known.values())).responses,) if known else ()
            known[x.tobytes()] = Evaluate(x.copy(), starts, Effort.ONE_SOLVE).carry_out(lower, Budget())
            state.add(known[x.tobytes()], "scipy")
        return known[x.tobytes()]

    def violation(x: Floats) -> float:
        tier, amount = outcome(x).rank
        return 0.0 if tier == 0 else tier + math.atan(amount) / 2

    may_fail = problem.leader.row_lower.size or any(one.program is not None for one in problem.followers)
    with suppress(_Spent), one_thread():
        if problem.lower.size == 0:
            outcome(problem.lower)
        else:
            differential_evolution(
                lambda x: outcome(x).objective,
                Bounds(problem.lower, problem.upper),
                constraints=[NonlinearConstraint(violation, -np.inf, 0)] if may_fail else (),
                rng=seed,
                tol=0,
                polish=False,
            )
    blank = bl.Result(
        Status.NOT_FOUND,
        stopped_by=StoppedBy.MAX_SOLVES,
        follower_solves=state.runs,
        seconds=schedule.elapsed,
        seed=seed,
        method="scipy",
        engine=translation.engine_name,
    )
    return Finaliser(translation, lower, schedule, falls_back=False).result(state, blank)
