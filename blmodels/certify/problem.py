"""One follower's problem, in the user's own expressions."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from blmodels.certify.evaluation import EPSILON, Evaluation
from blmodels.certify.groups import member_numbers, members_of
from blmodels.certify.point import LevelRows, Point, UserRows
from blmodels.model.analysis import Degrees, held
from blmodels.model.convexity import is_convex_sum, nonconvex_part
from blmodels.model.expressions import Expression, Term, terms
from blmodels.model.levels import Level
from blmodels.model.smooth_form import smooth_form
from blsolvers.problem import Floats, Ints, finite
from blsolvers.problem.arrays import maxima, totals

SPARE = 8  # a slope or a gain counts once it is this many times its rounding error


class Gain(NamedTuple):
    amount: float
    rounding: float
    terms: float  # the size of those that differ


class FollowerProblem:
    """A "point" here has the values of `variables`: the follower's own, then the leader's that it uses."""

    def __init__(self, level: Level, point: Point, given: ComponentMap) -> None:
        """`given` duals are tried first."""
        self.level, self.point, self.given, self.prices = level, point, given, level.prices
        self._degree = level.degree
        self._known_terms: dict[bytes, Floats] = {}
        self.members = members_of(level)
        self._all_terms = [list(terms(one.objective.expr, level.sign)) for one in self.members]
        each = [self._mattering(own, self._degree) for own in self._all_terms]
        parts = [part for own in each for part in own]
        self.term_member = np.repeat(np.arange(len(each)), list(map(len, each)))
        self.rows = LevelRows(level, point, *(node for ((_, node),) in parts))
        self.variables, self.places, self.own = self.rows.variables, self.rows.places, self.rows.own
        self.objective = Evaluation(parts, self.variables, point.budget)  # its terms, to be minimised
        point.learn_units(self.objective, self.places, self.term_member)
        self.price_places = point.places(list(self.prices))
        if self.prices:
            self._learn_price_units()
        own = self.places[: self.own]
        self.lower, self.upper, self.integer = point.lower[own], point.upper[own], point.integer[own]
        with held(self.variables[self.own :]):
            self.form = form = smooth_form(level)
        self.smooth_objective = self.objective
        self.smooth_rows: UserRows = self.rows
        self.decided = np.arange(self.own)  # its places in a point of the smooth form
        if form.kinks:
            self._degree, extended = form.degree(level), [*self.variables, *form.variables]
            self.smooth_objective = Evaluation(
                self._mattering(terms(form.objective, level.sign), self._degree), extended
            )
            self.smooth_rows = UserRows(form.rows, extended, point.budget)
            self.decided = np.r_[self.decided, np.arange(len(self.variables), len(extended))]

    @cached_property
    def priced_rows(self) -> tuple[Ints, Ints]:
        """Pairs of a DualOf variable and a row of its constraint, by their places."""
        rows: dict[int, list[int]] = {}
        for i, row in enumerate(self.level.rows):
            rows.setdefault(id(row.owner), []).append(i)
        pairs = [(k, i) for k, constraint in enumerate(self.prices.values()) for i in rows[id(constraint)]]
        prices, places = np.array(pairs, dtype=int).reshape(-1, 2).T
        return prices, places

    def _learn_price_units(self) -> None:
        """Where the follower's objective is tiny, so are its prices."""
        values, (prices, rows) = self.point.values[self.places], self.priced_rows
        slopes = self.objective.at(values).magnitudes[1].sum(axis=0)[: self.own]
        cost = self.largest(slopes)[member_numbers(self.level, "prices")[prices]]
        jacobian = abs(self.rows.jacobian(values)[rows][:, : self.own]).max(axis=1).toarray().ravel()
        self.point.limit_units(self.price_places[prices], np.where(cost > 0, cost, np.inf) / jacobian)

    def largest(self, per_variable: Floats) -> Floats:
        """Per member. The variables of kinks, which come last, count for all."""
        own = maxima(member_numbers(self.level, "variables"), per_variable[: self.own], len(self.members))
        return np.maximum(own, per_variable[self.own :].max(initial=0.0))

    def _mattering(self, objective: Iterable[Term], degree: Degrees) -> list[list[Term]]:
        """A term that the follower cannot change would only add rounding error."""
        return [[part] for part in objective if degree(part.node) > 0]

    @cached_property
    def is_convex(self) -> bool:
        """At the leader's values, with integrality relaxed."""
        with held(self.variables[self.own :]):
            return self.is_linear or nonconvex_part(self.level) is None

    def is_strictly_convex_at(self, point: Floats) -> bool:
        """Shown by a curved term of its own for each variable, as a ridge penalty is, beside convex ones."""
        tape, parts = (
            self.objective.tape,
            [one for own in self._all_terms for one in own if self.level.degree(one.node)],
        )
        is_alone = np.bincount(tape.output[tape.inputs[tape.columns < self.own]], minlength=len(parts)) == 1
        if (
            self.form.kinks
            or not (self.objective.at(point).hessian(1.0 * is_alone).diagonal()[: self.own] > 0).all()
        ):
            return False
        with held(self.variables[self.own :]):
            return is_convex_sum(parts, self.level.degree)

    @cached_property
    def is_linear(self) -> bool:
        """In its smooth form."""
        return self.are_linear([self.form.objective, *(row.body for row in self.form.rows)])

    @cached_property
    def is_quadratic(self) -> bool:
        """At most, and with linear rows."""
        return self._degree(self.form.objective) <= 2 and self.are_linear(
            [row.body for row in self.form.rows]
        )

    def are_linear(self, expressions: Sequence[Expression]) -> bool:
        return all(self._degree(expression) <= 1 for expression in expressions)

    @cached_property
    def pieces(self) -> Evaluation:
        """The pieces of all the kinks, in order."""
        return Evaluation([piece for kink in self.form.kinks for piece in kink.pieces], self.variables)

    def by_kink(self, per_piece: Floats) -> list[Floats]:
        return np.split(per_piece, np.cumsum([len(kink.pieces) for kink in self.form.kinks]))[:-1]

    def with_own(self, own: Floats, point: Floats) -> Floats:
        return np.r_[own[: self.own], point[self.own :]]

    def excess(self, point: Floats, other: Floats) -> float:
        """What `other` gains. Term by term, so that a large one which both share hides nothing."""
        return float((self._terms(point) - self._terms(other)).sum())

    def excesses(self, point: Floats, other: Floats) -> Floats:
        """The same, per member."""
        return totals(self.term_member, self._terms(point) - self._terms(other), len(self.members))

    @cached_property
    def objectives(self) -> Floats:
        """Per member, in its own sense, at the values as they were given."""
        rest = [[term for term in own if self.level.degree(term.node) == 0] for own in self._all_terms]
        own = totals(self.term_member, self._terms(self.point.values[self.places]), len(self.members))
        return self.level.sign * (own + Evaluation(rest, []).at(np.empty(0)).values)

    def gain(self, point: Floats, other: Floats) -> Gain:
        tape = self.objective.tape
        differ = np.unique(tape.output[tape.inputs[(point != other)[tape.columns]]])
        rounding = float(sum(finite(self.objective.at(one).rounding)[differ].sum() for one in (point, other)))
        size = float(sum(np.abs(self._terms(one)[differ]).sum() for one in (point, other)))
        return Gain(self.excess(point, other), SPARE * (rounding + EPSILON * size), rounding / EPSILON + size)

    def _terms(self, point: Floats) -> Floats:
        if (key := point.tobytes()) not in self._known_terms:
            self._known_terms[key] = self.objective.at(point).values
        return self._known_terms[key]
