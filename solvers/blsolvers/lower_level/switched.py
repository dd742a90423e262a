"""Trials of the switches, each by a change of bounds in a warm linear programme."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from blsolvers.backends.highs_scaling import cost_size
from blsolvers.backends.warm_lp import ReboundedLp, Value, first_basis
from blsolvers.problem import Budget, Effort, Flags, Floats, Ints, Outcome, OutOfTime, Termination, rank
from blsolvers.problem.bounds import prunable_gap
from blsolvers.problem.tasks import Evaluate, LowerLevel, Task
from blsolvers.problem.tolerances import EQUALITY, FEASIBILITY, GAP
from blsolvers.reformulations.switches.form import Switched
from blsolvers.reformulations.switches.switched_lp import Mode, SwitchedLp

_SOLVE, _SOLVE_PER_ENTRY = 2e-4, 2.5e-7  # about the seconds of a warm solve on a usual core
_FINER = 0.01  # than the usual tolerance, where one solve gives the value with no tie to break


def solves_in(work: float, form: Switched) -> float:
    """Work is counted so that it is about its seconds. A clock would make seeds differ."""
    matrix = form.followers.matrix
    return work / (_SOLVE + _SOLVE_PER_ENTRY * (matrix.nnz + sum(matrix.shape)))


class OutOfSolves(Exception):
    pass


class Found(NamedTuple):
    """As in an Outcome."""

    nodes: int = 0
    rest: Mapping[str, NDArray[Any]] = MappingProxyType({})


class _Programme:
    """Minimises one of the objectives, with any other as a last row."""

    def __init__(self, form: Switched, lp: SwitchedLp, which: int, budget: Budget) -> None:
        other = np.delete(lp.objectives, which, axis=0)
        self._lp, self._unit = lp, cost_size(other.ravel()) * lp.usual_level
        self._constant = lp.constants[which - 1]
        matrix = sparse.vstack([lp.matrix, other / self._unit], format="csr")
        ends = self.ends(np.zeros(lp.switches, dtype=int))
        # Each task starts from one basis, so that its outcome does not depend on what ran before.
        bases = form.problem.derived.setdefault(_Programme, {})
        if (lp, which) not in bases:
            bases[lp, which] = first_basis(lp.objectives[which], matrix, ends, budget)
        self.warm, self.usual_basis = ReboundedLp(lp.objectives[which], matrix, ends), bases[lp, which]
        self.warm.start = self.usual_basis

    def ends(self, modes: Ints, most: float = math.inf) -> tuple[Floats, Floats]:
        lower, upper = self._lp.ends(modes)
        if len(self._lp.objectives) == 1:
            return lower, upper
        return np.append(lower, -math.inf), np.append(upper, (most - self._constant) / self._unit)


class Trials:
    """The trials of one task, and the best choice among them."""

    def __init__(
        self,
        lower: LowerLevel,
        budget: Budget,
        value: float = math.inf,
        gap: float = GAP,
        solves: float = math.inf,
    ) -> None:
        self.form, self._lower, self._budget = Switched.apply(lower.problem), lower, budget
        self._gap, self._runs = gap, len(lower.problem.followers)
        self._to_confirm = lower.most_runs(Effort.MULTISTART, False)
        self._last_run = min(solves * self._runs, budget.allowance - self._to_confirm)
        self.value = value  # of the best choice that is known
        self.floor = math.inf  # no choice that was tried is better
        self.proposal: Floats | None = None
        self.confirmed = Outcome(np.zeros(lower.problem.lower.size), Termination.UNASKED)

    @property
    def is_spent(self) -> bool:
        return self._budget.used >= self._last_run

    @property
    def cutoff(self) -> float:
        """A choice is of interest only below it."""
        if math.isinf(self.value):
            return self.value
        tolerance = self.form.tolerance(self.value) * (_FINER if self.form.leader is None else 1.0)
        return self.value - prunable_gap(self.value, tolerance, self._gap)

    def respond(self, modes: Ints, must_know: bool = True, basis: Any = None) -> Value:
        """The followers' least cost, from above."""
        self._followers.warm.start = basis or self._followers.usual_basis
        self._count(self._runs)
        found = self._followers.warm.at_most(self._followers.ends(modes), self._budget, must_know)
        return found._replace(value=found.value + self.form.followers.constants[0])

    @property
    def basis(self) -> Any:
        """Of the latest response."""
        return self._followers.warm.basis

    @property
    def duals(self) -> Floats:
        """Of the latest response."""
        return self._followers.warm.duals

    def threshold(self, modes: Ints, price: float) -> float:
        """No choice in these modes, at this price or more, is of interest if it costs the followers less."""
        room = self.cutoff - self.form.constant - price
        if self.form.leader is None:
            return -room
        self._count(1)
        least = self._threshold.warm.at_least(self._threshold.ends(modes, room), self._budget).value
        least += self.form.leader.constants[0]
        return least - FEASIBILITY * abs(least) if math.isfinite(least) else least

    def bound(self, modes: Ints, response: Value, price: float) -> Value:
        """On the leader's objective, for the choices in these modes to which `response` is feasible."""
        given = self.form.constant + price
        if self.form.leader is None:
            return Value(response.status, given - response.value)
        costs, most = self.form.followers.objectives[0], response.value
        if response.levels is not None:
            most += EQUALITY * (abs(most) + np.abs(costs) @ np.abs(response.levels[: costs.size]))
        self._count(1)
        found = self._leader.warm.at_least(self._leader.ends(modes, most), self._budget)
        return found._replace(value=given + self.form.leader.constants[1] + found.value)

    def evaluate(self, flips: Flags, response: Value) -> float:
        """The leader's objective at a choice that its rows allow. Infinite if there is none."""
        if response.levels is None:
            self.floor = -math.inf if response.status is Termination.FAILED else self.floor
            return math.inf
        found = self.bound(flips * Mode.FLIPPED, response, float(self.form.prices @ flips))
        if (value := found.value) >= self.cutoff:
            return value
        x = self.form.point(flips, found.levels)
        if self.form.leader is None or not (self._lower.is_pessimistic or value == -math.inf):
            self.value, self.proposal, self.floor = value, x, min(self.floor, value)
            return value
        # The programme gave the optimist's value, or none.
        self._count(0, self._to_confirm)
        outcome = self.confirm(x)
        is_solved = outcome.status is Termination.SOLVED
        is_exact = is_solved and self._lower.is_pessimistic and not self.form.others.size
        self.value = min(self.value, outcome.cutoff)
        self.floor = min(self.floor, outcome.cutoff if is_exact else value)
        return outcome.cutoff

    def confirm(self, x: Floats) -> Outcome:
        outcome = Evaluate(x, effort=Effort.MULTISTART).run(self._lower, self._budget)
        self.confirmed = min(outcome, self.confirmed, key=lambda one: (not one.is_unbounded, rank(one)))
        return outcome

    def _count(self, runs: int, more: int = 0) -> None:
        if self._budget.runs_left < runs + more + self._to_confirm:
            raise OutOfSolves
        self._budget.used += runs

    @cached_property
    def _followers(self) -> _Programme:
        return _Programme(self.form, self.form.followers, 0, self._budget)

    @cached_property
    def _threshold(self) -> _Programme:
        assert self.form.leader is not None
        return _Programme(self.form, self.form.leader, 0, self._budget)

    @cached_property
    def _leader(self) -> _Programme:
        assert self.form.leader is not None
        return _Programme(self.form, self.form.leader, 1, self._budget)


