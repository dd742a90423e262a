"""The compiled path-based equilibrium solver."""

import math
from collections.abc import Callable

import numpy as np

from blsolvers.arrays import Floats
from blsolvers.assignment.balancing import balance, set_costs
from blsolvers.assignment.compiling import before_compiling
from blsolvers.assignment.graph import Equilibrium, PathFlows, RoadGraph
from blsolvers.assignment.layout import PathStore, layout_of
from blsolvers.assignment.pricing import add_cheapest_routes, load_used_paths
from blsolvers.assignment.swaps import collect_swaps, share_out
from blsolvers.meter import Meter

_PATIENCE = 30  # passes without progress before giving up
_MOST_PASSES = 2000
_ROUNDS_PER_PASS = 3


def assign(
    graph: RoadGraph, toll: Floats, added: Floats, start: PathFlows | None, gap: float, meter: Meter
) -> Equilibrium:
    """The user equilibrium, to a relative gap of `gap`.

    `converged` is False if the gap stalls above that. If a link's cost is negative or undefined, or a pair
    has no open route, the gap is infinite too.
    """
    curves = _cost_curves(graph, toll, added)
    if curves is None:
        return _no_equilibrium(graph)
    solver = _Solver(graph, curves, start, meter)
    least_gap = least_beckmann = math.inf
    stalled = 0
    for passes in range(_MOST_PASSES + 1):
        paid, beckmann = solver.load()
        if not math.isfinite(paid):
            # The start may use a link that is closed now.
            return _no_equilibrium(graph) if start is None else assign(graph, toll, added, None, gap, meter)
        excess = solver.price()
        if excess == math.inf:
            if passes:
                return _no_equilibrium(graph)
            solver.adopt_priced_paths()
            continue
        reached = excess / paid if paid else 0.0
        stalled = 0 if reached < 0.9 * least_gap or beckmann < least_beckmann * (1 - 1e-13) else stalled + 1
        if reached <= gap or stalled == _PATIENCE or passes == _MOST_PASSES:
            break
        if not stalled:
            least_gap, least_beckmann = min(least_gap, reached), min(least_beckmann, beckmann)
        solver.adopt_priced_paths()
        solver.balance(max(0.01 * excess, 0.2 * gap * paid))
    return Equilibrium(
        solver.flow, solver.paths.trimmed(), solver.pair_cost, beckmann, reached, reached <= gap
    )


def prepare(notify: Callable[[str], None]) -> None:
    """Load the kernels from the cache, or else call `notify` and compile them."""
    two, ends = np.ones(2), np.arange(2)
    parallel_links = RoadGraph(
        ends * 0, ends * 0 + 1, two, two, two, two, two, two > 0, ends[:1], ends[1:], two[:1]
    )
    with before_compiling(
        lambda: notify("Compiling the traffic solver. This takes some seconds, the first time.")
    ):
        assign(parallel_links, two, two, None, 1e-10, Meter())


class _Solver:
    """The working arrays of one solve, and the three steps of a pass over them."""

    def __init__(self, graph: RoadGraph, curves: Floats, start: PathFlows | None, meter: Meter) -> None:
        links, pairs = len(curves), len(graph.demand)
        self.layout = layout_of(graph)
        self.curves, self.meter = curves, meter
        self.demand = graph.demand.astype(np.float64)
        self.paths = PathStore.empty(pairs) if start is None else PathStore.copy_of(start, pairs, links)
        self.priced = PathStore.empty(pairs)
        self.flow, self.cost, self.state = np.empty(links), np.empty(links), np.empty((links, 3))
        self.pair_cost = np.empty(pairs)
        self.trees = self.layout.empty_trees()

    def load(self) -> tuple[float, float]:
        """Sum the link flows from the paths. Returns the cost paid and the Beckmann value."""
        load_used_paths(self.demand, *self.paths, self.flow)
        return set_costs(self.curves, self.flow, self.state, self.cost)

    def price(self) -> float:
        """Find every cheapest route. Returns the cost paid above them."""
        layout = self.layout
        paths, links = self.paths.size()
        self.priced = self.priced.blank_with_room(paths + len(self.demand), links + len(layout.through))
        excess = 0.0
        for batch in layout.batches:
            self.meter.seconds_left()
            layout.grow_trees(batch, self.cost, self.trees)
            pair = batch.first_pair
            while True:
                pair, more = add_cheapest_routes(
                    pair, batch.end_pair, layout.origin, layout.destination, layout.lane_of, self.demand,
                    layout.tail, self.cost, *self.trees[:2], *self.paths, *self.priced, self.pair_cost,
                )  # fmt: skip
                excess += more
                if pair == batch.end_pair:
                    break
                self.priced = self.priced.with_more_links()
        return excess

    def adopt_priced_paths(self) -> None:
        self.paths, self.priced = self.priced, self.paths

    def balance(self, tolerance: float) -> None:
        """Move trips between the known paths until they pay at most about `tolerance` too much."""
        for _ in range(_ROUNDS_PER_PASS):
            self.meter.seconds_left()
            bounds, links, least, greatest, members, room = collect_swaps(*self.paths, self.layout.link_key)
            shift, excess = balance(bounds, links, least, greatest, self.curves, self.state, tolerance)
            share_out(shift, least, greatest, members, room, self.paths.flow)
            if excess <= tolerance:
                break


def _cost_curves(graph: RoadGraph, toll: Floats, added: Floats) -> Floats | None:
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
