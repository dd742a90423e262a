"""Branch-and-bound over the leader's integer variables, on the bounds that the followers offer."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from blsolvers.problem import Budget, Floats, Outcome, Property, Responses, Termination
from blsolvers.problem.bounds import Cut, DualBound, prunable_gap
from blsolvers.problem.tasks import Evaluate, LowerLevel, Steps, Task
from blsolvers.problem.tolerances import GAP, ROUNDING
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class _Node(NamedTuple):
    lower: Floats
    upper: Floats
    bound: float = -math.inf
    cut: Cut | None = None
    relied_on: Floats | None = None  # the ends of the box that the cut was made for
    responses: Responses = ()  # of the relaxation


class _BoundBox(Task, kw_only=True):
    """Find a cut for the box from x to `upper`. `starts` come from an earlier one."""

    upper: Floats

    def most_runs(self, lower: LowerLevel) -> int:
        return self.least_runs(lower)

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        assert lower.problem.bounded is not None
        cut, responses = lower.problem.bounded.cut(self.x, self.upper, next(iter(self.starts), ()), budget)
        return Outcome(self.x, Termination.UNASKED, responses=responses, cut=cut)


class DesignTree(Algorithm):
    """Branches on the roads to build, with bounds from the system optimum."""

    name, needs, gives_bound = "design_branch_and_bound", (Property.BOUNDED_DESIGNS,), True
    most_solves: float = math.inf
    batch: int = 8  # fixed, so that the course does not depend on the workers
    starts_kept: int = 12  # of the latest designs; a new one starts from the nearest
    pull_share: float = 1e-3  # in choosing a variable to branch on; the cut's gradient tells more

    def steps(self, state: SolveState) -> Steps[None]:
        return _Tree(self, state).steps()


class _Tree:
    """Depth first. A box gets a new cut only once it has lost an end that its old one relies on."""

    def __init__(self, plan: DesignTree, state: SolveState) -> None:
        self._plan, self._state, self._region, problem = plan, state, state.region, state.problem
        self._rows, self._limits = self._region.linear_rows
        self._open, self._waiting = [_Node(problem.lower, problem.upper)], list[_Node]()
        self._closed = self._cutoff = math.inf  # the former is the least bound of the closed boxes
        self._constant = problem.bounded.constant if problem.bounded else 0.0

    def _tolerance(self, objective: float) -> float:
        """A constant in the objective does not widen it."""
        size = min(abs(objective), abs(objective - self._constant))
        return GAP * size + ROUNDING * (abs(objective) + abs(self._constant)) if size < math.inf else 0.0

    def steps(self) -> Steps[None]:
        plan, state = self._plan, self._state
        latest, solves = deque([state.start], plan.starts_kept), 0
        while self._open and solves < plan.most_solves:
            if (best := state.start).feasible:
                tolerance = self._tolerance(best.objective)
                self._cutoff = best.objective - prunable_gap(best.objective, tolerance, state.gap)
            while self._open and len(self._waiting) < plan.batch:
                self._expand()
            self._raise_bound()
            tasks = [_task(node, latest) for node in self._waiting]
            boxes, solves = [], solves + len(tasks)
            for node, outcome in zip(self._waiting, (yield tasks), strict=True):
                if outcome.cut is not None:
                    ends = np.where(outcome.cut.pull > 0, node.upper, node.lower)
                    boxes.append(node._replace(cut=outcome.cut, relied_on=ends, responses=outcome.responses))
                elif outcome.status is Termination.SOLVED:
                    latest.append(outcome)
                elif outcome.status is not Termination.INFEASIBLE:  # nothing is known of it but its bound
                    self._closed = min(self._closed, node.bound)
            self._open, self._waiting = self._open + boxes[::-1], []
        state.tree = (plan.name, Termination.NODE_LIMIT if self._open else Termination.SOLVED)
        self._raise_bound()

    def _raise_bound(self) -> None:
        bounds = (node.bound for node in (*self._open, *self._waiting))
        value = min(self._closed, self._state.start.cutoff, *bounds)
        self._state.raise_bound(DualBound(value, self._tolerance(value)), self._plan.name)

    def _expand(self) -> None:
        """The last open box is dropped, split, or put among those that wait for a solve."""
        node = self._narrowed(self._open[-1])
        if node is None:
            self._open.pop()
        elif _is_point(node) or node.cut is None or _is_stale(node):
            is_tested = self._region.has_only_linear_rows or not _is_point(node)
            if is_tested or not self._region.violation(node.lower):
                self._waiting.append(node)
            self._open.pop()
        else:
            lower, upper, pull = node.lower, node.upper, node.cut.pull
            weight = (abs(node.cut.gradient) + self._plan.pull_share * abs(pull)) * (upper - lower)
            j = int(np.argmax(np.where(lower < upper, weight, -1.0)))
            middle, below, above = (lower[j] + upper[j]) // 2, upper.copy(), lower.copy()
            below[j], above[j] = middle, middle + 1
            halves = [node._replace(upper=below), node._replace(lower=above)]
            self._open[-1:] = halves if pull[j] > 0 else halves[::-1]

    def _narrowed(self, node: _Node) -> _Node | None:
        """Without the values that the leader's linear rows or the cut rule out. None if none is left."""
        lower, upper = node.lower, node.upper
        for row, limit in zip(self._rows, self._limits, strict=True):
            if (room := limit - np.minimum(row * lower, row * upper).sum()) < 0:
                return None
            lower, upper = _within(row, room, lower, upper)
        if node.cut is None or not node.cut.constant > -math.inf:
            return node._replace(lower=lower, upper=upper)
        value, reduced = self._least(node.cut, lower, upper)
        bound, cutoff = max(node.bound, value), self._cutoff
        if bound >= cutoff:
            self._closed = min(self._closed, bound)
            return None
        narrow = _within(reduced, cutoff - value, lower, upper)
        if (narrow[1] - narrow[0]).sum() < (upper - lower).sum():
            self._closed = min(self._closed, cutoff)
            return self._narrowed(node._replace(lower=narrow[0], upper=narrow[1], bound=bound))
        return node._replace(lower=lower, upper=upper, bound=bound)

    def _least(self, cut: Cut, lower: Floats, upper: Floats) -> tuple[float, Floats]:
        """A bound on the cut in the box, and its reduced costs. Each row is priced in turn, as a knapsack."""
        value, gradient = cut.constant, cut.gradient
        for row, limit in zip(self._rows, self._limits, strict=True):
            corner = np.where((gradient < 0) | ((gradient == 0) & (row < 0)), upper, lower)
            if (excess := row @ corner - limit) > 0 and len(giving := np.flatnonzero(gradient * row < 0)):
                prices = -gradient[giving] / row[giving]
                order = np.argsort(prices, kind="stable")
                freed = np.cumsum((abs(row) * (upper - lower))[giving[order]])
                price = prices[order[min(int(np.searchsorted(freed, excess)), len(order) - 1)]]
                value, gradient = value - price * limit, gradient + price * row
        return float(value + np.minimum(gradient * lower, gradient * upper).sum()), gradient


def _within(gradient: Floats, room: float, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The integer values at which `gradient @ x` can exceed its least by no more than `room`."""
    if not (abs(gradient) * (upper - lower) > room).any():
        return lower, upper
    reach = np.floor(np.divide(room, abs(gradient), out=np.full(len(gradient), np.inf), where=gradient != 0))
    least = np.where(gradient < 0, np.maximum(lower, upper - reach), lower)
    return least, np.where(gradient > 0, np.minimum(upper, lower + reach), upper)


def _task(node: _Node, latest: deque[Outcome]) -> Task:
    if not _is_point(node):
        return _BoundBox(node.lower, (node.responses,), upper=node.upper)
    return Evaluate(node.lower, (min(latest, key=lambda one: (one.x != node.lower).sum()).responses,))


def _is_point(node: _Node) -> bool:
    return bool((node.lower == node.upper).all())


def _is_stale(node: _Node) -> bool:
    assert node.cut is not None and node.relied_on is not None
    is_lost = (node.relied_on < node.lower) | (node.relied_on > node.upper)
    return bool(is_lost[node.cut.pull != 0].any())
