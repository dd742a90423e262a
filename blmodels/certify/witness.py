"""The witness: one point within the tolerance, for all levels together, that the verdicts rest on."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blmodels.certify.counterexamples import Candidates, Counterexample, Deferred
from blmodels.certify.groups import Group
from blmodels.certify.kkt import KKTRows
from blmodels.certify.multipliers import Multipliers, given_duals, nearest_fit, stationary_near
from blmodels.certify.point import LevelRows, Point
from blmodels.certify.problem import FollowerProblem
from blmodels.certify.value_function_cut import ValueFunctionCut
from blsolvers.lower_level.restoration import nearby_point
from blsolvers.problem import Budget, Floats, Ints
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.rows import Box, Misses, Rows

_MOST_ROUNDS = 4
_LARGEST_SOLVED = 5000  # edges of an objective's tape


class Stack(NamedTuple):
    """Several sets of rows, each with the places of its variables in one long point."""

    parts: Sequence[tuple[Rows, Ints]]

    def misses(self, point: Floats) -> Misses:
        return in_sequence(rows.misses(point[places]) for rows, places in self.parts)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        blocks = []
        for rows, places in self.parts:
            own = rows.jacobian(point[places])
            blocks.append(
                sparse.csr_array(
                    (own.data, places[own.indices], own.indptr), (own.shape[0], point.size), copy=True
                )
            )
        return sparse.vstack(blocks, format="csr")


@dataclass(eq=False)
class Case:
    """What is known for and against one follower's response at the witness."""

    problem: FollowerProblem
    engine: Deferred
    multipliers: Multipliers | None = None  # for which the optimality conditions hold
    fit: Multipliers | None = None  # otherwise, those that come nearest
    candidates: Candidates | None = None
    counterexample: Counterexample | None = None
    cuts: list[ValueFunctionCut] = field(default_factory=list)

    @property
    def is_refuted(self) -> bool:
        """Whatever the leader's exact values are."""
        return self.counterexample is not None and not self.counterexample.is_slight

    @property
    def is_proved(self) -> bool:
        return bool(self.multipliers and self.problem.is_convex and not self.problem.integer.any())

    @property
    def needs_no_solve(self) -> bool:
        """A fresh solve only seconds a proof, and takes too long for a group or a large programme."""
        problem = self.problem
        is_large = problem.objective.tape.sources.size > _LARGEST_SOLVED and not problem.is_linear
        return isinstance(problem.level, Group) or (is_large and self.is_proved)

    def add_cut(self) -> None:
        if self.counterexample is not None:
            self.cuts.append(ValueFunctionCut(self.problem, self.counterexample))


