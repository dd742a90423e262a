"""One follower's best answers to one leader vector."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.backends.milp import least_violation
from blsolvers.followers.active_set import refine
from blsolvers.followers.diagnosis import diagnosed
from blsolvers.followers.engines.highs import as_milp
from blsolvers.followers.engines.ipopt import IpoptEngine
from blsolvers.followers.feasibility import made_feasible, row_violations
from blsolvers.followers.global_minimum import Minimisation, search_globally
from blsolvers.followers.multistart import promising_starts
from blsolvers.followers.sensitivity import tie_margin, ties_with
from blsolvers.problem import Answer, Budget, Floats, Follower, Program, Reply
from blsolvers.problem.tasks import Effort

_PIVOTS = 4
_FAR = 10.0
CONTINUATIONS = 3
BRANCHING_RUNS = 4  # SCIP, and a solve from each of its best points


def restarts(follower: Follower, effort: Effort) -> int:
    """How many starts are tried besides the warm one."""
    if not follower.needs_restarts or effort is Effort.ONE_SOLVE:
        return 0
    if effort is Effort.TRIAL:
        return 1
    return min(4 + 3 * follower.size, 20) * (3 if effort is Effort.FINAL else 1)


def solve_once(follower: Follower, x: Floats, start: Answer | None, budget: Budget) -> Answer:
    """One run of the engine, refined where the follower's derivatives allow."""
    answer = _refined(follower.program, x, follower.engine.solve(x, start, budget))
    if not follower.engine.gives_hints or (answer.solved and not answer.is_rough):
        return answer
    second = diagnosed(follower.program, x, answer, budget)
    return _refined(follower.program, x, second) if second.solved and second is not answer else second


def _refined(program: Program | None, x: Floats, answer: Answer) -> Answer:
    if program is None or answer.reply is Reply.INFEASIBLE:
        return answer
    if not program.integer.any() and (refined := refine(program, x, answer)) is not None:
        # From far out on a ray, Newton's method may walk back to any stationary point.
        is_worse = answer.reply is Reply.UNBOUNDED and refined.objective > program.objective(x, answer.y)
        return answer if is_worse else refined
    if answer.solved and (violation := float(row_violations(program, x, answer.y).sum())):
        if (y := made_feasible(program, x, answer.y)) is None:
            return replace(answer, reply=Reply.FAILED, infeasibility=violation)
        answer = replace(answer, y=y, objective=program.objective(x, y))
    return replace(answer, is_rough=not program.integer.any())


def all_answers(
    follower: Follower,
    x: Floats,
    starts: Sequence[Answer],
    effort: Effort,
    rng: np.random.Generator,
    budget: Budget,
) -> list[Answer]:
    """What each run ended with. The first run is always made, the others while `budget` allows."""
    usable = [start for start in starts if start.solved]
    program = follower.program
    if effort > Effort.ONE_SOLVE and (quick := _without_ipopt(follower, x, usable, budget)):
        budget.count_run()
        return [quick]
    answers = [first := solve_once(follower, x, usable[0] if usable else None, budget)]
    doubtful = first.has_no_lead or first.is_rough or (effort > Effort.TRIAL and not first.solved)
    if effort > Effort.ONE_SOLVE and doubtful and usable and budget.runs_left > 0:
        answers.append(solve_once(follower, x, None, budget))
    if program is None:
        return answers
    if effort > Effort.ONE_SOLVE:
        answers += _continued(follower, program, x, answers[-1], budget)
    count = restarts(follower, effort) or int(effort > Effort.ONE_SOLVE and answers[-1].has_no_lead)
    is_open = follower.needs_restarts or all(answer.reply is Reply.FAILED for answer in answers)
    # Without an earlier answer, the restarts are also what finds the equally good ones.
    if effort is Effort.FINAL and is_open and _branch(follower, program, x, answers, budget) and usable:
        return answers
    for point in promising_starts(program, x, [start.y for start in usable], count, rng) if count else ():
        answers += _from_start(follower, program, x, point, budget)
    return answers


