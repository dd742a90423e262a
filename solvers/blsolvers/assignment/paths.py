"""The compiled path-based equilibrium solver.

A pass loads the paths onto the links, adds each pair's cheapest route (which also measures the gap), and
balances the trips between the paths known so far.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blsolvers.assignment.balancing import set_costs, sweep, take_step
from blsolvers.assignment.compiling import before_compiling
from blsolvers.assignment.graph import Equilibrium, PathFlows, RoadGraph
from blsolvers.assignment.layout import Trees, layout_of
from blsolvers.assignment.newton import newton_step
from blsolvers.assignment.path_store import PathStore
from blsolvers.assignment.pricing import add_cheapest_routes, load_used_paths
from blsolvers.assignment.swaps import collect_swaps, share_out
from blsolvers.problem import Budget, Floats

_ROUNDING_GAP = 2e-15  # no smaller gap is worth pursuing
_PATIENCE = 30  # passes without progress before giving up
_MOST_PASSES = 500
_SWEEPS_PER_PASS = 4
_NEWTON_ITERATIONS = 50
_MOST_EFFORT = 7
_LINK_VISITS_PER_CALL = 5 * 10**7  # keeps Ctrl-C and deadlines prompt


def assign(
    graph: RoadGraph, toll: Floats, added: Floats, start: PathFlows | None, gap: float, budget: Budget
) -> Equilibrium:
    """The user equilibrium, to a relative gap of `gap`.

    `converged` is False if the gap stalls above that. If a link's cost is negative or undefined, or a pair
    has no open route, the gap is infinite too.
    """
    curves = _cost_curves(graph, toll, added)
    if curves is None:
        return _no_equilibrium(graph)
    solver = _Solver(graph, curves, start, budget)
    target = max(gap, _ROUNDING_GAP)
    progress = _Progress()
    for passes in itertools.count():
        paid, beckmann = solver.load()
        if not math.isfinite(paid):
            # The start may use a link that is closed now.
            return _no_equilibrium(graph) if start is None else assign(graph, toll, added, None, gap, budget)
        excess = solver.price()
        if not math.isfinite(excess):
            # Some pair had no path, which is in order only before the first loading.
            if passes:
                return _no_equilibrium(graph)
            solver.adopt_priced_paths()
            continue
        reached = excess / paid if paid else 0.0
        progress.record(reached, beckmann)
        if reached <= target or progress.stalled_passes == _PATIENCE or passes == _MOST_PASSES:
            break
        solver.adopt_priced_paths()
        # Fine balancing is wasted while routes are still missing.
        solver.balance(max(min(0.01, math.sqrt(reached)) * excess, 0.2 * target * paid), progress.effort)
    return Equilibrium(
        solver.flow, solver.paths.trimmed(), solver.pair_cost, beckmann, reached, reached <= gap
    )


def prepare(notify: Callable[[str], None]) -> None:
    """Load the kernels from the cache, or else call `notify` and compile them."""
    # Unequal, curved parallel links take the solver through every kernel.
    ones, zeros, unequal = np.ones(4), np.zeros(4, int), np.arange(1.0, 5.0)
    graph = RoadGraph(
        tail=zeros, head=zeros + 1, free_time=unequal, delay=ones, capacity=ones, power=unequal,
        fixed_cost=ones, through=np.ones(2, bool), origin=np.array([0]), destination=np.array([1]),
        demand=np.array([20.0]),
    )  # fmt: skip
    with before_compiling(
        lambda: notify("Compiling the traffic solver. This takes some seconds, the first time.")
    ):
        assign(graph, ones, ones, None, 1e-12, Budget())


@dataclass
class _Progress:
    """Judges from the passes so far whether to try harder, or to give up."""

    least_gap: float = math.inf
    least_beckmann: float = math.inf
    slow_passes: int = 0
    stalled_passes: int = 0

    def record(self, gap: float, beckmann: float) -> None:
        self.slow_passes += gap > 0.5 * self.least_gap
        self.stalled_passes += 1
        if gap < 0.9 * self.least_gap or beckmann < self.least_beckmann * (1 - 1e-13):
            self.least_gap, self.least_beckmann = min(self.least_gap, gap), min(self.least_beckmann, beckmann)
            self.stalled_passes = 0

    @property
    def effort(self) -> int:
        return min(self.slow_passes // 3, _MOST_EFFORT)


class _Solver:
    """The working arrays of one solve, and the three steps of a pass over them."""

    def __init__(self, graph: RoadGraph, curves: Floats, start: PathFlows | None, budget: Budget) -> None:
        links, pairs = len(curves), len(graph.demand)
        self.layout = layout_of(graph)
        self.curves, self.budget = curves, budget
        self.demand = graph.demand.astype(np.float64)
        self.paths = PathStore.empty(pairs) if start is None else PathStore.copy_of(start, pairs, links)
        self.priced = PathStore.empty(pairs)
        self.flow, self.cost, self.slope = np.empty(links), np.empty(links), np.empty(links)
        self.pair_cost = np.empty(pairs)
        self.path_key = np.empty(0, np.uint64)
        self.trees = Trees.empty(self.layout.nodes)

    def load(self) -> tuple[float, float]:
        """Sum the link flows from the paths. Returns the cost paid and the Beckmann value."""
        load_used_paths(self.demand, *self.paths, self.flow)
        return set_costs(self.curves, self.flow, self.cost, self.slope)

    def price(self) -> float:
        """Find every cheapest route. Returns the cost paid above them."""
        layout = self.layout
        paths, links = self.paths.size()
        # Routes across a flat network have about the root of its nodes. Room grows if that falls short.
        links = links or len(self.demand) * math.isqrt(layout.nodes)
        self.priced = self.priced.blank_with_room(paths + len(self.demand), links + layout.nodes)
        if len(self.path_key) < len(self.priced.flow):
            self.path_key = np.empty(len(self.priced.flow), np.uint64)
        excess = 0.0
        for batch in layout.batches:
            self.budget.seconds_left()
            layout.grow_trees(batch, self.cost, self.trees)
            pair = batch.first_pair
            while True:
                pair, more = add_cheapest_routes(
                    pair, batch.end_pair, layout.origin, layout.destination, layout.lane_of, self.demand,
                    layout.tail, self.cost, layout.link_key, self.trees.distance, self.trees.last_link,
                    *self.paths, *self.priced, self.path_key, self.pair_cost,
                )  # fmt: skip
                excess += more
                if pair == batch.end_pair:
                    break
                self.priced = self.priced.with_more_links()
        return excess

    def adopt_priced_paths(self) -> None:
        self.paths, self.priced = self.priced, self.paths

    def balance(self, tolerance: float, effort: int) -> None:
        """Move trips between the known paths until they pay at most about `tolerance` too much.

        Each step of `effort` above 0 tightens every stopping rule, as ill-conditioned networks need.
        """
        bounds, links, least, greatest, members, room = collect_swaps(
            *self.paths, self.path_key, len(self.flow)
        )
        shift = np.zeros(len(least))
        limits = least, greatest, shift
        link_state = self.curves, self.flow, self.cost, self.slope
        tolerance, reduction = tolerance * 0.1**effort, 0.01 * 0.1**effort
        affordable = _LINK_VISITS_PER_CALL // (bounds.item(-1) + len(self.flow))
        iterations = min(_NEWTON_ITERATIONS * 2**effort, max(affordable, 10))
        for sweeps in range(_SWEEPS_PER_PASS):
            self.budget.seconds_left()
            if sweep(bounds, links, *limits, *link_state) <= tolerance:
                break
            # Two sweeps find which swaps are at their limits, and the last tidies up after Newton's step.
            if 0 < sweeps < _SWEEPS_PER_PASS - 1:
                step = newton_step(
                    bounds, links, *limits, self.cost, self.slope, tolerance, reduction, iterations
                )
                take_step(*step, *limits, *link_state)
        share_out(shift, least, greatest, members, room, self.paths.flow)


def _cost_curves(graph: RoadGraph, toll: Floats, added: Floats) -> Floats | None:
    """The table that the balancing kernels read, or None if some link's cost is negative or undefined."""
    curves = np.empty((len(graph.tail), 4))
    with np.errstate(all="ignore"):
        curves[:, 0] = graph.free_time + graph.fixed_cost + toll
        curves[:, 1] = np.where(curves[:, 0] < np.inf, graph.delay, 0)
        curves[:, 2] = np.where(curves[:, 1] == 0, 0, 1 / (graph.capacity + added))
        curves[:, 3] = graph.power
    return curves if (curves >= 0).all() and (curves[:, 1:] < np.inf).all() else None


def _no_equilibrium(graph: RoadGraph) -> Equilibrium:
    pairs = len(graph.demand)
    no_paths = PathStore.empty(pairs).trimmed()
    return Equilibrium(np.zeros(len(graph.tail)), no_paths, np.full(pairs, np.nan), math.nan, math.inf, False)
