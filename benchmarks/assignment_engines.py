"""The compiled solver against Ipopt on random small networks.

Exits with 1 if their Beckmann values differ by more than 1e-9, relative.
"""

import argparse

import numpy as np

from blsolvers.assignment import column_generation, paths
from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import RoadGraph, Scheme
from blsolvers.problem import Budget

NETWORKS = 200


def random_graph(random: np.random.Generator) -> RoadGraph:
    """A ring with chords, and trips between about a third of its pairs."""
    nodes = random.integers(3, 16)
    ring, chords = np.arange(nodes), random.integers(nodes, size=(2, 2 * nodes))
    links = 3 * nodes
    travels = random.random((nodes, nodes)) < 0.3
    travels[0, 1] = True
    np.fill_diagonal(travels, False)
    origin, destination = np.nonzero(travels)
    return RoadGraph(
        tail=np.concatenate([ring, chords[0]]),
        head=np.concatenate([np.roll(ring, -1), chords[1]]),
        free_time=random.uniform(0, 5, links),
        delay=random.choice([0, 0.15, 1], links),
        capacity=random.uniform(5, 30, links),
        power=random.choice([0.5, 1, 4, 4.5], links),
        fixed_cost=np.zeros(links),
        through=np.ones(nodes, bool),
        origin=origin,
        destination=destination,
        demand=random.uniform(1, 10, len(origin)),
    )


def main() -> bool:
    argparse.ArgumentParser(description=__doc__).parse_args()
    differences, converged = [], np.zeros(2, int)
    for seed in range(NETWORKS):
        random = np.random.default_rng(seed)
        graph = random_graph(random)
        toll, added = random.uniform(0, 1, (2, len(graph.tail)))
        scheme = Scheme.nothing(graph)._replace(toll=toll[None], added=added)
        compiled, ipopt = (
            engine.assign(graph, scheme, None, 1e-10, Budget()) for engine in (paths, column_generation)
        )
        converged += compiled.converged, ipopt.converged
        one, other = (Costs(graph, scheme).beckmann(own.class_flow, own.trips) for own in (compiled, ipopt))
        differences.append(abs(one / other - 1))
    print(f"Of {NETWORKS} networks, converged: compiled {converged[0]}, Ipopt {converged[1]}.")
    print(f"Greatest relative difference in Beckmann value: {np.max(differences):.0e}")
    return not np.max(differences) <= 1e-9
