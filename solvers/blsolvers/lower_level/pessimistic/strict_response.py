"""From a point where ties must go the leader's way, to one nearby where the followers want that themselves.

The single-level forms are optimistic, so this is how their points serve a pessimistic leader.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.lower_level.independent import Followers
from blsolvers.lower_level.optimal_sets.faces import solved_follower
from blsolvers.problem import Bounds, Budget, Evaluate, Floats, Outcome, OutOfTime, Problem, finite, rank
from blsolvers.problem.arrays import totals
from blsolvers.problem.domain import sizes
from blsolvers.problem.tolerances import FEASIBILITY, MARGIN

MOST_STEPS = 8
_USUAL, _FURTHEST = 10.0, 100.0  # margins
_UNMET = 1e4  # the price of a row's shortfall, against 1 for a move
_APART = 1e-3  # of its size: a variable that differs by less has only followed the step


def margins(problem: Problem, x: Floats) -> Floats:
    """The moves that take each variable safely off a tie."""
    plain = sizes(x, problem.lower, problem.upper)
    size = np.where(np.abs(x) > FEASIBILITY * plain, np.minimum(plain, 1e2 * np.abs(x)), plain)
    return np.where(problem.integer | (problem.lower == problem.upper), 0.0, MARGIN * size)


def strict_response(lower: Followers, task: Evaluate, budget: Budget) -> Outcome:
    """The pessimistic outcome at the task's x, or at a better point nearby."""
    try:
        hoped = lower.optimistic.solve(task, budget)
    except OutOfTime:
        raise OutOfTime from None  # what it had so far was optimistic
    if not hoped.responded:
        return hoped
    best = adverse = lower.solve(replace(task, known=hoped.responses), budget)
    if not hoped.feasible:
        return best
    step = Step(lower.problem, hoped)
    try:
        for _ in range(MOST_STEPS):
            if budget.runs_left < len(hoped.responses) or (x := step.against(adverse, budget)) is None:
                break
            adverse = lower.solve(Evaluate(x, (hoped.responses,), task.effort, task.seed), budget)
            best = min(best, adverse, key=rank)
    except OutOfTime:
        raise OutOfTime(best) from None
    return replace(best, has_costly_ties=not best.feasible or best.objective > hoped.objective + step.price)


