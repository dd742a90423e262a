"""The interface of every heuristic and exact method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

from blsolvers.problem import Effort, Evaluate, Steps, Task
from blsolvers.problem.structure import Applicable, Fields, Structure
from blsolvers.reformulations.reformulation import Reformulation
from blsolvers.runtime.lockstep import relayed
from blsolvers.runtime.state import SolveState

T = TypeVar("T")


class Algorithm(Fields, Applicable, ABC):
    """Its fields are its parameters, and the first line of its docstring is what the plan says of it."""

    reformulation: ClassVar[type[Reformulation]] = Reformulation
    gives_bound: ClassVar[bool] = False

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        return cls.reformulation.rejects(structure) or structure.lacks(*cls.needs)

    @property
    def most_calls(self) -> float:
        return math.inf

    @abstractmethod
    def steps(self, state: SolveState) -> Steps[object]:
        """Yields batches of tasks, and is sent their outcomes once the state has them too."""

    def call(self, state: SolveState) -> Steps[None]:
        """Its steps, unless it is spent, or a bound from its reformulation has been refuted."""
        kin = {
            one.name for one in state.calls if self.gives_bound and one.reformulation is self.reformulation
        }
        if state.calls[self] < self.most_calls and state.retired.isdisjoint({self.name, *kin}):
            yield from self.credited(state, self._verified(state))

    def credited(self, state: SolveState, steps: Steps[T]) -> Steps[T]:
        """The steps as one call of this algorithm, with its name on the tasks that have none yet."""
        state.calls[self] += 1

        def named(tasks: Sequence[Task]) -> list[Task]:
            return [task if task.step else replace(task, step=self.name) for task in tasks]

        return relayed(steps, asked=named)

    def _verified(self, state: SolveState) -> Steps[None]:
        """A nonconvex follower must keep to a new best point from many starts."""
        yield from self.steps(state)
        while (best := state.best) and best.feasible and Effort.ONE_SOLVE < best.effort < state.needed:
            yield [Evaluate(best.x, (best.responses,), state.needed, state.new_seed(), defend=True)]


@dataclass(frozen=True)
class Phase:
    """Algorithms that run one after another, until the gap is closed."""

    algorithms: tuple[Algorithm, ...]
    gap: float
    share: float | None = None  # of the time and runs that are left; with one, a proof's runs are kept too
    most_runs: float = math.inf  # for each follower

    def steps(self, state: SolveState) -> Steps[None]:
        for algorithm in self.algorithms:
            if not state.is_closed:
                yield from algorithm.call(state)
