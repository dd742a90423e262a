"""A follower's KKT conditions, as rows in its variables, the leader's and the multipliers."""

import numpy as np
from scipy import sparse

from blmodels.certify.evaluation import EPSILON
from blmodels.certify.kinks import kinks_near
from blmodels.certify.lagrangian import Lagrangian
from blmodels.certify.problem import SPARE, FollowerProblem
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.problem import Bounds, Floats, finite
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.rows import Box, Misses

_MOST_CANCELLING = 1e6  # times the gradient; given multipliers that cancel by more would drown it in rounding
_TIGHT_PRICE, _SLACK_PRICE = 1e-2, 30.0  # of a multiplier, against 1 for a follower's move


class KKTRows:
    """The unknowns are the problem's variables, the DualOf values, the kinks' variables and the multipliers.

    A row with a multiplier must be tight. Whole numbers are held.
    """

    def __init__(
        self, problem: FollowerProblem, values: Floats, box: Box, duals: Floats | None, bold: bool
    ) -> None:
        """`values` and `box` cover all variables in play. `duals` are a first guess, in the user's sense."""
        self.problem, count = problem, problem.places.size
        self.places = np.r_[problem.places, problem.price_places]
        kinks = kinks_near(problem, values[problem.places], box.part(problem.places), bold)
        self.lagrangian, self._apexes = Lagrangian(problem, kinks.apexes), kinks.apexes
        self._smooth = np.r_[np.arange(count), self.places.size + np.arange(kinks.values.size)]
        self._prices = slice(count, self.places.size)
        self._duals = slice(self.places.size + kinks.values.size, None)
        primal, primal_box = (
            np.r_[values[self.places], kinks.values],
            in_sequence([box.part(self.places), kinks.box]),
        )
        point, near = primal[self._smooth], primal_box.part(self._smooth)
        self.dual_box = self._multiplier_box(point, near)
        self.box = in_sequence([primal_box, self.dual_box])
        self.start = self.box.clip(np.r_[primal, self._first_multipliers(point, near.unit, duals)])

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The point and the multipliers, both of the smooth form."""
        return unknowns[self._smooth], unknowns[self._duals]

    def misses(self, unknowns: Floats) -> Misses:
        (point, duals), prices = self.split(unknowns), unknowns[self._prices]
        least, most, rounding = self.lagrangian.slacks(point)
        imbalance, allowed = self.lagrangian.imbalance(point, duals)
        off = self.price_rows(point) @ duals - prices if prices.size else prices
        radii = duals[[apex.radius for apex in self._apexes]]
        room = radii - [np.linalg.norm(duals[apex.entries]) for apex in self._apexes]
        parts = [
            Misses(np.where(duals < 0, most, least), np.where(duals > 0, least, most), rounding),
            Misses(-imbalance, -imbalance, allowed),
            Misses(-off, -off, SPARE * EPSILON * np.abs(prices)),
            Misses(room - np.inf, room, SPARE * EPSILON * radii),
        ]
        if self.problem.form.kinks:  # the user's own rows must hold too
            parts.append(self.problem.rows.misses(point[: self.problem.places.size]))
        return in_sequence(parts)

    def jacobian(self, unknowns: Floats) -> sparse.csr_array:
        problem, (point, duals), count = self.problem, self.split(unknowns), self.problem.places.size
        rows, moving = self.lagrangian.jacobian(point), sparse.diags_array(self.lagrangian.continuous * 1.0)
        primal = sparse.eye_array(self._duals.start, format="csr")
        smooth, cones = primal[self._smooth], sparse.lil_array((len(self._apexes), duals.size))
        for i, (entries, radius) in enumerate(self._apexes):
            cones[i, entries] = duals[entries] / (np.linalg.norm(duals[entries]) or 1.0)
            cones[i, radius] = -1.0
        blocks = [
            [rows @ smooth, None],
            [moving @ self.lagrangian.hessian(point, duals) @ smooth, -moving @ rows[:, problem.decided].T],
            [-primal[self._prices], self.price_rows(point)],
            [None, cones],
        ]
        if problem.form.kinks:
            blocks.append([problem.rows.jacobian(point[:count]) @ primal[:count], None])
        return sparse.block_array(blocks, format="csr")

    def price_rows(self, point: Floats) -> sparse.csr_array:
        """From the multipliers to the DualOf values."""
        (prices, rows), divisors = self.problem.priced_rows, self.lagrangian.divisors(point)
        return sparse.csr_array(
            (1 / divisors[rows], (prices, rows)), (len(self.problem.prices), divisors.size)
        )

    def _multiplier_box(self, point: Floats, box: Box) -> Box:
        """Only a row that can be tight within the box may have one."""
        lagrangian = self.lagrangian
        (least, most, rounding), jacobian = lagrangian.slacks(point), lagrangian.jacobian(point)
        jacobian.data = finite(jacobian.data)
        reach = 2 * (abs(jacobian) @ box.free_unit) + rounding
        own = jacobian[:, self.problem.decided[lagrangian.continuous]]
        matters = abs(own).sum(axis=1) > 0
        matters[self.problem.priced_rows[1]] = True
        lower = np.where(matters & (most <= reach), -np.inf, 0.0)
        upper = np.where(matters & (-least <= reach), np.inf, 0.0)
        balances = sparse.csr_array(own.T * (lower < upper))
        balances.eliminate_zeros()
        terms = lagrangian.derivatives(point).gradient_rounding[lagrangian.continuous] / EPSILON
        size, _ = typical_sizes(
            balances, Bounds(lower, upper, terms, terms), np.zeros(lower.size, dtype=bool)
        )
        prices = np.where(np.minimum(-least, most) <= rounding, _TIGHT_PRICE, _SLACK_PRICE)
        return Box(lower, upper, self.problem.point.tolerance * size, prices)

    def _first_multipliers(self, point: Floats, units: Floats, duals: Floats | None) -> Floats:
        """What the rows' duals leave unbalanced goes to the bounds."""
        lagrangian, box, count = self.lagrangian, self.dual_box, len(self.problem.form.rows)
        first, size = np.zeros(box.lower.size), units[self.problem.decided]
        if duals is None and count:
            return first
        if duals is not None:
            first[: duals.size] = finite(duals * lagrangian.divisors(point)[: duals.size])
        imbalance, rounding = lagrangian.imbalance(point, first := box.clip(first))
        largest, of_gradient = self.problem.largest, lagrangian.derivatives(point).gradient_rounding
        if (largest(rounding * size) > _MOST_CANCELLING * largest(of_gradient * size)).any():
            return 0 * first
        is_needed = (np.abs(imbalance) > rounding) & (box.price[count:] == _TIGHT_PRICE)
        first[count:] = np.where(is_needed, finite(imbalance), 0.0)
        return first
