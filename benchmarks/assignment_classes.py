"""What classes of vehicles, elastic trips and conical curves cost, against the plain equilibrium."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.assignment import GAP, tolls_on_worst_links
from benchmarks.problems.networks import read_graph, solve_cold, timed
from blsolvers.assignment.graph import Classes, Curve, RoadGraph, Scheme
from blsolvers.assignment.paths import assign, prepare
from blsolvers.problem import Budget, Floats

NETWORKS = ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "Chicago-Sketch")
_REPEATS = 5


def variants(graph: RoadGraph, pair_cost: Floats) -> dict[str, RoadGraph]:
    pairs, demand = len(graph.demand), graph.demand
    classes = Classes(pairs * np.arange(3), np.array([0.5, 1.5, 3]), np.array([1.0, 1, 2]), np.zeros((3, 1)))
    ends = {"origin": np.tile(graph.origin, 3), "destination": np.tile(graph.destination, 3)}
    is_curved = (graph.delay > 0) & (graph.free_time > 0)
    conical = {
        "curve": Curve.CONICAL * is_curved,
        "delay": np.where(is_curved, graph.free_time, graph.delay),
        "power": np.where(is_curved, 4.0, graph.power),
        "capacity": graph.capacity
        * np.divide(0.15 * graph.free_time, graph.delay, where=is_curved, out=1.0 + 0 * graph.delay)
        ** (1 / graph.power),
    }
    return {
        "Three classes": replace(
            graph, **ends, demand=np.outer([0.5, 0.3, 0.1], demand).ravel(), classes=classes
        ),
        "Conical": replace(graph, **conical),
        "Elastic": replace(graph, demand=1.5 * demand, slope=0.5 * demand / pair_cost, decay=0 * demand),
    }


def _seconds(graph: RoadGraph, toll: Floats) -> float:
    scheme = Scheme.nothing(graph)
    seconds, found = timed(
        lambda: assign(replace(graph), scheme._replace(toll=scheme.toll + toll), None, GAP, Budget()), 1
    )
    assert found.converged
    return seconds


@threadpool_limits.wrap(1)
def main() -> None:
    prepare(print)
    print("| Network | Three classes | Conical | Elastic |\n|---|---:|---:|---:|")
    for name in NETWORKS:
        plain = solve_cold(graph := read_graph(name), GAP)
        toll, each = (
            tolls_on_worst_links(graph, plain.flow) / 2,
            [graph, *variants(graph, plain.pair_cost).values()],
        )
        one, *others = np.median([[_seconds(own, toll) for own in each] for _ in range(_REPEATS)], axis=0)
        print(f"| {name} | {' | '.join(f'{seconds / one:.1f}' for seconds in others)} |", flush=True)
