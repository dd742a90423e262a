"""Local refinement on the single-level form, with every proposal confirmed by solving the followers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.embedding import RIVAL_SLOTS, Rival
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.meter import Meter
from blsolvers.problem import Problem
from blsolvers.settling import confirm
from blsolvers.single_level import Point, Setting, SingleLevel
from blsolvers.tasks import Outcome, Polish, Try, rank
from blsolvers.tolerance import sizes

Respond = Callable[[Try, Meter], Outcome]


def polish(
    problem: Problem, single_level: SingleLevel, task: Polish, respond: Respond, meter: Meter
) -> Outcome:
    rng, followers = np.random.default_rng(task.seed), len(problem.followers)
    start = _starting_point(problem, task)
    held = problem.integer & (not task.roam)
    box = (np.where(held, task.x, side) for side in task.window or (problem.lower, problem.upper))
    setting = single_level.setting(start, *box)
    setting = replace(setting, penalty=10 ** (rng.uniform(-1.5, 1) if task.roam else rng.uniform(1, 3)))
    outcomes: list[Outcome] = []
    for _ in range(RIVAL_SLOTS + 1):
        if meter.runs_left <= followers:
            break
        converged, proposal = _propose(problem, single_level, start, setting, meter)
        before = min(outcomes, key=rank, default=None)
        is_confirmed = False
        for x in _roundings(problem, proposal.x):
            if meter.runs_left >= followers and not is_confirmed:
                starts = (proposal.answers, *task.starts)
                outcomes.append(
                    respond(Try(x, starts, task.effort, int(rng.integers(2**32)), defend=True), meter)
                )
                is_confirmed = _keeps_promise(problem, proposal, outcomes[-1], setting)
        if is_confirmed:
            # A rival on a constraint is only followed to first order, and may have held the leader back.
            has_gained = (
                before is None
                or not before.feasible
                or _exceeds(before.objective, outcomes[-1].objective, setting)
            )
            if not (has_gained and any(rival.answer.duals.any() for rival in setting.rivals)):
                break
            start = Point(outcomes[-1].x, outcomes[-1].answers)
            setting = replace(setting, rivals=_followed(problem, setting.rivals, start.x))
        elif converged and (rivals := _rivals(problem, proposal, outcomes[-1])):
            setting = replace(setting, rivals=[*setting.rivals, *rivals])
        else:
            break
    return min(outcomes, key=rank) if outcomes else respond(Try(task.x, task.starts, defend=True), meter)


def _exceeds(objective: float, other: float, setting: Setting) -> bool:
    return not (objective - other) < 1e-7 * setting.leader_scales[0]


def _keeps_promise(problem: Problem, proposal: Point, outcome: Outcome, setting: Setting) -> bool:
    promised = problem.leader.evaluate(proposal.x, problem.shown(proposal.answers))[0]
    return outcome.feasible and not _exceeds(outcome.objective, promised, setting)


def _followed(problem: Problem, rivals: Sequence[Rival], x: Floats) -> list[Rival]:
    """The rivals as they are at x."""
    followed = []
    for rival in rivals:
        program = problem.followers[rival.follower].program
        assert program is not None
        if (answer := confirm(program, x, rival.answer)) is not None:
            followed.append(Rival(rival.follower, x, answer))
    return followed


def _starting_point(problem: Problem, task: Polish) -> Point:
    answers = []
    for i, follower in enumerate(problem.followers):
        assert follower.program is not None
        answer = task.starts[0][i] if task.starts else None
        if answer is None or answer.reply is Reply.UNBOUNDED or not np.isfinite(answer.y).all():
            answer = Answer(Reply.FAILED, follower.program.initial)
        answers.append(answer)
    return Point(task.x, tuple(answers))


def _propose(
    problem: Problem, single_level: SingleLevel, start: Point, setting: Setting, meter: Meter
) -> tuple[bool, Point]:
    def can_continue() -> bool:
        return meter.runs_left > len(problem.followers)

    converged, point = single_level.solve(start, setting, meter)
    if not np.isfinite(point.x).all():
        return False, start
    whole = np.where(problem.integer, np.round(point.x), point.x)
    if not np.array_equal(whole, point.x):
        point = Point(whole, point.answers)
        lower, upper = (np.where(problem.integer, whole, side) for side in (setting.lower, setting.upper))
        setting = replace(setting, lower=lower, upper=upper)
        if can_continue():
            converged, point = single_level.solve(point, setting, meter)
    for _ in range(2):
        if converged and single_level.mismatch(point, setting) > 1e-4 and can_continue():
            setting = replace(setting, penalty=100 * setting.penalty)
            converged, point = single_level.solve(point, setting, meter)
    if converged and single_level.mismatch(point, setting) > 1e-9 and can_continue():
        exact, on_branch = single_level.solve(point, replace(setting, fix_branch=True, penalty=0.0), meter)
        point = on_branch if exact else point
    return converged, point


def _roundings(problem: Problem, x: Floats) -> Iterator[Floats]:
    """x with near-round numbers made round, then as it is, then rounded more boldly.

    Ties and single feasible points often sit exactly on a bound or at 0, which Ipopt only approaches.
    """
    size = sizes(x, problem.lower, problem.upper)
    unit = 10.0 ** (2 - np.floor(np.log10(size)))
    seen: list[Floats] = []
    for reach in (1e-8, 0.0, 1e-4):
        rounded = x
        for target in (np.round(x * unit) / unit, problem.lower, problem.upper):
            rounded = np.where(np.abs(x - target) <= reach * size, target, rounded)
        rounded = np.clip(rounded, problem.lower, problem.upper) + 0.0
        if not any(np.array_equal(rounded, other) for other in seen):
            seen.append(rounded)
            yield rounded


def _rivals(problem: Problem, proposal: Point, outcome: Outcome) -> list[Rival]:
    """The answers that followers gave instead of the proposed ones, where their conditions allow both."""
    return [
        Rival(i, outcome.x, answer)
        for i, (follower, answer) in enumerate(zip(problem.followers, outcome.answers, strict=True))
        if (program := follower.program) is not None
        and program.has_rival_optima
        and answer.solved
        and answer.objective < proposal.answers[i].objective
        and program.distance(answer.y, proposal.answers[i].y) > 1e-3
    ]
