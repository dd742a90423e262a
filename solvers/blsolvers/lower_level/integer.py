"""Integer followers' responses by their linking values, so that none is solved twice for the same."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blsolvers.lower_level.feasibility import given_violations, row_violations
from blsolvers.problem import Floats, Problem, Response, Termination
from blsolvers.problem.tasks import Effort, Evaluate, Guess, Outcome, Responses, Task

_MOST_NUMBERS = 5_000_000  # beyond which the oldest responses are forgotten
_Key = tuple[int, bytes]


class _Entry(NamedTuple):
    x: Floats
    response: Response
    beside: Responses = ()  # a checkpoint keeps an outcome's responses only while all of them are referred to


class Memory:
    """It learns from outcomes in their order, so neither workers nor a replay change what it holds."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._entries = problem, dict[_Key, _Entry]()
        self._programs = {
            k: program
            for k, follower in enumerate(problem.followers)
            if (program := follower.program) is not None and program.integer.any() and program.linear
        }
        sizes = (program.lower.size for program in self._programs.values())
        self._capacity = _MOST_NUMBERS // (1 + problem.lower.size + max(sizes, default=0))

    def _key(self, k: int, x: Floats) -> _Key:
        return k, (x[self._programs[k].linking] + 0.0).tobytes()

    def _keys(self, x: Floats) -> list[_Key]:
        """None for a follower with a broken row on x alone, whose variables need not be linking."""
        return [self._key(k, x) for k, one in self._programs.items() if not given_violations(one, x).any()]

    def informed(self, task: Evaluate) -> Evaluate:
        known: list[Response | None] = [None] * len(self._problem.followers)
        for key in self._keys(task.x):
            if key in self._entries:
                known[key[0]] = self._entries[key].response
        return replace(task, known=tuple(known))

    def leading(self, tasks: Sequence[Task]) -> list[Task]:
        """The tasks with what is known for them, up to one that should wait for an earlier one's response."""
        if not self._programs:
            return list(tasks)
        ready, asked = list[Task](), set[_Key]()
        for task in tasks:
            if isinstance(task, Evaluate) and task.effort > Effort.ONE_SOLVE and not task.afresh:
                if not asked.isdisjoint(new := set(self._keys(task.x)) - self._entries.keys()):
                    break
                asked, task = asked | new, self.informed(task)
            ready.append(task)
            if isinstance(task, Guess):  # whose x is not known yet
                break
        return ready

    def learn(self, outcome: Outcome) -> None:
        x = outcome.x
        for key in self._keys(x) if outcome.responses else ():
            if (response := outcome.responses[key[0]]).status is not Termination.FAILED:
                self._entries.setdefault(key, _Entry(x, response, outcome.responses))
        for k, program in self._programs.items() if outcome.learned else ():
            for row in outcome.learned[k]:
                x, y = np.split(row, [self._problem.lower.size])
                if not row_violations(program, x, y).any():  # a tree leaves out rows that fixing has decided
                    response = Response(Termination.SOLVED, y, program.objective(x, y))
                    self._entries.setdefault(self._key(k, x), _Entry(x, response))
        while len(self._entries) > self._capacity:
            del self._entries[next(iter(self._entries))]

    def tables(self) -> list[Floats]:
        """For each follower, rows of x and then its best response."""
        rows: list[list[Floats]] = [[] for _ in self._problem.followers]
        for (k, _), entry in self._entries.items():
            if entry.response.solved:
                rows[k].append(np.concatenate([entry.x, entry.response.y]))
        widths = (self._problem.lower.size + follower.size for follower in self._problem.followers)
        return [np.reshape(own, (-1, width)) for own, width in zip(rows, widths, strict=True)]
