"""The high-point relaxation, which has all rows and ignores the followers' optimality, and each follower."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.highs_scaling import typical_sizes
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.problem import Bounds, Flags, Floats, Ints, Problem, Property
from blsolvers.problem.arrays import power_of_two, rounded
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.sharing import Shared
from blsolvers.problem.tolerances import FEASIBILITY, GAP, LEAST_SIZE
from blsolvers.reformulations.lattice import integer_multiplier
from blsolvers.reformulations.reformulation import Proposal, Reformulation
from blsolvers.reformulations.switches.big_m import Product, linear_levels

_LEAST_COST = 1e-6
_USUAL_SPREAD, _WIDEST_SPREAD = 1e3, 1e7  # of the median cost, over the least and over the unit


@dataclass(frozen=True, eq=False)
class LinearFollower(Shared):
    """Minimises `costs @ point` over its own `columns`, with `rows @ point <= limits`."""

    columns: Ints
    costs: Floats
    rows: sparse.csr_array  # only those that it can influence
    limits: Floats

    @cached_property
    def own(self) -> sparse.csr_array:
        """The rows in its own columns."""
        return self.rows[:, self.columns]

    @cached_property
    def given(self) -> sparse.csr_array:
        """The rows with only the leader's entries."""
        is_given = np.ones(self.costs.size)
        is_given[self.columns] = 0.0
        return _times_columns(self.rows, is_given)

    @cached_property
    def linking(self) -> Ints:
        return np.unique(self.given.indices)


@dataclass(frozen=True, eq=False)
class Form(Shared):
    """In the variables x and then each follower's y, over their `units`."""

    relaxation: Milp
    followers: tuple[LinearFollower, ...]
    leaders: int
    leader_rows: int  # they come first
    units: Floats
    objective_unit: float
    constant: float  # of the objective
    products: tuple[Product, ...]  # some have columns, after all others

    @cached_property
    def is_linking(self) -> Flags:
        """Per variable, whether it is linking and not fixed."""
        flags = np.zeros(self.units.size, dtype=bool)
        for follower in self.followers:
            flags[follower.linking] = True
        return flags & self.is_free

    @cached_property
    def is_free(self) -> Flags:
        return self.relaxation.bounds.lower < self.relaxation.bounds.upper

    @cached_property
    def has_continuous_linking(self) -> bool:
        return bool((self.is_linking & ~self.relaxation.integer).any())

    @cached_property
    def step(self) -> float:
        """Between the values that the objective can take; 0 if they are not known to be apart."""
        used = (self.relaxation.costs != 0) & self.is_free
        is_integer = used.any() and self.relaxation.integer[used].all()
        return 1 / (integer_multiplier(self.relaxation.costs[used]) or math.inf) if is_integer else 0.0

    def is_opposed_to(self, follower: LinearFollower) -> bool:
        """Whether the leader's only interest in its variables is that it does badly."""
        milp, columns = self.relaxation, follower.columns[self.is_free[follower.columns]]
        costs, own = milp.costs[columns], follower.costs[columns]
        weight = -(costs @ own) / (own @ own)
        is_multiple = np.allclose(costs, -weight * own, rtol=1e-14, atol=0)
        return bool(weight >= 0 and is_multiple and not milp.matrix[: self.leader_rows, columns].nnz)

    def objective(self, value: float) -> float:
        """The problem's, where the relaxation's is `value`."""
        return float(self.constant + self.objective_unit * value)

    def bound(self, value: float) -> DualBound:
        """On the problem's objective, from one on the relaxation's."""
        if math.isinf(value):
            return DualBound(float(value))
        return DualBound(self.objective(value), self.objective_unit * self.tolerance(value))

    def tolerance(self, value: float) -> float:
        """Values this near count as equal. Neither a constant nor a small unit widens it."""
        size = min(abs(value), abs(self.objective(value)) / self.objective_unit)
        return GAP * float(max(size, min(1.0, 1 / self.objective_unit), self._least_size))

    @cached_property
    def _least_size(self) -> float:
        sizes = np.abs(self.relaxation.costs)
        return float(LEAST_SIZE * min(1.0, _USUAL_SPREAD * sizes[sizes > 0].min(initial=1.0)))

    @cached_property
    def unseen(self) -> float:
        """By how much the costs that are lost in SCIP's tolerances can change the objective."""
        sizes, (lower, upper) = np.abs(self.relaxation.costs), self.relaxation.bounds[:2]
        is_lost = (sizes > 0) & (sizes < _LEAST_COST)
        return float(sizes[is_lost] @ (upper - lower)[is_lost])

    def rounded(self, point: Floats) -> Floats:
        lower, upper = self.relaxation.bounds[:2]
        return rounded(point, self.relaxation.integer, lower, upper)

    def broken_rows(self, point: Floats) -> Flags:
        """By more than a tenth of what the solvers' rule allows. Integers are exact."""
        matrix, bounds = self.relaxation.matrix, self.relaxation.bounds
        rows, size = matrix @ point, np.abs(point)
        reach = np.where(self.relaxation.integer, 1e-4 * size, np.maximum(size, 1e-2))
        excess = np.maximum(bounds.row_lower - rows, rows - bounds.row_upper)
        return excess > 0.1 * FEASIBILITY * (self._magnitudes @ reach)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.relaxation.matrix)


