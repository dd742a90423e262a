"""The followers dualised: a leader who opposes them then maximises over the flips and their duals together.

A condition's dual may differ from 0 only in its own state, which takes a limit on that dual.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blsolvers.backends.highs import Milp
from blsolvers.backends.tightening import implied_bounds, row_ranges
from blsolvers.problem import Bounds, Floats
from blsolvers.problem.arrays import maxima
from blsolvers.problem.compiled import entry_rows, with_entries
from blsolvers.reformulations.switches.form import Switched
from blsolvers.reformulations.switches.switched_lp import Mode, SwitchedLp


class Dualised:
    """Each bound of a target has a dual of at least 0. Those of the conditions come first."""

    def __init__(self, form: Switched) -> None:
        self._form, lp = form, form.followers
        self.constant = float(form.constant - lp.constants[0])
        switch, target, least, most = lp.conditions
        held, plain = [], []
        for sign, ends, always in ((1, least, lp.lower), (-1, most, lp.upper)):
            pair, state = np.nonzero(sign * ends[:, : Mode.BOTH] > sign * always[target, None])
            held.append((target[pair], np.full(pair.size, sign), ends[pair, state], switch[pair], state))
            bounded = np.flatnonzero(np.isfinite(always))
            plain.append((bounded, np.full(bounded.size, sign), always[bounded]))
        self._target, self._sign, self._end = map(np.concatenate, zip(*held, *plain, strict=False))
        *_, self._switch, self._state = map(np.concatenate, zip(*held, strict=True))

    def derived_limits(self) -> Floats:
        """Every choice that has a response has optimal duals within them. Infinite where none is known."""
        least, most = _dual_ranges(self._form.followers)
        limits = np.maximum(np.where(self._sign > 0, most[self._target], -least[self._target]), 0.0)
        return limits[: self._switch.size]

    def usual_limits(self) -> Floats:
        """The costs, as they spread from row to row. That is a guess."""
        matrix, of_columns = abs(self._form.followers.matrix), np.abs(self._form.followers.objectives[0])
        row, column, of_rows = entry_rows(matrix), matrix.indices, np.zeros(matrix.shape[0])
        while (
            (spread := maxima(row, of_columns[column] / matrix.data, of_rows.size)) * (of_rows == 0)
        ).any():
            of_rows = np.where(of_rows > 0, of_rows, spread)
            reached = maxima(column, of_rows[row] * matrix.data, of_columns.size)
            of_columns = np.where(of_columns > 0, of_columns, reached)
        return np.r_[of_columns, of_rows][self._target[: self._switch.size]]

    def milp(self, limits: Floats) -> Milp:
        """In the flips and then the duals. Its objective is the leader's, less `constant`."""
        form, count, held = self._form, self._target.size, np.arange(limits.size)
        lp, choices, flips = form.followers, form.choices, form.places.size
        normals = sparse.vstack([sparse.eye_array(lp.matrix.shape[1]), lp.matrix], format="csr")
        balance = (sparse.diags_array(1.0 * self._sign) @ normals[self._target]).T
        on_flips = sparse.csr_array(
            (limits * (1 - 2 * self._state), (held, self._switch)), (limits.size, flips)
        )
        blocks = [
            [None, balance],
            [on_flips, sparse.eye_array(limits.size, count)],
            [sparse.csr_array(choices.uses.T), None],
        ]
        row_upper = np.r_[lp.objectives[0], limits * (1 - self._state), choices.limits]
        row_lower = np.r_[lp.objectives[0], np.full(limits.size + choices.limits.size, -np.inf)]
        upper = np.r_[choices.is_free, limits, np.full(count - limits.size, np.inf)]
        bounds = Bounds(np.zeros(upper.size), upper, row_lower, row_upper)
        costs = np.r_[form.prices, -self._sign * self._end]
        return Milp(costs, sparse.block_array(blocks, format="csr"), bounds, np.arange(upper.size) < flips)


def _dual_ranges(lp: SwitchedLp) -> tuple[Floats, Floats]:
    """Of each target's dual, which is positive at a lower bound: by their signs, and by unimodularity."""
    lower, upper = lp.ends(np.full(lp.switches, Mode.BOTH))
    least, most = np.where(np.isfinite(upper), -np.inf, 0.0), np.where(np.isfinite(lower), np.inf, 0.0)
    costs, count, by_column = lp.objectives[0], lp.matrix.shape[1], lp.matrix.T.tocsr()
    bounds = Bounds(least[count:], most[count:], costs - most[:count], costs - least[:count])
    of_rows = implied_bounds(Milp.linear(np.zeros(lp.matrix.shape[0]), by_column, bounds))
    low, high = row_ranges(by_column, *of_rows)
    least, most = np.r_[costs - high, of_rows[0]], np.r_[costs - low, of_rows[1]]
    matrix, units = lp.matrix, lp.units
    written = with_entries(matrix, matrix.data * units[count + entry_rows(matrix)] / units[matrix.indices])
    if not (_is_network(written) or _is_network(written.T.tocsr())):
        return least, most
    # A basic dual is then a sum of costs with signs, over a basis and one more column.
    reach = np.sort(np.abs(costs / units[:count]))[-1 - matrix.shape[0] :].sum() * units
    return np.maximum(least, -reach), np.minimum(most, reach)


def _is_network(matrix: sparse.csr_array) -> bool:
    """Whether the columns' signs can be set so that each row has at most one 1, one -1 and nothing else."""
    counts, size = np.diff(matrix.indptr), matrix.shape[1]
    if counts.max(initial=0) > 2 or (np.abs(matrix.data) != 1).any():
        return False
    first = matrix.indptr[:-1][counts == 2]
    one, other, is_same = (
        matrix.indices[first],
        matrix.indices[first + 1],
        matrix.data[first] == matrix.data[first + 1],
    )
    # Each column stands twice, once for each sign.
    ends = (np.r_[one, one + size], np.r_[other + size * is_same, other + size * ~is_same])
    labels = connected_components(sparse.coo_array((np.ones(2 * one.size), ends), (2 * size, 2 * size)))[1]
    return bool((labels[:size] != labels[size:]).all())
