"""From a search's best points to a checked answer in the model."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.core.base import VarData

from blmodels.certify.certificate import Certificate, Verdict
from blmodels.certify.joint import TOLERANCE
from blmodels.io.labels import values_by_name
from blmodels.methods.check import certify
from blmodels.methods.schedule import Schedule
from blmodels.result import FollowerResult, Result, Status
from blmodels.translate.kind import Bilevel
from blmodels.translate.levels import clear
from blmodels.translate.translation import Translation
from blsolvers.problem import Budget, Evaluate, Floats, LowerLevel, Outcome, OutOfTime, Response, Termination
from blsolvers.problem.budget import StoppedBy
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.runtime.state import SolveState

_LEAST_CHECK_SECONDS = 1.0

_OFF_A_TIE = (
    "The best value is only approached: just beyond this point a follower has a tie, and could break it "
    "against the leader. This point keeps a small margin from there."
)


@dataclass
class Finaliser:
    translation: Translation
    lower: LowerLevel
    schedule: Schedule
    falls_back: bool  # on other points, if the best fails the check
    threads: int = 1
    # The better responses that the check has found, by follower.
    rivals: list[tuple[int, Floats]] = field(default_factory=list)
    passed: Outcome | None = None  # the point of the result, if that is ok

    def result(self, state: SolveState, blank: Result) -> Result:
        """Load the first of the search's best points that passes the check, or else the very best."""
        result = blank if state.ray is None else self._without_limit(state.ray, blank)
        if result.status is Status.UNBOUNDED:
            return result
        return self._checked(
            [outcome for outcome in state.shortlist if outcome.responses], result, state.baseline
        )

    @property
    def _levels(self) -> Bilevel:
        return self.translation.levels

    def _checked(self, candidates: Sequence[Outcome], blank: Result, first: Outcome | None) -> Result:
        if not candidates:
            clear(self._levels)
            return blank
        is_hurried = blank.stopped_by is StoppedBy.INTERRUPT
        budget = replace(self.schedule.for_checking(is_hurried), threads=self.threads)
        try:
            with remembering_interrupts():
                halfway = replace(budget, deadline=(time.monotonic() + budget.deadline) / 2)
                best, is_approached = self.lower.off_ties(candidates[0], halfway)
                best = self.lower.simplest(best, budget) if self.falls_back else best
                result = self._first_that_passes(list(dict.fromkeys([best, *candidates])), blank, budget)
                result = replace(result, notes=(*result.notes, *[_OFF_A_TIE] * (is_approached and result.ok)))
                return replace(result, baselines=self._baselines(first, budget))
        except KeyboardInterrupt:
            if is_hurried:
                raise
            return self._checked(candidates, replace(blank, stopped_by=StoppedBy.INTERRUPT), first)

    def _baselines(self, first: Outcome | None, budget: Budget) -> dict[str, float]:
        figures: dict[str, float] = {}
        each = zip(self._levels.followers, self.translation.problem.followers, strict=True)
        for i, (level, follower) in enumerate(each):
            figures |= level.baselines(
                self._levels,
                follower.engine,
                budget,
                (first.x, first.responses[i]) if first and first.responded and first.responses else None,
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
                self.passed = candidate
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
        numeric = dict(zip(self._levels.followers, self.translation.problem.followers, strict=True))
        return certify(self._levels, numeric.__getitem__, TOLERANCE, budget, end, self.lower.is_pessimistic)

    def _with_better_answers(
        self, refuted: Outcome, certificate: Certificate, budget: Budget
    ) -> Outcome | None:
        responses = []
        for level, response in zip(self._levels.followers, refuted.responses, strict=True):
            better = list(certificate.followers[level.name].better_answer.values())
            responses.append(
                Response(Termination.SOLVED, np.r_[better, response.y[len(better) :]]) if better else response
            )
        self.rivals.extend((i, new.y) for i, new in enumerate(responses) if new is not refuted.responses[i])
        with suppress(OutOfTime):
            task = Evaluate(refuted.x, (tuple(responses),), defend=True)
            outcome = task.carry_out(self.lower, budget)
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
        ties, is_unique = certificate.ties, self.lower.has_one_response and not levels.prices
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
            worst_case=objective if certificate.ok and is_unique else certificate.worst_case,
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
