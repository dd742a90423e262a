"""Linear and mixed-integer programmes, with HiGHS's solutions confirmed.

Within its tolerances HiGHS takes 1e-9 for an integer, which is enough to open a big-M row.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from blsolvers.backends import tightening
from blsolvers.backends.highs import Milp, MilpSolution
from blsolvers.backends.highs_scaling import largest_entries
from blsolvers.backends.refinement import refined_solution
from blsolvers.backends.tightening import with_big_ms_below, with_small_big_ms, within_cutoff
from blsolvers.problem import Bounds, Budget, Floats, Termination
from blsolvers.problem.arrays import rounded
from blsolvers.problem.sharing import read_only
from blsolvers.problem.tolerances import FEASIBILITY, ROUNDING

_MOST_BRANCHES = 60
_RAY_STEP = 1e4  # along a ray, in sizes of the variables that move
_CROSS_CHECK_ENTRIES, _CROSS_CHECK_NODES = 2000, 20  # the most of each


def solve_milp(milp: Milp, budget: Budget, *, for_proof: bool = False) -> MilpSolution:
    """`infeasible` needs two runs that agree, and `unbounded` a feasible point and a ray.

    `for_proof` spends many more runs on a bound, where big-Ms would leave the solution without one.
    """
    matrix = sparse.csr_array(milp.matrix, copy=True)
    matrix.eliminate_zeros()
    milp = milp._replace(matrix=read_only(matrix)).without_noise()
    numbers = np.concatenate([milp.costs, milp.matrix.data])
    if not np.isfinite(numbers).all() or np.isnan(np.concatenate(milp.bounds)).any():
        return _no_solution(milp, Termination.FAILED)
    if not milp.integer.any():
        return _linear(milp, budget)
    found = _mixed(with_small_big_ms(milp), budget, for_proof)
    return cross_checked(milp, found, budget) if for_proof else found


def cross_checked(milp: Milp, found: MilpSolution, budget: Budget) -> MilpSolution:
    """`found`, unless a brief run without presolving beats its bound. Then its point, with no bound."""
    if not found.solved or milp.matrix.nnz > _CROSS_CHECK_ENTRIES:
        return found
    safe = with_big_ms_below(with_small_big_ms(milp), tightening.SAFE_BIG_M)
    bare = _run(safe._replace(most_nodes=_CROSS_CHECK_NODES), budget, presolve=False)
    if bare.solved and bare.objective < found.bound and (whole := rounded_solution(safe, bare, budget)):
        return whole if _refutes(milp, whole, found.bound) else found
    return found


def descent_ray(milp: Milp, budget: Budget) -> Floats | None:
    """A direction in which the objective falls, and which no row or bound ever stops."""
    matrix = sparse.csr_array(milp.matrix)
    lower, upper, row_lower, row_upper = (np.where(np.isfinite(end), 0.0, end) for end in milp.bounds)
    cone = Bounds(lower, upper, np.r_[row_lower, -1.0], np.r_[row_upper, -1.0])
    rows = sparse.vstack([matrix, milp.costs[None, :]], format="csr")
    ray = _run(rays := Milp.linear(0 * milp.costs, rows, cone), budget).point.clip(lower, upper)
    return None if rays.broken_rows(ray, 1e3 * ROUNDING).any() else ray


def far_along_ray(milp: Milp, unbounded: MilpSolution, budget: Budget) -> MilpSolution:
    """A point far better than the one that came with the status, for someone else to test."""
    if (ray := descent_ray(milp, budget)) is None:
        return _no_solution(milp, Termination.FAILED)
    step = _RAY_STEP * ray / (np.abs(ray) / np.maximum(np.abs(unbounded.point), 1.0)).max()
    floor = milp.costs @ (unbounded.point + step)
    return solve_milp(milp._replace(start=None).with_rows(milp.costs[None, :], floor, np.inf), budget)


def least_violation(milp: Milp, budget: Budget) -> tuple[MilpSolution, bool]:
    """The point whose rows are broken least in all, and whether its duals prove that some must be."""
    bounds, count = milp.bounds, milp.costs.size
    slack = np.zeros(2 * bounds.row_lower.size)
    # Beside integers, rows in very different units would make penalties that HiGHS can crash on.
    units = largest_entries(sparse.csr_array(milp.matrix), np.ones(count))
    identity = sparse.diags_array(units if milp.integer.any() else np.ones(units.size), format="csr")
    elastic = Milp(
        np.r_[np.zeros(count), slack + 1],
        sparse.hstack([milp.matrix, identity, -identity], format="csr"),
        bounds._replace(lower=np.r_[bounds.lower, slack], upper=np.r_[bounds.upper, slack + np.inf]),
        np.r_[milp.integer, slack > 0],
        rounding=milp.rounding,
    )
    found = solve_milp(elastic, budget)
    is_proved = found.duals.size > 0 and _is_contradiction(milp, found.duals)
    return replace(found, point=found.point[:count]), is_proved


def _is_contradiction(milp: Milp, weights: Floats) -> bool:
    """Whether the rows, added up with these weights, ask for more than the bounds allow (Farkas)."""
    lower, upper, row_lower, row_upper = milp.bounds
    jacobian = weights @ milp.matrix
    jacobian[np.abs(jacobian) <= ROUNDING * (np.abs(weights) @ abs(milp.matrix))] = 0.0
    factors = np.r_[weights, -jacobian]
    ends = np.where(factors > 0, np.r_[row_lower, lower], np.r_[row_upper, upper])
    terms = factors[factors != 0] * ends[factors != 0]
    return bool(terms.sum() > FEASIBILITY * np.abs(terms).sum())


def _linear(milp: Milp, budget: Budget) -> MilpSolution:
    """Beside a vast penalty HiGHS sees no other cost, but its point shows how little of that can be used."""
    found = _confirmed(milp, budget)
    if not found.solved or found.bound >= found.objective - _objective_tolerance(milp, found):
        return found
    again = _confirmed(within_cutoff(milp, found.objective + _objective_tolerance(milp, found)), budget)
    return again if again.objective <= found.objective else found


def _mixed(milp: Milp, budget: Budget, for_proof: bool) -> MilpSolution:
    """A point found with safe big-Ms shows how large they, and the use of a penalty, need ever be."""
    found = _branch(restricted := with_big_ms_below(milp, tightening.SAFE_BIG_M), budget)
    if found.solved and (restricted is not milp or tightening.has_wide_costs(milp)):
        milp = with_small_big_ms(within_cutoff(milp, found.objective + _objective_tolerance(milp, found)))
    elif found.status is Termination.UNBOUNDED or restricted is milp or _is_lp_empty(milp, budget):
        return found
    again = _branch(restricted := with_big_ms_below(milp, tightening.LARGEST_BIG_M), budget)
    if found.solved and not again.objective <= found.objective + _objective_tolerance(milp, found):
        again = found
    elif restricted is milp or again.status is Termination.UNBOUNDED:
        return again
    if not again.solved:
        return _branch(milp, budget, loosen=True)
    return _branch(milp, budget, again, loosen=True) if for_proof else replace(again, bound=-math.inf)


def _is_lp_empty(milp: Milp, budget: Budget) -> bool:
    relaxed = Milp.linear(milp.costs, milp.matrix, milp.bounds, milp.sizes)
    return _confirmed(relaxed, budget).status is Termination.INFEASIBLE


def _objective_tolerance(milp: Milp, found: MilpSolution) -> float:
    return float(FEASIBILITY * np.abs(milp.costs) @ np.abs(found.point))


def _refutes(milp: Milp, whole: MilpSolution, bound: float) -> bool:
    return whole.objective < bound - 1e2 * _objective_tolerance(milp, whole)


def _confirmed(milp: Milp, budget: Budget) -> MilpSolution:
    first = _run(milp, budget)
    if first.solved:
        return first
    if first.status is Termination.UNBOUNDED:
        anywhere = solve_milp(milp._replace(costs=0 * milp.costs), budget) if milp.costs.any() else None
        if anywhere is not None and not anywhere.solved:
            return anywhere
        if anywhere is not None and descent_ray(milp, budget) is not None:
            return MilpSolution(Termination.UNBOUNDED, anywhere.point)
    second = _run(milp._replace(start=None), budget, presolve=False)
    if second.solved or (second.status is Termination.INFEASIBLE and first.status is not Termination.FAILED):
        return second
    return _no_solution(milp, Termination.FAILED)


def _run(milp: Milp, budget: Budget, *, presolve: bool = True) -> MilpSolution:
    """Variables with equal bounds are taken out first, so that their big-Ms set no scale."""
    lower, upper, row_lower, row_upper = milp.bounds
    free = lower < upper
    point = np.where(free, 0.0, lower)
    is_decided = abs(milp.matrix) @ free == 0
    if (lower > upper).any() or (milp.broken_rows(point) & is_decided).any():
        return _no_solution(milp, Termination.INFEASIBLE)
    if free.all() and not is_decided.any():
        return refined_solution(milp, budget, presolve)
    rows, constant = np.flatnonzero(~is_decided), float(milp.costs @ point)
    shift, rounding = milp.matrix @ point, milp.rounding + ROUNDING * (abs(milp.matrix) @ np.abs(point))
    limits = ((limit - shift)[rows] for limit in (row_lower, row_upper))
    sizes, start = (None if known is None else known[free] for known in (milp.sizes, milp.start))
    matrix, bounds = milp.matrix[rows][:, np.flatnonzero(free)], Bounds(lower[free], upper[free], *limits)
    rest = Milp(milp.costs[free], matrix, bounds, milp.integer[free], sizes, start, rounding[rows])
    rest = rest._replace(most_nodes=milp.most_nodes).without_noise()
    nothing = MilpSolution(Termination.SOLVED, lower[:0], 0, 0)
    found = refined_solution(rest, budget, presolve) if free.any() else nothing
    point[free] = found.point
    whole = replace(found, point=point, objective=found.objective + constant, bound=found.bound + constant)
    if not found.solved or milp.integer.any():
        return whole
    duals = np.zeros(row_lower.size)
    duals[rows] = found.duals
    bound_duals = milp.costs - duals @ milp.matrix
    bound_duals[free] = found.bound_duals
    return replace(whole, duals=duals, bound_duals=bound_duals)


def _branch(
    milp: Milp, budget: Budget, best: MilpSolution | None = None, loosen: bool = False
) -> MilpSolution:
    """Where HiGHS's point does not survive rounding, the variable to blame is held at, below and above it."""
    bound, waiting = math.inf, [(-math.inf, milp)]
    for _ in range(_MOST_BRANCHES):
        if not waiting:
            break
        inherited, part = waiting.pop()
        found = _confirmed(loosened := tightening.without_big_m_rows(part) if loosen else part, budget)
        if found.status is Termination.UNBOUNDED and loosened is part:
            return found
        if not found.solved:
            bound = bound if found.status is Termination.INFEASIBLE else min(bound, inherited)
            continue
        whole = rounded_solution(part, found, budget)
        if whole is not None and (best is None or whole.objective < best.objective):
            best = whole
        if whole is not None and _refutes(milp, whole, found.bound):
            found = replace(found, bound=-math.inf)
        margin = 0.0 if best is None else 1e2 * ROUNDING * np.abs(milp.costs) @ np.abs(best.point)
        is_closed = best is not None and best.objective <= found.objective + margin
        if is_closed or not (parts := _split(part, found.point)):
            bound = min(bound, max(found.bound, inherited))
        else:
            waiting += [(max(found.bound, inherited), one) for one in parts]
    bound = min([bound, *(inherited for inherited, _ in waiting)])
    if best is None:
        return _no_solution(milp, Termination.INFEASIBLE if bound == math.inf else Termination.FAILED)
    return replace(best, bound=min(bound, best.objective))


