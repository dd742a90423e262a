"""The bound that a programme has without complementarity and integrality."""

import math

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from blsolvers.backends.highs import Milp
from blsolvers.backends.ipopt import build_ipopt
from blsolvers.backends.ipopt_options import CONVEX_QP
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Budget, Floats, finite
from blsolvers.problem.compiled import as_casadi
from blsolvers.problem.quadratic import Quadratics
from blsolvers.reformulations.qpcc.linearisation import MixedProgram


def relaxed_bound(program: MixedProgram, budget: Budget) -> tuple[float, Floats | None]:
    """And a point that has it. A convex objective lies above its tangent, so Ipopt need not be trusted."""
    objective, near = program.leader.rows(np.arange(1)), np.zeros(program.integer.size)
    is_linear = bool(objective.is_linear[0])
    if not is_linear:
        if not _is_convex(objective.gradient[:, :-1]):
            return -math.inf, None
        near = _convex_minimum(program, objective, budget)
    costs = objective.gradient_at(near)
    found = solve_milp(Milp.linear(costs, program.matrix, program.bounds, np.ones(near.size)), budget)
    if not found.solved:
        return -math.inf, None
    return float(found.bound + objective.at(near)[0] - costs @ near), found.point if is_linear else near


def _is_convex(hessian: sparse.csr_array) -> bool:
    """By the pivots of its Cholesky factors."""
    curved = np.flatnonzero(abs(hessian).sum(axis=1))
    own = hessian[curved][:, curved]
    if not (own.diagonal() > 0).all():
        return False
    padded = (own + sparse.diags_array(1e-12 * own.diagonal())).tocsc()
    try:
        factors = splu(padded, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all())


def _convex_minimum(program: MixedProgram, objective: Quadratics, budget: Budget) -> Floats:
    point, (lower, upper, row_lower, row_upper) = ca.MX.sym("v", program.integer.size), program.bounds
    gradient = objective.gradient / abs(objective.gradient).max()
    f = ca.dot(point, as_casadi(gradient[:, :-1]) @ point / 2 + gradient[:, -1:].toarray())
    nlp = {"x": point, "f": f, "g": ca.densify(as_casadi(program.matrix) @ point)}
    ipopt = build_ipopt(nlp, {}, CONVEX_QP, budget.seconds_left())
    found = ipopt(lbx=lower, ubx=upper, lbg=row_lower, ubg=row_upper)
    budget.seconds_left()
    return finite(found["x"].full().ravel())
