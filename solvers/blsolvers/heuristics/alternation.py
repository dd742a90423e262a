"""Local search by linear programmes, with the followers' duality gaps as a penalty.

It is a penalty alternating direction method, of the kind that Kleinert and Schmidt propose.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from blsolvers.backends.warm_lp import WarmLp
from blsolvers.heuristics.local_search import Polish, Start
from blsolvers.heuristics.penalty_method import PenaltyMethod
from blsolvers.problem import Budget, Flags, Floats, OutOfTime, Problem, Property, Termination, finite
from blsolvers.problem.arrays import rounded, totals
from blsolvers.problem.outcome import Outcome
from blsolvers.problem.quadratic import Quadratics
from blsolvers.problem.structure import Structure
from blsolvers.problem.tasks import Evaluate, LowerLevel
from blsolvers.problem.tolerances import TIE
from blsolvers.reformulations.qpcc.form import Qpcc
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.reformulations.qpcc.sampling import sampled

_Box = tuple[Floats, Floats]
_INTEGRALITY = 1e-7


class Alternation(PenaltyMethod):
    """Refines points by LPs, in turn for the duals and the slacks, with the duality gap as a penalty."""

    name, needs, always_roams = "alternating_directions", (Property.BILINEAR,), True
    starts = (
        (Start.BEST, Start.BEST, Start.MEMBER, Start.MEMBER),
        (Start.BEST, Start.BEST, Start.MEMBER, Start.RANDOM),
    )
    most_restarts: int = 8
    restart_work: int = 750_000  # entries of the matrix, times the restarts
    most_steps: int = 60  # of one descent
    local_weight: float = 10.0  # of the penalty at the start, in gap prices
    restart_weights: tuple[float, float] = (0.03, 30.0)  # the least, and the most in a pairwise restart
    growth: float = 2.0  # of the weights, while a pair is open
    redrawn: float = 0.1  # the share of the leader's variables that a restart moves

    @classmethod
    def rejects(cls, structure: Structure) -> str | None:
        return QuadraticKKT.rejects(structure) or structure.lacks(*cls.needs)

    def most_runs(self, problem: Problem) -> int:
        steps = self.most_steps * (1 + self.most_restarts)
        return super().most_runs(problem) + steps * (1 + problem.lower.size)

    def polish(self, lower: LowerLevel, task: Polish, budget: Budget) -> Outcome:
        """Ipopt takes over if a row of the leader's is not linear in either side, or no point is met."""
        kkt = QuadraticKKT.apply(lower.problem)
        own = Budget(budget.runs_left - task.least_runs(lower) - 1, budget.deadline)
        point, is_late = None, True
        with suppress(OutOfTime):
            for point in self._improvements(kkt, task, task.box(lower.problem), own):  # noqa: B007
                pass
            is_late = False
        budget.used += own.used
        if point is None and is_late:
            raise OutOfTime
        if point is None and sum(one.size for one in lower.problem.followers) > self.largest:
            return Outcome(task.x, Termination.UNASKED)
        if point is None:
            return super().polish(lower, task, budget)
        if is_late:
            budget.allow_grace()
        x, responses, _ = kkt.postsolve(point)
        outcome = lower.solve(Evaluate(x, (responses,), task.effort, defend=True, is_proposal=True), budget)
        if is_late:
            raise OutOfTime(outcome)
        return outcome

    def _improvements(self, kkt: QuadraticKKT, task: Polish, box: _Box, budget: Budget) -> Iterator[Floats]:
        form, point, rng = kkt.form, kkt.point(task.x, task.warm_start), np.random.default_rng(task.seed)
        ends = zip(box, form.bounds[:2], strict=True)
        lower, upper = (np.r_[own / form.columns.unit[: own.size], end[own.size :]] for own, end in ends)
        restarts = int(np.clip(self.restart_work // (1 + form.matrix.nnz), 1, self.most_restarts))
        for whole in form.parts if _has_linear_sides(form) else ():
            place = (part := sampled(whole, rng) if task.roams else whole).columns.place
            search = _Alternator(self, part, (lower[place], upper[place]), point[place], budget)
            count = restarts if task.roams and part.is_leaders.any() else 0
            for point[place] in search.improvements(count, rng):
                yield point


class _Side(NamedTuple):
    columns: Flags
    part: Qpcc
    lp: WarmLp


def _has_linear_sides(form: Qpcc) -> bool:
    """Whether the leader's rows are linear in each side with the other held, as a budget for subsidies is."""
    _, first, second, _ = form.quadratic_rows.products
    side = form.dual_side
    return not first.size or (side is not None and bool((side[first] != side[second]).all()))


class _Alternator:
    """Where the leader is only in the followers' costs, or only in their limits, the form has two sides.

    One has the duals and one the slacks, and they share no linear row. Each is solved in turn with the
    other held. Otherwise there is one side, and each step is on the tangent of the gaps.
    """

    def __init__(self, plan: Alternation, form: Qpcc, box: _Box, start: Floats, budget: Budget) -> None:
        self._plan, self._form, (self._lower, self._upper), self._budget = plan, form, box, budget
        with_duals = form.dual_side
        sides = [np.ones(form.size, dtype=bool)] if with_duals is None else [~with_duals, with_duals]
        parts = [(side, form.part(side)) for side in sides if side.any()]
        self._sides = [_Side(side, part, WarmLp(part.matrix, part.bounds)) for side, part in parts]
        self._start, self._worth = start, form.pairs.worth * ~form.pairs.is_equation
        self._weights = self._worth * _gap_prices(form, start)[form.columns.block[form.pairs.dual]]

    def improvements(self, restarts: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Ever better points that meet the KKT conditions. With no restarts, they stay near the start.

        One weight for all pairs keeps the penalty a duality gap, which suits prices, but leads most starts
        to a few points. So in every other restart, only the weights of the pairs that are open grow.
        """
        plan, form, best, least = self._plan, self._form, self._start, np.inf
        for turn in range(1 + restarts):
            is_pairwise = turn > 0 and turn % 2 == 0
            low, high = plan.restart_weights if is_pairwise else (plan.restart_weights[0], 1.0)
            weight = low * (high / low) ** rng.random() if turn else plan.local_weight
            point = self._shaken(best, weight * self._weights, rng) if turn > 1 else best
            for found in self._descent(point, weight * self._weights, is_pairwise):
                if (objective := float(form.objective.at(found)[0])) < least:
                    best, least = found, objective
                    yield best

    def _descent(self, point: Floats, weights: Floats, is_pairwise: bool) -> Iterator[Floats]:
        form, growth, before = self._form, self._plan.growth, np.inf
        for _ in range(self._plan.most_steps // 2):
            is_solved = True
            for side in self._sides:
                moved = self._step(side, point, weights, self._lower, self._upper)
                point, is_solved = point if moved is None else moved, is_solved and moved is not None
            objective, is_open = float(form.objective.at(point)[0]), self._open_pairs(point)
            if is_solved and not is_open.any():
                if objective >= before - TIE * abs(objective):
                    return
                before = objective
                yield point
            elif self._budget.runs_left <= 0:
                return
            else:
                weights = weights * (np.where(is_open, growth**2, 1.0) if is_pairwise else growth)

    def _open_pairs(self, point: Floats) -> Flags:
        form = self._form
        gaps = self._worth * point[form.pairs.dual] * form.slacks.at(point)
        return gaps > TIE * form.gaps.sizes(point)[form.columns.block[form.pairs.dual]]

    def _shaken(self, point: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
        """The point with some of the leader's variables moved, a little or a lot, and the rest following."""
        free = np.flatnonzero(self._form.is_leaders & (self._lower < self._upper))
        chosen = rng.permutation(free)[: max(1, rng.binomial(free.size, self._plan.redrawn))]
        lower, upper, is_integer = self._lower.copy(), self._upper.copy(), self._form.columns.integer[chosen]
        width = (upper - lower)[chosen]
        stride = np.where(np.isfinite(width), width, 1 + np.abs(point[chosen])) * 10 ** rng.uniform(-2, 0)
        move = stride * rng.standard_normal(chosen.size)
        whole = np.round(point[chosen]) + np.sign(move) * np.ceil(abs(move))
        moved = np.clip(np.where(is_integer, whole, point[chosen] + move), lower[chosen], upper[chosen])
        while chosen.size:  # the leader's rows may not allow so many
            lower[chosen] = upper[chosen] = moved
            sides = [side for side in self._sides if side.columns[chosen].any()]
            steps = (self._step(side, point, weights, lower, upper) for side in sides)
            if (shaken := next((one for one in steps if one is not None), None)) is not None:
                return shaken
            lower, upper = self._lower.copy(), self._upper.copy()
            chosen, moved = chosen[: chosen.size // 2], moved[: chosen.size // 2]
        return point

    def _step(
        self, side: _Side, point: Floats, weights: Floats, lower: Floats, upper: Floats
    ) -> Floats | None:
        form, own = self._form, side.columns
        gradient = (weights * point[form.pairs.dual]) @ form.slacks.linear
        gradient[form.pairs.dual] += weights * np.maximum(form.slacks.at(point), 0.0)
        costs = (form.objective.gradient_at(point) + gradient)[own]
        if (rows := form.quadratic_rows).shape[0]:
            held = rows.at(np.where(own, 0.0, point))
            side.lp.impose(rows.jacobian(point)[:, own], *(end - held for end in form.leader_limits))
        if (found := self._dive(side, costs, lower[own], upper[own])) is None:
            return None
        moved = point.copy()
        moved[own] = found
        return moved

    def _dive(self, side: _Side, costs: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """The fraction that is nearest to its ceiling goes up, or down if it must, until none is left."""
        is_integer = side.part.columns.integer
        bounds = side.part.bounds._replace(lower=lower, upper=upper)
        other_way = None
        while self._budget.runs_left > 0:
            self._budget.count_run()
            status, point = side.lp.solve(costs, self._budget, bounds)
            if status is not Termination.SOLVED:
                if other_way is None:
                    break
                bounds, other_way = other_way, None
                continue
            fractions = point % 1 * (is_integer & (np.abs(point - np.round(point)) > _INTEGRALITY))
            if not fractions.any():
                return rounded(point, is_integer, lower, upper)
            is_chosen = np.arange(point.size) == fractions.argmax()
            other_way = bounds._replace(upper=np.where(is_chosen, np.floor(point), bounds.upper))
            bounds = bounds._replace(lower=np.where(is_chosen, np.ceil(point), bounds.lower))
        return None


def _gap_prices(form: Qpcc, point: Floats) -> Floats:
    """Where cancellation told none, the ratio of the leader's derivatives to the follower's stands in."""
    inside, size = ~form.is_leaders, np.maximum(np.abs(point), 1.0)

    def per_block(functions: Quadratics) -> Floats:
        changes = np.abs(functions.gradient_at(size) * size)
        return totals(form.columns.block[inside], changes[inside], form.block_count)

    own, gaps = per_block(form.objective), per_block(form.gaps)
    overall = np.abs(form.objective.gradient_at(size)) @ size or 1.0
    ratios = finite(np.where(own > 0, own, overall / max(form.block_count, 1)) / gaps)
    return np.where(form.blocks.gap_price > 0, form.blocks.gap_price, np.where(ratios > 0, ratios, 1.0))
