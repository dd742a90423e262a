"""The optimistic response of linear followers, as one linear programme."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import far_along_ray, solve_milp
from blsolvers.problem import Bounds, Budget, Flags, Floats, Termination
from blsolvers.problem.arrays import power_of_two, totals
from blsolvers.problem.tolerances import FEASIBILITY, PRECISION, ROUNDING
from blsolvers.reformulations.qpcc.form import LEADER, Qpcc


def is_linear_at_given_x(form: Qpcc) -> bool:
    return bool(form.is_linear_block.all() and form.is_leaders[form.leader.products.second].all())


def best_tied(form: Qpcc, point: Floats, budget: Budget) -> tuple[Termination, Floats]:
    """The optimistic point: best responses and optimal duals are complementary to any one optimal pair.

    If the leader gains without limit among them, the point is far out.
    """
    pairs, rows, block = form.pairs, form.matrix.shape[0], form.columns.block
    bodies = np.r_[form.matrix @ point, point]
    is_followers = np.r_[form.rows.block != LEADER, ~form.is_leaders]
    lower, upper = np.r_[form.rows.lower, form.columns.lower], np.r_[form.rows.upper, form.columns.upper]
    is_held = np.r_[np.zeros(rows, dtype=bool), ~form.is_primal & ~np.r_[form.blocks.is_priced, False][block]]
    is_held |= is_followers & (lower == upper)
    is_held[pairs.body[_is_positive(form, point)]] = True
    is_slack = form.slacks.at(point) > FEASIBILITY * form.slacks.sizes(np.maximum(np.abs(point), 1e-2))
    is_held[rows + pairs.dual[is_slack & ~pairs.is_equation]] = True
    # The point itself stays feasible for the followers, whatever its rounding errors.
    lower = np.where(is_held, bodies, np.where(is_followers, np.minimum(lower, bodies), lower))
    upper = np.where(is_held, bodies, np.where(is_followers, np.maximum(upper, bodies), upper))

    free, jacobian = ~is_held[rows:], form.leader.jacobian(point)
    shift = (jacobian @ point - form.leader.at(point))[1:]
    matrix = sparse.vstack([form.matrix, jacobian[1:]], format="csr")
    limits = (
        np.r_[end[:rows], own + shift] for end, own in zip((lower, upper), form.leader_limits, strict=True)
    )
    moved = np.flatnonzero(abs(matrix) @ free)
    bounds = Bounds(lower[rows:], upper[rows:], *(limit[moved] for limit in limits))
    if not free.any():
        return Termination.SOLVED, point
    budget.count_run()
    sizes = power_of_two(np.maximum(np.abs(point), 1.0))
    milp = Milp.linear(jacobian[:1].toarray()[0] * free, matrix[moved], bounds, sizes)._replace(start=point)
    status = (found := solve_milp(milp, budget)).status
    if status is Termination.UNBOUNDED:
        found = far_along_ray(milp._replace(sizes=None), found, budget)
    return status if found.solved and not found.is_rough else Termination.FAILED, np.clip(
        found.point, bounds.lower, bounds.upper
    )


def _is_positive(form: Qpcc, point: Floats) -> Flags:
    """Per pair: whether its dual is more than rounding, or a move of x by PRECISION, could explain.

    Duals depend on x through the costs alone, so neither a big-M nor a large limit excuses one.
    """
    pairs, sizes, block = form.pairs, np.abs(point), form.columns.block[form.pairs.dual]
    of_block, first, second, factor = form.gaps.products.where(form.is_primal[form.gaps.products.first])
    from_x = np.zeros(form.block_count)
    np.maximum.at(from_x, of_block, np.abs(factor) * sizes[second] * np.maximum(sizes[first], 1.0))
    own = sizes * form.is_primal
    terms, worth = np.r_[abs(form.matrix) @ own, own][pairs.body], pairs.worth * point[pairs.dual]
    costs = form.gaps.sizes(point * ~form.columns.is_dual) + totals(block, np.abs(worth) * terms, from_x.size)
    return worth * np.maximum(terms, 1.0) > (10 * PRECISION * from_x + ROUNDING * costs)[block]