def _continued(
    follower: Follower, program: Program, x: Floats, answer: Answer, budget: Budget
) -> list[Answer]:
    """Far from its start, Ipopt's scale no longer fits and it stops short. A new run scales afresh."""
    answers: list[Answer] = []
    before = program.initial
    while answer.solved and answer.is_rough and program.distance(before, answer.y) > _FAR:
        if len(answers) == CONTINUATIONS or budget.runs_left <= 0:
            break
        before, answer = answer.y, solve_once(follower, x, Answer(Reply.SOLVED, answer.y), budget)
        answers.append(answer)
    return answers


def _without_ipopt(follower: Follower, x: Floats, starts: Sequence[Answer], budget: Budget) -> Answer | None:
    """A small convex QP yields sooner to pivots from an earlier answer, or to a proof of infeasibility."""
    program = follower.program
    if not (program and isinstance(follower.engine, IpoptEngine) and program.convex) or program.is_large:
        return None
    if starts and program.quadratic and (answer := refine(program, x, starts[0], steps=_PIVOTS)) is not None:
        return answer
    if (
        not row_violations(program, x, starts[0].y if starts else program.initial).any()
        or not program.quadratic
    ):
        return None
    found, is_proved = least_violation(as_milp(program, x), budget)
    return Answer(Reply.INFEASIBLE, found.point, infeasibility=found.objective) if is_proved else None


def _branch(follower: Follower, program: Program, x: Floats, answers: list[Answer], budget: Budget) -> bool:
    """Adds what branch-and-bound finds to `answers`, and tells whether it has closed the matter."""
    if budget.runs_left < 2 or any(answer.reply in (Reply.INFEASIBLE, Reply.UNBOUNDED) for answer in answers):
        return False
    best = min((answer for answer in answers if answer.solved), key=lambda one: one.objective, default=None)
    y = program.initial if best is None else best.y
    found = search_globally(Minimisation.of(program, x), y, best is not None, budget)
    # SCIP also finds no point where the objective has no slope or value, so a run's own point overrules it.
    if found.is_infeasible and all(row_violations(program, x, answer.y).any() for answer in answers):
        answers.append(replace(answers[0], reply=Reply.INFEASIBLE))
    for point in found.points if math.isinf(found.gap) else ():
        answers += _from_start(follower, program, x, point, budget)
    return found.is_finished


def _from_start(
    follower: Follower, program: Program, x: Floats, point: Floats, budget: Budget
) -> list[Answer]:
    if budget.runs_left <= 0:
        return []
    reached = solve_once(follower, x, Answer(Reply.SOLVED, point), budget)
    return [reached, *_start_if_better(program, x, point, reached)]


def _start_if_better(program: Program, x: Floats, point: Floats, reached: Answer) -> list[Answer]:
    """Ipopt can climb out of a narrow basin. Its start then still refutes any worse answer."""
    objective = program.objective(x, point)
    is_better = objective < (reached.objective if reached.solved else np.inf)
    if not is_better or row_violations(program, x, point).any():
        return []
    start = Answer(Reply.FAILED, point, objective)
    return [start if program.integer.any() else refine(program, x, start) or start]


def best_answers(follower: Follower, x: Floats, answers: Sequence[Answer]) -> list[Answer]:
    """The solved answers that tie for best, or else the one that tells most about the failure."""
    solved = sorted((answer for answer in answers if answer.solved), key=lambda answer: answer.objective)
    program = follower.program
    for answer in answers:
        if answer.reply is Reply.UNBOUNDED and (
            program is None or not program.convex or all(one.is_rough for one in solved)
        ):
            return [answer]
    if not solved:
        return [min(answers, key=lambda one: (one.reply is Reply.FAILED, one.has_no_lead, one.infeasibility))]
    if program is None or len(answers) == 1:
        return solved[:1]
    best = solved[0]
    for answer in answers:
        # A failed run that stopped at a feasible and clearly better point shows that `best` is not.
        if answer.reply is Reply.FAILED and not row_violations(program, x, answer.y).any():
            margin = 1e4 * tie_margin(program, x, best, answer)
            if answer.objective < best.objective - margin:
                return [answer]
    tied = [best]
    for answer in solved[1:]:
        is_new = not any(_is_same(program, answer, other) for other in tied)
        if is_new and ties_with(program, x, answer, best):
            tied.append(answer)
    return tied


def _is_same(program: Program, first: Answer, second: Answer) -> bool:
    is_near = program.distance(first.y, second.y) <= 1e-9
    return is_near and np.allclose(first.duals, second.duals, rtol=1e-9, atol=0)
