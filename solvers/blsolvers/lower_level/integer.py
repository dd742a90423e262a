"""Integer followers, whose responses are cached by their linking values so that none is solved twice."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blsolvers.lower_level.feasibility import given_violations, row_violations
from blsolvers.lower_level.independent import Followers
from blsolvers.problem import Effort, Floats, Outcome, Program, Property, Response, Termination
from blsolvers.problem.tasks import Evaluate, Task

_MOST_NUMBERS = 5_000_000  # beyond which the oldest responses are forgotten

_Key = tuple[int, bytes]


class _Entry(NamedTuple):
    x: Floats
    response: Response
    beside: Sequence[Response] = ()  # a checkpoint keeps an outcome's responses only while all are in use


class IntegerFollowers(Followers):
    """The cache follows the outcomes in their order, so neither workers nor a replay change what it holds."""

    name, needs = "mixed-integer programmes", (Property.INTEGER_FOLLOWERS,)

    @cached_property
    def _cache(self) -> dict[_Key, _Entry]:
        return {}

    @cached_property
    def _programs(self) -> dict[int, Program]:
        each = enumerate(follower.program for follower in self.problem.followers)
        return {k: program for k, program in each if program and program.integer.any() and program.linear}

    def _key(self, k: int, x: Floats) -> _Key:
        return k, (x[self._programs[k].linking] + 0.0).tobytes()

    def _keys(self, x: Floats) -> list[_Key]:
        """A follower with a broken row on x alone has none: that row's variables need not be linking."""
        return [self._key(k, x) for k, one in self._programs.items() if not given_violations(one, x).any()]

    def ready(self, tasks: Sequence[Task]) -> list[Task]:
        ready, asked = list[Task](), set[_Key]()
        for task in tasks:
            if isinstance(task, Evaluate) and task.effort > Effort.ONE_SOLVE and not task.afresh:
                if not asked.isdisjoint(new := (keys := set(self._keys(task.x))) - self._cache.keys()):
                    break
                known, asked = {key[0]: self._cache[key].response for key in keys - new}, asked | new
                task = replace(task, known=tuple(map(known.get, range(len(self.problem.followers)))))
            ready.append(task)
        return ready

    def learn(self, outcome: Outcome) -> None:
        cache, leaders = self._cache, self.problem.lower.size
        for key in self._keys(outcome.x) if outcome.responses else ():
            if (response := outcome.responses[key[0]]).status is not Termination.FAILED:
                cache.setdefault(key, _Entry(outcome.x, response, outcome.responses))
        for k, program in self._programs.items() if outcome.learned else ():
            for x, y in (np.split(row, [leaders]) for row in outcome.learned[k]):
                if not row_violations(program, x, y).any():  # a tree leaves out rows that fixing has decided
                    response = Response(Termination.SOLVED, y, program.objective(x, y))
                    cache.setdefault(self._key(k, x), _Entry(x, response))
        width = 1 + leaders + max((program.lower.size for program in self._programs.values()), default=0)
        while len(cache) * width > _MOST_NUMBERS:
            del cache[next(iter(cache))]

    def tables(self) -> list[Floats]:
        """For each follower, rows of x and then its best response."""
        rows: list[list[Floats]] = [[] for _ in self.problem.followers]
        for (k, _), entry in self._cache.items():
            if entry.response.solved:
                rows[k].append(np.concatenate([entry.x, entry.response.y]))
        widths = (self.problem.lower.size + follower.size for follower in self.problem.followers)
        return [np.reshape(own, (-1, width)) for own, width in zip(rows, widths, strict=True)]
