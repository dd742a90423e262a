"""A model whose leader acts through switches, as linear programmes in which a choice only changes bounds."""

import math
from functools import cached_property

import numpy as np

from blsolvers.problem import Bounds, Flags, Floats, Ints, Problem, Property
from blsolvers.problem.arrays import in_sequence, power_of_two, totals
from blsolvers.problem.bounds import DualBound
from blsolvers.problem.opposition import opposition, owners
from blsolvers.problem.quadratic import ONE, Quadratics
from blsolvers.problem.tolerances import FEASIBILITY, GAP
from blsolvers.reformulations.reformulation import Reformulation
from blsolvers.reformulations.switches.aggregation import aggregated
from blsolvers.reformulations.switches.choices import Choices
from blsolvers.reformulations.switches.conditions import Conditional
from blsolvers.reformulations.switches.products import Limited, Lineariser
from blsolvers.reformulations.switches.switched_lp import SwitchedLp

_USUAL_SPREAD = 1e3  # of the leader's costs: beyond it they are penalties, and set no tolerance


class Switched(Reformulation):
    """The leader's objective is `constant + prices @ flips`, and a part that the responses decide.

    If the leader is opposed, that part is the followers' objective negated, and `leader` is None.
    """

    needs = (Property.SWITCHES,)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        known, programs, size = problem.switched, problem.programs, problem.lower.size
        assert known is not None and known.leader is not None
        own = Bounds(problem.lower, problem.upper, problem.leader.row_lower, problem.leader.row_upper)
        theirs = in_sequence(one.bounds for one in programs)
        self._box = (np.r_[own.lower, theirs.lower], np.r_[own.upper, theirs.upper])
        self._is_switch = np.r_[problem.binary, np.zeros(theirs.lower.size, dtype=bool)]
        self.places, self.others = np.flatnonzero(problem.binary), np.flatnonzero(~problem.binary)

        leader_rows = Limited(known.leader.rows(np.arange(1, known.leader.shape[0])), *own[2:])
        budgets, rows = zip(*map(self._parted, (Limited(known.rows, *theirs[2:]), leader_rows)), strict=True)
        stakes, prices = _split(known.leader.rows(np.zeros(1, int)), self._is_switch)
        weights = None if self.others.size else opposition(problem)
        costs = _weighted(problem, _even_weights(problem) if weights is None else weights)
        ys = size + np.arange(theirs.lower.size)
        written = self._conditional([costs], rows[:1], ys)

        self.choices = self._choices(budgets, written)
        unflipped, factors = self.choices.unflipped, _on_switches(prices, self.places)[0]
        self.prices = factors * (1 - 2 * unflipped)
        self.constant = float(prices.constant[0] + factors @ unflipped)
        self.followers, self.leader = SwitchedLp.of(written, unflipped), None
        if weights is None:
            written = self._conditional([costs, stakes], rows, np.r_[self.others, ys])
            self.leader = SwitchedLp.of(written, unflipped)

    def _parted(self, rows: Limited) -> tuple[Limited, Limited]:
        """Those in the switches alone, and the others."""
        bodies = rows.bodies
        is_mixed = np.isin(np.arange(bodies.shape[0]), _split(bodies, self._is_switch)[0].monomials.row)
        return rows.only(np.flatnonzero(~is_mixed)), rows.only(np.flatnonzero(is_mixed))

    def _conditional(
        self, objectives: list[Quadratics], rows: tuple[Limited, ...], columns: Ints
    ) -> Conditional:
        lineariser = Lineariser(self._is_switch, columns, self._box)
        kept = int(np.isin(columns, self.others).sum())  # their values make the leader's point
        lineariser.add_rows(rows)
        costs = [lineariser.objective(one) for one in objectives]
        lineariser.bound_products()
        lineariser.merge_products({*range(kept), *(column for one in costs for column in one)})
        return aggregated(lineariser.requirements, costs, kept)

    def _choices(self, budgets: tuple[Limited, ...], written: Conditional) -> Choices:
        matrix = np.vstack([_on_switches(one.bodies, self.places) for one in budgets])
        lower = np.concatenate([one.lower - one.bodies.constant for one in budgets])
        upper = np.concatenate([one.upper - one.bodies.constant for one in budgets])
        # Without a budget, a switch starts in the state that leaves the followers more room.
        switch, _, least, most = written.conditions
        widens = 1.0 * (least[:, 1] < least[:, 0]) + (most[:, 1] > most[:, 0])
        narrows = 1.0 * (least[:, 1] > least[:, 0]) + (most[:, 1] < most[:, 0])
        usual = (totals(switch, widens - narrows, self.places.size) > 0).astype(float)
        box = (self.problem.lower[self.places], self.problem.upper[self.places])
        return Choices.of(np.r_[matrix, -matrix], np.r_[upper, -lower], box, usual)

    def flips(self, x: Floats) -> Flags:
        return x[self.places] != self.choices.unflipped

    def point(self, flips: Flags, levels: Floats | None = None) -> Floats:
        """The leader's x. Its continuous variables come from the `levels` of its own programme."""
        x = np.zeros(self.problem.lower.size)
        x[self.places] = np.abs(self.choices.unflipped - flips)
        if self.leader is not None and levels is not None:
            x[self.others] = levels[: self.others.size] * self.leader.units[: self.others.size]
        return np.clip(x, self.problem.lower, self.problem.upper) + 0.0

    def tolerance(self, objective: float) -> float:
        """Values this near count as equal. Neither a constant nor a small unit widens it."""
        size = min(abs(objective), abs(objective - self.constant)) if math.isfinite(objective) else 0.0
        return max(GAP * max(size, min(self._unit, 1.0)), 0.1 * FEASIBILITY * self._unit)

    def bound(self, value: float) -> DualBound:
        return DualBound(value, self.tolerance(value) if math.isfinite(value) else 0.0)

    @cached_property
    def _unit(self) -> float:
        lp = self.leader or self.followers
        sizes = np.abs(np.r_[lp.objectives[-1] * lp.usual_level, self.prices])
        sizes = sizes[sizes > 0]
        return float(min(np.median(sizes), _USUAL_SPREAD * sizes.min())) if sizes.size else 1.0