class HighPoint(Reformulation):
    needs = (Property.MIXED_INTEGER_LINEAR,)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.form = form_of(problem)

    def _table_columns(self, k: int) -> tuple[Ints, int]:
        """With the number of them that are no products."""
        leaders = self.form.leaders
        return np.r_[np.arange(leaders), self.form.followers[k].columns], leaders + self.problem.followers[
            k
        ].size

    def scaled_table(self, k: int, rows: Floats) -> Floats:
        """Rows of x and then a response of follower k, in the form's terms."""
        columns, own = self._table_columns(k)
        if not self.form.products:
            return rows / self.form.units[columns]
        points = np.zeros((len(rows), self.form.units.size))
        points[:, columns[:own]] = rows
        for column, variable, switch, on in self.form.products:
            points[:, column] = points[:, variable] * (points[:, switch] == on)
        return points[:, columns] / self.form.units[columns]

    def unscaled_table(self, k: int, rows: list[Floats]) -> Floats:
        columns, own = self._table_columns(k)
        return (np.reshape(rows, (-1, columns.size)) * self.form.units[columns])[:, :own]

    def postsolve(self, point: Floats) -> Proposal:
        """For a point at which the integer followers are known to be at their best."""
        values, programs = point * self.form.units, self.problem.programs
        x, pairs = values[: self.form.leaders], zip(programs, self.form.followers, strict=True)
        responses = tuple(
            program.response_at(x, values[one.columns[: program.lower.size]]) for program, one in pairs
        )
        known = (one if its.integer.any() else None for one, its in zip(responses, programs, strict=True))
        return Proposal(x, responses, tuple(known))


def form_of(problem: Problem) -> Form:
    written = linear_levels(problem)
    whole, (lower, upper) = (
        Milp(written.costs, written.matrix, written.bounds, written.integer),
        written.bounds[:2],
    )

    # A follower does not heed the leader's rows, so those cannot shorten its big-Ms.
    ends = np.searchsorted(written.row_level, np.arange(len(problem.followers) + 2))
    levels = [with_small_big_ms(whole.only_rows(slice(*pair))) for pair in itertools.pairwise(ends)]
    row_lower, row_upper = (np.concatenate([one.bounds[side] for one in levels]) for side in (2, 3))
    matrix = sparse.vstack([one.matrix for one in levels], format="csr")
    bounds = Bounds(lower, upper, row_lower, row_upper)
    whole, units, unit = _scaled(whole._replace(matrix=matrix, bounds=bounds))

    costs, followers = written.their_costs * units, []
    for level, rows in enumerate(itertools.pairwise(ends[1:]), 1):
        follower = _follower(
            whole.only_rows(slice(*rows)), np.flatnonzero(written.column_level == level), costs
        )
        followers.append(_with_dominated_columns_fixed(follower, whole.bounds))
    return Form(
        whole,
        tuple(followers),
        problem.lower.size,
        int(ends[1]),
        units,
        unit,
        written.constant,
        written.products,
    )