class Step:
    """By cutting planes: each adverse response adds rows that make the hoped-for one strictly better."""

    def __init__(self, problem: Problem, hoped: Outcome, target: Floats | None = None) -> None:
        """The step keeps near to `target`: by default, to the move that serves all ties at once."""
        self._problem, self._hoped, self._unit = problem, hoped, margins(problem, hoped.x)
        jacobians = problem.smooth_leader.jacobians(hoped.x, problem.shown(hoped.responses))
        self._by_x, self._by_z = map(finite, jacobians)
        programs = (follower.program for follower in problem.followers)
        each = enumerate(zip(programs, hoped.responses, strict=True))
        self._followers = [(i, one, solved_follower(one, hoped.x, its)) for i, (one, its) in each if one]
        self._cuts = np.empty((0, hoped.x.size))
        self._target = target
        self.price = _USUAL * (np.abs(self._by_x[0]) @ self._unit + MARGIN * abs(hoped.objective))

    def against(self, adverse: Outcome, budget: Budget) -> Floats | None:
        """The next point to try, unless this adverse response is harmless or no step could tell it apart."""
        is_solved = adverse.responses and all(one.solved for one in adverse.responses)
        cuts = self._cuts_against(adverse) if is_solved else []
        known, self._cuts = len(self._cuts), np.unique(np.vstack([self._cuts, *cuts]).round(9), axis=0)
        if len(self._cuts) == known:
            return None
        if self._target is None:
            self._target = self._shared_interest()
            if (self._cuts @ self._target > _APART).all():
                self._cuts = self._cuts[:0]
        return self._nearest(self._target, budget)

    def _shared_interest(self) -> Floats:
        """The move that comes nearest to adding a little of the leader's objective to the followers'."""
        places = self._problem.places()
        each = [posed.derivatives.hessian_x * posed.sizes[:, None] for *_, posed in self._followers]
        wanted = [self._by_z[0, places[i][0]] * posed.sizes for i, _, posed in self._followers]
        effects = sparse.csr_array(sparse.vstack(each) * self._unit)
        norms = np.sqrt(effects.power(2).sum(axis=0))
        norms[norms == 0] = 1.0
        move = finite(lsqr(effects / norms, np.concatenate(wanted), iter_lim=200)[0] / norms)
        return move / (np.abs(move).max(initial=0.0) or 1.0)

    def _cuts_against(self, adverse: Outcome) -> list[Floats]:
        """One for each independent part of a follower that harms the leader, in margins.

        Of two tied responses a step favours the one whose Lagrangian it lowers, and of two duals, raises.
        """
        problem, cuts = self._problem, []
        harm = self._harm(adverse) * (problem.shown(adverse.responses) - problem.shown(self._hoped.responses))
        for i, program, posed in self._followers:
            (y, shown), (count, block), at = problem.places()[i], posed.blocks, posed.derivatives
            move = adverse.responses[i].y - posed.y
            change = program.all_duals(adverse.responses[i]) - posed.duals
            move[np.abs(move) <= _APART * posed.sizes * ~posed.integer] = 0.0
            change[np.abs(change) <= _APART * np.abs(posed.duals)] = 0.0
            change[shown.stop - shown.start :] = 0.0
            row_block = block[np.asarray(abs(at.jacobian).argmax(axis=1)).ravel()]
            loss = totals(block, harm[y] * (move != 0), count)
            seen = slice(harm[shown].size)
            loss += totals(row_block[seen], harm[shown] * (change[seen] != 0), count)
            moves = sparse.csr_array((move, (block, np.arange(move.size))), (count, move.size))
            changes = sparse.csr_array((change, (row_block, np.arange(change.size))), (count, change.size))
            harmful = np.flatnonzero(loss > FEASIBILITY * np.abs(harm).sum())
            moves, changes = moves[harmful], changes[harmful]
            rows = finite((moves @ at.hessian_x + changes @ at.jacobian_x).toarray()) * self._unit
            terms = (abs(moves) @ abs(at.hessian_x) + abs(changes) @ abs(at.jacobian_x)).toarray()
            rows[np.abs(rows) <= FEASIBILITY * terms * self._unit] = 0.0
            cuts += [row / np.abs(row).max() for row in rows if row.any()]
        return cuts

    def _harm(self, adverse: Outcome) -> Floats:
        """The mean gradient in z, on the way there, of the rows that it breaks or else of the objective."""
        leader = self._problem.smooth_leader
        jacobian = self._by_z + finite(leader.jacobians(adverse.x, self._problem.shown(adverse.responses))[1])
        broken = (adverse.rows > leader.row_upper) * 1.0 - (adverse.rows < leader.row_lower)
        return broken @ jacobian[1:] if adverse.violation else jacobian[0]

    def _nearest(self, target: Floats, budget: Budget) -> Floats | None:
        """The point nearest to the target, within the leader's linearised rows and, if it can, the cuts."""
        problem, hoped, unit = self._problem, self._hoped, self._unit
        jacobian = self._by_x[1:] * unit
        size = np.abs(jacobian).max(axis=1, initial=0.0)
        moved, leader = size > 0, problem.leader
        rooms = [(end - hoped.rows)[moved] / size[moved] for end in (leader.row_lower, leader.row_upper)]
        rows = np.vstack([jacobian[moved] / size[moved, None], self._cuts])
        far = _FURTHEST * unit.size
        least = np.r_[rooms[0].clip(-far, 0.0), np.ones(len(self._cuts))]
        most = np.r_[rooms[1].clip(0.0, far), np.full(len(self._cuts), np.inf)]
        reach = (np.where(unit > 0, (end - hoped.x) / unit, 0.0) for end in (problem.lower, problem.upper))
        down, up = (one.clip(-_FURTHEST, _FURTHEST) for one in reach)
        target, short = target.clip(down, up), np.eye(len(rows))[:, moved.sum() :]
        upper = np.r_[up - target, target - down, np.full(len(self._cuts), np.inf)]
        costs = np.r_[np.ones(2 * target.size), np.full(len(self._cuts), _UNMET)]
        bounds = Bounds(0 * costs, upper, least - rows @ target, most - rows @ target)
        milp = Milp.linear(costs, np.hstack([rows, -rows, short]), bounds, np.ones(costs.size))
        found = solve_milp(milp, budget)
        move = target + found.point[: target.size] - found.point[target.size : 2 * target.size]
        x = np.clip(hoped.x + move * unit, problem.lower, problem.upper)
        return x if found.solved and move.any() else None
