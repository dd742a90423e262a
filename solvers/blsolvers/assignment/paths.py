"""The compiled path-based equilibrium solver.

A pass loads the paths onto the links, adds each pair's cheapest route (which also measures the gap), and
balances the trips between the paths known so far.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from blsolvers.assignment.balancing import set_costs, sweep, take_step
from blsolvers.assignment.compiling import before_compiling
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.forest import Forest, joined
from blsolvers.assignment.graph import Equilibrium, RoadGraph, Scheme, Watch, no_equilibrium
from blsolvers.assignment.layout import Trees, layout_of
from blsolvers.assignment.newton import newton_step
from blsolvers.assignment.path_flows import Indices, PathFlows
from blsolvers.assignment.swaps import Swaps, merge_swaps
from blsolvers.assignment.walking import sums_along
from blsolvers.problem import Budget, Floats
from blsolvers.problem.arrays import in_sequence

_COMPILING = "Compiling the traffic solver. This takes some seconds, the first time."
_ROUNDING_GAP = 2e-15  # no smaller gap is worth pursuing
_PATIENCE = 30  # passes without progress before giving up
_MOST_PASSES = 500
_SWEEPS_PER_PASS = 4
_NEWTON_ITERATIONS = 50
_MOST_EFFORT = 7
_LINK_VISITS_PER_CALL = 5 * 10**7  # at no effort; it keeps Ctrl-C and deadlines prompt


def assign(
    graph: RoadGraph,
    scheme: Scheme,
    start: PathFlows | None,
    gap: float,
    budget: Budget,
    is_enough: Watch | None = None,
) -> Equilibrium:
    """An Assigner. Any number of the budget's threads gives the same digits.

    `converged` is False if the gap stalls above `gap`. If a link's cost is negative or undefined, or fixed
    trips have no open route, the gap is infinite too.
    """
    if start is not None and len(start.pair_start) != len(graph.demand) + 1:
        raise ValueError("The starting paths belong to another graph.")
    if not (costs := Costs(graph, scheme)).are_valid:
        return no_equilibrium(graph)
    if min(budget.threads, len(layout_of(graph).sectors)) < 2:
        return _Solver(costs, start, budget, map).solve(gap, is_enough)
    with ThreadPoolExecutor(budget.threads) as pool:
        return _Solver(costs, start, budget, pool.map).solve(gap, is_enough)


def prepare(notify: Callable[[str], None]) -> None:
    """Load the kernels from the cache, or else call `notify` and compile them."""
    # Unequal, curved parallel links take the solver through every kernel that one sector needs.
    ones, zeros, unequal = np.ones(4), np.zeros(4, int), np.arange(1.0, 5.0)
    graph = RoadGraph(
        tail=zeros, head=zeros + 1, free_time=unequal, delay=ones, capacity=ones, power=unequal,
        fixed_cost=ones, through=np.ones(2, bool), origin=np.array([0]), destination=np.array([1]),
        demand=np.array([20.0]),
    )  # fmt: skip
    scheme, nothing = Scheme.nothing(graph), np.empty(0, np.uint32)
    with before_compiling(lambda: notify(_COMPILING)):
        assign(graph, scheme, assign(graph, scheme, None, 1e-12, Budget()).paths, 1e-12, Budget())
        merge_swaps(nothing.astype(np.uint64), nothing, nothing, ones, ones, ones)
        sums_along(nothing, nothing, nothing, scheme.toll, graph.pair_class)


@dataclass
class _Progress:
    """Judges from the passes so far whether to try harder, or to give up."""

    least_gap: float = math.inf
    least_beckmann: float = math.inf
    slow_passes: int = 0
    stalled_passes: int = 0

    def record(self, gap: float, beckmann: Callable[[], float]) -> None:
        self.slow_passes += gap > 0.5 * self.least_gap
        self.stalled_passes += 1
        if gap < 0.9 * self.least_gap:
            self.least_gap, self.stalled_passes = gap, 0
        elif (value := beckmann()) + 1e-13 * abs(value) < self.least_beckmann:
            self.least_beckmann, self.stalled_passes = value, 0

    @property
    def effort(self) -> int:
        return min(self.slow_passes // 3, _MOST_EFFORT)


class _Solver:
    """The working arrays of one solve, and the three steps of a pass over them."""

    def __init__(
        self, costs: Costs, start: PathFlows | None, budget: Budget, each: Callable[..., Iterable[Any]]
    ) -> None:
        """`each` is `map`, in one thread or in several."""
        self._costs, self._budget, self._each, self._is_warm = costs, budget, each, start is not None
        graph, self._layout = costs.graph, layout_of(costs.graph)
        self._forests = [Forest(self._layout, sector, costs, start) for sector in self._layout.sectors]
        self._cost, self._slope = np.empty((2, len(costs.table)))
        self._trips, self._pair_cost = np.empty(len(graph.demand)), np.full(len(graph.demand), np.nan)
        self._per_thread = threading.local()

    def solve(self, gap: float, is_enough: Watch | None) -> Equilibrium:
        costs, graph, demand = self._costs, self._costs.graph, self._costs.scheme.demand
        target, reached, progress = max(gap, _ROUNDING_GAP), math.inf, _Progress()
        wanted = usual = demand if graph.slope is None else np.where(graph.is_elastic, np.nan, demand)
        for passes in itertools.count():
            if not self._load(wanted):
                # The start may suit this scheme so badly that a wait overflows.
                if self._is_warm:
                    return assign(graph, costs.scheme, None, gap, self._budget)
                return no_equilibrium(graph)
            if is_enough is not None and is_enough(self._class_flow, self._trips, self._pair_cost, reached):
                return no_equilibrium(graph)
            paid, excess = self._price()
            if not passes and (stranded := costs.stranded(self._pair_cost)):
                return no_equilibrium(graph, stranded)
            if not math.isfinite(excess):  # some trips are on no path, which is in order only at the start
                if passes:
                    return no_equilibrium(graph)
                wanted = costs.trips_at(self._pair_cost)
                continue
            reached, wanted = costs.relative_gap(excess, paid, self._trips, self._pair_cost), usual
            progress.record(reached, self._beckmann)
            if reached <= target or progress.stalled_passes == _PATIENCE or passes == _MOST_PASSES:
                break
            # Fine balancing is wasted while routes are still missing.
            aim = max(min(0.01, math.sqrt(reached)) * reached, 0.2 * target)
            self._balance(0.3 * aim * paid, progress.effort)
        flow = self._flow[: len(graph.tail)].copy()
        paths = joined(list(self._each(Forest.harvest, self._forests)))
        prices = (self._link_cost, self._pair_cost)
        return Equilibrium(flow, self._class_flow, self._trips, paths, *prices, reached, reached <= gap)

    def _beckmann(self) -> float:
        return self._costs.beckmann(self._class_flow, self._trips)

    def _load(self, wanted: Floats) -> bool:
        """Sum the link flows afresh from the paths. Tells whether their costs are finite."""
        costs = self._costs
        parts = iter(self._each(lambda forest: forest.load(wanted, self._trips), self._forests))
        self._class_flow = next(parts) if self._forests else np.zeros(costs.constant.shape)
        for class_flow in parts:
            self._class_flow += class_flow
        self._flow = costs.flow_of(self._class_flow, self._trips)
        return math.isfinite(set_costs(costs.table, self._flow, self._cost, self._slope))

    def _price(self) -> tuple[float, float]:
        """Find every cheapest route. Returns the cost paid, and how much of it is above them."""
        self._link_cost = cost = self._costs.constant + self._cost[: len(self._layout.tail)]
        own = self._per_thread

        def price(forest: Forest) -> tuple[float, float]:
            if not hasattr(own, "trees"):
                own.trees = Trees.empty(self._layout.nodes)
            return forest.price(cost, own.trees, self._pair_cost, self._budget)

        paid = excess = 0.0
        for more_paid, more_excess in self._each(price, self._forests):
            paid, excess = paid + more_paid, excess + more_excess
        return paid, excess

    def _balance(self, tolerance: float, effort: int) -> None:
        """Move trips between the known paths until they pay at most about `tolerance` too much.

        Each step of `effort` above 0 tightens every stopping rule, as ill-conditioned networks need.
        """
        due = self._costs.trips_at(self._pair_cost)
        merged, places = _merged(list(self._each(lambda forest: forest.swaps(due), self._forests)))
        _, bounds, links, saving, least, greatest = merged
        shift = np.zeros(len(least))
        swaps, limits = (bounds, links, saving), (least, greatest, shift)
        link_state = self._costs.table, self._flow, self._cost, self._slope
        tolerance, reduction = tolerance * 0.1**effort, 0.01 * 0.1**effort
        affordable = int(_LINK_VISITS_PER_CALL * 1.6**effort) // (bounds.item(-1) + len(self._flow))
        iterations = min(_NEWTON_ITERATIONS * 2**effort, max(affordable, 10))
        for sweeps in range(_SWEEPS_PER_PASS):
            self._budget.seconds_left()
            if sweep(swaps, limits, link_state, tolerance) <= tolerance:
                break
            # Two sweeps find which swaps are at their limits, and the last tidies up after Newton's step.
            if 0 < sweeps < _SWEEPS_PER_PASS - 1:
                step = newton_step(swaps, limits, link_state, tolerance, reduction, iterations)
                take_step(*step, limits, link_state)
        for forest, own in zip(self._forests, places, strict=True):
            forest.shift(shift[own], least[own], greatest[own])


def _merged(parts: list[Swaps]) -> tuple[Swaps, Sequence[Indices | slice]]:
    """The different swaps of all sectors, and where each sector's are among them."""
    if len(parts) == 1:
        return parts[0], [slice(None)]
    ends = np.cumsum([len(part.key) for part in parts[:-1]])
    whole = in_sequence(part._replace(bounds=np.diff(part.bounds)) for part in parts)
    parts.clear()  # a region's first swaps fill much memory
    fields, places = merge_swaps(*whole)
    return Swaps(*fields), np.split(places, ends)
