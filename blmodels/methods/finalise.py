"""From a search's best points to a checked answer in the model."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core.base import VarData

from blmodels.certify.certificate import Certificate, FollowerCheck, Verdict
from blmodels.certify.joint import TOLERANCE
from blmodels.io.labels import values_by_name
from blmodels.methods.check import certify
from blmodels.methods.schedule import Schedule
from blmodels.model.rows import Row
from blmodels.result import FollowerResult, Improvement, Result, Status
from blmodels.translate.kind import Bilevel, FollowerKind
from blmodels.translate.levels import clear
from blmodels.translate.translation import Translation
from blsolvers.lower_level.ties.margin import Margin
from blsolvers.lower_level.traffic.least_charges import without_idle_charges
from blsolvers.problem import Budget, OutOfTime, Response, Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.game import Game
from blsolvers.problem.infinity import INFINITY
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.problem.tasks import Evaluate, Outcome
from blsolvers.runtime.evaluator import Evaluator
from blsolvers.runtime.state import Record

_LEAST_CHECK_SECONDS = 1.0

_OFF_A_TIE = (
    "The best value is only approached: just beyond this point a follower has a tie, and could break it "
    "against the leader. This point keeps a small margin from there."
)
_VAST_LIMIT = (
    "An objective has no limit but for limits like that of {}, {:g}, which are so large that they count as "
    "none. So nothing is proved. If they are meant, write the model in larger units."
)
_ONE_EQUILIBRIUM = "It has only one equilibrium."
_SEVERAL_EQUILIBRIA = "If it has several equilibria, this is the leader's best of those that were found."


def vast_limit_in_play(levels: Bilevel, record: Record) -> Row | None:
    """A limit that was left out though solvers would heed it, if the run met an objective without limit."""
    if not (record.met_no_limit or record.statuses[Termination.UNBOUNDED]):
        return None
    rows = (row for level in levels.all for row in level.vast_limits)
    return next((row for row in rows if min(map(abs, row[2:])) < INFINITY), None)


@dataclass(frozen=True)
class Finaliser:
    translation: Translation
    schedule: Schedule
    falls_back: bool
    threads: int = 1

    def result(self, record: Record, method: str, seed: int) -> Result:
        """Load the first of the search's best points that passes the check, or else the very best."""
        candidates = [outcome for outcome in record.shortlist if outcome.responses]
        blank = self._unchecked(record, method, seed)
        result = blank
        if record.limitless is not None and not vast_limit_in_play(self._levels, record):
            result = self._without_limit(record.limitless, blank)
        if result.status is not Status.UNBOUNDED:
            result = self._checked(candidates, result, record.first)
        return replace(result, seconds=self.schedule.elapsed)

    @property
    def _levels(self) -> Bilevel:
        return self.translation.levels

    @property
    def _engines(self) -> Iterator[tuple[FollowerKind, str]]:
        names = (follower.engine.name for follower in self.translation.problem.followers)
        return zip(self._levels.followers, names, strict=True)

    @property
    def _is_only_equilibrium(self) -> bool:
        """Its prices may still be many."""
        problem = self.translation.problem
        return isinstance(problem, Game) and problem.joint.has_one_equilibrium and not self._levels.prices

    def _unchecked(self, record: Record, method: str, seed: int) -> Result:
        sign, seconds = self._levels.leader.sign, self.schedule.elapsed
        notes = [note for one, engine in self._engines for note in one.notes(engine, record.runs, seconds)]
        if isinstance(problem := self.translation.problem, Game):
            others = _ONE_EQUILIBRIUM if problem.joint.has_one_equilibrium else _SEVERAL_EQUILIBRIA
            notes.append(f"The {len(problem.followers)} followers were solved as a Nash game. {others}")
        if vast := vast_limit_in_play(self._levels, record):
            notes.append(_VAST_LIMIT.format(vast.owner.name, min(vast[2:], key=abs)))
        if record.worker_failure:
            notes.append(f"The workers failed, which ended the search: {record.worker_failure}")
        if record.left_journal:
            notes.append("The search took another course than the checkpoint's, whose best points were kept.")
        return Result(
            Status.NOT_FOUND,
            stopped_by=record.stopped_by,
            follower_solves=record.runs,
            seconds=seconds,
            seed=seed,
            method=method,
            engine=self.translation.engine_name,
            ties=self.translation.problem.ties,
            history=tuple(Improvement(runs, sign * objective) for runs, objective in record.history),
            unanswered={
                str(status): n for status, n in record.statuses.items() if status is not Termination.SOLVED
            },
            notes=tuple(notes),
        )

    def _checked(self, candidates: Sequence[Outcome], blank: Result, first: Outcome | None) -> Result:
        if not candidates:
            clear(self._levels)
            return blank
        is_hurried = blank.stopped_by is StoppedBy.INTERRUPT
        budget = replace(self.schedule.for_checking(is_hurried), threads=self.threads)
        try:
            with remembering_interrupts():
                leading, notes = self._off_ties(candidates[0], budget)
                leading = leading or self._charging_least(candidates[0], budget)
                result = self._first_that_passes([*leading, *candidates], blank, budget)
                result = replace(result, notes=(*result.notes, *notes)) if result.ok else result
                return replace(result, baselines=self._baselines(first, budget))
        except KeyboardInterrupt:
            if is_hurried:
                raise
            return self._checked(candidates, replace(blank, stopped_by=StoppedBy.INTERRUPT), first)

    def _off_ties(self, best: Outcome, budget: Budget) -> tuple[list[Outcome], list[str]]:
        """For a pessimistic leader: a safer point if the best is too near a tie, and a note if it is near."""
        problem, safest, is_approaching = self.translation.problem, best, False
        if problem.is_pessimistic and problem.programs:
            halfway = (time.monotonic() + budget.deadline) / 2  # the rest is for the check
            clearance = Margin(problem, Evaluator(problem).run, replace(budget, deadline=halfway))
            with suppress(OutOfTime):
                is_approaching = clearance.is_approaching(best)
                safest = clearance.safest(best) if is_approaching else best
        return [safest] * (safest is not best), [_OFF_A_TIE] * is_approaching

    def _charging_least(self, best: Outcome, budget: Budget) -> list[Outcome]:
        """A point that is as good and charges the followers less, if there is one."""
        if not (self.falls_back and best.x.size and (problem := self.translation.problem).work):
            return []
        least = without_idle_charges(problem, best, Evaluator(problem).run, budget)
        return [] if least is best else [least]

    def _baselines(self, first: Outcome | None, budget: Budget) -> dict[str, float]:
        figures: dict[str, float] = {}
        each = zip(self._levels.followers, self.translation.problem.followers, strict=True)
        for i, (level, follower) in enumerate(each):
            figures |= level.baselines(
                self._levels, follower.engine, budget, (first.x, first.responses[i]) if first else None
            )
        return figures

    def _first_that_passes(self, candidates: Sequence[Outcome], blank: Result, budget: Budget) -> Result:
        """A point where a follower does better gets that follower's true answer, and competes again."""
        # A checkpoint's point is worth its check even if there was no time at all.
        end = max(self.schedule.end, time.monotonic() + _LEAST_CHECK_SECONDS)
        waiting, mended, first = list(candidates), set(), None
        while waiting and (first is None or (self.falls_back and time.monotonic() < budget.deadline)):
            certificate = self._certificate(candidate := waiting.pop(0), budget, end)
            if certificate.ok:
                if first is not None:
                    failed = f"A point with objective {first.objective:.7g} failed the check"
                    blank = replace(blank, notes=(*blank.notes, f"{failed}, so this one stands."))
                return self._described(certificate, blank)
            first = certificate if first is None else first
            if self.falls_back and certificate.better_answer and candidate.x.tobytes() not in mended:
                mended.add(candidate.x.tobytes())
                if (again := self._with_better_answers(candidate, certificate, budget)) is not None:
                    waiting.insert(sum(other.objective < again.objective for other in waiting), again)
        assert first is not None
        self.translation.load(candidates[0])
        return self._described(first, blank)

    def _certificate(self, candidate: Outcome, budget: Budget, end: float) -> Certificate:
        self.translation.load(candidate)
        levels = self._levels
        numeric = dict(zip(levels.followers, self.translation.problem.followers, strict=True))
        try:
            return certify(
                levels, numeric.__getitem__, TOLERANCE, budget, end, self.translation.problem.is_pessimistic
            )
        except OutOfTime:
            reason = "The time limit left no room for the check. The point is loaded: call bl.check(model)."
            followers = {level.name: FollowerCheck(Verdict.FAILED, ()) for level in levels.followers}
            return Certificate(levels.leader.sign * candidate.objective, (), (reason,), followers)

    def _with_better_answers(
        self, refuted: Outcome, certificate: Certificate, budget: Budget
    ) -> Outcome | None:
        responses = []
        for level, response in zip(self._levels.followers, refuted.responses, strict=True):
            better = list(certificate.followers[level.name].better_answer.values())
            responses.append(
                Response(Termination.SOLVED, np.r_[better, response.y[len(better) :]]) if better else response
            )
        with suppress(OutOfTime):
            task = Evaluate(refuted.x, (tuple(responses),), defend=True)
            outcome = Evaluator(self.translation.problem).run(task, budget)
            return outcome if outcome.feasible else None
        return None

    def _described(self, certificate: Certificate, blank: Result) -> Result:
        levels, followers, objective = self._levels, {}, certificate.objective

        def values(variables: Sequence[VarData]) -> dict[str, float]:
            return values_by_name({levels.name(one): one for one in variables if one.value is not None})

        for level in levels.followers:
            check = certificate.followers[level.name]
            if certificate.ok:
                level.keep_duals(levels, check)
            followers[level.name] = FollowerResult(check.objective, values(level.reported), check.duals)
        if certificate.ok and not levels.prices:
            levels.publish_duals()
        # Improvements beyond the reported answer did not survive the check.
        sign, margin = levels.leader.sign, 1e-9 * abs(objective) + 1e-12
        ties = certificate.ties
        warnings = (
            ties.reasons[:1] if ties and not ties.is_pessimistic and ties.verdict is Verdict.FAILED else ()
        )
        return replace(
            blank,
            status=Status.FEASIBLE if certificate.ok else Status.UNVERIFIED,
            objective=objective,
            leader=values(levels.leader.declared),
            price_names=frozenset(map(levels.name, levels.prices)),
            followers=followers,
            certificate=certificate,
            worst_case=objective if certificate.ok and self._is_only_equilibrium else certificate.worst_case,
            notes=(*blank.notes, *warnings, *levels.notes_on_signs()),
            history=tuple(step for step in blank.history if sign * (step.objective - objective) >= -margin),
        )

    def _without_limit(self, far: Outcome, blank: Result) -> Result:
        """The check must prove the followers' answers at the ray's own point, or the ray shows nothing."""
        advice = "Bound the variables, and any DualOf, that the objective uses."
        verdict, end = Verdict.FAILED, max(self.schedule.end, time.monotonic() + _LEAST_CHECK_SECONDS)
        if far.responses:
            with suppress(KeyboardInterrupt), remembering_interrupts():
                verdict = self._certificate(far, self.schedule.for_checking(False), end).verdict
        if verdict is not Verdict.GLOBAL:
            return replace(blank, notes=(*blank.notes, f"The problem appears to be unbounded. {advice}"))
        clear(self._levels)
        ray = "the objective improves without slowing along a ray of feasible points"
        note = f"The problem is unbounded: {ray}. {advice}"
        return replace(blank, status=Status.UNBOUNDED, notes=(*blank.notes, note))
