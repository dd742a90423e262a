"""The followers dualised: a leader who opposes them then maximises over the flips and their duals together.

A condition's dual may differ from 0 only in its own state, which takes a limit on that dual.
"""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import largest_entries
from blsolvers.problem import Bounds, Floats
from blsolvers.problem.arrays import power_of_two
from blsolvers.reformulations.switches.dual_limits import dual_ranges, usual_duals
from blsolvers.reformulations.switches.form import Switched
from blsolvers.reformulations.switches.switched_lp import Mode

_LARGEST_LIMIT = 1e4  # times a dual's usual size; SCIP is not to be trusted with more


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

        usual, count = usual_duals(lp)[self._target], self._switch.size
        self._units, self.usual_limits = power_of_two(usual), usual[:count]
        low, high = (ends[self._target] for ends in dual_ranges(lp))
        limits = np.maximum(np.where(self._sign > 0, high, -low), 0.0)[:count]
        self.derived_limits = np.where(limits <= _LARGEST_LIMIT * self._units[:count], limits, np.inf)

    def milp(self, limits: Floats) -> Milp:
        """In the flips and then the duals, scaled. Its objective is the leader's, less `constant`."""
        form, count, held = self._form, self._target.size, np.arange(limits.size)
        lp, choices, flips = form.followers, form.choices, form.places.size
        normals = sparse.vstack([sparse.eye_array(lp.matrix.shape[1]), lp.matrix], format="csr")
        balance = (sparse.diags_array(1.0 * self._sign) @ normals[self._target]).T
        gates = sparse.csr_array((limits * (1 - 2 * self._state), (held, self._switch)), (held.size, flips))
        budgets = sparse.csr_array(choices.uses.T)
        matrix = sparse.block_array(
            [[None, balance], [gates, sparse.eye_array(held.size, count)], [budgets, None]]
        )
        row_upper = np.r_[lp.objectives[0], limits * (1 - self._state), choices.limits]
        row_lower = np.r_[lp.objectives[0], np.full(held.size + choices.limits.size, -np.inf)]
        upper = np.r_[choices.is_free, limits, np.full(count - held.size, np.inf)]
        costs, units = np.r_[form.prices, -self._sign * self._end], np.r_[np.ones(flips), self._units]

        row_units = largest_entries(matrix := sparse.csr_array(matrix), units)
        scaled = sparse.csr_array(sparse.diags_array(1 / row_units) @ matrix @ sparse.diags_array(units))
        bounds = Bounds(np.zeros(upper.size), upper / units, row_lower / row_units, row_upper / row_units)
        return Milp(costs * units, scaled, bounds, np.arange(upper.size) < flips)
