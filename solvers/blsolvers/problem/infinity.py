"""The one rule for numbers at or near a solver's infinity."""

import math

INFINITY = 1e20  # HiGHS and SCIP take this for infinite
VAST = 1e15  # beside this, rounding swallows ordinary numbers; SCIP calls it huge
_WITHIN_REACH = 1e6


def open_ended(lower: float, upper: float, reach: float = 0.0) -> tuple[float, float]:
    """The limits, without a vast one, which modellers write for "no bound".

    It is meant in earnest, and stays, if it is within a factor of a million of the other limit on its side of
    0, or of the `reach` of a row's terms, as with a big-M.
    """

    def opened(limit: float, other: float) -> float:
        return math.inf if limit >= VAST and limit > _WITHIN_REACH * max(other, reach) else limit

    return -opened(-lower, -upper), opened(upper, lower)
