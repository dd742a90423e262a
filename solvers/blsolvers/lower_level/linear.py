"""Linear followers: solved together, and with their ties broken by one linear programme."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import far_along_ray, solve_milp
from blsolvers.lower_level.completion import completed
from blsolvers.lower_level.engines.highs import HighsEngine
from blsolvers.lower_level.independent import Followers, Tied
from blsolvers.lower_level.joint_lp import JointLp
from blsolvers.problem import Bounds, Budget, Evaluate, Flags, Floats, Outcome, Property, Termination, rank
from blsolvers.problem.arrays import maxima, power_of_two, totals
from blsolvers.problem.tolerances import FEASIBILITY, PRECISION, ROUNDING
from blsolvers.reformulations.qpcc.form import LEADER, Qpcc
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT


class LinearFollowers(Followers):
    name, needs, rests_on_ties = "linear programmes", (Property.LINEAR_FOLLOWERS,), True

    @cached_property
    def _joint(self) -> JointLp | None:
        on_highs = all(isinstance(follower.engine, HighsEngine) for follower in self.problem.followers)
        return JointLp(self.problem) if on_highs else None

    def best_responses(self, task: Evaluate, budget: Budget) -> Tied:
        if self._joint is not None and not task.known:
            known = self._joint.responses(task.x, task.warm_start, budget)
            task = replace(task, known=tuple(known))
        return super().best_responses(task, budget)

    def best_of_ties(self, outcome: Outcome, budget: Budget) -> Outcome:
        problem = self.problem
        kkt = QuadraticKKT.apply(problem) if problem.coefficients and problem.coefficients.leader else None
        if kkt is None:
            return super().best_of_ties(outcome, budget)
        is_chosen, (_, first, second, _) = kkt.form.is_leaders.copy(), kkt.form.leader.products
        is_chosen[problem.presolve.variables if problem.presolve else []] = False
        if not (is_chosen[first] | is_chosen[second]).all():
            return super().best_of_ties(outcome, budget)  # the leader is not linear in the ties
        if budget.runs_left <= 0:
            return outcome
        status, point = _best_tied(kkt.form, kkt.point(outcome.x, outcome.responses), is_chosen, budget)
        if status is Termination.FAILED:
            return outcome
        tie = completed(problem, outcome.x, kkt.postsolve(point).responses, budget)
        is_unbounded = status is Termination.UNBOUNDED and tie.feasible
        return min(outcome, replace(tie, is_unbounded=is_unbounded), key=rank)


class SwitchedFollowers(Followers):
    """Linear programmes with a switch in the matrix, so that each is set up anew."""

    name, needs = LinearFollowers.name, (Property.SWITCHES,)


def _best_tied(form: Qpcc, point: Floats, is_chosen: Flags, budget: Budget) -> tuple[Termination, Floats]:
    """The optimistic point: best responses and optimal duals are complementary to any one optimal pair.

    The leader's variables that are `chosen` stay. If it gains without limit, the point is far out.
    """
    pairs, rows, block = form.pairs, form.matrix.shape[0], form.columns.block
    bodies = np.r_[form.matrix @ point, point]
    is_followers = np.r_[form.rows.block != LEADER, ~form.is_leaders]
    lower, upper = np.r_[form.rows.lower, form.columns.lower], np.r_[form.rows.upper, form.columns.upper]
    is_held = np.r_[np.zeros(rows, dtype=bool), ~form.is_primal & ~np.r_[form.blocks.is_priced, False][block]]
    is_held[rows:] &= is_chosen | ~form.is_leaders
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
    ends = zip((lower, upper), form.leader_limits, strict=True)
    limits = (np.r_[end[:rows], own + shift] for end, own in ends)
    moved = np.flatnonzero(abs(matrix) @ free)
    bounds = Bounds(lower[rows:], upper[rows:], *(limit[moved] for limit in limits))
    if not free.any():
        return Termination.SOLVED, point
    budget.count_run()
    sizes = power_of_two(np.maximum(np.abs(point), 1.0))
    milp = Milp.linear(jacobian[:1].toarray()[0] * free, matrix[moved], bounds, sizes)
    milp = milp._replace(start=point, integer=form.columns.integer & free)
    status = (found := solve_milp(milp, budget)).status
    if status is Termination.UNBOUNDED:
        found = far_along_ray(milp._replace(sizes=None), found, budget)
    status = status if found.solved and not found.is_rough else Termination.FAILED
    return status, np.clip(found.point, bounds.lower, bounds.upper)


def _is_positive(form: Qpcc, point: Floats) -> Flags:
    """Per pair: whether its dual is more than rounding, or a move of x by PRECISION, could explain.

    Duals depend on x through the costs alone, so neither a big-M nor a large limit excuses one.
    """
    pairs, sizes, block = form.pairs, np.abs(point), form.columns.block[form.pairs.dual]
    of_block, first, second, factor = form.gaps.products.where(form.is_primal[form.gaps.products.first])
    by_x = np.abs(factor) * sizes[second] * np.maximum(sizes[first], 1.0)
    from_x = maxima(of_block, by_x, form.block_count)
    own = sizes * form.is_primal
    terms, worth = np.r_[abs(form.matrix) @ own, own][pairs.body], pairs.worth * point[pairs.dual]
    costs = form.gaps.sizes(point * ~form.columns.is_dual) + totals(block, np.abs(worth) * terms, from_x.size)
    return worth * np.maximum(terms, 1.0) > (10 * PRECISION * from_x + ROUNDING * costs)[block]
