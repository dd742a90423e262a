"""The one rule for numbers at or near a solver's infinity."""

import math

INFINITY = 1e20  # HiGHS and SCIP take this for infinite
VAST = 1e15  # beside this, rounding swallows ordinary numbers; SCIP calls it huge
LOOSE = 1e8  # a bound this large holds, but may stand for none, so it sets no unit if other numbers do
_WITHIN_REACH = 1e3


def open_ended(lower: float, upper: float, reach: float = 0.0) -> tuple[float, float]:
    """The limits, without a vast one, which modellers write for "no bound".

    It is meant in earnest, and stays, if it is less than a thousand times the other limit, or the `reach` of
    the numbers around it, as with a big-M or a variable in tiny units.
    """

    def opened(limit: float, other: float) -> float:
        return math.inf if limit >= VAST and limit > _WITHIN_REACH * max(other, reach) else limit

    return -opened(-lower, -upper), opened(upper, lower)