class Witness:
    def __init__(self, point: Point, leader: LevelRows, followers: Sequence[FollowerProblem]) -> None:
        """Finds values at which as many levels' rows as possible hold."""
        self._point, self._box = point, point.box
        self.values = self._box.clip(point.values)
        for problem in followers:
            self._mend([problem.rows], self._box.holding(problem.places[problem.own :], self.values))
        levels = [*(problem.rows for problem in followers), leader]
        if not self._mend(levels, self._box):
            for rows in levels:
                if not rows.hold(self.values) and rows.hold(self.nearest_for(rows)):
                    self._mend([rows, *(other for other in levels if other.hold(self.values))], self._box)
        self._holding = [rows for rows in levels if rows.hold(self.values)]
        self._leader = leader if leader in self._holding else None

    def nearest_for(self, rows: LevelRows) -> Floats:
        """Values at which this level alone has as few broken rows as were found."""
        values = self.values.copy()
        values[rows.places], _ = nearby_point(rows, values[rows.places], self._box.part(rows.places))
        return values

    def _mend(self, levels: Sequence[LevelRows], box: Box) -> bool:
        if all(rows.hold(self.values) for rows in levels):
            return True
        places = np.unique(np.concatenate([rows.places for rows in levels]))
        stack = Stack([(rows, np.searchsorted(places, rows.places)) for rows in levels])
        for start in box.starts(self.values, places):
            found, holds = nearby_point(stack, start[places], box.part(places), self._point.budget)
            if holds:
                self.values = self.values.copy()
                self.values[places] = found
                return True
        return False

    def defend(self, cases: Sequence[Case], budget: Budget) -> None:
        """Move to where the followers' responses are optimal, as far as the box allows, and test them."""
        self._make_stationary(cases)
        if any(isinstance(case.problem.level, Group) and not case.multipliers for case in cases):
            return  # its members are to be checked alone
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            for i, case in enumerate(cases):
                self._seek_counterexample(case, budget, len(cases) - i)
            cases = [case for case in cases if not case.is_refuted]
            if not rounds_left or not self._move_leader(cases):
                return

    def _make_stationary(self, cases: Sequence[Case]) -> None:
        if self._point.is_game and cases and self._move_together(cases, cases):
            return  # one player's move changes the others' conditions
        feasible = values = self.values
        for case in cases:
            duals = given_duals(case.problem, feasible)
            case.multipliers = stationary_near(case.problem, feasible, self._box, duals)
            values = values if case.multipliers is None else case.multipliers.put_into(values)
        self.values = values
        if self._suits_leader(values) or self._move_together([c for c in cases if c.multipliers], cases):
            return
        self.values = feasible
        for case in cases:
            if case.multipliers and not self._adopt(case.multipliers.put_into(self.values)):
                case.multipliers = None

    def _suits_leader(self, values: Floats) -> bool:
        return self._leader is None or self._leader.hold(values)

    def _adopt(self, values: Floats) -> bool:
        if is_suitable := self._suits_leader(values):
            self.values = values
        return is_suitable

    def _seek_counterexample(self, case: Case, budget: Budget, followers_left: int) -> None:
        problem, imbalance = case.problem, None
        if case.needs_no_solve:
            case.candidates, case.counterexample = Candidates(problem, self.values), None
            return
        if case.multipliers is None:
            case.fit = nearest_fit(problem, self.values, self._box)
            imbalance = (
                case.fit.imbalance if case.fit else problem.objective.at(self.values[problem.places]).gradient
            )
        if not problem.is_convex and math.isfinite(budget.deadline):  # such a follower could use any time
            now = time.monotonic()
            budget = replace(budget, deadline=now + (budget.deadline - now) / followers_left)
        case.candidates = candidates = Candidates(problem, self.values)
        candidates.gather(case.engine, imbalance, budget)
        self._weigh(case, candidates)
        if case.counterexample is None and not (case.is_proved or problem.is_linear):
            candidates.search_everywhere(self.values[problem.places], case.engine, budget)
            self._weigh(case, candidates)

    def _weigh(self, case: Case, candidates: Candidates) -> None:
        """A candidate within the box refutes nothing if it can be the witness itself."""
        problem, box = case.problem, self._box.part(case.problem.places)
        better = candidates.counterexample(self.values[problem.places], case.multipliers)
        hopefuls = [better.point] if better else [] if case.multipliers else candidates.solutions
        for candidate in [point for point in hopefuls if np.array_equal(box.clip(point), point)][:2]:
            values = self.values.copy()
            values[problem.places] = candidate
            found = stationary_near(problem, values, self._box, given_duals(problem, values))
            if (found or better) and self._adopt(found.put_into(values) if found else values):
                case.multipliers = found
                better = candidates.counterexample(self.values[problem.places], found)
                break
        case.counterexample = better

    def _move_leader(self, cases: Sequence[Case]) -> bool:
        """The leader's values are imprecise too. Tells whether they were moved to where more may hold."""
        leaders, is_beaten = slice(self._point.leaders), any(case.counterexample for case in cases)
        stationary = [case for case in cases if case.multipliers]
        wanting = [case for case in cases if not case.multipliers]
        if not (is_beaten or wanting) or not self._box.free_unit[leaders].any():
            return False
        for case in stationary:
            case.add_cut()
        if self._move_together(cases, cases):
            return True
        for case in wanting:  # some optima have no multipliers
            case.add_cut()
        return bool(is_beaten and wanting) and self._move_together(stationary, cases)

    def _move_together(self, stationary: Sequence[Case], cases: Sequence[Case]) -> bool:
        """Keep all rows and cuts, and make or keep these followers stationary."""
        count = self.values.size
        included = [case.problem.rows for case in stationary]
        parts: list[tuple[Rows, Ints]] = [(one, one.places) for one in self._holding if one not in included]
        parts += [(cut, case.problem.places) for case in cases for cut in case.cuts]
        starts, boxes, blocks = [self.values], [self._box], []
        for case in stationary:
            duals = case.multipliers.row_duals if case.multipliers else given_duals(case.problem, self.values)
            conditions = KKTRows(case.problem, self.values, self._box, duals, bold=True)
            private = np.arange(conditions.places.size, conditions.start.size)
            blocks.append((conditions, np.r_[conditions.places, count + np.arange(private.size)]))
            starts.append(conditions.start[private])
            boxes.append(conditions.box.part(private))
            count += private.size
        found, holds = nearby_point(
            Stack([*parts, *blocks]), np.concatenate(starts), in_sequence(boxes), self._point.budget
        )
        if holds:
            self.values = found[: self.values.size]
            for case in cases:
                case.multipliers = None
            for case, (conditions, places) in zip(stationary, blocks, strict=True):
                case.multipliers = Multipliers(conditions, found[places], hold=True)
        return holds
