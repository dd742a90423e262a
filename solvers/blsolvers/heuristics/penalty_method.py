"""Local refinement on the single-level form, with every proposal confirmed by solving the followers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from blsolvers.heuristics.local_search import Polish, Polisher
from blsolvers.problem import Budget, Floats, Outcome, Problem, Property, Response, Termination, rank
from blsolvers.problem.domain import sizes
from blsolvers.problem.structure import Structure
from blsolvers.problem.tasks import Evaluate, LowerLevel
from blsolvers.reformulations.kkt_ipopt import CUT_SLOTS, ValueCut
from blsolvers.reformulations.penalty_nlp import PenaltyNlp, Setting
from blsolvers.reformulations.reformulation import Proposal


class PenaltyMethod(Polisher):
    """Refines points by Ipopt, under the followers' KKT conditions with complementarity as a penalty."""

    name, reformulation = "penalty_method", PenaltyNlp
    runs_per_follower: int = 40
    largest: ClassVar[int] = 20_000  # variables of the followers; each costs Ipopt about 50 kB
    most_entries: ClassVar[int] = 10_000  # of batches, where a descent is quicker than Ipopt's set-up
    largest_kinked: ClassVar[int] = 100  # at a kink of the leader's, Ipopt circles to its last iteration

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        size = structure.follower_variables
        if reason := cls.reformulation.rejects(structure):
            return reason
        if size > cls.largest:
            return f"{structure.follower} and any other followers have over {cls.largest:,} variables."
        if structure.entries > cls.most_entries and structure.has(Property.SMOOTH_RESPONSES):
            return f"{structure.follower} and any other followers have over {cls.most_entries:,} terms."
        return structure.lacks(Property.SMOOTH_LEADER) if size > cls.largest_kinked else None

    def most_runs(self, problem: Problem) -> int:
        return self.runs_per_follower * len(problem.followers)

    def polish(self, lower: LowerLevel, task: Polish, budget: Budget) -> Outcome:
        posed, nlp, rng = lower.problem, PenaltyNlp.apply(lower.problem), np.random.default_rng(task.seed)
        problem, followers, start = nlp.problem, len(posed.followers), _starting_point(posed, task)
        penalty = 10 ** (rng.uniform(-1.5, 1) if task.roams else rng.uniform(1, 3))
        setting, outcomes = replace(nlp.setting(start, *task.box(posed)), penalty=penalty), list[Outcome]()
        for _ in range(CUT_SLOTS + 1):
            if budget.runs_left <= followers:
                break
            converged, proposal = _propose(problem, nlp, start, setting, budget)
            is_confirmed = False
            for x in _roundings(problem, proposal.x):
                if budget.runs_left >= followers and not is_confirmed:
                    starts, seed = (proposal.responses, *task.starts), int(rng.integers(2**32))
                    trial = Evaluate(x, starts, task.effort, seed, defend=True, is_proposal=True)
                    outcomes.append(lower.solve(trial, budget))
                    is_confirmed = _keeps_promise(problem, proposal, outcomes[-1], setting)
            found = Proposal(posed.lift(outcomes[-1].x, outcomes[-1].responses), outcomes[-1].responses)
            if is_confirmed or not converged or not (cuts := _value_cuts(problem, proposal, found)):
                break
            setting = replace(setting, cuts=[*setting.cuts, *cuts])
        return min(outcomes or [lower.solve(Evaluate(task.x, task.starts, defend=True), budget)], key=rank)


def _keeps_promise(problem: Problem, proposal: Proposal, outcome: Outcome, setting: Setting) -> bool:
    promised = problem.leader.evaluate(proposal.x, problem.shown(proposal.responses))[0]
    return outcome.feasible and outcome.objective - promised < 1e-7 * setting.leader_scales[0]


def _starting_point(problem: Problem, task: Polish) -> Proposal:
    responses = []
    for i, program in enumerate(problem.programs):
        response = task.starts[0][i] if task.starts else None
        if response is None or response.status is Termination.UNBOUNDED or not np.isfinite(response.y).all():
            response = Response(Termination.FAILED, program.initial)
        responses.append(response)
    return Proposal(problem.lift(task.x, responses), tuple(responses))


def _propose(
    problem: Problem, nlp: PenaltyNlp, start: Proposal, setting: Setting, budget: Budget
) -> tuple[bool, Proposal]:
    def can_continue() -> bool:
        return budget.runs_left > len(problem.followers)

    converged, point = nlp.solve(start, setting, budget)
    if not np.isfinite(point.x).all():
        return False, start
    whole = np.where(problem.integer, np.round(point.x), point.x)
    if not np.array_equal(whole, point.x):
        point = Proposal(whole, point.responses)
        lower, upper = (np.where(problem.integer, whole, side) for side in (setting.lower, setting.upper))
        setting = replace(setting, lower=lower, upper=upper)
        if can_continue():
            converged, point = nlp.solve(point, setting, budget)
    for _ in range(2):
        if converged and nlp.mismatch(point, setting) > 1e-4 and can_continue():
            setting = replace(setting, penalty=100 * setting.penalty)
            converged, point = nlp.solve(point, setting, budget)
    if converged and nlp.mismatch(point, setting) > 1e-9 and can_continue():
        exact, on_branch = nlp.solve(point, replace(setting, fix_branch=True, penalty=0.0), budget)
        point = on_branch if exact else point
    return converged, point


def _roundings(problem: Problem, x: Floats) -> Iterator[Floats]:
    """x with near-round numbers made round, then as it is, then rounded more boldly.

    Ties and single feasible points often sit exactly on a bound or at 0, which Ipopt only approaches.
    """
    size = sizes(x, problem.lower, problem.upper)
    unit = 10.0 ** (2 - np.floor(np.log10(size)))
    seen: list[Floats] = []
    for reach in (1e-8, 0.0, 1e-4):
        rounded = x
        for target in (np.round(x * unit) / unit, problem.lower, problem.upper):
            rounded = np.where(np.abs(x - target) <= reach * size, target, rounded)
        rounded = np.clip(rounded, problem.lower, problem.upper) + 0.0
        if not any(np.array_equal(rounded, other) for other in seen):
            seen.append(rounded)
            yield rounded


def _value_cuts(problem: Problem, proposal: Proposal, found: Proposal) -> list[ValueCut]:
    """The responses that followers gave instead of the proposed ones, where their conditions allow both."""
    programs, given = problem.programs, found.responses  # a game without an equilibrium has none
    return [
        ValueCut(i, found.x, own)
        for i, (program, own, hoped) in enumerate(zip(programs, given, proposal.responses, strict=False))
        if program.has_local_optima
        and own.solved
        and own.objective < hoped.objective
        and program.distance(own.y, hoped.y) > 1e-3
    ]