def _times_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    product = sparse.csr_array(matrix.multiply(factors[None, :]))
    product.eliminate_zeros()
    return product


def _typical(costs: Floats) -> float:
    """The median, unless that is a penalty beside which the least cost would be lost in the tolerances."""
    if not (sizes := np.abs(costs[costs != 0])).size:
        return 1.0
    median = np.median(sizes)
    return float(power_of_two(np.clip(_USUAL_SPREAD * sizes.min(), median / _WIDEST_SPREAD, median)))


def _scaled(milp: Milp) -> tuple[Milp, Floats, float]:
    """The scaled programme, with the units of the variables and of the objective."""
    lower, upper, row_lower, row_upper = milp.bounds
    # Too large a unit hides a variable's values in the tolerances, so big-Ms alone must not set one.
    continuous = _times_columns(milp.matrix, (~milp.integer).astype(float))
    alone = typical_sizes(continuous, milp.bounds, milp.integer)[0]
    units = np.minimum(typical_sizes(milp.matrix, milp.bounds, milp.integer)[0], np.maximum(alone, 1.0))
    is_narrow = ~milp.integer & (upper - lower < units)  # a margin must be small beside the range
    units = np.where(is_narrow, power_of_two(upper - lower), units)
    matrix, unit = _times_columns(milp.matrix, units), _typical(milp.costs * units)
    bounds = Bounds(lower / units, upper / units, row_lower, row_upper)
    row_units = typical_sizes(matrix, bounds, units > 0)[1]
    bounds = bounds._replace(row_lower=row_lower / row_units, row_upper=row_upper / row_units)
    matrix = sparse.csr_array(sparse.diags_array(1 / row_units) @ matrix)
    return Milp(milp.costs * units / unit, matrix, bounds, milp.integer), units, unit


def _follower(level: Milp, columns: Ints, all_costs: Floats) -> LinearFollower:
    costs = np.zeros(all_costs.size)
    costs[columns] = all_costs[columns] / _typical(all_costs[columns])
    rows = sparse.vstack([level.matrix, -level.matrix], format="csr")
    limits = np.r_[level.bounds.row_upper, -level.bounds.row_lower]
    kept = np.flatnonzero(np.isfinite(limits) & (np.diff(rows[:, columns].indptr) > 0))
    return LinearFollower(columns, costs, rows[kept], limits[kept])


def _with_dominated_columns_fixed(follower: LinearFollower, bounds: Bounds) -> LinearFollower:
    """Where a move to a bound gains and breaks no row, every best response is on it. Changes `bounds`."""
    columns, costs, lower, upper = follower.columns, follower.costs[follower.columns], *bounds[:2]
    may_fall, may_rise = ((follower.own * sign > 0).sum(axis=0) == 0 for sign in (-1, 1))
    falls = columns[(costs > 0) & may_fall & np.isfinite(lower[columns])]
    rises = columns[(costs < 0) & may_rise & np.isfinite(upper[columns])]
    upper[falls], lower[rises] = lower[falls], upper[rises]
    is_free = lower < upper
    limits = follower.limits - follower.rows @ np.where(is_free, 0.0, lower)
    rows = _times_columns(follower.rows, is_free.astype(float))
    kept = np.flatnonzero(np.diff(rows[:, columns].indptr) > 0)
    return replace(follower, costs=follower.costs * is_free, rows=rows[kept], limits=limits[kept])
