"""Network pricing: tolls on a fifth of a grid's arcs, for commodities that each take a shortest path."""

from types import SimpleNamespace as Data

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import blmodels as bl


def add_path(follower: pyo.Block, data: Data, origin: int, destination: int) -> None:
    """One unit of flow, `x`, over `data.arcs`."""
    follower.x = flow = pyo.Var(data.arcs, bounds=(0, None))

    @follower.Constraint(list(data.graph))
    def keep(_, node):
        leaving = sum(flow[arc] for arc in data.graph.out_edges(node))
        arriving = sum(flow[arc] for arc in data.graph.in_edges(node))
        return leaving - arriving == (node == origin) - (node == destination)


def data_toll(size: int, seed: int) -> Data:
    """The `free` arcs connect all nodes, so a commodity pays no more than its `room`."""
    rng = np.random.default_rng(seed)
    grid = nx.grid_2d_graph(*((4, 5) if size <= 5 else (5, 12)))
    graph = nx.convert_node_labels_to_integers(grid).to_directed()
    arcs, free, tolled = sorted(graph.edges), graph.copy(), []
    cost = dict(zip(arcs, rng.integers(5, 36, len(arcs)).tolist(), strict=True))
    for arc in (arcs[k] for k in rng.permutation(len(arcs))):
        if len(tolled) == len(arcs) // 5:
            break
        free.remove_edge(*arc)
        if nx.is_strongly_connected(free):
            tolled.append(arc)
            cost[arc] //= 2
        else:
            free.add_edge(*arc)
    trips = [
        (*rng.choice(len(graph), 2, replace=False).tolist(), int(rng.integers(1, 101))) for _ in range(size)
    ]
    for network in (graph, free):
        nx.set_edge_attributes(network, cost, "c")
    room = [
        nx.shortest_path_length(free, *ends, "c") - nx.shortest_path_length(graph, *ends, "c")
        for *ends, _ in trips
    ]
    return Data(
        graph=graph,
        free=free,
        arcs=arcs,
        cost=cost,
        tolled=sorted(tolled),
        trips=trips,
        room=room,
        top=max(room),
    )


def build_toll(size: int, seed: int) -> pyo.ConcreteModel:
    """`size` commodities, on 62 arcs if there are at most 5, and otherwise on 206."""
    data, model = data_toll(size, seed), pyo.ConcreteModel()
    model.toll = pyo.Var(data.tolled, bounds=(0, data.top))

    def commodity(trip, k):
        add_path(trip, data, *data.trips[k][:2])
        tolls = sum(model.toll[arc] * trip.x[arc] for arc in data.tolled)
        trip.cost = pyo.Objective(expr=sum(data.cost[arc] * trip.x[arc] for arc in data.arcs) + tolls)

    model.trip = bl.Follower(range(size), rule=commodity)
    paid = (
        data.trips[k][2] * model.toll[arc] * model.trip[k].x[arc] for k in range(size) for arc in data.tolled
    )
    model.revenue = pyo.Objective(expr=sum(paid), sense=pyo.maximize)
    return model
