"""The leader's best values for its variables that no follower sees, once the responses are known."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from blsolvers.lower_level.batches.solving import respond
from blsolvers.lower_level.best_responses import solve_once
from blsolvers.lower_level.feasibility import evaluate_leader
from blsolvers.problem import Budget, Floats, Outcome, Problem, Response, Responses, Termination
from blsolvers.problem.batch import in_bulk
from blsolvers.problem.bilevel import Completion
from blsolvers.problem.graph_point import GraphPoint


def completed(problem: Problem, x: Floats, responses: Responses, budget: Budget) -> Outcome:
    """As `evaluate_leader`, but with those variables solved for. That counts as no run of its own."""
    if (presolve := problem.presolve) is None or not all(one.solved for one in in_bulk(responses)):
        return evaluate_leader(problem, x, responses)
    x, z, totals = x.copy(), problem.shown(responses), presolve.totals
    x[presolve.variables] = problem.searched.lower[presolve.variables]
    status = Termination.SOLVED
    if completion := presolve.completion:
        best, program = _best(completion, np.r_[x, z], budget), completion.batch.program
        y = np.clip(np.where(program.integer, best.y.round(), best.y), program.lower, program.upper)
        x[completion.variables], status = np.nan_to_num(y[: completion.variables.size]) + 0.0, best.status
    if totals.size:
        x[totals] = np.nan_to_num(GraphPoint(presolve.definitions, np.r_[x, z]).values)
        x[totals] = np.clip(x[totals], problem.lower[totals], problem.upper[totals]) + 0.0
    outcome = evaluate_leader(problem, x, responses)
    return replace(outcome, is_unbounded=status is Termination.UNBOUNDED and outcome.feasible)


def is_complete(problem: Problem, outcome: Outcome, budget: Budget) -> bool:
    """Whether no values of those variables are better, or feasible if these are not."""
    if problem.presolve is None or (completion := problem.presolve.completion) is None:
        return True
    best = _best(completion, _given(problem, outcome), budget)
    is_sure = best.status is Termination.INFEASIBLE and not completion.alone.engine.gives_hints
    return is_sure or (best.solved and not best.is_rough)


def seen_by_leader(problem: Problem, outcome: Outcome, budget: Budget) -> Floats:
    """The z of `Problem.tied_leader`."""
    if problem.presolve is None or (completion := problem.presolve.completion) is None:
        return problem.shown(outcome.responses)
    point = _given(problem, outcome)
    return np.r_[point[outcome.x.size :], np.nan_to_num(_best(completion, point, budget).y)]


def searched_rows(problem: Problem, outcome: Outcome, budget: Budget) -> Floats:
    """The values of the rows that are left to the search."""
    point, size = _given(problem, outcome), outcome.x.size
    rows = problem.searched.leader.evaluate(point[:size], point[size:])[1]
    if problem.presolve and problem.presolve.completion and (margin := problem.presolve.completion.margin):
        rows[-1] = best.y[-1] if (best := _best(margin, point, budget)).solved else np.nan
    return rows


def searched_jacobian(problem: Problem, outcome: Outcome, budget: Budget) -> sparse.csr_array | None:
    """Of the objective and those rows, in x and z, as the completion follows."""
    point, size = _given(problem, outcome), outcome.x.size
    jacobian = problem.searched.smooth_leader.jacobian(point[:size], point[size:])
    if problem.presolve is None or (completion := problem.presolve.completion) is None:
        return jacobian
    best, rows = _best(completion, point, budget), [jacobian[1:]]
    if (margin := completion.margin) is not None:
        if not (nearest := _best(margin, point, budget)).solved:
            return None
        rows = [jacobian[1:-1], _envelope(margin, point, nearest)]
    elif not best.solved:
        return None
    return sparse.vstack([jacobian[:1] + _envelope(completion, point, best), *rows], format="csr")


def _envelope(completion: Completion, given: Floats, best: Response) -> sparse.csr_array:
    """The gradient of the best value, which is that of the Lagrangian."""
    program = completion.batch.program
    duals = best.duals if best.bound_duals.size else np.zeros(program.row_lower.size)
    return sparse.csr_array(program.at(given, best.y).gradient(program.weights(duals))[None, : given.size])


def _given(problem: Problem, outcome: Outcome) -> Floats:
    point = np.r_[outcome.x, problem.shown(outcome.responses)]
    if problem.presolve is not None:
        point[problem.presolve.variables] = problem.searched.lower[problem.presolve.variables]
    return point


def _best(completion: Completion, given: Floats, budget: Budget) -> Response:
    """The latest is kept, since the value, the proof and the gradient all ask for it."""
    batch, own = completion.batch, Budget(deadline=budget.deadline)
    if not np.array_equal(batch.derived.get(Completion, [None])[0], given):
        best = None if batch.program.integer.any() else respond(batch, given, None, own)
        if best is None or not best.state["precise"].all():
            best = solve_once(completion.alone, given, None, own)
        batch.derived[Completion] = (given, best)
    return batch.derived[Completion][1]
