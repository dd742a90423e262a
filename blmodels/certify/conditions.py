"""A follower's optimality (KKT) conditions, as rows in its variables, the leader's and the multipliers."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from blmodels.certify.evaluation import EPSILON, Evaluation
from blmodels.certify.problem import SPARE, FollowerProblem
from blsolvers.arrays import Flags, Floats, finite
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.nearby import Box, Misses, joined
from blsolvers.nlp import Bounds

_MOST_CANCELLING = 1e6  # times the gradient; given multipliers that cancel by more would drown it in rounding
_TIGHT_PRICE, _SLACK_PRICE = 1e-2, 30.0  # of a multiplier, against 1 for a follower's move


class Balance(NamedTuple):
    """The gradient of the Lagrangian, and what it is made of."""

    imbalance: Floats
    rounding: Floats
    gradient: Floats
    jacobian: sparse.csr_array


class Conditions:
    """The unknowns are the problem's variables, the DualOf values, the kinks' variables and the multipliers.

    The bounds follow the smooth form's rows. A row with a multiplier must be tight. Whole numbers are held.
    """

    def __init__(
        self, problem: FollowerProblem, values: Floats, box: Box, duals: Floats | None, bold: bool
    ) -> None:
        """`values` and `box` cover all variables in play. If `bold`, a norm that can reach 0 is taken to be 0."""
        self.problem = problem
        self._latest: tuple[Floats, Any] | None = None
        point, form = problem.point, problem.form
        self.places = np.r_[problem.places, point.places([price for _, price in self._priced])]
        count, added, decided = problem.places.size, len(form.variables), problem.decided
        self._smooth = np.r_[np.arange(count), self.places.size + np.arange(added)]
        self._duals = slice(self.places.size + added, None)
        shared, kinks = (
            box.part(self.places),
            self._kink_box(values[problem.places], box.part(problem.places), bold),
        )
        self._continuous = np.r_[~problem.integer, np.ones(added, dtype=bool)]
        own = problem.places[: problem.own]
        self._lower = np.r_[point.lower[own], np.where(self._is_apex, 0.0, -np.inf)]
        self._upper = np.r_[point.upper[own], np.full(added, np.inf)]
        self._size = np.r_[point.sizes(values[own], own), kinks.unit / point.tolerance]
        self._identity = sparse.eye_array(count + added, format="csr")[decided]
        primal, primal_box = np.r_[values[self.places], self._kink_values], joined([shared, kinks])
        multipliers = self._multiplier_box(primal[self._smooth], primal_box.part(self._smooth))
        self.box = joined([self._with_price_units(primal_box, primal, multipliers.unit), multipliers])
        self.start = self.box.clip(np.r_[primal, self._first_duals(primal[self._smooth], duals, multipliers)])

    def point_of(self, unknowns: Floats) -> Floats:
        """In the smooth form."""
        return unknowns[self._smooth]

    def duals_of(self, unknowns: Floats) -> Floats:
        return unknowns[self._duals]

    def slacks(self, point: Floats) -> Misses:
        """Of the rows and then the bounds."""
        rows, y = self.problem.smooth_rows.misses(point), point[self.problem.decided]
        return Misses(
            *map(
                np.concatenate,
                zip(rows, (self._lower - y, self._upper - y, EPSILON * np.abs(y)), strict=True),
            )
        )

    def balance(self, point: Floats, duals: Floats) -> Balance:
        gradient, own, jacobian, errors = self._slopes(point)
        used = duals != 0  # another row's slope may be undefined
        pulls = np.bincount(
            jacobian.indices,
            np.where(np.repeat(used, np.diff(jacobian.indptr)), jacobian.data, 0.0)
            * np.repeat(duals, np.diff(jacobian.indptr)),
            gradient.size,
        )
        return Balance(
            np.where(self._continuous, gradient - pulls, 0.0),
            own + errors @ np.abs(duals),
            gradient,
            jacobian,
        )

    def _slopes(self, point: Floats) -> tuple[Floats, Floats, sparse.csr_array, sparse.csc_array]:
        """The gradient and the Jacobian in the follower's variables, each followed by its rounding error."""
        if self._latest is None or not np.array_equal(self._latest[0], point):
            decided = self.problem.decided
            objective, rows = (
                self.problem.smooth_objective.at(point),
                self.problem.smooth_rows.bodies.at(point),
            )
            errors = sparse.vstack([rows.jacobian_rounding, EPSILON * self._identity], format="csr")[
                :, decided
            ]
            errors.data = SPARE * finite(errors.data)
            own = SPARE * finite(objective.gradient_rounding[decided])
            self._latest = (
                point,
                (objective.gradient[decided], own, self._jacobian(point)[:, decided], errors.T),
            )
        return self._latest[1]

    def divisors(self, point: Floats) -> Floats:
        """A row's dual, in the user's sense and as the user wrote the row, is its multiplier divided by this."""
        problem = self.problem
        divisors = np.full(len(problem.form.rows) + problem.decided.size, problem.level.sign)
        if problem.form.dual_divisors:
            divisors[list(problem.form.dual_divisors)] *= self._divisors.at(
                point[: problem.places.size]
            ).values
        return divisors

    def misses(self, unknowns: Floats) -> Misses:
        point, duals = self.point_of(unknowns), self.duals_of(unknowns)
        least, most, rounding = self.slacks(point)
        imbalance, allowed, _, _ = self.balance(point, duals)
        prices = unknowns[self.problem.places.size : self.places.size]
        off = self._price_rows(point) @ duals - prices if prices.size else prices
        pulls = np.array([(np.linalg.norm(duals[rows]), duals[top]) for rows, top in self._apexes]).reshape(
            -1, 2
        )
        parts = [
            (np.where(duals < 0, most, least), np.where(duals > 0, least, most), rounding),
            (-imbalance, -imbalance, allowed),
            (-off, -off, SPARE * EPSILON * np.abs(prices)),
            (np.full(len(pulls), -np.inf), pulls[:, 1] - pulls[:, 0], SPARE * EPSILON * pulls[:, 1]),
        ]
        if self.problem.form.kinks:
            parts.append(self.problem.rows.misses(point[: self.problem.places.size]))
        return Misses(*map(np.concatenate, zip(*parts, strict=True)))

    def jacobian(self, unknowns: Floats) -> sparse.csr_array:
        problem, point, duals = self.problem, self.point_of(unknowns), self.duals_of(unknowns)
        rows, prices = self._jacobian(point), len(self._priced)
        moving = sparse.diags_array(self._continuous * 1.0)
        place = sparse.eye_array(self._duals.start, format="csr")
        smooth, of_prices = place[self._smooth], place[problem.places.size : self.places.size]
        cones = sparse.lil_array((len(self._apexes), duals.size))
        for i, (members, top) in enumerate(self._apexes):
            cones[i, members], cones[i, top] = duals[members] / (np.linalg.norm(duals[members]) or 1.0), -1.0
        blocks = [
            [rows @ smooth, None],
            [moving @ self.hessian(point, duals) @ smooth, -moving @ rows[:, problem.decided].T],
            [-of_prices, self._price_rows(point) if prices else None],
            [None, cones],
        ]
        if problem.form.kinks:
            blocks.append(
                [problem.rows.jacobian(point[: problem.places.size]) @ smooth[: problem.places.size], None]
            )
        return sparse.block_array(blocks, format="csr")

    def hessian(self, point: Floats, duals: Floats) -> sparse.csr_array:
        """The imbalance's derivatives."""
        objective, rows = self.problem.smooth_objective.at(point), self.problem.smooth_rows.bodies.at(point)
        hessian = objective.hessian(np.ones(objective.values.size)) - rows.hessian(duals[: rows.values.size])
        return hessian[self.problem.decided]

    def _jacobian(self, point: Floats) -> sparse.csr_array:
        return sparse.vstack([self.problem.smooth_rows.jacobian(point), self._identity], format="csr")

    @cached_property
    def _divisors(self) -> Evaluation:
        return Evaluation(list(self.problem.form.dual_divisors.values()), self.problem.variables)

    @cached_property
    def _priced(self) -> list[tuple[list[int], object]]:
        """Each DualOf variable, after the rows of its constraint."""
        rows: dict[int, list[int]] = {}
        for i, row in enumerate(self.problem.level.rows):
            rows.setdefault(id(row.owner), []).append(i)
        return [(rows[id(constraint)], price) for price, constraint in self.problem.prices.items()]

    def _price_rows(self, point: Floats) -> sparse.csr_array:
        pairs = np.array(
            [(k, i) for k, (rows, _) in enumerate(self._priced) for i in rows], dtype=int
        ).reshape(-1, 2)
        divisors = self.divisors(point)
        return sparse.csr_array(
            (1 / divisors[pairs[:, 1]], tuple(pairs.T)), (len(self._priced), divisors.size)
        )

    def _kink_box(self, point: Floats, box: Box, bold: bool) -> Box:
        """At a norm's apex its entries are 0, and their multipliers must lie within the dual cone."""
        problem, tolerance = self.problem, self.problem.point.tolerance
        at = problem.pieces.at(point)
        reach = (
            at.magnitudes[1] @ np.where(box.lower < box.upper, box.unit, 0.0) if at.values.size else at.values
        )
        entries: list[
            tuple[float, float, float, float, bool]
        ] = []  # value, bounds, unit, and whether an apex
        self._apexes: list[tuple[list[int], int]] = []  # the places of those multipliers, and of the radius
        for kink, pieces, moves, errors in zip(
            problem.form.kinks, *map(problem.by_kink, (at.values, reach, at.rounding)), strict=True
        ):
            top = float(np.linalg.norm(pieces) if kink.directions else pieces.max())
            unit = max(float(moves.max()), tolerance * abs(top)) or tolerance
            if not kink.directions:
                entries.append((top, -np.inf, np.inf, unit, False))
            elif (np.abs(pieces) <= errors + bold * moves).all():
                rows = list(range(kink.first_row, kink.first_row + pieces.size))
                self._apexes.append((rows, len(problem.form.rows) + problem.own + len(entries)))
                entries += [(0.0, 0.0, 0.0, unit, k == 0) for k in range(1 + pieces.size)]
            else:
                entries.append((top, 1e-3 * top, np.inf, unit, False))
                entries += [(piece / top, -2.0, 2.0, min(unit / top, 1.0), False) for piece in pieces]
        self._kink_values, lower, upper, units, is_apex = np.array(entries, dtype=float).reshape(-1, 5).T
        self._is_apex: Flags = is_apex > 0
        return Box(lower, upper, units, np.full(units.size, _TIGHT_PRICE))

    def _multiplier_box(self, point: Floats, box: Box) -> Box:
        """Only a row that can be tight within the box may have one."""
        least, most, rounding = self.slacks(point)
        slopes = self._jacobian(point)
        slopes.data = finite(slopes.data)
        moves = np.where(box.lower < box.upper, box.unit, 0.0)
        reach = 2 * abs(slopes) @ moves + rounding
        own = sparse.csr_array(slopes[:, self.problem.decided[self._continuous]].T)
        matters = abs(own).sum(axis=0) > 0
        matters[[i for rows, _ in self._priced for i in rows]] = True
        lower, upper = (
            np.where(matters & (slack <= reach), end, 0.0)
            for slack, end in ((most, -np.inf), (-least, np.inf))
        )
        magnitude = self.balance(point, np.zeros(lower.size)).rounding[self._continuous] / (SPARE * EPSILON)
        own = sparse.csr_array(own * ((lower < upper) * 1.0))
        own.eliminate_zeros()
        size, _ = typical_sizes(
            own, Bounds(lower, upper, magnitude, magnitude), np.zeros(lower.size, dtype=bool)
        )
        is_tight = np.minimum(-least, most) <= rounding
        return Box(
            lower, upper, self.problem.point.tolerance * size, np.where(is_tight, _TIGHT_PRICE, _SLACK_PRICE)
        )

    def _with_price_units(self, box: Box, primal: Floats, dual_units: Floats) -> Box:
        """Where the follower's objective is tiny, so is the least size of a price."""
        prices, given = (
            slice(self.problem.places.size, self.places.size),
            self.problem.point.values[self.places],
        )
        if not self._priced:
            return box
        point = primal[self._smooth]
        gradient = self.balance(point, np.zeros(dual_units.size)).rounding.max() / (SPARE * EPSILON)
        most = np.maximum(abs(self._price_rows(point)) @ dual_units, 0.0)
        most = np.minimum(most, self.problem.point.tolerance * gradient) if gradient else most
        unit = np.maximum(
            np.minimum(box.unit[prices], 1e3 * most), self.problem.point.tolerance * np.abs(given[prices])
        )
        box.lower[prices] = np.maximum(box.lower[prices], np.minimum(given[prices] - unit, box.upper[prices]))
        box.upper[prices] = np.minimum(box.upper[prices], np.maximum(given[prices] + unit, box.lower[prices]))
        box.unit[prices] = unit
        return box

    def _first_duals(self, point: Floats, duals: Floats | None, box: Box) -> Floats:
        """`duals` are the user's rows', in the user's sense. What they leave unbalanced goes to the bounds."""
        first, count = np.zeros(box.lower.size), len(self.problem.form.rows)
        if duals is not None:
            first[: duals.size] = finite(duals * self.divisors(point)[: duals.size])
        first, (_, rounding, _, _) = box.clip(first), self.balance(point, 0 * first)
        if (self.balance(point, first).rounding * self._size).max() > _MOST_CANCELLING * (
            rounding * self._size
        ).max():
            return 0 * first
        if duals is not None or not count:
            imbalance, rounding, _, _ = self.balance(point, first)
            first[count:] = np.where(
                (np.abs(imbalance) > rounding) & (box.price[count:] == _TIGHT_PRICE), imbalance, 0
            )
        return finite(first)
