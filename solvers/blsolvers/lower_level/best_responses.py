"""One follower's best responses to one leader vector."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from blsolvers.backends.milp import least_violation
from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.diagnosis import diagnosed
from blsolvers.lower_level.engines.highs import as_milp
from blsolvers.lower_level.engines.ipopt import IpoptEngine
from blsolvers.lower_level.feasibility import made_feasible, row_violations
from blsolvers.lower_level.global_minimum import Minimisation, search_globally
from blsolvers.lower_level.multistart import promising_starts
from blsolvers.lower_level.on_kinks import confirm, on_cusps, refine_anywhere
from blsolvers.lower_level.sensitivity import tie_margin, ties_with
from blsolvers.problem import Budget, Effort, Floats, Follower, Program, Response, Termination

_PIVOTS = 4
_BRANCHING_RUNS = 4  # SCIP, and a solve from each of its best points


def _restarts(follower: Follower, effort: Effort) -> int:
    """How many starts are tried besides the warm one."""
    if not follower.needs_restarts or effort is Effort.ONE_SOLVE:
        return 0
    if effort is Effort.TRIAL:
        return 1
    return min(4 + 3 * follower.size, 20) * (3 if effort is Effort.FINAL else 1)


def most_solves(follower: Follower, effort: Effort) -> int:
    """The most runs that `all_responses` makes."""
    more = 1 + _restarts(follower, effort) + _BRANCHING_RUNS * (effort is Effort.FINAL)
    return 2 + more * (follower.program is not None)


def solve_once(follower: Follower, x: Floats, start: Response | None, budget: Budget) -> Response:
    """One run of the engine, refined where the follower's derivatives allow."""
    response = _refined(follower.program, x, follower.engine.solve(x, start, budget))
    if not follower.engine.gives_hints or (response.solved and not response.is_rough):
        return response
    second = diagnosed(follower.program, x, response, budget)
    return _refined(follower.program, x, second) if second.solved and second is not response else second


def _refined(program: Program | None, x: Floats, response: Response) -> Response:
    if program is None or response.status is Termination.INFEASIBLE:
        return response
    if not program.integer.any() and (refined := refine_anywhere(program, x, response)) is not None:
        # From far out on a ray, Newton's method may walk back to any stationary point.
        is_far_out = response.status is Termination.UNBOUNDED
        is_worse = is_far_out and refined.objective > program.objective(x, response.y)
        return response if is_worse else refined
    if response.solved and (violation := float(row_violations(program, x, response.y).sum())):
        if (y := made_feasible(program, x, response.y)) is None:
            return replace(response, status=Termination.FAILED, infeasibility=violation)
        response = replace(response, y=y, objective=program.objective(x, y))
    return replace(response, is_rough=not program.integer.any())


def all_responses(
    follower: Follower, x: Floats, starts: Sequence[Response], effort: Effort, rng: Generator, budget: Budget
) -> list[Response]:
    """What each run ended with. The first run is always made, the others while `budget` allows."""
    usable = [start for start in starts if start.solved]
    program = follower.program
    if effort > Effort.ONE_SOLVE and (quick := _without_ipopt(follower, x, usable, budget)):
        budget.count_run()
        return [quick]
    responses = [first := solve_once(follower, x, usable[0] if usable else None, budget)]
    doubtful = first.has_no_lead or first.is_rough or (effort > Effort.TRIAL and not first.solved)
    if effort > Effort.ONE_SOLVE and doubtful and usable and budget.runs_left > 0:
        responses.append(solve_once(follower, x, None, budget))
    if program is None:
        return responses
    if effort > Effort.ONE_SOLVE:
        responses += on_cusps(program, x, first.y if first.solved else program.initial)
    count = _restarts(follower, effort) or int(effort > Effort.ONE_SOLVE and responses[-1].has_no_lead)
    is_open = follower.needs_restarts or all(response.status is Termination.FAILED for response in responses)
    # Without an earlier response, the restarts are also what finds the equally good ones.
    if effort is Effort.FINAL and is_open and _branch(follower, program, x, responses, budget) and usable:
        return responses
    for point in promising_starts(program, x, [start.y for start in usable], count, rng) if count else ():
        responses += _from_start(follower, program, x, point, budget)
    return responses


