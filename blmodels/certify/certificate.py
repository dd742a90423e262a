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
