"""The compiled solver against AequilibraE's bi-conjugate Frank-Wolfe, on one core each.

It needs `pip install aequilibrae`.
AequilibraE is timed on `execute` alone. Our time includes laying out the graph.
"""

import argparse
import os

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass
from threadpoolctl import threadpool_limits

from benchmarks.problems.networks import KNOWN, read_graph, solve_cold, timed
from blsolvers.assignment.graph import RoadGraph
from blsolvers.assignment.paths import prepare
from blsolvers.problem import Floats

GAP = 1e-6
TARGET_RATIO = 200


def frank_wolfe(graph: RoadGraph) -> TrafficAssignment:
    zones = np.union1d(graph.origin, graph.destination)
    roads = Graph()
    roads.network = pd.DataFrame(
        {
            "link_id": np.arange(len(graph.tail)) + 1,
            "a_node": graph.tail + 1,
            "b_node": graph.head + 1,
            "direction": 1,
            "free_time": graph.free_time,
            "capacity": graph.capacity,
            "b": graph.delay / graph.free_time,
            "power": graph.power,
        }
    )
    roads.prepare_graph(zones + 1)
    roads.set_graph("free_time")
    roads.set_skimming([])
    roads.set_blocked_centroid_flows(not graph.through.all())

    trips = AequilibraeMatrix()
    trips.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    trips.index[:] = zones + 1
    trips.matrix["trips"][:] = 0
    trips.matrix["trips"][zones.searchsorted(graph.origin), zones.searchsorted(graph.destination)] = (
        graph.demand
    )
    trips.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", roads, trips)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_time")
    assignment.set_cores(1)
    assignment.set_algorithm("bfw")
    assignment.max_iter = 100_000
    assignment.rgap_target = GAP
    return assignment


def beckmann(graph: RoadGraph, flow: Floats) -> float:
    return flow @ (graph.free_time + graph.delay * (flow / graph.capacity) ** graph.power / (graph.power + 1))


def compare(name: str) -> float:
    graph = read_graph(name)
    theirs = frank_wolfe(graph)
    their_seconds, _ = timed(theirs.execute, 1)
    our_seconds, ours = timed(lambda: solve_cold(graph, GAP), 21)
    if not (ours.converged and theirs.assignment.rgap <= GAP):
        raise SystemExit(f"A solver did not reach the gap on {name}.")
    their_flow = theirs.results()["PCE_tot"].sort_index().to_numpy()
    errors = [abs(beckmann(graph, flow) / KNOWN[name].beckmann - 1) for flow in (their_flow, ours.flow)]
    ratio = their_seconds / our_seconds
    print(
        f"| {name} | {their_seconds:.2f} | {theirs.assignment.iter} | {1000 * our_seconds:.2f} | {ratio:.0f} "
        f"| {errors[0]:.0e} | {errors[1]:.0e} |"
    )
    return ratio


def main() -> bool:
    argparse.ArgumentParser(description=__doc__).parse_args()
    prepare(print)
    print("| Network | AequilibraE, s | Its iterations | Ours, ms | Ratio | Its Beckmann error | Ours |")
    print("|---|---:|---:|---:|---:|---:|---:|")
    with threadpool_limits(1):
        return min(compare(name) for name in ("SiouxFalls", "Anaheim")) < TARGET_RATIO
