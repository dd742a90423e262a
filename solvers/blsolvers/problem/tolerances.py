"""The solvers' tolerances, each under one name. All are relative.

The certificate has its own. So have the traffic kernels, whose cache would miss a change here.
"""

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
MARGIN = 1e-5  # by which a pessimistic leader stays off a tie
LEAST_SIZE = 1e-2  # of a variable's unit: the size that a value near 0 counts for
