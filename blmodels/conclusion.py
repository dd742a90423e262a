"""From a search's best points to a checked answer in the model."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from blmodels.binding import Binding
from blmodels.certify.certificate import Certificate
from blmodels.certify.model import TOLERANCE, certify
from blmodels.model.levels import Level
from blmodels.result import FollowerResult, Improvement, Result, Status
from blmodels.traffic.baselines import baselines
from blmodels.traffic.changes import read_programme
from blsolvers.engines.protocol import Reply
from blsolvers.interrupts import remembering_interrupts
from blsolvers.meter import Meter, OutOfTime
from blsolvers.run import Record, StoppedBy
from blsolvers.tasks import Outcome

_GRACE_SECONDS = 2.0  # for the check's re-solves, after the time limit or Ctrl-C


def conclude(
    binding: Binding, record: Record, method: str, seed: int, started: float, deadline: float
) -> Result:
    """Load the first of the search's best points that passes the check, or else the very best."""
    candidates = [outcome for outcome in record.shortlist if outcome.answers]
    # The paper's method stands or falls with its best point.
    candidates = candidates[:1] if method == "deblp" else candidates
    blank = _unchecked(binding, record, method, seed, time.monotonic() - started)
    return replace(_checked(binding, candidates, blank, deadline), seconds=time.monotonic() - started)


def _unchecked(binding: Binding, record: Record, method: str, seed: int, seconds: float) -> Result:
    sign = binding.levels.leader.sign
    notes = [note for follower in binding.followers for note in follower.notes(record.runs, seconds)]
    if record.worker_failure:
        notes.append(f"The workers failed, which ended the search: {record.worker_failure}")
    if record.met_no_limit:
        notes.append(
            "The problem is unbounded: "
            "at some point the leader can pick ever better values among a follower's "
            "duals or equally good answers. Bound each DualOf, and the followers' variables."
        )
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


def _checked(binding: Binding, candidates: Sequence[Outcome], blank: Result, deadline: float) -> Result:
    if not candidates:
        binding.clear()
        return blank
    is_hurried = blank.stopped_by is StoppedBy.INTERRUPT
    meter = Meter(deadline=max(time.monotonic(), 0 if is_hurried else deadline) + _GRACE_SECONDS)
    try:
        with remembering_interrupts():
            result = _first_that_passes(binding, candidates, blank, meter)
            return replace(result, baselines=_baselines(binding, meter))
    except KeyboardInterrupt:
        if is_hurried:
            raise
        return _checked(binding, candidates, replace(blank, stopped_by=StoppedBy.INTERRUPT), deadline)


def _first_that_passes(
    binding: Binding, candidates: Sequence[Outcome], blank: Result, meter: Meter
) -> Result:
    certificates = []
    for candidate in candidates:
        binding.load(candidate)
        certificates.append(certify(binding.levels, TOLERANCE, meter, binding.engine_name, binding.problem))
        if certificates[-1].ok:
            if len(certificates) > 1:
                refuted = certificates[0].objective
                note = f"A point with objective {refuted:.7g} failed the check, so this one stands."
                blank = replace(blank, notes=(*blank.notes, note))
            return _described(binding, certificates[-1], blank)
    binding.load(candidates[0])
    return _described(binding, certificates[0], blank)


def _described(binding: Binding, certificate: Certificate, blank: Result) -> Result:
    levels, followers = binding.levels, {}
    for level, follower in zip(levels.followers, binding.followers, strict=True):
        check = certificate.followers[level.block.name]
        if certificate.ok and not level.is_equilibrium:
            _keep_checked_duals(level, check.duals)
        variables = follower.variables if level.is_equilibrium else level.declared
        followers[level.block.name] = FollowerResult(check.objective, _values(variables), check.duals)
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
        leader=_values(levels.leader.declared),
        followers=followers,
        certificate=certificate,
        history=history,
    )


def _keep_checked_duals(level: Level, checked: dict[str, float]) -> None:
    """The model gets the duals that the check accepted, and none where it found that none exist."""
    duals = level.block._duals
    has_bound_duals = bool(duals) and not level.constraints
    if not checked and not has_bound_duals:
        duals.clear()
        return
    duals.update((constraint, checked[constraint.name]) for constraint in level.constraints)
    for variable in level.variables:
        duals[variable] = checked.get(f"{variable.name}.lb", 0.0) + checked.get(f"{variable.name}.ub", 0.0)


def _values(variables: Sequence[Any]) -> dict[str, float]:
    return {variable.name: pyo.value(variable) for variable in variables if variable.value is not None}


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