def rounded_solution(milp: Milp, found: MilpSolution, budget: Budget) -> MilpSolution | None:
    lower, upper = milp.bounds[:2]
    point = rounded(found.point, milp.integer, lower, upper)
    if not milp.integer.all() or milp.broken_rows(point).any():
        rest = _run(milp.within(*np.where(milp.integer, point, [lower, upper])), budget)
        if not rest.solved or rest.is_rough:
            return None
        point = np.clip(rest.point, lower, upper)
    return MilpSolution(Termination.SOLVED, point, float(milp.costs @ point))


def _split(milp: Milp, point: Floats) -> list[Milp]:
    lower, upper = milp.bounds[:2]
    whole = rounded(point, milp.integer, lower, upper)
    broken = milp.broken_rows(whole)
    weight = broken @ abs(milp.matrix) if broken.any() else np.abs(milp.costs)
    blame = np.where(milp.integer & (lower < upper), weight * (np.abs(point - whole) + ROUNDING), 0.0)
    if not blame.any():
        return []
    j, parts = int(blame.argmax()), []
    for least, most in ((lower[j], whole[j] - 1), (whole[j] + 1, upper[j]), (whole[j], whole[j])):
        if least <= most:
            parts.append(part := milp.within(lower.copy(), upper.copy()))
            part.bounds.lower[j], part.bounds.upper[j] = least, most
    return parts


def _no_solution(milp: Milp, status: Termination) -> MilpSolution:
    return MilpSolution(status, np.minimum(np.maximum(0.0, milp.bounds.lower), milp.bounds.upper))
