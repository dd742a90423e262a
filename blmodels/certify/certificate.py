"""What a check found."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

from blmodels.display.summary import layout, number, sentence_lines, value_lines
from blmodels.display.text import listed

_SAME = 1e-6
_MOST_NAMED = 3  # of the followers that share a reason
_MOST_DUALS = 100  # that a summary chooses from; more are only counted


class Verdict(StrEnum):
    GLOBAL = "global"  # optimality is proved
    LOCAL = "local"  # no better response was found, but none is ruled out
    FAILED = "failed"


VERDICT_MEANING = {
    "global": "the follower's answer is proved optimal",
    "local": "no better answer for the follower was found",
    "failed": "this is no solution of the bi-level problem",
}

WORST_CASE_MEANING = "if the followers break their ties against the leader"


@dataclass(frozen=True)
class Residual:
    """How far one condition is from holding, and how far it may be."""

    name: str  # a Pyomo name; a bound is "NAME.lb" or "NAME.ub"
    kind: str  # feasibility, stationarity, dual sign, complementarity, conservation, ...
    value: float
    allowed: float

    @property
    def ok(self) -> bool:
        return bool(self.value <= self.allowed)


@dataclass(frozen=True)
class FollowerCheck:
    """The findings for one follower. Objectives and duals are in the user's own sense."""

    verdict: Verdict
    reasons: tuple[str, ...]  # sentences: why it failed, or what the verdict rests on
    objective: float = math.nan
    gap: float = math.nan  # how much better the follower could do, as far as was found
    residuals: tuple[Residual, ...] = ()
    duals: dict[str, float] = field(default_factory=dict)
    better_answer: dict[str, float] = field(default_factory=dict)
    relative_gap: float | None = None  # traffic only
    proved_gap: float = 0.0  # if a global verdict is SCIP's: no answer is better by more


@dataclass(frozen=True)
class TieCheck:
    """The findings on the followers' other best responses."""

    verdict: Verdict  # on the claim that none of them harms the leader
    reasons: tuple[str, ...]
    is_pessimistic: bool  # the certificate then rests on this too
    loss: float | None = None  # the most that they can cost the leader's objective, if that is proved


