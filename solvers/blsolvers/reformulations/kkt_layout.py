"""All followers' KKT conditions side by side: x, each follower's y, and then each follower's duals."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from blsolvers.problem import Flags, Floats, Ints, Problem, Program, Response, Responses, Termination
from blsolvers.problem.arrays import in_sequence
from blsolvers.reformulations.kkt import KKTConditions
from blsolvers.reformulations.reformulation import Proposal


class Duals(NamedTuple):
    """Each follower's equations' and then its pairs'. All their rows count first, and then bounds."""

    row: Ints
    sign: Floats
    limit: Floats
    is_equation: Flags


class KKTLayout:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._programs = problem, problem.programs
        self._sizes = [program.lower.size for program in self._programs]
        self._rows = [program.row_lower.size for program in self._programs]

    @cached_property
    def duals(self) -> Duals:
        each, first_row, first_bound = [], 0, sum(self._rows)
        for program, rows, size in zip(self._programs, self._rows, self._sizes, strict=True):
            kkt = KKTConditions(program)
            place = np.r_[first_row : first_row + rows, first_bound : first_bound + size]
            values = program.limits[0][kkt.equations]
            each.append(Duals(place[kkt.equations], np.ones(values.size), values, kkt.equations >= 0))
            each.append(Duals(place[kkt.paired], kkt.sign, kkt.limit, kkt.paired < 0))
            first_row, first_bound = first_row + rows, first_bound + size
        return in_sequence(each)

    def values(self, x: Floats, responses: Responses) -> Floats:
        each = list(zip(map(Program.all_duals, self._programs, responses), self._rows, strict=True))
        of_rows = np.concatenate([*(own[:rows] for own, rows in each), *(own[rows:] for own, rows in each)])
        duals = of_rows[self.duals.row] * self.duals.sign
        duals = np.where(self.duals.is_equation, duals, np.maximum(duals, 0.0))
        return np.concatenate([x, *(response.y for response in responses), duals])

    def proposal(self, values: Floats) -> Proposal:
        problem, counts = self.problem, self._rows + self._sizes
        x, *ys, duals = np.split(values + 0.0, np.cumsum([problem.lower.size, *self._sizes]))
        x = np.clip(np.where(problem.integer, np.round(x), x), problem.lower, problem.upper) + 0.0
        each = np.split(
            np.bincount(self.duals.row, duals * self.duals.sign, sum(counts)) + 0.0, np.cumsum(counts)
        )
        responses = (
            Response(Termination.SOLVED, y, program.objective(x, y), of_rows, of_bounds)
            for program, y, of_rows, of_bounds in zip(self._programs, ys, each, each[len(ys) :], strict=False)
        )
        return Proposal(x, tuple(responses))