def _without_ipopt(
    follower: Follower, x: Floats, starts: Sequence[Response], budget: Budget
) -> Response | None:
    """A small convex QP yields sooner to pivots from an earlier response, or to a proof of infeasibility."""
    program = follower.program
    is_small_qp = program and program.convex and program.quadratic and not program.is_large
    if not (program and is_small_qp and isinstance(follower.engine, IpoptEngine)):
        return None
    if starts and (response := refine(program, x, starts[0], steps=_PIVOTS)) is not None:
        return response
    if not row_violations(program, x, starts[0].y if starts else program.initial).any():
        return None
    found, is_proved = least_violation(as_milp(program, x), budget)
    return Response(Termination.INFEASIBLE, found.point, infeasibility=found.objective) if is_proved else None


def _branch(
    follower: Follower, program: Program, x: Floats, responses: list[Response], budget: Budget
) -> bool:
    """Adds what branch-and-bound finds to `responses`, and tells whether it has closed the matter."""
    is_settled = any(one.status in (Termination.INFEASIBLE, Termination.UNBOUNDED) for one in responses)
    if budget.runs_left < 2 or is_settled:
        return False
    best = min((one for one in responses if one.solved), key=lambda one: one.objective, default=None)
    y = program.initial if best is None else best.y
    found = search_globally(Minimisation.of(program, x), y, best is not None, budget)
    # SCIP also finds no point where the objective has no slope or value, so a run's own point overrules it.
    if found.is_infeasible and all(row_violations(program, x, response.y).any() for response in responses):
        responses.append(replace(responses[0], status=Termination.INFEASIBLE))
    for point in found.points if math.isinf(found.gap) else ():
        responses += _from_start(follower, program, x, point, budget)
    return found.is_finished


def _from_start(
    follower: Follower, program: Program, x: Floats, point: Floats, budget: Budget
) -> list[Response]:
    if budget.runs_left <= 0:
        return []
    reached = solve_once(follower, x, Response(Termination.SOLVED, point), budget)
    return [reached, *_start_if_better(program, x, point, reached)]


def _start_if_better(program: Program, x: Floats, point: Floats, reached: Response) -> list[Response]:
    """Ipopt can climb out of a narrow basin. Its start then still refutes any worse response."""
    objective = program.objective(x, point)
    is_better = objective < (reached.objective if reached.solved else np.inf)
    if not is_better or row_violations(program, x, point).any():
        return []
    start = Response(Termination.FAILED, point, objective)
    refined = None if program.integer.any() else refine_anywhere(program, x, start)
    return [start, *filter(None, [refined])]


def near_rival(follower: Follower, x: Floats, y: Floats) -> list[Response]:
    """A response that was best for another x, and the stationary point that it has become, without a run."""
    if (program := follower.program) is None:
        return []
    rival = Response(Termination.SOLVED, y, program.objective(x, y))
    return [replace(rival, status=Termination.FAILED), *filter(None, [confirm(program, x, rival)])]


def best_responses(follower: Follower, x: Floats, responses: Sequence[Response]) -> list[Response]:
    """The solved responses that tie for best, or else the one that tells most about the failure."""
    solved = sorted((one for one in responses if one.solved), key=lambda one: one.objective)
    program = follower.program
    is_certain = program is not None and program.convex and not all(one.is_rough for one in solved)
    for response in responses:
        if response.status is Termination.UNBOUNDED and not is_certain:
            return [response]
    if not solved:
        known = [one for one in responses if one.status is not Termination.FAILED] or responses
        return [min(known, key=lambda one: (one.has_no_lead, one.infeasibility))]
    if program is None or len(responses) == 1:
        return solved[:1]
    best = solved[0]
    for response in responses:
        # A failed run that stopped at a feasible and clearly better point shows that `best` is not.
        if response.status is Termination.FAILED and not row_violations(program, x, response.y).any():
            margin = 1e4 * tie_margin(program, x, best, response)
            if response.objective < best.objective - margin:
                return [response]
    tied = [best]
    for response in solved[1:]:
        is_new = not any(_is_same(program, response, other) for other in tied)
        if is_new and ties_with(program, x, response, best):
            tied.append(response)
    return tied


def _is_same(program: Program, first: Response, second: Response) -> bool:
    is_near = program.distance(first.y, second.y) <= 1e-9
    return is_near and np.allclose(first.duals, second.duals, rtol=1e-9, atol=0)
