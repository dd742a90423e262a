"""Independent followers checked as one, whose objective is the sum of theirs.

That proves each if the sum is convex and its optimality conditions hold. Otherwise each is checked alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.numeric_expr import SumExpression

from blmodels.model.levels import Level, Levels
from blsolvers.problem import Ints

FEWEST_FOLLOWERS = 8  # with fewer, each is also solved afresh
_VARIABLES = 2500  # of a group, which bounds the work that one wrong response causes


@dataclass(eq=False)
class Group(Level):
    members: Sequence[Level] = field(default_factory=list)

    @classmethod
    def of(cls, members: Sequence[Level]) -> "Group":
        first = members[0].objective
        total = pyo.Objective(
            expr=SumExpression([one.objective.expr for one in members]), sense=first.sense, name=first.name
        )
        total.construct()
        lists = ("constraints", "declared", "variables", "rows", "vast_limits")
        joined = {name: [part for one in members for part in getattr(one, name)] for name in lists}
        prices = ComponentMap(pair for one in members for pair in one.prices.items())
        return cls(members[0].block, [total], prices=prices, members=members, **joined)

    @cached_property
    def first_integer(self) -> None:
        return None


def members_of(level: Level) -> Sequence[Level]:
    return level.members if isinstance(level, Group) else [level]


def member_numbers(level: Level, part: str) -> Ints:
    """For each of its "variables", "rows" or "prices", the member that has it."""
    members = members_of(level)
    return np.repeat(np.arange(len(members)), [len(getattr(one, part)) for one in members])


def grouped(levels: Levels[Level]) -> Iterator[Level]:
    """Each follower, alone or in a group."""
    joins = not levels.coupling and len(levels.followers) >= FEWEST_FOLLOWERS
    waiting: dict[float, list[Level]] = {}
    sizes = {1.0: 0, -1.0: 0}
    for level in levels.followers:
        if not joins or level.first_integer is not None:
            yield level
            continue
        waiting.setdefault(level.sign, []).append(level)
        sizes[level.sign] += len(level.variables)
        if sizes[level.sign] >= _VARIABLES:
            sizes[level.sign] = 0
            yield Group.of(waiting.pop(level.sign))
    yield from map(Group.of, waiting.values())
