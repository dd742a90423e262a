"""SCIP's spatial branch-and-bound on a follower: it finds a better response, or proves that there is none."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip import Settings
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.lower_level.feasibility import made_feasible, row_violations
from blsolvers.problem import Bounds, Budget, Flags, Floats, Program, Termination
from blsolvers.problem.arrays import power_of_two
from blsolvers.problem.domain import sizes
from blsolvers.problem.tolerances import FEASIBILITY, GAP

_LEAST_TERM = 1e2  # the scale is at most this many times any coefficient, so that no term hides in the gap
_WORK = 100_000  # nodes times the model's size
_MOST_NODES, _LEAST_NODES = 3000, 20
_MOST_TIMES = 30  # the nodes: once more for each integer variable
_WIDEST_RATIO = 1e5  # of a coefficient to the scale, at which SCIP is still quick
_NUDGE = 0.1  # of the variables' sizes
_SLIGHT = 10 * GAP
_RELAXATIONS = 1000
_SILENCE = 30.0
_INSET = 100 * FEASIBILITY  # of a row's unit
_FLOOR = 1e9  # scales below the known point


class Minimisation(NamedTuple):
    bounds: Bounds
    integer: Flags
    size: int  # about how many operations it has
    objective_terms: Callable[[Floats], Floats]
    # The objective and the rows. It raises LookupError for a function that SCIP lacks.
    written: Callable[[Algebra, Sequence[Polynomial]], tuple[Polynomial, list[Polynomial]]]
    rounding: float = 0.0  # of the objective at the known point: a lesser gain is none
    unmet_rows: Callable[[Floats], Flags] | None = None  # those that a point breaks beyond repair

    @classmethod
    def of(cls, program: Program, x: Floats) -> Self:
        def written(algebra: Algebra, y: Sequence[Polynomial]) -> tuple[Polynomial, list[Polynomial]]:
            (objective,), rows = algebra.apply(program.function, [constant(one) for one in x], y)
            return objective, rows

        def terms(y: Floats) -> Floats:
            return np.array([program.objective(x, y)])

        def unmet_rows(y: Floats) -> Flags:
            broken = row_violations(program, x, y) > 0
            return broken & (broken.any() and made_feasible(program, x, y) is None)

        size = program.function.n_instructions()
        return cls(program.bounds, program.integer, size, terms, written, unmet_rows=unmet_rows)


class GlobalSearch(NamedTuple):
    points: Sequence[Floats] = ()  # unconfirmed
    gap: float = math.inf  # proved: no response gains more than this
    is_infeasible: bool = False  # proved
    is_finished: bool = False  # if anything is better, it is the first of the points
    most_gain: float = math.inf  # proved, where the gap is not closed
    slight_gain: float = 0.0  # what SCIP's tolerance on the rows may account for


def search_globally(
    problem: Minimisation, y: Floats, is_feasible: bool, budget: Budget, is_alone: bool = False
) -> GlobalSearch:
    """`y` gives the units and, if it is feasible, the value to beat.

    If it `is_alone`, no other solver has gone first, and an answer counts for more than a proof.
    """
    is_inset = np.zeros(problem.bounds.row_lower.size, dtype=bool)
    whole = latest = _searched(problem, y, is_feasible, is_inset, budget, is_alone)
    # A point that is feasible only by SCIP's tolerance hides the next best. Its rows are then drawn in.
    while problem.unmet_rows and latest.points and math.isinf(latest.gap):
        unmet = problem.unmet_rows(latest.points[0]) & (problem.bounds.row_lower < problem.bounds.row_upper)
        if not (unmet & ~is_inset).any():
            break
        is_inset |= unmet
        latest = _searched(problem, y, is_feasible, is_inset, Budget(deadline=budget.deadline), is_alone)
        is_finished = whole.is_finished and (latest.is_finished or latest.is_infeasible)
        whole = whole._replace(points=[*latest.points, *whole.points], is_finished=is_finished)
    return whole


def _searched(
    problem: Minimisation, y: Floats, is_feasible: bool, is_inset: Flags, budget: Budget, is_alone: bool
) -> GlobalSearch:
    times = min(1 + int(problem.integer.sum()), _MOST_TIMES) if is_alone else 1
    if (nodes := times * min(times * _WORK // problem.size, _MOST_NODES)) < _LEAST_NODES:
        return GlobalSearch()
    budget.count_run()
    lower, upper, row_lower, row_upper = problem.bounds
    width = np.where(upper - lower <= 1e9, upper - lower, 0.0)  # a vaster range only stands for none
    plain = sizes(y, lower, upper)
    size = np.where(np.abs(y) > FEASIBILITY * plain, np.minimum(plain, 1e2 * np.abs(y)), plain)
    size = size.clip(1e-3 * width)
    units = np.where(problem.integer, 1.0, power_of_two(size))
    algebra, value = Algebra(budget), math.fsum(problem.objective_terms(y)) if is_feasible else 0.0
    scaled = zip(lower / units, upper / units, problem.integer, units, strict=True)
    variables = [algebra.variable(low, high, whole) * unit for low, high, whole, unit in scaled]
    try:
        objective, rows = problem.written(algebra, variables)
    except (LookupError, ArithmeticError, ValueError):
        return GlobalSearch()
    for least, row, most, inset in zip(row_lower, rows, row_upper, _INSET * is_inset, strict=True):
        if not row.is_constant:
            middle = statistics.median_low(abs(factor) for term, factor in row.terms.items() if term)
            unit = float(power_of_two(np.array(middle)))
            algebra.require(least / unit + inset, row / unit, most / unit - inset)
    scale = _objective_scale(problem.objective_terms, y, size, problem.bounds)
    factors = [abs(factor) for term, factor in objective.terms.items() if term]
    scale = min([scale, *(_LEAST_TERM * factor for factor in factors if factor > FEASIBILITY * scale)])
    scale = max(scale, problem.rounding / GAP, is_alone * max(factors, default=0.0) / _WIDEST_RATIO)
    # SCIP can circle without end on a relaxation that is unbounded.
    floor = -math.inf if np.isfinite(upper - lower).all() else -_FLOOR
    algebra.minimise((objective - value) / scale, floor)
    # The cut-off lies above the known point, so that a bound which wrongly passes it comes to light.
    enough, cutoff = (-GAP, 1e3 * GAP) if is_feasible else (math.inf, math.inf)
    settings = Settings(FEASIBILITY, 0.1 * GAP, enough, cutoff, aggregate=False, nodes=nodes)
    settings = replace(settings, silence=_SILENCE, watched=y.size)
    found = cross_checked_tree(algebra.formulation, settings, GAP, budget.deadline)
    if found.status is Termination.INTERRUPT:
        raise KeyboardInterrupt

    def unscaled(point: list[float]) -> Floats:
        values = np.clip(np.array(point[: y.size]) * units, lower, upper)
        return np.where(problem.integer, np.round(values), values)

    points = [unscaled(point) for point in found.points]
    if found.status is not Termination.SOLVED and budget.deadline > time.monotonic():
        # In a narrow basin SCIP may meet no point to its tolerance, though its relaxations home in on it.
        relaxed = [unscaled(point) for point in found.relaxed[-_RELAXATIONS:]]
        heights = np.nan_to_num([problem.objective_terms(point).sum() for point in relaxed], nan=np.inf)
        points = [*points[:1], *(relaxed[k] for k in np.argsort(heights, kind="stable")[:2])]
    is_closed = algebra.is_faithful and is_feasible and abs(found.bound) <= GAP
    is_empty = algebra.is_faithful and not is_feasible and found.status is Termination.INFEASIBLE
    is_solved = algebra.is_faithful and found.status is Termination.SOLVED and found.bound > floor / 2
    gap = GAP * scale if is_closed else math.inf
    has_bound = algebra.is_faithful and is_feasible and floor / 2 < found.bound < 0
    most_gain = -found.bound * scale if has_bound else math.inf
    return GlobalSearch(points, gap, is_empty, is_closed or is_solved, most_gain, _SLIGHT * scale)


def _objective_scale(terms: Callable[[Floats], Floats], y: Floats, size: Floats, bounds: Bounds) -> float:
    """The least that one variable can change it by, so that a penalty on another hides nothing.

    If the terms at `y` are smaller still, and more than noise around 0, it is their size.
    """
    inside = np.clip(y + _NUDGE * size * np.where(y < bounds.upper - _NUDGE * size, 1, -1), *bounds[:2])
    changes, nearby = (_changes(terms, point, size, bounds) for point in (y, inside))
    is_idle = changes <= FEASIBILITY * nearby  # as it is multiplied by another that is 0, but for rounding
    here, least = terms(y), float(min(changes[~is_idle], default=1.0))
    own = float(np.abs(here).sum())
    is_noise = not own > np.abs(terms(y + 1e2 * FEASIBILITY * size * np.cos(np.arange(y.size))) - here).sum()
    return least if is_noise else min(least, own)


def _changes(terms: Callable[[Floats], Floats], y: Floats, size: Floats, bounds: Bounds) -> Floats:
    """By variable, the most that a move within its size was seen to change the terms."""
    here, changes = terms(y), np.zeros(y.size)
    for j in range(y.size):
        moved = np.tile(y, (2, 1))
        moved[:, j] = np.clip(y[j] + np.array([-1, 1]) * size[j], bounds.lower[j], bounds.upper[j])
        sides = np.array([np.abs(terms(point) - here).sum() for point in (*moved, *((moved + y) / 2))])
        changes[j] = sides[np.isfinite(sides)].max(initial=0.0)
    return changes
