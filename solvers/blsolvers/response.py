"""One follower's best answers to one leader vector."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.meter import Meter
from blsolvers.optimality import tie_margin
from blsolvers.problem import Follower
from blsolvers.program import Program
from blsolvers.settling import settle
from blsolvers.starts import promising_starts
from blsolvers.tasks import Effort


def restarts(follower: Follower, effort: Effort) -> int:
    """How many starts are tried besides the warm one."""
    if not follower.needs_restarts or effort is Effort.ONE_SOLVE:
        return 0
    if effort is Effort.TRIAL:
        return 1
    return min(4 + 3 * follower.size, 20) * (3 if effort is Effort.FINAL else 1)


def solve_once(follower: Follower, x: Floats, start: Answer | None, meter: Meter) -> Answer:
    """One run of the engine, settled where the follower's derivatives allow."""
    answer = follower.engine.solve(x, start, meter)
    program = follower.program
    if program is None or answer.reply in (Reply.INFEASIBLE, Reply.UNBOUNDED):
        return answer
    if not program.integer.any() and (settled := settle(program, x, answer)) is not None:
        return settled
    if answer.solved and (violation := float(program.violations(x, answer.y).sum())):
        return replace(answer, reply=Reply.INFEASIBLE, infeasibility=violation)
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
    answers = [solve_once(follower, x, usable[0] if usable else None, meter)]
    program = follower.program
    doubtful = (
        answers[0].reply is Reply.FAILED
        or answers[0].is_rough
        or (effort > Effort.TRIAL and not answers[0].solved)
    )
    if effort > Effort.ONE_SOLVE and doubtful and usable and meter.runs_left > 0:
        answers.append(solve_once(follower, x, None, meter))
    count = restarts(follower, effort) or int(effort > Effort.ONE_SOLVE and answers[-1].reply is Reply.FAILED)
    if program is None or count == 0:
        return answers
    for point in promising_starts(program, x, [start.y for start in usable], count, rng):
        if meter.runs_left <= 0:
            break
        answers.append(solve_once(follower, x, Answer(Reply.SOLVED, point), meter))
        answers += _start_if_better(program, x, point, answers[-1])
    return answers


def _start_if_better(program: Program, x: Floats, point: Floats, reached: Answer) -> list[Answer]:
    """Ipopt can climb out of a narrow basin. Its start then still refutes any worse answer."""
    objective = float(program.derivatives(x, point).objective[0])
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
        if answer.reply is Reply.UNBOUNDED and (program is None or not program.convex or not solved):
            return [answer]
    if not solved:
        return [min(answers, key=lambda answer: (answer.reply is Reply.FAILED, answer.infeasibility))]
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
