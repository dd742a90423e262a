"""A bound on the leader's objective, put into a checked result."""

import math
from dataclasses import replace

from blmodels.result import Result, Status
from blsolvers.problem.tasks import DualBound

_ONLY_APPROACHED = (
    "The best value is only approached, and may not be attained: at the bound, the leader's continuous "
    "values just admit a better answer of an integer follower. This point keeps a small margin from there."
)
_OPTIMISTIC_BOUND = (
    "The bound is the optimistic leader's. It holds for a pessimistic one too, who may be unable to reach it."
)


def with_bound(result: Result, bound: DualBound, sign: float) -> Result:
    """Only the checked objective has a gap, and a bound that it beats is dropped."""
    if not math.isfinite(bound.value) or result.status is Status.UNBOUNDED:
        return result
    if not result.ok or result.objective is None:
        return replace(result, bound=sign * bound.value + 0.0)
    if bound.is_refuted_by(objective := sign * result.objective):
        return result
    notes = (*result.notes, _ONLY_APPROACHED) if bound.is_approached else result.notes
    if result.ties == "pessimistic" and bound.gap_to(objective):
        notes = (*notes, _OPTIMISTIC_BOUND)
    return replace(
        result, bound=sign * min(bound.value, objective) + 0.0, gap=bound.gap_to(objective), notes=notes
    )
