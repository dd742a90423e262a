"""Followers that respond to the leader alone, and the rule that breaks their ties."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product

import numpy as np
from scipy import sparse

from blsolvers.lower_level.best_responses import all_responses, best_responses, most_solves, near_rival
from blsolvers.lower_level.completion import completed, is_complete, searched_jacobian, searched_rows
from blsolvers.lower_level.on_kinks import confirm
from blsolvers.lower_level.optimistic import best_of_ties, most_tie_solves
from blsolvers.lower_level.sensitivity import may_tie, vjp
from blsolvers.problem import (
    Budget,
    Effort,
    Evaluate,
    Floats,
    LowerLevel,
    Outcome,
    OutOfTime,
    Response,
    Responses,
    Termination,
    rank,
)
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.structure import Applicable

Tied = Iterable[Sequence[Response]]  # for each follower, the separate best responses that were found

_MOST_COMBINATIONS = 256


@dataclass(frozen=True)
class Untied:
    """`Tied` with one response each, which need not be taken apart."""

    responses: Responses

    def __iter__(self) -> Iterator[Sequence[Response]]:
        return ([response] for response in self.responses)


class TieRule(Applicable):
    """The optimistic rule, which other rules override."""

    name = "optimistic"

    def choose(self, lower: "Followers", task: Evaluate, tied: Tied, budget: Budget) -> Outcome:
        candidates = (
            [tied.responses] if isinstance(tied, Untied) else islice(product(*tied), _MOST_COMBINATIONS)
        )
        outcome = min((completed(lower.problem, task.x, one, budget) for one in candidates), key=rank)
        if not outcome.responded or task.effort is Effort.ONE_SOLVE or outcome.is_unbounded:
            return outcome
        deadline, budget.deadline = budget.deadline, budget.deadline - budget.reserve
        try:
            best = lower.best_of_ties(outcome, budget)
            return replace(best, is_settled=best.is_settled and is_complete(lower.problem, best, budget))
        except OutOfTime:
            raise OutOfTime(lower.graded(outcome, task.effort)) from None
        finally:
            budget.deadline = deadline

    def confirm(self, lower: "Followers", task: Evaluate, budget: Budget) -> Outcome:
        """The outcome for a point of a single-level form, which counts on optimistic ties."""
        return lower.solve(task, budget)

    def most_runs(self, lower: "Followers", effort: Effort, is_proposal: bool) -> int:
        return sum(most_solves(one, effort) + most_tie_solves(one) for one in lower.problem.followers)

    def off_ties(self, lower: "Followers", best: Outcome, budget: Budget) -> tuple[Outcome, bool]:
        return best, False


class Followers(LowerLevel):
    """Each is solved by its own engine, from many starts if it is not convex."""

    name = "nonlinear programmes"
    ties: TieRule = field(default_factory=TieRule)
    rivals: tuple[tuple[int, Floats], ...] = ()

    def with_rivals(self, rivals: Sequence[tuple[int, Floats]]) -> "Followers":
        return replace(self, rivals=(*self.rivals, *rivals))

    @property
    def is_pessimistic(self) -> bool:  # type: ignore[override]
        return self.ties.name == "pessimistic"

    @cached_property
    def optimistic(self) -> "Followers":
        return replace(self, ties=TieRule()) if self.is_pessimistic else self

    def most_runs(self, effort: Effort, is_proposal: bool) -> int:
        return self.ties.most_runs(self, effort, is_proposal)

    def off_ties(self, best: Outcome, budget: Budget) -> tuple[Outcome, bool]:
        return self.ties.off_ties(self, best, budget)

    def solve(self, task: Evaluate, budget: Budget) -> Outcome:
        if task.is_proposal:
            return self.ties.confirm(self, replace(task, is_proposal=False), budget)
        outcome = self.ties.choose(self, task, self.best_responses(task, budget), budget)
        if self.problem.presolve is not None and outcome.status is Termination.SOLVED:
            outcome = replace(outcome, rows=searched_rows(self.problem, outcome, budget))
        if task.derivatives and outcome.responded:
            outcome = replace(outcome, jacobian=self._jacobian(outcome, task.merit, budget))
        return self.graded(outcome, task.effort)

    def graded(self, outcome: Outcome, effort: Effort) -> Outcome:
        """The outcome with the effort that it withstood. More could change only a nonconvex response."""
        is_open = effort > Effort.ONE_SOLVE and any(one.needs_restarts for one in self.problem.followers)
        is_open &= outcome.responded
        return replace(outcome, effort=min(outcome.effort, effort)) if is_open else outcome

    def best_responses(self, task: Evaluate, budget: Budget) -> Tied:
        followers, x, rng = self.problem.followers, task.x, np.random.default_rng(task.seed)
        known = task.known or (None,) * len(followers)
        tied, reserved = [[one] if one else [] for one in known], known.count(None)
        for i, follower in enumerate(followers):
            if known[i] is None:
                reserved -= 1
                budget.allowance -= reserved
                found = all_responses(follower, x, [one[i] for one in task.starts], task.effort, rng, budget)
                budget.allowance += reserved
                if task.defend and task.starts and (program := follower.program):
                    held = confirm(program, x, task.starts[0][i], keep_duals=bool(follower.shown_duals))
                    found += filter(None, [held])
                for y in (y for own, y in self.rivals if own == i and task.effort > Effort.ONE_SOLVE):
                    found += near_rival(follower, x, y)
                tied[i] = best_responses(follower, x, found)
        return tied

    def best_of_ties(self, outcome: Outcome, budget: Budget) -> Outcome:
        """The leader's best point of the optimal set, which may hold responses that no solve returned."""
        return best_of_ties(self.problem, outcome, budget)

    def vjp(self, i: int, x: Floats, response: Response, on_y: Floats, on_duals: Floats) -> Floats | None:
        """`on_y @ dy/dx + on_duals @ d(shown duals)/dx` for follower i, if that exists."""
        follower = self.problem.followers[i]
        if (program := follower.program) is None:
            return follower.engine.vjp(x, response, on_y)
        if program.integer.any() or (self.is_pessimistic and may_tie(program, x, response)):
            return None
        unseen = response.duals.size - follower.shown_duals
        return vjp(program, x, response, on_y, np.pad(on_duals, ((0, 0), (0, unseen))))

    def chained(self, outcome: Outcome, jacobian: sparse.csr_array) -> Floats | None:
        """From some functions' Jacobian in x and z, theirs in x as the followers respond."""
        x = outcome.x
        total, by_z = np.split(jacobian.toarray(), [x.size], axis=1)
        for i, (y, duals) in enumerate(self.problem.places()):
            if (moved := np.flatnonzero(by_z[:, y.start : duals.stop].any(axis=1))).size:
                products = self.vjp(i, x, outcome.responses[i], by_z[moved, y], by_z[moved, duals])
                if products is None:
                    return None
                total[moved] += products
        return total

    def _jacobian(
        self, outcome: Outcome, merit: Callable[[Floats], Floats] | None, budget: Budget
    ) -> Floats | None:
        if not isinstance(self.problem.leader, SmoothLeader):
            return None
        if (jacobian := searched_jacobian(self.problem, outcome, budget)) is None:
            return None
        if merit is not None:
            jacobian = sparse.csr_array((merit(outcome.rows) @ jacobian)[None, :])
        total = self.chained(outcome, jacobian)
        return total if total is not None and np.isfinite(total).all() else None
