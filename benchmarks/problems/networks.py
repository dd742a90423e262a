"""The public networks that the assignment benchmarks use, with their known values."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks.data import data_file
from blmodels.traffic.network import Network, read_network
from blsolvers.assignment.graph import Equilibrium, RoadGraph, Scheme
from blsolvers.assignment.paths import assign
from blsolvers.problem import Budget, Floats

Response = TypeVar("Response")


class Known(NamedTuple):
    beckmann: float
    total_time: float
    optimal_time: float | None = None


KNOWN = {
    "Braess-Example": Known(386.0, 552.0, 498.0),
    "SiouxFalls": Known(4231335.287107, 7480225.34, 7194256.05),
    "Eastern-Massachusetts": Known(26160.345923, 28181.4232, 27323.9323),
    "Berlin-Friedrichshain": Known(618038.880728, 728609.306, 670664.565),
    "Anaheim": Known(1286032.171096, 1419913.85, 1395015.09),
    "Barcelona": Known(1265654.922032, 1365715.68),
    "Winnipeg": Known(827911.494630, 925828.07),
    "Chicago-Sketch": Known(17313018.738748, 18371027.7),
    "Berlin-Center": Known(20817213.199, 21275603.7),
}


def network(name: str, *more: Path) -> Network:
    folder = data_file("networks", name)
    return read_network(*folder.glob("*_net.tntp"), *folder.glob("*_trips.tntp"), *more)


def read_graph(name: str) -> RoadGraph:
    roads = network(name)
    if name == "Chicago-Sketch":
        return replace(roads.graph, fixed_cost=0.04 * roads.length + 0.02 * roads.fixed_toll)
    return roads.graph


def solve_cold(graph: RoadGraph, gap: float) -> Equilibrium:
    """Solve a copy of the graph, so that nothing is kept from an earlier solve."""
    return assign(replace(graph), Scheme.nothing(graph), None, gap, Budget())


def link_times(graph: RoadGraph, flow: Floats) -> Floats:
    return graph.free_time + graph.delay * (flow / graph.capacity) ** graph.power


def timed(run: Callable[[], Response], repeats: int) -> tuple[float, Response]:
    """The median processor time, and the last answer."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        response = run()
        seconds.append(time.process_time() - began)
    return statistics.median(seconds), response
