"""The bilevel-free sets that a follower's better responses give."""

import numpy as np
from scipy import sparse

from blsolvers.exact.branch_and_cut.free_sets import FreeSet, Functions
from blsolvers.problem import Floats
from blsolvers.problem.arrays import in_sequence, selected
from blsolvers.problem.tolerances import FEASIBILITY, PRECISION
from blsolvers.reformulations.high_point import Form, LinearFollower

_LARGEST_POLICY = 1_000_000  # entries of its linear system
_CLEAR_GAIN = 1e-3  # of a move, since the conditions of its set hold only to a tolerance


class Improvements:
    def __init__(self, form: Form, follower: LinearFollower, functions: Functions) -> None:
        """The follower has some cost."""
        self._form, self._follower, self._functions = form, follower, functions
        columns, (lower, upper) = follower.columns, form.relaxation.bounds[:2]
        self._box = np.array([lower, upper])
        own = sparse.eye_array(lower.size, format="csr")[columns]
        rows = sparse.vstack([follower.rows, own, -own], format="csr")
        limits = np.r_[follower.limits, upper[columns], -lower[columns]]
        kept = np.flatnonzero(np.isfinite(limits))
        self._rows, self._limits = rows[kept], limits[kept]  # with its bounds
        self._activities = functions.register(self._rows)
        self._linked = np.flatnonzero(np.diff(follower.given.indptr))
        self._given = functions.register(follower.given[self._linked])
        self._gain = functions.register(sparse.csr_array(-follower.costs[None, :]))

    def of_move(self, point: Floats, responded: Floats) -> FreeSet | None:
        """Where the follower can make the same move, which only the rows that it uses up can stop."""
        costs, move = self._follower.costs, responded - point
        sizes = np.where(self._form.relaxation.integer, abs(move), np.maximum(abs(point), 1.0) * (move != 0))
        if -costs @ move <= _CLEAR_GAIN * abs(costs) @ sizes:
            return None
        stops = (used := self._rows @ move) > PRECISION * (abs(self._rows) @ abs(move))
        return self._functions.at_most(selected(self._activities, stops), (self._limits - used)[stops])

    def of_unit_moves(self) -> list[FreeSet]:
        follower, by_column = self._follower, self._rows[:, self._follower.columns].tocsc()
        costs, sets = follower.costs[follower.columns], []
        for j in np.flatnonzero(self._form.relaxation.integer[follower.columns] & (costs != 0)).tolist():
            entries = slice(*by_column.indptr[j : j + 2])
            rows, used = by_column.indices[entries], -np.sign(costs[j]) * by_column.data[entries]
            rows, used = rows[used > 0], used[used > 0]
            sets.append(self._functions.at_most(selected(self._activities, rows), self._limits[rows] - used))
        return sets

    def of_response(self, point: Floats) -> FreeSet:
        """Where the follower's response in `point` is feasible, and better. The latter condition is last."""
        follower, functions = self._follower, self._functions
        sensitivity = self._sensitivity(point)
        if sensitivity is None:
            given = (follower.given @ point)[self._linked]
            room = np.maximum((follower.limits - follower.rows @ point)[self._linked], 0.0)
            feasible = functions.at_most(self._given, given + room)
            better = functions.below(self._gain, np.array([-follower.costs @ point]))
        else:
            feasible, better = self._of_policy(point, sensitivity)
        is_open = functions.tops(self._box)[feasible.function] > feasible.last
        return in_sequence([selected(feasible, is_open), better])

    def _sensitivity(self, point: Floats) -> sparse.csr_array | None:
        """The response's Jacobian in the continuous linking variables, if it stays on its active rows.

        If it stood still, it would refute only its nearest neighbours.
        """
        follower, continuous = self._follower, ~self._form.relaxation.integer
        moved = follower.linking[continuous[follower.linking]]
        is_inside = np.minimum(point - self._box[0], self._box[1] - point) > FEASIBILITY
        basic = follower.columns[(continuous & is_inside)[follower.columns]]
        room = follower.limits - follower.rows @ point
        terms = np.maximum(abs(follower.rows) @ np.abs(point), 1.0)
        active = follower.rows[np.flatnonzero(room <= FEASIBILITY * terms)]
        size = active.shape[0] * (basic.size + moved.size)
        if not (moved.size and basic.size and 0 < size <= _LARGEST_POLICY):
            return None
        sensitivity = np.linalg.lstsq(active[:, basic].toarray(), -active[:, moved].toarray())[0]
        row, column = np.nonzero(np.abs(sensitivity) > PRECISION)
        if not row.size:
            return None
        entries = sensitivity[row, column], (basic[row], moved[column])
        return sparse.csr_array(entries, (point.size, point.size))

    def _of_policy(self, point: Floats, sensitivity: sparse.csr_array) -> tuple[FreeSet, FreeSet]:
        follower, functions = self._follower, self._functions
        leaders = sparse.diags_array((np.arange(point.size) < self._form.leaders) * 1.0)
        rows = _without_noise(self._rows, sparse.csr_array(leaders + sensitivity))
        room = np.maximum(self._limits - self._rows @ point, 0.0)
        kept = np.flatnonzero(np.diff(rows.indptr))
        feasible = functions.at_most(functions.register(rows[kept]), (rows @ point + room)[kept])
        costs = sparse.csr_array(follower.costs[None, :])
        gain = _without_noise(costs, sensitivity - sparse.eye_array(point.size))
        return feasible, functions.below(functions.register(gain), gain @ point)


def _without_noise(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Their product, with 0 where its terms cancel."""
    product = left @ right
    product = sparse.csr_array(product.multiply(abs(product) > PRECISION * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    return product