class TryChoices(Task, kw_only=True):
    """About so many warm solves, and the confirmation of the best choice by the lower level itself."""

    value: float  # to beat
    solves: float
    gap: float = GAP

    @abstractmethod
    def search(self, trials: Trials) -> Found:
        """It ends once the trials are spent."""

    def least_runs(self, lower: LowerLevel) -> int:
        return 2 * lower.most_runs(Effort.MULTISTART, False) + len(lower.problem.followers) + 2

    def most_runs(self, lower: LowerLevel) -> int:
        return math.ceil(self.solves) * len(lower.problem.followers) + 2 * self.least_runs(lower)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        deadline, budget.deadline = budget.deadline, budget.deadline - budget.reserve
        trials = Trials(lower, budget, self.value, self.gap, self.solves)
        try:
            nodes, rest = self.search(trials)
            budget.deadline = deadline
            if trials.proposal is not None:
                trials.confirm(trials.proposal)
        except (OutOfTime, KeyboardInterrupt) as stop:
            budget.allow_grace()
            with suppress(OutOfTime):
                if trials.proposal is not None and budget.runs_left >= len(lower.problem.followers):
                    trials.confirm(trials.proposal)
            raise type(stop)(trials.confirmed) from None
        return replace(trials.confirmed, nodes=nodes, rest=dict(rest))
