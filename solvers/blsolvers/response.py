"""One follower's best answers to one leader vector."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.backends.milp import least_violation
from blsolvers.diagnosis import diagnosed
from blsolvers.engines.highs import as_milp
from blsolvers.engines.ipopt import IpoptEngine
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.global_minimum import AtLeaderVector, search_globally
from blsolvers.meter import Meter
from blsolvers.optimality import tie_margin
from blsolvers.problem import Follower
from blsolvers.program import Program
from blsolvers.settling import settle
from blsolvers.starts import promising_starts
from blsolvers.tasks import Effort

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


def solve_once(follower: Follower, x: Floats, start: Answer | None, meter: Meter) -> Answer:
    """One run of the engine, settled where the follower's derivatives allow."""
    answer = _settled(follower.program, x, follower.engine.solve(x, start, meter))
    if not follower.gives_hints or (answer.solved and not answer.is_rough):
        return answer
    second = diagnosed(follower.program, x, answer, meter)
    return _settled(follower.program, x, second) if second.solved and second is not answer else second


def _settled(program: Program | None, x: Floats, answer: Answer) -> Answer:
    if program is None or answer.reply is Reply.INFEASIBLE:
        return answer
    if not program.integer.any() and (settled := settle(program, x, answer)) is not None:
        # From far out on a ray, Newton's method may walk back to any stationary point.
        is_worse = answer.reply is Reply.UNBOUNDED and settled.objective > program.objective(x, answer.y)
        return answer if is_worse else settled
    if answer.solved and (violation := float(program.violations(x, answer.y).sum())):
        if (y := program.made_feasible(x, answer.y)) is None:
            return replace(answer, reply=Reply.FAILED, infeasibility=violation)
        answer = replace(answer, y=y, objective=program.objective(x, y))
    return replace(answer, is_rough=not program.integer.any())


def all_answers(
    follower: Follower,
    x: Floats,
    starts: Sequence[Answer],
    effort: Effort,
    rng: np.random.Generator,
    meter: Meter,
) -> list[Answer]:
    """What each run ended with. The first run is always made, the others while `meter` allows."""
    usable = [start for start in starts if start.solved]
    program = follower.program
    if effort > Effort.ONE_SOLVE and (quick := _without_ipopt(follower, x, usable, meter)):
        meter.count_run()
        return [quick]
    answers = [first := solve_once(follower, x, usable[0] if usable else None, meter)]
    doubtful = first.has_no_lead or first.is_rough or (effort > Effort.TRIAL and not first.solved)
    if effort > Effort.ONE_SOLVE and doubtful and usable and meter.runs_left > 0:
        answers.append(solve_once(follower, x, None, meter))
    if program is None:
        return answers
    if effort > Effort.ONE_SOLVE:
        answers += _continued(follower, program, x, answers[-1], meter)
    count = restarts(follower, effort) or int(effort > Effort.ONE_SOLVE and answers[-1].has_no_lead)
    is_open = follower.needs_restarts or all(answer.reply is Reply.FAILED for answer in answers)
    # Without an earlier answer, the restarts are also what finds the equally good ones.
    if effort is Effort.FINAL and is_open and _branch(follower, program, x, answers, meter) and usable:
        return answers
    for point in promising_starts(program, x, [start.y for start in usable], count, rng) if count else ():
        answers += _from_start(follower, program, x, point, meter)
    return answers


def _continued(follower: Follower, program: Program, x: Floats, answer: Answer, meter: Meter) -> list[Answer]:
    """Far from its start, Ipopt's scale no longer fits and it stops short. A new run scales afresh."""
    answers: list[Answer] = []
    before = program.initial
    while answer.solved and answer.is_rough and program.distance(before, answer.y) > _FAR:
        if len(answers) == CONTINUATIONS or meter.runs_left <= 0:
            break
        before, answer = answer.y, solve_once(follower, x, Answer(Reply.SOLVED, answer.y), meter)
        answers.append(answer)
    return answers


def _without_ipopt(follower: Follower, x: Floats, starts: Sequence[Answer], meter: Meter) -> Answer | None:
    """A small convex QP yields sooner to pivots from an earlier answer, or to a proof of infeasibility."""
    program = follower.program
    if program is None or not isinstance(follower.engine, IpoptEngine) or program.is_large:
        return None
    if not program.convex:
        return None
    if starts and program.quadratic and (answer := settle(program, x, starts[0], steps=_PIVOTS)) is not None:
        return answer
    if not program.violations(x, starts[0].y if starts else program.initial).any() or not program.quadratic:
        return None
    found, is_proved = least_violation(as_milp(program, x), meter)
    return Answer(Reply.INFEASIBLE, found.point, infeasibility=found.objective) if is_proved else None


def _branch(follower: Follower, program: Program, x: Floats, answers: list[Answer], meter: Meter) -> bool:
    """Adds what branch-and-bound finds to `answers`, and tells whether it has settled the matter."""
    if meter.runs_left < 2 or any(answer.reply in (Reply.INFEASIBLE, Reply.UNBOUNDED) for answer in answers):
        return False
    best = min((answer for answer in answers if answer.solved), key=lambda one: one.objective, default=None)
    found = search_globally(
        AtLeaderVector(program, x), program.initial if best is None else best.y, bool(best), meter
    )
    if found.is_infeasible:
        answers.append(replace(answers[0], reply=Reply.INFEASIBLE))
    for point in found.points if math.isinf(found.gap) else ():
        answers += _from_start(follower, program, x, point, meter)
    return found.is_finished


def _from_start(follower: Follower, program: Program, x: Floats, point: Floats, meter: Meter) -> list[Answer]:
    if meter.runs_left <= 0:
        return []
    reached = solve_once(follower, x, Answer(Reply.SOLVED, point), meter)
    return [reached, *_start_if_better(program, x, point, reached)]


def _start_if_better(program: Program, x: Floats, point: Floats, reached: Answer) -> list[Answer]:
    """Ipopt can climb out of a narrow basin. Its start then still refutes any worse answer."""
    objective = program.objective(x, point)
    if (
        not objective < (reached.objective if reached.solved else np.inf)
        or program.violations(x, point).any()
    ):
        return []
    start = Answer(Reply.FAILED, point, objective)
    return [start if program.integer.any() else settle(program, x, start) or start]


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
        return [
            min(
                answers,
                key=lambda answer: (answer.reply is Reply.FAILED, answer.has_no_lead, answer.infeasibility),
            )
        ]
    if program is None or len(answers) == 1:
        return solved[:1]
    best = solved[0]
    for answer in answers:
        # A failed run that stopped at a feasible and clearly better point shows that `best` is not.
        if answer.reply is Reply.FAILED and not program.violations(x, answer.y).any():
            margin = 1e4 * tie_margin(program, x, best, answer)
            if answer.objective < best.objective - margin:
                return [answer]
    tied = [best]
    for answer in solved[1:]:
        is_new = not any(same_answer(program, answer, other) for other in tied)
        if is_new and ties_with(program, x, answer, best):
            tied.append(answer)
    return tied


def same_answer(program: Program, first: Answer, second: Answer) -> bool:
    return program.distance(first.y, second.y) <= 1e-9 and np.allclose(
        first.duals, second.duals, rtol=1e-9, atol=0
    )


def ties_with(program: Program, x: Floats, answer: Answer, best: Answer) -> bool:
    return answer.objective <= best.objective + tie_margin(program, x, best, answer)
