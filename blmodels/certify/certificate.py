"""What a check found."""

import math
from dataclasses import dataclass, field
from enum import StrEnum


class Verdict(StrEnum):
    GLOBAL = "global"  # optimality is proved
    LOCAL = "local"  # no better answer was found, but none is ruled out
    FAILED = "failed"


@dataclass(frozen=True)
class Residual:
    """How far one condition is from holding, and how far it may be."""

    name: str  # a Pyomo name; a bound is "NAME.lb" or "NAME.ub"
    kind: str  # feasibility, stationarity, dual sign, complementarity, conservation, ...
    value: float
    allowed: float

    @property
    def ok(self) -> bool:
        return self.value <= self.allowed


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


@dataclass(frozen=True, repr=False)
class Certificate:
    """Whether a point is bi-level feasible: the leader's constraints hold and every follower is optimal.

    It says nothing of whether the leader could do better.
    """

    objective: float  # the leader's
    leader_residuals: tuple[Residual, ...]
    leader_reasons: tuple[str, ...]  # empty unless something of the leader's fails
    followers: dict[str, FollowerCheck]
    witness: dict[str, float] = field(default_factory=dict)  # its values, where they are not the point's

    @property
    def verdict(self) -> Verdict:
        verdicts = {check.verdict for check in self.followers.values()}
        if self.leader_reasons or Verdict.FAILED in verdicts:
            return Verdict.FAILED
        return Verdict.LOCAL if Verdict.LOCAL in verdicts else Verdict.GLOBAL

    @property
    def ok(self) -> bool:
        return self.verdict is not Verdict.FAILED

    @property
    def gap(self) -> float:
        """The most that any follower was found to gain by another answer; NaN if one is infeasible."""
        gaps = [check.gap for check in self.followers.values()]
        return math.nan if any(map(math.isnan, gaps)) else max(gaps, default=math.nan)

    @property
    def residuals(self) -> tuple[Residual, ...]:
        return (*self.leader_residuals, *(r for check in self.followers.values() for r in check.residuals))

    @property
    def duals(self) -> dict[str, float]:
        return {name: dual for check in self.followers.values() for name, dual in check.duals.items()}

    @property
    def better_answer(self) -> dict[str, float]:
        return {name: v for check in self.followers.values() for name, v in check.better_answer.items()}

    @property
    def reasons(self) -> tuple[str, ...]:
        """In words: why it failed, or what the verdict rests on."""
        telling = {name: check for name, check in self.followers.items() if check.verdict is self.verdict}
        prefix = "{}: " if len(self.followers) > 1 else ""
        sentences = (
            prefix.format(name) + reason for name, check in telling.items() for reason in check.reasons
        )
        return (*self.leader_reasons, *sentences)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Certificate(ok={self.ok}, verdict='{self.verdict}', gap={self.gap:.3g})"

    def __str__(self) -> str:
        from blmodels.report.summary import certificate_summary

        return certificate_summary(self)
