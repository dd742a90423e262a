"""The leader's favourite among the best answers of mixed-integer linear followers."""

import numpy as np
from scipy import sparse

from blsolvers.arrays import Floats
from blsolvers.engines.highs import as_milp
from blsolvers.engines.protocol import Answer, Reply
from blsolvers.judge import judge
from blsolvers.meter import Meter
from blsolvers.milp import Milp, solve_milp
from blsolvers.nlp import Bounds
from blsolvers.problem import Problem, SmoothLeader
from blsolvers.program import Program
from blsolvers.response import ties_with
from blsolvers.tasks import Outcome, rank

MOST_ROUNDS = 12


def choose_integers(problem: Problem, leader: SmoothLeader, outcome: Outcome, meter: Meter) -> Outcome:
    """Minimise the leader's objective over the followers' optimal sets, by outer approximation.

    One round is exact for a leader that is linear in their variables; further rounds serve a convex one.
    """
    programs = {
        i: program
        for i, follower in enumerate(problem.followers)
        if (program := follower.program) is not None and program.integer.any() and program.linear
    }
    if not programs:
        return outcome
    x, places = outcome.x, problem.places()
    columns = np.concatenate([np.r_[places[i][0]] for i in programs])
    optimal_sets = [_optimal_set(program, x, outcome.answers[i]) for i, program in programs.items()]
    matrices = [sparse.block_diag([*(milp.matrix for milp in optimal_sets), np.zeros((0, 1))])]
    lower, upper, row_lower, row_upper = map(
        np.concatenate, zip(*(m.bounds for m in optimal_sets), strict=True)
    )
    integer = np.concatenate([*(milp.integer for milp in optimal_sets), [False]])
    best = latest = outcome
    previous = None
    for _ in range(int(min(MOST_ROUNDS, meter.runs_left))):
        z = problem.shown(latest.answers)
        slopes = leader.jacobians(x, z)[1][:, columns]
        is_linear = previous is not None and np.array_equal(slopes, previous)
        if is_linear or not np.isfinite(slopes).all() or not np.isfinite(latest.objective):
            break
        previous, offset = (
            slopes,
            slopes @ z[columns] - np.r_[latest.objective - outcome.objective, latest.rows],
        )
        # The last column is the leader's objective, less its value at `outcome`.
        matrices.append(np.c_[slopes, np.r_[-1.0, np.zeros(latest.rows.size)]])
        row_lower = np.r_[row_lower, np.r_[-np.inf, leader.row_lower] + offset]
        row_upper = np.r_[row_upper, np.r_[0.0, leader.row_upper] + offset]
        bounds = Bounds(np.r_[lower, -np.inf], np.r_[upper, np.inf], row_lower, row_upper)
        found = solve_milp(Milp(np.r_[0 * lower, 1.0], sparse.vstack(matrices), bounds, integer), meter)
        if found.reply is not Reply.SOLVED:
            break
        z[columns], answers = found.point[:-1], list(outcome.answers)
        for i, program in programs.items():
            y = z[places[i][0]]
            answer = Answer(Reply.SOLVED, y, float(program.derivatives(x, y).objective[0]))
            if ties_with(program, x, answer, outcome.answers[i]):
                answers[i] = answer
        latest = judge(problem, x, tuple(answers))
        best = min(best, latest, key=rank)
    return best


def _optimal_set(program: Program, x: Floats, best: Answer) -> Milp:
    milp = as_milp(program, x)
    costs = milp.costs / (np.abs(milp.costs).max(initial=0.0) or 1.0)
    bounds = milp.bounds._replace(
        row_lower=np.r_[milp.bounds.row_lower, -np.inf],
        row_upper=np.r_[milp.bounds.row_upper, costs @ best.y],
    )
    return milp._replace(matrix=sparse.vstack([milp.matrix, costs[None, :]]), bounds=bounds)
