"""What the local searches share."""

from abc import abstractmethod
from dataclasses import replace
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from blsolvers.problem import Budget, Effort, Floats, LowerLevel, Outcome, Problem, Steps, Task
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Start(Enum):
    """Where in a population a local search begins."""

    MEMBER = auto()
    BEST = auto()
    RANDOM = auto()
    NEARBY = auto()  # each change in a follower's active constraints is a kink, with small optima around it


class Move(NamedTuple):
    """What is asked of a local search."""

    roams: bool = False  # it may leave the neighbourhood of its start, and change integer variables
    stride: float = 0.1  # a descent's first step, as a share of the box
    follows_kinks: bool = False
    tolerance: float = 0.0  # the least gain worth having


class LocalSearch(Algorithm):
    # The starts of each round, in turn. They run side by side, however many workers there are.
    starts: ClassVar[tuple[tuple[Start, ...], ...]] = (
        (Start.MEMBER, Start.MEMBER, Start.RANDOM, Start.RANDOM),
        (Start.MEMBER, Start.NEARBY, Start.RANDOM, Start.RANDOM),
    )
    uses_gradient: ClassVar[bool] = False

    @abstractmethod
    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        """The point that it reaches, which may be worse than the start."""

    def steps(self, state: SolveState) -> Steps[Outcome]:
        return self.improve(state, state.start, Move())


class Polish(Task, kw_only=True):
    polisher: "Polisher"
    roams: bool = False
    window: tuple[Floats, Floats] | None = None  # in place of the problem's bounds

    def box(self, problem: Problem) -> tuple[Floats, Floats]:
        """For the x of the lifted problem."""
        lifted, count = problem.lifted, problem.lower.size
        x, is_held = problem.lift(self.x, self.warm_start), lifted.integer & (not self.roams)
        ends = zip(self.window or (problem.lower, problem.upper), (lifted.lower, lifted.upper), strict=True)
        lower, upper = (np.where(is_held, x, np.r_[own, more[count:]]) for own, more in ends)
        return lower, upper

    def most_runs(self, lower: LowerLevel) -> int:
        return super().most_runs(lower) + self.polisher.most_runs(lower.problem)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        return self.polisher.polish(lower, self, budget)


class Polisher(LocalSearch):
    """A local search on a single-level form, in one task. The followers confirm each of its proposals."""

    always_roams: ClassVar[bool] = False

    @abstractmethod
    def polish(self, lower: LowerLevel, task: Polish, budget: Budget) -> Outcome: ...

    @abstractmethod
    def most_runs(self, problem: Problem) -> int:
        """Beyond those of one confirmation."""

    def improve(self, state: SolveState, start: Outcome, move: Move) -> Steps[Outcome]:
        effort = Effort.FINAL if state.trust is Effort.FINAL else Effort.TRIAL
        # An objective with a bound cannot run away, and a variable such as a total may lie far outside.
        window = None if np.isfinite(state.bound.value) else _window(state)
        task = Polish(start.x, (start.responses,), effort, state.new_seed(), polisher=self, window=window)
        return (yield [replace(task, roams=move.roams or self.always_roams)])[0]


def _window(state: SolveState) -> tuple[Floats, Floats]:
    """The search holds the variables that are solved for, but a single-level form must not."""
    problem, lower, upper = state.problem, state.region.lower.copy(), state.region.upper.copy()
    if problem.presolve is not None:
        solved = problem.presolve.variables
        lower[solved], upper[solved] = problem.lower[solved], problem.upper[solved]
    return lower, upper