@dataclass(frozen=True, repr=False)
class Certificate:
    """Whether a point is bi-level feasible: the leader's constraints hold and every follower is optimal.

    It says nothing of whether the leader could do better.

    Attributes:
        objective: The leader's, at the point itself.
        worst_case: The leader's objective if the followers' ties went against it, or None if not known.
        followers: By name, each with its own `verdict`, `reasons`, `objective`, `gap`, `duals` and
            `residuals`.
        witness: The values of the point that the verdict rests on, where they differ from those checked.
    """

    objective: float
    leader_residuals: tuple[Residual, ...]
    leader_reasons: tuple[str, ...]  # empty unless something of the leader's fails
    followers: dict[str, FollowerCheck]
    witness: dict[str, float] = field(default_factory=dict)
    ties: TieCheck | None = None
    worst_case: float | None = None

    @property
    def _decisive_ties(self) -> list[TieCheck]:
        return [self.ties] if self.ties and self.ties.is_pessimistic else []

    @property
    def verdict(self) -> Verdict:
        """One of "global", "local" and "failed"."""
        verdicts = {check.verdict for check in self.followers.values()}
        verdicts |= {check.verdict for check in self._decisive_ties}
        if self.leader_reasons or Verdict.FAILED in verdicts:
            return Verdict.FAILED
        return Verdict.LOCAL if Verdict.LOCAL in verdicts else Verdict.GLOBAL

    @property
    def ok(self) -> bool:
        """Whether the verdict is other than "failed"."""
        return self.verdict is not Verdict.FAILED

    @property
    def gap(self) -> float:
        """The most that any follower was found to gain by another answer; NaN if one is infeasible."""
        gaps = [check.gap for check in self.followers.values()]
        return math.nan if any(map(math.isnan, gaps)) else max(gaps, default=math.nan)

    @property
    def residuals(self) -> tuple[Residual, ...]:
        """Each has a `name`, `kind`, `value`, `allowed` and `ok`.

        A constraint is allowed its rounding error, and what the move to the witness changes.
        """
        return (*self.leader_residuals, *(r for check in self.followers.values() for r in check.residuals))

    @property
    def duals(self) -> dict[str, float]:
        """At the witness, by constraint name. A bound with a dual is `NAME.lb` or `NAME.ub`."""
        return {name: dual for check in self.followers.values() for name, dual in check.duals.items()}

    @property
    def better_answer(self) -> dict[str, float]:
        """The values at which a follower does better, if that fails the check."""
        return {name: v for check in self.followers.values() for name, v in check.better_answer.items()}

    @property
    def reasons(self) -> tuple[str, ...]:
        """In words: why it failed, or what the verdict rests on."""
        prefix = "{}: " if len(self.followers) > 1 else ""
        return self._reasons_around(prefix.format(name) + reason for name, reason in self._follower_reasons)

    @property
    def _follower_reasons(self) -> list[tuple[str, str]]:
        """The names and reasons of the followers whose verdict is the certificate's."""
        verdict = self.verdict
        telling = {name: check for name, check in self.followers.items() if check.verdict is verdict}
        return [(name, reason) for name, check in telling.items() for reason in check.reasons]

    def _reasons_around(self, of_followers: Iterable[str]) -> tuple[str, ...]:
        of_ties = (reason for check in self._decisive_ties for reason in check.reasons)
        return (*self.leader_reasons, *of_followers, *of_ties)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Certificate(ok={self.ok}, verdict='{self.verdict}', gap={self.gap:.3g})"

    def __str__(self) -> str:
        lines = [
            ("ok", str(self.ok)),
            ("verdict", f"{self.verdict} ({VERDICT_MEANING[self.verdict]})"),
            *sentence_lines("reasons", brief_reasons(self)),
            ("objective", number(self.objective)),
        ]
        lines += worst_case_lines(self.objective, self.worst_case)
        if not math.isnan(self.gap):
            lines.append(("gap", f"{self.gap:.6g}"))
        lines += value_lines("better_answer", self.better_answer, 0)
        lines += value_lines("duals", self.duals, 0, len(self.duals) > _MOST_DUALS)
        worst = worst_residuals(self.residuals)
        lines += [("residuals", "the worst of each kind")] * bool(worst)
        for residual in worst:
            state = "ok" if residual.ok else "FAILS"
            text = f"{residual.value:.3g} at {residual.name} ({state}; allowed {residual.allowed:.2g})"
            lines.append((f"  {residual.kind}", text))
        return layout(lines)


def brief_reasons(certificate: Certificate) -> tuple[str, ...]:
    """A reason that several followers share is given once."""
    if len(certificate.followers) < 2:
        return certificate.reasons
    sharing = defaultdict(list)
    for name, reason in certificate._follower_reasons:
        sharing[reason].append(name)
    return certificate._reasons_around(
        f"{listed(names, _MOST_NAMED)}: {reason}" for reason, names in sharing.items()
    )


def ties_matter(objective: float | None, worst_case: float | None) -> bool:
    return not (objective is None or worst_case is None or math.isclose(worst_case, objective, rel_tol=_SAME))


def worst_case_lines(objective: float, worst_case: float | None) -> list[tuple[str, str]]:
    if worst_case is None or not ties_matter(objective, worst_case):
        return []
    return [("worst_case", f"{number(worst_case)} ({WORST_CASE_MEANING})")]


def worst_residuals(residuals: Iterable[Residual]) -> list[Residual]:
    by_kind: dict[str, list[Residual]] = {}
    for residual in residuals:
        by_kind.setdefault(residual.kind, []).append(residual)
    return [max(group, key=lambda residual: (not residual.ok, residual.value)) for group in by_kind.values()]


def verdict_content(certificate: Certificate) -> dict[str, Any]:
    verdict = {"ok": certificate.ok, "verdict": str(certificate.verdict)}
    return verdict | {"gap": certificate.gap, "reasons": certificate.reasons}


def residual_records(residuals: Iterable[Residual]) -> list[dict[str, Any]]:
    return [asdict(residual) | {"ok": residual.ok} for residual in residuals]


def failing(residuals: Iterable[Residual]) -> list[Residual]:
    """The worst first."""
    return sorted((one for one in residuals if not one.ok), key=lambda one: -one.value)
