"""The solvers' tolerances, each under one name and all relative, and the sizes that count as infinite.

The certificate has its own. So have the traffic kernels, whose cache would miss a change here.
"""

import math

EPSILON = 1e-15  # what is left of terms that cancel
ROUNDING = 1e-14  # the error of a sum, against its terms
NOISE = 1e-13  # the error of a value that a solver has computed
EQUALITY = 1e-12  # between two computed coefficients that count as equal
PRECISION = 1e-11  # a refined response is exact for variables moved by this much
TIE = 1e-10  # responses tie if moving x by this much could make them equally good
FEASIBILITY = 1e-9  # rows hold if they all do at one point this near
INTEGRALITY = 1e-6
SOLVER_TOLERANCE = 1e-6  # by which a point of Ipopt's or SCIP's may miss before it is refined
GAP = 1e-6  # between an objective and a bound that it meets
EXCUSE = 1e-7  # by which a better response must break a row, where the bound needs any margin
MARGIN = 1e-5  # by which a pessimistic leader stays off a tie
LEAST_SIZE = 1e-2  # of a variable's unit: the size that a value near 0 counts for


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
