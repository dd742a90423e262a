"""The leader's vector that charges least, among those to which the followers give the same responses."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.traffic.tolls import ChargeRows, Tolls
from blsolvers.problem import Bounds, Budget, Evaluate, Flags, Floats, LowerLevel, Outcome, OutOfTime, Problem
from blsolvers.problem.arrays import in_sequence, rounded
from blsolvers.problem.compiled import Matrix
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.tolerances import FEASIBILITY

_MOST_ROUNDS = 40
_MOST_NODES = 1000
_NEGLIGIBLE = 1e-4  # of the largest value

_Known = list[list[ChargeRows]]  # for each follower
_Rows = tuple[sparse.csr_array, Floats, Floats]  # a matrix, and its limits


def without_idle_charges(level: LowerLevel, each: Sequence[Tolls], best: Outcome, budget: Budget) -> Outcome:
    """An outcome that is as good and charges less, or else `best`. The followers confirm it."""
    problem, x = level.problem, best.x
    if len(each) < len(problem.followers) or not isinstance(problem.leader, SmoothLeader):
        return best
    # With the responses held, the objective may not rise, and the leader's rows must hold.
    leader, z = problem.leader, problem.shown(best.responses)
    jacobian, rows = leader.jacobians(x, z)[0], leader.evaluate(x, z)[1]
    least = np.r_[-np.inf, np.minimum(leader.row_lower - rows, 0)]
    most = np.r_[0.0, np.maximum(leader.row_upper - rows, 0)]
    own = (sparse.csr_array(jacobian), jacobian @ x + least, jacobian @ x + most)
    # The leader may also see costs, which are not held. Charges that only fall disturb those least.
    nothing = np.clip(0.0, problem.lower, problem.upper)
    with suppress(OutOfTime):
        for box in ((problem.lower, problem.upper), (np.minimum(x, nothing), np.maximum(x, nothing))):
            if (lower := least_charges(problem, each, x, box, own, budget)) is None:
                continue
            for point in _tidied(problem, each, lower, own):
                if _total(each, point) >= (1 - FEASIBILITY) * _total(each, x) and (point[x != 0] != 0).all():
                    return best
                tried = Evaluate(point, (best.responses,)).carry_out(level, budget)
                if tried.feasible and tried.objective <= best.objective + FEASIBILITY * abs(best.objective):
                    return tried
    return best


def _tidied(problem: Problem, each: Sequence[Tolls], x: Floats, own: _Rows) -> Iterator[Floats]:
    """x without its negligible tolls, and then with them. No switch is on for nothing."""
    may_be_zero = (problem.lower <= 0) & (problem.upper >= 0) & ~_held(problem, each)
    sets_charges = np.any([abs(charges.at(x)[1]).sum(axis=0) > 0 for charges in each], axis=0)
    is_small = (x != 0) & (abs(x) < _NEGLIGIBLE * abs(x * sets_charges).max())
    is_negligible = may_be_zero & sets_charges & is_small
    for point in (np.where(is_negligible, 0.0, x), x)[not is_negligible.any() :]:
        yield _switched_off(point, may_be_zero & problem.integer & ~sets_charges, own)


def _held(problem: Problem, each: Sequence[Tolls]) -> Flags:
    return np.any([charges.held(problem.integer) for charges in each], axis=0)


def _total(each: Sequence[Tolls], x: Floats) -> float:
    return float(sum(charges.weights @ abs(charges.at(x)[0]) for charges in each))


def least_charges(
    problem: Problem, each: Sequence[Tolls], x: Floats, box: tuple[Floats, Floats], own: _Rows, budget: Budget
) -> Floats | None:
    """Within the box and the leader's `own` rows, if there is one. Rows are added while any is broken."""
    lower, upper = (np.where(_held(problem, each), x, end) for end in box)
    known: _Known = [[] for _ in each]
    for rounds in range(_MOST_ROUNDS):
        for charges, so_far in zip(each, known, strict=True):
            if (rows := charges.rows(x, budget)) is None:
                return None
            so_far.append(rows)
        if rounds and all(so_far[-1].is_response_kept for so_far in known):
            return x
        milp = _programme(problem, each, known, x, Bounds(lower, upper, *own[1:]), own[0])
        if not (found := solve_milp(milp, budget)).solved:
            return None
        point = found.point[: x.size]
        is_rounded = problem.integer | (abs(point) < FEASIBILITY * abs(point).max())
        point = rounded(point, is_rounded, lower, upper)
        if rounds and np.array_equal(point, x):
            return None
        x = point
    return None


def _programme(
    problem: Problem, each: Sequence[Tolls], known: _Known, x: Floats, bounds: Bounds, own: Matrix
) -> Milp:
    """The variables are x, and the charges' parts above 0 and below it, which follow x along a tangent."""
    amounts, jacobian = zip(*(charges.at(x) for charges in each), strict=True)
    tangent, weights = sparse.vstack(jacobian), np.concatenate([charges.weights for charges in each])
    offset, identity = tangent @ x - np.concatenate(amounts), sparse.eye_array(len(weights))
    kept = sparse.block_diag([sparse.vstack([rows.matrix for rows in so_far]) for so_far in known])
    matrix = sparse.block_array([[own, None, None], [tangent, -identity, identity], [None, kept, -kept]])
    least, most = (np.concatenate([rows[end] for so_far in known for rows in so_far]) for end in (1, 2))
    zeros = np.zeros(2 * len(weights))
    limits = in_sequence([bounds, Bounds(zeros, zeros + np.inf, np.r_[offset, least], np.r_[offset, most])])
    integer = np.r_[problem.integer & (bounds.lower < bounds.upper), zeros > 0]
    costs = np.r_[0 * x, weights, weights]
    return Milp(costs, sparse.csr_array(matrix), limits, integer, most_nodes=_MOST_NODES)


def _switched_off(x: Floats, is_switch: Flags, own: _Rows) -> Floats:
    """x with 0 for each of these variables that the leader's rows do not need."""
    matrix, least, most = own
    for j in np.flatnonzero(is_switch & (x != 0)).tolist():
        off = x * (np.arange(x.size) != j)
        now, then = matrix @ x, matrix @ off
        if ((then >= np.minimum(least, now)) & (then <= np.maximum(most, now))).all():
            x = off
    return x
