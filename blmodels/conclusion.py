"""From a search's best points to a checked answer in the model."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from blmodels.binding import Binding
from blmodels.certify.certificate import Certificate, FollowerCheck, Verdict
from blmodels.certify.model import TOLERANCE, certify
from blmodels.model.levels import Level, Levels
from blmodels.result import FollowerResult, Improvement, Result, Status
from blmodels.schedule import Schedule
from blmodels.traffic.baselines import baselines
from blmodels.traffic.changes import read_programme
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.evaluator import Evaluator
from blsolvers.interrupts import remembering_interrupts
from blsolvers.meter import Meter, OutOfTime
from blsolvers.run import Record, StoppedBy
from blsolvers.tasks import Outcome, Try

_LEAST_CHECK_SECONDS = 1.0


def not_started(levels: Levels, method: str, engine: str, seed: int, seconds: float) -> Result:
    """The time was up before the model was translated."""
    for variable in (
        *(v for level in (levels.leader, *levels.followers) for v in level.variables),
        *levels.prices,
    ):
        variable.set_value(None)
    for level in levels.followers:
        level.block._duals.clear()
    notes = ("The time limit passed while the model was being translated.",)
    return Result(Status.NOT_FOUND, StoppedBy.TIME_LIMIT, 0, seconds, seed, method, engine, notes=notes)


def conclude(binding: Binding, record: Record, method: str, seed: int, schedule: Schedule) -> Result:
    """Load the first of the search's best points that passes the check, or else the very best."""
    candidates = [outcome for outcome in record.shortlist if outcome.answers]
    blank = _unchecked(binding, record, method, seed, schedule.elapsed)
    result = _checked(binding, candidates, blank, schedule)
    if record.met_no_limit and result.ok:
        result = _without_limit(binding, result, blank)
    return replace(result, seconds=schedule.elapsed)


def _without_limit(binding: Binding, checked: Result, blank: Result) -> Result:
    """The followers' answers on the way out count as optimal only if their kind of answer was proved so."""
    advice = "Bound the variables, and any DualOf, that the objective uses."
    if checked.certificate is None or checked.certificate.verdict is not Verdict.GLOBAL:
        return replace(checked, notes=(*checked.notes, f"The problem appears to be unbounded. {advice}"))
    binding.clear()
    note = "The problem is unbounded: the objective improves without slowing along a ray of feasible points."
    return replace(blank, status=Status.UNBOUNDED, notes=(*blank.notes, f"{note} {advice}"))


def _unchecked(binding: Binding, record: Record, method: str, seed: int, seconds: float) -> Result:
    sign = binding.levels.leader.sign
    notes = [note for follower in binding.followers for note in follower.notes(record.runs, seconds)]
    if record.worker_failure:
        notes.append(f"The workers failed, which ended the search: {record.worker_failure}")
    if record.left_journal:
        notes.append("The search took another course than the checkpoint's, whose best points were kept.")
    ran_its_course = method == "deblp" and record.stopped_by is StoppedBy.CONVERGED  # it has no test to meet
    return Result(
        Status.NOT_FOUND,
        StoppedBy.MAX_SOLVES if ran_its_course else record.stopped_by,
        record.runs,
        seconds,
        seed,
        method,
        binding.engine_name,
        history=tuple(Improvement(runs, sign * objective) for runs, objective in record.history),
        unanswered={str(reply): n for reply, n in record.replies.items() if reply is not Reply.SOLVED},
        notes=tuple(notes),
    )


def _checked(binding: Binding, candidates: Sequence[Outcome], blank: Result, schedule: Schedule) -> Result:
    if not candidates:
        binding.clear()
        return blank
    is_hurried = blank.stopped_by is StoppedBy.INTERRUPT
    meter = schedule.for_checking(is_hurried)
    # A checkpoint's point is worth its check even if there was no time at all.
    end = max(schedule.end, time.monotonic() + _LEAST_CHECK_SECONDS)
    try:
        with remembering_interrupts():
            result = _first_that_passes(binding, candidates, blank, meter, end)
            return replace(result, baselines=_baselines(binding, meter))
    except KeyboardInterrupt:
        if is_hurried:
            raise
        return _checked(binding, candidates, replace(blank, stopped_by=StoppedBy.INTERRUPT), schedule)


