"""Inverse optimisation: the leader's best prices at which integer followers keep to a plan.

Where the leader is only in the followers' costs, each response that is met is feasible at any x. The plan
must cost no more than it, or safely less for a pessimistic leader. That is a linear cut in x.
"""

import math
from dataclasses import replace

import numpy as np

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.heuristics.local_search import Polish
from blsolvers.heuristics.penalty_method import PenaltyMethod
from blsolvers.lower_level.independent import Followers
from blsolvers.lower_level.pessimistic.strict_response import margins
from blsolvers.problem import Bounds, Budget, Floats, OutOfTime, Problem, Property, Responses
from blsolvers.problem.outcome import Effort, Outcome, rank
from blsolvers.problem.structure import Structure
from blsolvers.problem.tasks import Evaluate, LowerLevel
from blsolvers.problem.tolerances import FEASIBILITY, NOISE


class InverseOptimisation(PenaltyMethod):
    """Finds the best prices at which integer followers keep to a plan, by linear programmes and cuts."""

    name, needs = "inverse_optimisation", (Property.PRICED_INTEGER_FOLLOWERS,)
    responses_per_price: int = 6

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        return structure.lacks(*cls.needs) or super().rejects(structure)

    def most_runs(self, problem: Problem) -> int:
        responses = self.responses_per_price * problem.lower.size
        return super().most_runs(problem) + responses * len(problem.followers)

    def polish(self, lower: LowerLevel, task: Polish, budget: Budget) -> Outcome:
        found = _Pricing(lower, task).best(budget) if task.warm_start else None
        return found or super().polish(lower, task, budget)


class _Pricing:
    """Prices the task's plan, and then whichever of the plans that it meets promises most."""

    def __init__(self, lower: LowerLevel, task: Polish) -> None:
        assert isinstance(lower, Followers)
        self._lower, self._problem, self._task = lower, lower.problem, task
        self._plans: list[Responses] = []
        self._costs: list[Floats] = []  # of each plan, by follower: the derivatives in x, then the value
        self._promises: list[float] = []  # the leader's objective with each can be no less
        self._add(task.starts[0])

    def best(self, budget: Budget) -> Outcome | None:
        """None if no plan was priced to the end."""
        best: Outcome | None = None
        place, least_runs = 0, len(self._problem.followers) + self._lower.most_runs(self._task.effort, True)
        try:
            while budget.runs_left >= least_runs:
                self._promises[place], x = self._best_prices(place, budget)
                cutoff = best.cutoff - FEASIBILITY * abs(best.objective) if best and best.feasible else np.inf
                if self._promises[place] < cutoff:
                    responded = self._responded(x, self._plans[place], budget)
                    if responded.responded and self._add(responded.responses):
                        continue
                    self._promises[place], task = math.inf, self._task
                    proposal = Evaluate(x, (self._plans[place],), task.effort, task.seed, defend=True)
                    found = self._lower.solve(replace(proposal, is_proposal=True), budget)
                    best = min(best or found, found, key=rank)
                if self._promises[place := int(np.argmin(self._promises))] >= cutoff:
                    break
        except OutOfTime as stop:
            if best is not None:
                stop.args = (min([best, *stop.args], key=rank),)
            raise
        return best

    def _responded(self, x: Floats, plan: Responses, budget: Budget) -> Outcome:
        once = Budget(len(plan), budget.deadline)
        budget.used += len(plan)
        return self._lower.optimistic.solve(Evaluate(x, (plan,), Effort.ONE_SOLVE), once)

    def _add(self, plan: Responses) -> bool:
        """Tells whether the plan is new."""
        pairs = zip(self._problem.programs, plan, strict=True)
        each = (program.derivatives(self._task.x, response.y) for program, response in pairs)
        costs = np.array([np.r_[at.lagrangian_x, at.objective] for at in each])
        if any(np.allclose(costs, known, rtol=NOISE, atol=0) for known in self._costs):
            return False
        self._plans.append(plan)
        self._costs.append(costs)
        self._promises.append(-math.inf)
        return True

    def _best_prices(self, place: int, budget: Budget) -> tuple[float, Floats]:
        """The leader's objective and prices at which the plan is best among the known ones."""
        problem, leader, x = self._problem, self._problem.smooth_leader, self._task.x
        z = problem.shown(self._plans[place])
        (objective, rows), jacobian = leader.evaluate(x, z), leader.jacobians(x, z)[0]
        own, known = self._costs[place], np.array(self._costs)
        excess = np.where(np.isclose(own, known, rtol=NOISE, atol=0), 0.0, own - known)
        excess = np.unique(excess[excess[..., :-1].any(axis=2) | (excess[..., -1] > 0)], axis=0)
        lead = np.abs(excess[:, :-1]) @ margins(problem, x) * self._lower.is_pessimistic
        matrix = np.vstack([jacobian[1:], excess[:, :-1]])
        shift = matrix @ x - np.r_[rows, excess[:, -1]]
        least = np.r_[leader.row_lower, np.full(len(excess), -np.inf)] + shift
        most = np.r_[leader.row_upper, -lead] + shift
        lower, upper = self._task.window or (problem.lower, problem.upper)
        found = solve_milp(Milp.linear(jacobian[0], matrix, Bounds(lower, upper, least, most)), budget)
        prices = np.clip(found.point, lower, upper)
        return (objective + float(jacobian[0] @ (prices - x)) if found.solved else math.inf), prices
