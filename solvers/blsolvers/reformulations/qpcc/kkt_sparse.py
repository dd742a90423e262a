"""The KKT conditions of a linear or quadratic model, written as sparse matrices and scaled."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.problem import Bounds, Floats, Problem, finite
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.quadratic import Quadratics, row_products
from blsolvers.reformulations.kkt_layout import KKTLayout
from blsolvers.reformulations.qpcc.form import LEADER, Blocks, Columns, Pairs, Qpcc, Rows


def sparse_kkt(layout: KKTLayout) -> Qpcc:
    """Its rows are the followers', then stationarity, then the leader's linear ones."""
    problem, duals = layout.problem, layout.duals
    coefficients, programs, leaders = problem.coefficients, problem.programs, problem.lower.size
    assert coefficients is not None and coefficients.leader is not None
    primal = leaders + sum(program.lower.size for program in programs)
    size, count = primal + duals.row.size, coefficients.rows.shape[0]
    ys, dual_columns = np.arange(leaders, primal), np.arange(primal, size)
    row_duals = sparse.csr_array((duals.sign, (duals.row, dual_columns)), (count + ys.size, size))
    meanings = _meanings(problem, row_duals)
    rows = _with_small_big_ms(problem, coefficients.rows.substituted(meanings).affine)
    identity = sparse.eye_array(size + 1, format="csr")
    bodies = sparse.vstack([rows, identity[ys]], format="csr")
    gradient = coefficients.objectives.substituted(meanings).gradient[ys]
    stationarity = gradient[:, :-1] - bodies[:, ys].T @ row_duals

    limits = np.r_[-np.inf, problem.leader.row_lower], np.r_[np.inf, problem.leader.row_upper]
    leader = coefficients.leader.substituted(meanings)
    used = leader.monomials.first
    is_row = leader.is_linear & (np.arange(leader.shape[0]) > 0)
    linear, kept = np.flatnonzero(is_row), np.flatnonzero(~is_row)
    matrix = sparse.vstack([rows[:, :-1], stationarity, leader.linear[linear]], format="csr")
    matrix.eliminate_zeros()
    constant = np.r_[_constants(rows), _constants(gradient), leader.constant[linear]]
    free = np.full(duals.row.size, np.inf)
    bounds = Bounds(
        np.concatenate(
            [problem.lower, *(one.lower for one in programs), np.where(duals.is_equation, -free, 0.0)]
        ),
        np.concatenate([problem.upper, *(one.upper for one in programs), free]),
        np.concatenate([*(one.row_lower for one in programs), 0.0 * ys, limits[0][linear]]) - constant,
        np.concatenate([*(one.row_upper for one in programs), 0.0 * ys, limits[1][linear]]) - constant,
    )

    own = stationarity.tocoo()
    members = np.r_[own.row, ys - leaders], np.r_[own.col, ys] - leaders
    blocks, label = linked(size - leaders, [members])
    block = np.r_[np.full(leaders, LEADER), label]
    row_block = np.full(count + ys.size, LEADER)
    row_block[duals.row] = block[dual_columns]
    row_block = np.r_[row_block[:count], block[ys], np.full(linear.size, LEADER)]

    # By stationarity, the products of duals and slacks add up to y @ gradient + duals @ (rows but for y).
    but_for_y = (bodies @ sparse.diags_array(1.0 - np.isin(np.arange(size + 1), ys))).tocsr()[duals.row]
    constants = identity[np.full(duals.row.size, size)] * duals.limit[:, None]
    but_for_y = (but_for_y - constants) * duals.sign[:, None]
    terms = row_products(identity[leaders:size], sparse.vstack([gradient, but_for_y], format="csr"))
    gaps = Quadratics.of([terms._replace(row=label[terms.row])], (blocks, size))

    integer = np.r_[problem.integer, np.zeros(size - leaders, dtype=bool)]
    unit, row_unit = typical_sizes(matrix, bounds, integer)
    body = np.where(duals.row < count, duals.row, matrix.shape[0] + leaders + duals.row - count)
    body_unit, scaling = np.r_[row_unit, unit][body], sparse.diags_array(unit, format="csr")
    limit = duals.limit - np.r_[constant, np.zeros(size)][body]
    matrix.data *= unit[matrix.indices] / row_unit[entry_rows(matrix)]
    return Qpcc(
        Columns(
            bounds.lower / unit,
            bounds.upper / unit,
            integer,
            unit,
            block,
            np.arange(size) >= primal,
            np.arange(size),
        ),
        Rows(
            bounds.row_lower / row_unit,
            bounds.row_upper / row_unit,
            row_block,
            np.r_[np.full(count, -1), ys, np.full(linear.size, -1)],
        ),
        matrix,
        Pairs(
            dual_columns, duals.is_equation, body, duals.sign, limit / body_unit, unit[primal:] * body_unit
        ),
        leader.rows(kept).substituted(scaling),
        (limits[0][kept[1:]], limits[1][kept[1:]]),
        gaps.substituted(scaling),
        Blocks(np.isin(np.arange(blocks), block[used[used >= primal]]), np.zeros(blocks)),
    )


def _with_small_big_ms(problem: Problem, rows: sparse.csr_array) -> sparse.csr_array:
    """The followers' rows, with their constants last. The feasible responses and their duals stay the same.

    A big-M would reappear in its row's slack and in strong duality, where SCIP loses points to it.
    """
    if not problem.integer.any():
        return rows
    own = (one.bounds for one in problem.programs)
    lower, upper, least, most = in_sequence([Bounds(problem.lower, problem.upper, *np.empty((2, 0))), *own])
    matrix, constant = rows[:, : lower.size], _constants(rows)
    integer = np.r_[problem.integer, np.zeros(lower.size - problem.lower.size, dtype=bool)]
    given = Milp(
        np.zeros(lower.size), matrix, Bounds(lower, upper, least - constant, most - constant), integer
    )
    tamed = with_small_big_ms(given)
    shifted = finite(most) - finite(tamed.bounds.row_upper) + finite(least) - finite(tamed.bounds.row_lower)
    constant = np.where(abs(tamed.matrix - matrix).sum(axis=1) > 0, shifted, constant)
    return sparse.hstack(
        [tamed.matrix, rows[:, lower.size : -1], sparse.csr_array(constant[:, None])], format="csr"
    )


def _constants(affine: sparse.csr_array) -> Floats:
    return affine[:, -1:].toarray().ravel()


def _meanings(problem: Problem, row_duals: sparse.csr_array) -> sparse.csr_array:
    """x and z, in terms of the columns."""
    size = row_duals.shape[1]
    first_y, first_row, places = problem.lower.size, size, [np.arange(problem.lower.size)]
    for follower, program in zip(problem.followers, problem.programs, strict=True):
        places += [first_y + np.arange(follower.size), first_row + np.arange(follower.shown_duals)]
        first_y, first_row = first_y + follower.size, first_row + program.row_lower.size
    return sparse.vstack([sparse.eye_array(size), row_duals], format="csr")[np.concatenate(places)]
