"""The KKT conditions of a linear or quadratic model, written as sparse matrices and scaled."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.problem import Bounds, Flags, Floats, Ints, Problem, Program, finite
from blsolvers.problem.arrays import in_sequence, rounded
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.components import linked
from blsolvers.problem.quadratic import Quadratics, row_products
from blsolvers.problem.response import Response, Responses, Termination
from blsolvers.reformulations.kkt import KKTConditions
from blsolvers.reformulations.qpcc.form import LEADER, Blocks, Columns, Pairs, Qpcc, Rows
from blsolvers.reformulations.reformulation import Proposal


class Duals(NamedTuple):
    """Each follower's equations' and then its pairs'. All their rows count first, and then bounds."""

    row: Ints
    sign: Floats
    limit: Floats
    is_equation: Flags


class KKTLayout:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._programs = problem, problem.programs
        self._sizes = [program.lower.size for program in self._programs]
        self._rows = [program.row_lower.size for program in self._programs]

    @cached_property
    def duals(self) -> Duals:
        each, first_row, first_bound = [], 0, sum(self._rows)
        for program, rows, size in zip(self._programs, self._rows, self._sizes, strict=True):
            kkt = KKTConditions(program)
            place = np.r_[first_row : first_row + rows, first_bound : first_bound + size]
            values = program.limits[0][kkt.equations]
            each.append(Duals(place[kkt.equations], np.ones(values.size), values, kkt.equations >= 0))
            each.append(Duals(place[kkt.paired], kkt.sign, kkt.limit, kkt.paired < 0))
            first_row, first_bound = first_row + rows, first_bound + size
        return in_sequence(each)

    def values(self, x: Floats, responses: Responses) -> Floats:
        each = list(zip(map(Program.all_duals, self._programs, responses), self._rows, strict=True))
        of_rows = np.concatenate([*(own[:rows] for own, rows in each), *(own[rows:] for own, rows in each)])
        duals = of_rows[self.duals.row] * self.duals.sign
        duals = np.where(self.duals.is_equation, duals, np.maximum(duals, 0.0))
        return np.concatenate([x, *(response.y for response in responses), duals])

    def proposal(self, values: Floats) -> Proposal:
        problem, counts = self.problem, self._rows + self._sizes
        x, *ys, duals = np.split(values + 0.0, np.cumsum([problem.lower.size, *self._sizes]))
        x = rounded(x, problem.integer, problem.lower, problem.upper)
        by_row = np.bincount(self.duals.row, duals * self.duals.sign, sum(counts)) + 0.0
        each = np.split(by_row, np.cumsum(counts))
        responses = (
            Response(Termination.SOLVED, y, program.objective(x, y), of_rows, of_bounds)
            for program, y, of_rows, of_bounds in zip(self._programs, ys, each, each[len(ys) :], strict=False)
        )
        return Proposal(x, tuple(responses))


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
    own = in_sequence(program.bounds for program in programs)
    bounds = Bounds(
        np.r_[problem.lower, own.lower, np.where(duals.is_equation, -free, 0.0)],
        np.r_[problem.upper, own.upper, free],
        np.r_[own.row_lower, 0.0 * ys, limits[0][linear]] - constant,
        np.r_[own.row_upper, 0.0 * ys, limits[1][linear]] - constant,
    )

    entries = stationarity.tocoo()
    members = np.r_[entries.row, ys - leaders], np.r_[entries.col, ys] - leaders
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
    place, stationary_in = np.arange(size), np.r_[np.full(count, -1), ys, np.full(linear.size, -1)]
    worth = unit[primal:] * body_unit
    return Qpcc(
        Columns(bounds.lower / unit, bounds.upper / unit, integer, unit, block, place >= primal, place),
        Rows(bounds.row_lower / row_unit, bounds.row_upper / row_unit, row_block, stationary_in),
        matrix,
        Pairs(dual_columns, duals.is_equation, body, duals.sign, limit / body_unit, worth),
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
    bounds = Bounds(lower, upper, least - constant, most - constant)
    tamed = with_small_big_ms(Milp(np.zeros(lower.size), matrix, bounds, integer))
    shifted = finite(most) - finite(tamed.bounds.row_upper) + finite(least) - finite(tamed.bounds.row_lower)
    constant = np.where(abs(tamed.matrix - matrix).sum(axis=1) > 0, shifted, constant)
    columns = [tamed.matrix, rows[:, lower.size : -1], sparse.csr_array(constant[:, None])]
    return sparse.hstack(columns, format="csr")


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
