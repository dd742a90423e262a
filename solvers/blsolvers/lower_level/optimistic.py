"""The optimistic response: among the followers' best responses, the one that the leader prefers."""

from dataclasses import replace

import numpy as np

from blsolvers.lower_level.active_set import refine
from blsolvers.lower_level.completion import completed
from blsolvers.lower_level.polyhedral_ties import MOST_ROUNDS, best_of_linear_ties
from blsolvers.lower_level.rays import falls_without_limit, runaway
from blsolvers.lower_level.sensitivity import may_tie, ties_with
from blsolvers.problem import Budget, Follower, Outcome, Problem, rank
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.opposition import opposition
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.reformulation import Proposal

_FOLLOWER_WEIGHT = 1e5
_DIVERGED = 1e6  # Ipopt diverges on an unbounded tie


def most_tie_solves(follower: Follower) -> int:
    if (program := follower.program) is None:
        return 0
    return 2 + MOST_ROUNDS * bool(program.integer.any() or follower.shown_duals or program.is_large)


def best_of_ties(problem: Problem, outcome: Outcome, budget: Budget) -> Outcome:
    has_derivatives = problem.programs and isinstance(problem.leader, SmoothLeader)
    if not has_derivatives or _is_indifferent(problem, outcome):
        return replace(outcome, is_settled=bool(has_derivatives))
    budget.seconds_left()
    programs = enumerate(follower.program for follower in problem.followers)
    continuous = {i: program for i, program in programs if program and not program.integer.any()}
    flat = [i for i, program in continuous.items() if may_tie(program, outcome.x, outcome.responses[i])]
    if all(_suits_an_lp(problem, i) for i in flat):
        return best_of_linear_ties(problem, outcome, flat, budget)
    outcome = _along_flat_objectives(problem, outcome, budget)
    if outcome.is_unbounded:
        return outcome
    return replace(best_of_linear_ties(problem, outcome, [], budget), is_settled=False)


def _suits_an_lp(problem: Problem, i: int) -> bool:
    """Whether follower i's best responses form a polyhedron that is large, or that one LP searches."""
    follower = problem.followers[i]
    if (program := follower.program) is None or follower.shown_duals:
        return False
    if program.linear and problem.tied_leader.is_linear_in(np.arange(problem.places()[-1][1].stop)):
        return True
    return program.is_large and program.convex and program.quadratic


def _is_indifferent(problem: Problem, outcome: Outcome) -> bool:
    """Whether the leader cares only for the followers' own objectives, as in interdiction."""
    leader, z = problem.smooth_leader, problem.shown(outcome.responses)
    if problem.switched and problem.switched.leader and opposition(problem) is not None:
        return True
    if problem.presolve is not None or not leader.is_linear_in(np.arange(z.size)):
        return False
    jacobian = leader.jacobians(outcome.x, z)[1]
    each = zip(problem.followers, outcome.responses, problem.places(), strict=True)
    for follower, response, (y, duals) in each:
        if (program := follower.program) is None:
            continue
        if jacobian[:, duals].any() or (jacobian[:, y].any() and not program.linear):
            return False
        costs = program.derivatives(outcome.x, response.y).gradient
        along = np.outer(jacobian[:, y] @ costs / (costs @ costs or 1.0), costs)
        if not np.allclose(jacobian[:, y], along, rtol=1e-12, atol=0):
            return False
    return True


def _along_flat_objectives(problem: Problem, outcome: Outcome, budget: Budget) -> Outcome:
    """Move along a flat stretch of continuous followers' objectives.

    No tolerance is offered to the leader: a proposal is first refined back onto the follower's
    KKT conditions, and counts only if it then ties to rounding error.
    """
    x, start, nlp = outcome.x, Proposal(outcome.x, outcome.responses), PenaltyNlp.apply(problem)
    uses_duals = any(follower.shown_duals for follower in problem.followers)
    if budget.runs_left <= 0:
        return outcome
    lower, upper = x.copy(), x.copy()
    if problem.presolve is not None:
        released = problem.presolve.variables[~problem.integer[problem.presolve.variables]]
        lower[released], upper[released] = problem.lower[released], problem.upper[released]
    setting = nlp.setting(start, lower, upper)
    if not uses_duals:
        weighted = replace(setting, follower_weight=_FOLLOWER_WEIGHT)
        converged, proposal = nlp.solve(start, weighted, budget)
        moved = _if_tied(problem, outcome, proposal, budget)
        if _gains_without_limit(problem, outcome, moved, budget):
            return replace(outcome, is_unbounded=True)
        # Refinement undoes the pull of the leader's objective, and so may break a leader's row.
        if moved.feasible or not converged or not _is_near(moved, proposal) or budget.runs_left <= 0:
            return min(outcome, moved, key=rank)
    _, proposal = nlp.solve(start, replace(setting, penalty=_FOLLOWER_WEIGHT), budget)
    return min(outcome, _if_tied(problem, outcome, proposal, budget), key=rank)


def _gains_without_limit(problem: Problem, outcome: Outcome, moved: Outcome, budget: Budget) -> bool:
    if not (outcome.feasible and moved.feasible and moved.objective < outcome.objective):
        return False
    each = zip((one.program for one in problem.followers), outcome.responses, moved.responses, strict=True)
    steps = [runaway(near.y, far.y, *own.bounds[:2]) if own else 0 * far.y for own, near, far in each]

    def objective(times: float) -> float:
        pairs = zip(moved.responses, steps, strict=True)
        beyond = (replace(far, y=far.y + times * step) for far, step in pairs)
        further = _if_tied(problem, outcome, Proposal(outcome.x, tuple(beyond)), budget)
        return further.cutoff

    step = np.concatenate(steps)
    return np.abs(step).max() > _DIVERGED and falls_without_limit(objective, moved.objective, step)


def _if_tied(problem: Problem, outcome: Outcome, proposal: Proposal, budget: Budget) -> Outcome:
    responses = list(outcome.responses)
    for i, follower in enumerate(problem.followers):
        if (program := follower.program) is not None and not program.integer.any():
            proposed = proposal.responses[i]
            if not (proposed.duals.any() or proposed.bound_duals.any()):
                proposed = replace(responses[i], y=proposed.y)
            refined = refine(program, outcome.x, proposed, keep_duals=bool(follower.shown_duals))
            if refined is not None and ties_with(program, outcome.x, refined, responses[i]):
                responses[i] = refined
    return completed(problem, outcome.x, tuple(responses), budget)


def _is_near(outcome: Outcome, proposal: Proposal) -> bool:
    pairs = zip(outcome.responses, proposal.responses, strict=True)
    return all(np.allclose(first.y, second.y, rtol=1e-3, atol=1e-3) for first, second in pairs)