def _first_that_passes(
    binding: Binding, candidates: Sequence[Outcome], blank: Result, meter: Meter, end: float
) -> Result:
    """A point where a follower does better gets that follower's true answer, and competes again."""
    waiting, mended, first = list(candidates), set(), None
    while waiting and (first is None or time.monotonic() < meter.deadline):
        binding.load(candidate := waiting.pop(0))
        try:
            certificate = certify(binding.levels, TOLERANCE, meter, binding.engine_name, binding.problem, end)
        except OutOfTime:
            certificate = _unfinished(binding.levels, candidate)
        if certificate.ok:
            if first is not None:
                note = f"A point with objective {first.objective:.7g} failed the check, so this one stands."
                blank = replace(blank, notes=(*blank.notes, note))
            return _described(binding, certificate, blank)
        first = certificate if first is None else first
        if blank.method == "deblp":  # the paper's method stands or falls with its best point
            break
        if certificate.better_answer and candidate.x.tobytes() not in mended:
            mended.add(candidate.x.tobytes())
            if (again := _with_better_answers(binding, candidate, certificate, meter)) is not None:
                waiting.insert(sum(other.objective < again.objective for other in waiting), again)
    assert first is not None
    binding.load(candidates[0])
    return _described(binding, first, blank)


def _unfinished(levels: Levels, candidate: Outcome) -> Certificate:
    reason = "The time limit left no room for the check. The point is loaded: call bl.check(model)."
    followers = {level.block.name: FollowerCheck(Verdict.FAILED, ()) for level in levels.followers}
    return Certificate(levels.leader.sign * candidate.objective, (), (reason,), followers)


def _with_better_answers(
    binding: Binding, refuted: Outcome, certificate: Certificate, meter: Meter
) -> Outcome | None:
    answers = []
    for level, answer in zip(binding.levels.followers, refuted.answers, strict=True):
        better = list(certificate.followers[level.block.name].better_answer.values())
        answers.append(Answer(Reply.SOLVED, np.r_[better, answer.y[len(better) :]]) if better else answer)
    with suppress(OutOfTime):
        outcome = Evaluator(binding.problem).run(Try(refuted.x, (tuple(answers),), defend=True), meter)
        return outcome if outcome.feasible else None
    return None


def _described(binding: Binding, certificate: Certificate, blank: Result) -> Result:
    levels, followers = binding.levels, {}
    for level, follower in zip(levels.followers, binding.followers, strict=True):
        check = certificate.followers[level.block.name]
        if certificate.ok and not level.is_equilibrium:
            _keep_checked_duals(levels, level, check.duals)
        variables = follower.variables if level.is_equilibrium else level.declared
        followers[level.block.name] = FollowerResult(check.objective, _values(levels, variables), check.duals)
    if certificate.ok and not levels.prices:
        binding.publish_duals()
    sign = levels.leader.sign if levels.leader.objectives else 1.0
    # Improvements beyond the reported answer did not survive the check.
    margin = 1e-9 * abs(certificate.objective)
    history = tuple(
        step for step in blank.history if sign * (step.objective - certificate.objective) >= -margin - 1e-12
    )
    return replace(
        blank,
        status=Status.FEASIBLE if certificate.ok else Status.UNVERIFIED,
        objective=certificate.objective,
        leader=_values(levels, levels.leader.declared),
        followers=followers,
        certificate=certificate,
        history=history,
    )


def _keep_checked_duals(levels: Levels, level: Level, checked: dict[str, float]) -> None:
    """The model gets the duals that the check accepted, and none where it found that none exist."""
    duals = level.block._duals
    has_bound_duals = bool(duals) and not level.constraints
    if not checked and not has_bound_duals:
        duals.clear()
        return
    duals.update((one, checked[name]) for one in level.constraints if (name := levels.name(one)) in checked)
    for variable in level.variables:
        duals[variable] = sum(checked.get(f"{levels.name(variable)}.{side}", 0.0) for side in ("lb", "ub"))


def _values(levels: Levels, variables: Sequence[Any]) -> dict[str, float]:
    return {
        levels.name(variable): pyo.value(variable) for variable in variables if variable.value is not None
    }


def _baselines(binding: Binding, meter: Meter) -> dict[str, float]:
    """Total travel times that a toll or capacity design is measured against."""
    pairs = zip(binding.levels.followers, binding.followers, strict=True)
    roads = [(level.block, follower.engine.name) for level, follower in pairs if level.is_equilibrium]
    if len(roads) != 1 or not binding.levels.leader.variables:
        return {}
    block, engine = roads[0]
    if read_programme(block).changes:  # the baselines would describe another follower
        return {}
    try:
        found = baselines(block, engine, meter)
    except OutOfTime:
        return {}
    times = {"total_time": float(pyo.value(block.total_time)), "do_nothing": found.total_time}
    if (best := found.system_optimum_time) is not None:
        times["system_optimum"] = best
        if found.total_time - best > 1e-8 * best:
            times["gap_won"] = (found.total_time - times["total_time"]) / (found.total_time - best)
    return times
