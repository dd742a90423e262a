"""The optimistic response of followers in batches. Most ties leave the leader as it is, and cost no solve."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from blsolvers.lower_level.batches.conditions import Conditions
from blsolvers.lower_level.batches.sensitivity import sensitivity
from blsolvers.lower_level.optimal_sets.faces import optimal_duals, optimal_responses, solved_follower
from blsolvers.lower_level.optimistic import best_of_ties
from blsolvers.lower_level.polyhedral_ties import Choices, best_of_choices
from blsolvers.problem import Budget, Flags, Floats, Ints, Outcome, Problem, Responses, rank
from blsolvers.problem.arrays import totals
from blsolvers.problem.batch import Stacked
from blsolvers.problem.graph_levels import GraphLeader
from blsolvers.problem.graph_point import GraphPoint
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY, TIE

_LARGEST_FOR_IPOPT = 2000  # entries of z


def best_of_batch_ties(problem: Problem, outcome: Outcome, budget: Budget) -> Outcome:
    """With both the responses and the duals in a product, each is chosen in turn, and nothing is settled."""
    z, leader = problem.shown(outcome.responses), problem.tied_leader
    move = _tied_move(problem, outcome, z.size)
    if not move.any() or not _is_felt(problem, outcome.x, z, move):
        return replace(outcome, is_settled=True)
    is_moving, is_dual = move != 0, np.zeros(z.size + 1, dtype=bool)
    for _, of_duals in problem.batch_places:
        is_dual[of_duals] = True
    sides = [is_moving]
    if not leader.is_linear_in(np.flatnonzero(is_moving)):
        sides = [side for side in (is_moving & ~is_dual[:-1], is_moving & is_dual[:-1]) if side.any()]
        if z.size <= _LARGEST_FOR_IPOPT and not all(
            leader.is_linear_in(np.flatnonzero(side)) for side in sides
        ):
            return best_of_ties(problem, outcome, budget)
    for side in sides:
        outcome = min(
            best_of_choices(problem, outcome, [*_choices(problem, outcome, side)], budget), outcome, key=rank
        )
    return replace(outcome, is_settled=outcome.is_settled and len(sides) == 1)


def _tied_move(problem: Problem, outcome: Outcome, size: int) -> Floats:
    """A direction in z that stands for all ties, in the entries that the leader uses."""
    assert isinstance(outcome.responses, Stacked) and isinstance(problem.leader, GraphLeader)
    move, is_used = np.zeros(size + 1), np.r_[problem.leader.uses, False]
    for batch, part, (of_y, of_duals) in zip(
        problem.batches, outcome.responses.parts, problem.batch_places, strict=True
    ):
        if is_used[of_y].any():
            move[of_y] = sensitivity(batch, outcome.x, part).tied_move()
        if is_used[of_duals].any():
            move[of_duals] = sensitivity(batch, outcome.x, part).tied_duals()
    return np.where(is_used, move, 0.0)[:-1]


def _is_felt(problem: Problem, x: Floats, z: Floats, move: Floats) -> bool:
    """By any of the leader's functions, for values of the completion's variables that are nothing special."""
    leader, completion = problem.tied_leader, problem.presolve and problem.presolve.completion
    assert isinstance(leader, GraphLeader)
    own = completion.batch.program.initial if completion else np.empty(0)
    return bool(GraphPoint(leader.source, np.r_[x, z, own]).is_changed_by(np.r_[0 * x, move, 0 * own]).any())


def _choices(problem: Problem, outcome: Outcome, is_moving: Flags) -> Iterator[Choices]:
    assert isinstance(outcome.responses, Stacked)
    is_moving = np.r_[is_moving, False]
    for k, (batch, whole) in enumerate(zip(problem.batches, outcome.responses.parts, strict=True)):
        for side, block in enumerate((batch.column_block, batch.row_block)):
            places = problem.batch_places[k][side]
            if (chosen := totals(block, is_moving[places], batch.members.size) > 0).any():
                columns, rows = own = batch.places(chosen)
                response = replace(
                    whole, y=whole.y[columns], duals=whole.duals[rows], bound_duals=whole.bound_duals[columns]
                )
                solved = solved_follower(batch.part(chosen).program, outcome.x, response)
                region = (optimal_duals if side else optimal_responses)(solved, TIE).region
                seen = np.flatnonzero(is_moving[places[own[side]]])
                yield Choices(
                    region,
                    seen,
                    places[own[side][seen]],
                    partial(_taken, problem, outcome.x, k, side, own[side]),
                )


def _taken(
    problem: Problem, x: Floats, k: int, side: int, places: Ints, responses: Responses, values: Floats
) -> Responses:
    """The responses with these values of batch k's y, or of its duals, in the members for which they tie."""
    assert isinstance(responses, Stacked)
    batch, old = problem.batches[k], responses.parts[k]
    new = [old.y.copy(), old.duals.copy()]
    new[side][places] = values
    ties = Conditions(batch, x, new[0].clip(batch.program.lower, batch.program.upper), new[1]).cleaned(
        EQUALITY
    )
    basis = {name: old.state[name] for name in ("basic", "basic_rows") if name in old.state}
    part = replace(
        ties.where(ties.errors <= FEASIBILITY, old.y, old.duals).response(**basis), is_rough=old.is_rough
    )
    return replace(responses, parts=(*responses.parts[:k], part, *responses.parts[k + 1 :]))
