"""The lower level of a wide model: its followers in batches."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from blsolvers.lower_level.batched_ties import best_of_batch_ties
from blsolvers.lower_level.batches.sensitivity import sensitivity
from blsolvers.lower_level.batches.solving import least_violations, respond, with_members
from blsolvers.lower_level.best_responses import all_responses, best_responses
from blsolvers.lower_level.independent import Followers, Tied, Untied
from blsolvers.problem import (
    Budget,
    Effort,
    Evaluate,
    Floats,
    LowerLevel,
    Outcome,
    Property,
    Response,
    Responses,
    Task,
)
from blsolvers.problem.batch import Batch, Stacked, part_of
from blsolvers.problem.response import Termination


class _Share(Task, kw_only=True):
    """Some batches' part of an evaluation. Its one start has only their responses."""

    numbers: range
    defend: bool

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        starts = self.starts[0] if self.starts else [None] * len(self.numbers)
        each = zip(self.numbers, starts, strict=True)
        parts = [respond(lower.problem.batches[k], self.x, start, budget, self.defend) for k, start in each]
        return Outcome(self.x, Termination.UNASKED, responses=parts)


class _Rest(Evaluate, kw_only=True):
    parts: Responses  # by batch


class Batches(Followers):
    name, needs = "batches of convex programmes", (Property.BATCHES,)

    @property
    def rests_on_ties(self) -> bool:  # type: ignore[override]
        return all(batch.program.linear for batch in self.problem.batches)

    def most_runs(self, effort: Effort, is_proposal: bool) -> int:
        known = self.problem.derived.setdefault(Batches, {})  # each task is asked, and it walks all followers
        if (key := (effort, is_proposal, self.ties.name)) not in known:
            known[key] = super().most_runs(effort, is_proposal)
        return known[key]

    def _share(self, task: Evaluate, numbers: range) -> _Share:
        start, batches = task.warm_start, self.problem.batches
        starts = [part_of(start, batches, k) for k in numbers] if start else []
        return _Share(task.x, (starts,), numbers=numbers, defend=task.defend)

    def shares(self, task: Task, workers: int) -> list[Task]:
        count = len(self.problem.batches)
        if type(task) is not Evaluate or task.known or task.is_proposal or min(count, workers) < 2:
            return []
        ends = np.linspace(0, count, min(count, workers) + 1).astype(int).tolist()
        return [self._share(task, range(*pair)) for pair in pairwise(ends)]

    def with_shares(self, task: Task, outcomes: Sequence[Outcome]) -> Task:
        return _Rest(**vars(task), parts=[part for one in outcomes for part in one.responses])

    def best_responses(self, task: Evaluate, budget: Budget) -> Tied:
        if task.known:
            return super().best_responses(task, budget)
        batches = self.problem.batches
        if isinstance(task, _Rest):
            parts = list(task.parts)
        else:
            parts = list(self._share(task, range(len(batches))).run(self, budget).responses)
        budget.used += len(self.problem.followers)
        for k, batch in enumerate(batches):
            if not parts[k].state["precise"].all():
                own = self._alone(batch, ~parts[k].state["precise"], task, budget)
                if failure := next((one for one in own.values() if not one.solved), None):
                    return Untied(self._failed(parts, k, own, failure, task.x, budget))
                parts[k] = with_members(batch, parts[k], own)
        return Untied(Stacked.of(batches, parts))

    def _alone(self, batch: Batch, left: np.ndarray, task: Evaluate, budget: Budget) -> dict[int, Response]:
        """By their engines, until one has no response. The likeliest to be infeasible goes first."""
        places, own, rng = np.flatnonzero(left), {}, np.random.default_rng(task.seed)
        if places.size > 1:
            places = places[np.argsort(-least_violations(batch.part(left), task.x, budget), kind="stable")]
        for k in places.tolist():
            follower = self.problem.followers[i := batch.members[k]]
            budget.used -= 1  # its run has been counted
            found = all_responses(follower, task.x, [one[i] for one in task.starts], task.effort, rng, budget)
            own[k] = best_responses(follower, task.x, found)[0]
            if not own[k].solved:
                break
        return own

    def _failed(
        self,
        parts: list[Response],
        first: int,
        own: dict[int, Response],
        failure: Response,
        x: Floats,
        budget: Budget,
    ) -> Responses:
        """One failure decides the outcome. The members not yet solved only add to how far off it is."""
        batches, responses = self.problem.batches, list(Stacked.of(self.problem.batches, parts))
        for batch, part in zip(batches[first:], parts[first:], strict=True):
            if (left := ~part.state["precise"]).any():
                measures = least_violations(batch.part(left), x, budget).tolist()
                for i, measure in zip(batch.members[left].tolist(), measures, strict=True):
                    is_to_blame = measure and failure.status is Termination.INFEASIBLE
                    status = Termination.INFEASIBLE if is_to_blame else Termination.UNASKED
                    responses[i] = Response(
                        status, self.problem.followers[i].program.initial, infeasibility=measure
                    )
        for k, response in own.items():
            responses[batches[first].members[k]] = response
        return tuple(responses)

    def best_of_ties(self, outcome: Outcome, budget: Budget) -> Outcome:
        if not isinstance(outcome.responses, Stacked):
            return super().best_of_ties(outcome, budget)
        return best_of_batch_ties(self.problem, outcome, budget)

    def chained(self, outcome: Outcome, jacobian: sparse.csr_array) -> Floats | None:
        if not isinstance(outcome.responses, Stacked):
            return super().chained(outcome, jacobian)
        size, (count, width) = outcome.x.size, jacobian.shape
        total = jacobian[:, :size].toarray()
        by_z = sparse.csr_array((jacobian.data, jacobian.indices, jacobian.indptr), (count, width + 1))
        for batch, part, places in zip(
            self.problem.batches, outcome.responses.parts, self.problem.batch_places, strict=True
        ):
            on_y, on_duals = (by_z[:, np.where(own < 0, width, size + own)] for own in places)
            if (moved := np.flatnonzero(np.diff(on_y.indptr) + np.diff(on_duals.indptr))).size:
                total[moved] += sensitivity(batch, outcome.x, part).chained(on_y[moved], on_duals[moved])
        return total
