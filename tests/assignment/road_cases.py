"""Small road graphs, and a check of an equilibrium that shares no code with the solver."""

import numpy as np
import pytest
from hypothesis import strategies as st

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import RoadGraph, Scheme
from blsolvers.assignment.paths import assign
from blsolvers.problem import Budget


def road(links, trips, zones=0):
    """Links are (tail, head, free time, delay, capacity, power). Paths avoid nodes below `zones`."""
    tail, head, free_time, delay, capacity, power = np.array(links, float).reshape(-1, 6).T
    origin, destination, demand = np.array(sorted(trips), float).reshape(-1, 3).T
    through = np.arange(int(np.max([0, *tail, *head, *destination])) + 1) >= zones
    tail, head, origin, destination = (ends.astype(int) for ends in (tail, head, origin, destination))
    return RoadGraph(
        tail, head, free_time, delay, capacity, power, 0 * delay, through, origin, destination, demand
    )


def solve(graph, toll=0.0, added=0.0, start=None, gap=1e-12, budget=None):
    return assign(graph, scheme(graph, toll, added), start, gap, budget or Budget())


def scheme(graph, toll=0.0, added=0.0):
    nothing = Scheme.nothing(graph)
    return nothing._replace(toll=nothing.toll + toll, added=nothing.added + added)


def beckmann_of(graph, response, toll=0.0, added=0.0):
    return Costs(graph, scheme(graph, toll, added)).beckmann(response.class_flow, response.trips)


def times(graph, flow, added=0.0):
    return graph.free_time + graph.delay * (flow / (graph.capacity + added)) ** graph.power


def random_road(seed, most_nodes=24, powers=(0.5, 1, 4, 4.5), delays=(0, 0.15, 1), load=1.0):
    """A ring with chords, which include loops, parallel links and free links, and zones joined to it."""
    random = np.random.default_rng(seed)
    zones, ring = random.integers(3), random.integers(2, most_nodes)
    ends = [(zones + node, zones + (node + 1) % ring) for node in range(ring)]
    ends += random.integers(zones + ring, size=(random.integers(3 * ring), 2)).tolist()
    for zone in range(zones):
        ends += [(zone, zones + random.integers(ring)), (zones + random.integers(ring), zone)]
    links = [
        (
            *pair,
            random.choice([0, 1, 2, 3.3]),
            random.choice(delays),
            random.uniform(1, 30),
            random.choice(powers),
        )
        for pair in ends
    ]
    pairs = [(a, b) for a in range(zones + ring) for b in range(zones + ring) if a != b]
    chosen = random.choice(pairs, random.integers(1, min(len(pairs), 60) + 1), replace=False)
    return road(links, [(*pair, load * random.uniform(0.1, 10)) for pair in chosen], zones)


def grid_road(side, seed):
    """A congested two-way grid, on which many pairs use several paths."""
    random = np.random.default_rng(seed)
    node = np.arange(side * side).reshape(side, side)
    ends = [(a, b) for rows in (node, node.T) for a, b in zip(rows[:-1].flat, rows[1:].flat, strict=True)]
    links = [(*pair, *random.uniform(1, 2, 2), 4 * side, 4) for a, b in ends for pair in ((a, b), (b, a))]
    pairs = {tuple(random.choice(node.size, 2, replace=False)) for _ in range(2 * side**3)}
    return road(links, [(*pair, random.uniform(1, 5)) for pair in sorted(pairs)])


seeds = st.integers(0, 2**32)


def cheapest_costs(graph, cost):
    """Floyd-Warshall."""
    distance = np.full((len(graph.through),) * 2, np.inf)
    np.minimum.at(distance, (graph.tail, graph.head), cost)
    for node in np.flatnonzero(graph.through):
        distance = np.minimum(distance, distance[:, [node]] + distance[[node]])
    return distance[graph.origin, graph.destination]


def check_report(graph, response, toll=0.0, added=0.0):
    """The paths are routes that carry the demand, and every figure reported follows from them."""
    paths, flow = response.paths, np.zeros(len(graph.tail))
    link_start, crossed = paths.links_of(np.arange(len(paths.flow)))
    for pair, demand in enumerate(graph.demand):
        own = range(paths.pair_start[pair], paths.pair_start[pair + 1])
        assert paths.flow[own].sum() == pytest.approx(demand, rel=1e-14)
        routes = {tuple(crossed[link_start[path] : link_start[path + 1]]): path for path in own}
        assert len(routes) == len(own)
        for route, path in routes.items():
            links = list(route)
            nodes = [graph.origin[pair], *graph.head[links]]
            assert [*graph.tail[links], graph.destination[pair]] == nodes
            assert len(set(nodes)) == len(nodes)
            assert graph.through[nodes[1:-1]].all()
            assert paths.flow[path] > 0 or path == own[-1]  # a cheapest route may be new
            flow[links] += paths.flow[path]
    np.testing.assert_allclose(response.flow, flow, rtol=1e-13)

    cost = times(graph, flow, added) + graph.fixed_cost + toll
    cheapest, used = cheapest_costs(graph, cost), flow > 0
    paid = flow[used] @ cost[used]
    np.testing.assert_allclose(response.pair_cost, cheapest, rtol=1e-13)
    assert response.relative_gap * paid == pytest.approx(paid - graph.demand @ cheapest, abs=1e-14 * paid)
    base = (graph.free_time + graph.fixed_cost + toll)[used]
    assert beckmann_of(graph, response, toll, added) == pytest.approx(
        flow[used] @ (base + (cost[used] - base) / (graph.power[used] + 1))
    )


def check_equilibrium(graph, response, toll=0.0, added=0.0):
    assert response.converged
    assert response.relative_gap <= 1e-12
    check_report(graph, response, toll, added)