def _even_weights(problem: Problem) -> Floats:
    """So that no follower's costs are lost beside another's."""
    assert problem.switched is not None
    costs = problem.switched.objectives.monomials
    costs = costs.where(costs.first >= problem.lower.size)
    units = np.concatenate([np.ones(problem.lower.size), *(one.units for one in problem.programs)])
    owner, sizes = owners(problem)[costs.first], np.abs(costs.factor) * units[costs.first]
    each = (sizes[owner == i] for i in range(len(problem.followers)))
    return 1 / power_of_two(np.array([np.median(own) if own.size else 1.0 for own in each]))


def _weighted(problem: Problem, weights: Floats) -> Quadratics:
    """The followers' objectives, added up, without what they cannot change."""
    assert problem.switched is not None
    costs = (every := problem.switched.objectives).monomials.where(
        every.monomials.first >= problem.lower.size
    )
    return Quadratics(
        costs._replace(factor=costs.factor * weights[owners(problem)[costs.first]]), every.shape
    )


def _split(functions: Quadratics, is_switch: Flags) -> tuple[Quadratics, Quadratics]:
    """The terms that have some other variable than a switch, and the rest."""
    terms, is_given = functions.monomials, np.r_[is_switch, True]
    is_alone = is_given[terms.first] & is_given[terms.second]
    return Quadratics(terms.where(~is_alone), functions.shape), Quadratics(
        terms.where(is_alone), functions.shape
    )


def _on_switches(functions: Quadratics, places: Ints) -> Floats:
    """The factors of functions of the switches alone. A binary is its own square."""
    terms = functions.monomials.where(functions.monomials.first != ONE)
    factors = np.zeros((functions.shape[0], places.size))
    np.add.at(factors, (terms.row, np.searchsorted(places, terms.first)), terms.factor)
    return factors
