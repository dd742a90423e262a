"""Where a map puts each node: at its coordinates, or where distances on the page match those by road."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from blmodels.traffic.network import Network
from blsolvers.problem import Floats

_PIVOTS = 50
_MOST_NODES_RELAXED = 1200  # relaxing holds every pair's distance
_RELAXATIONS = 120


def has_coordinates(network: Network) -> bool:
    """Whether at least half of the nodes have them, and not all the same."""
    if network.coordinates is None:
        return False
    known = network.coordinates[np.isfinite(network.coordinates).all(axis=1)]
    return 2 * len(known) >= len(network.nodes) and bool(np.ptp(known, axis=0).any())


def node_positions(network: Network) -> Floats:
    """An x and a y per node, from 0, with the longer side 1. The same network gives the same positions."""
    roads = _roads(network)
    if has_coordinates(network):
        assert network.coordinates is not None
        positions = _flattened(_completed(network.coordinates, roads))
    else:
        positions = _scaled_from_pivots(roads)
        if len(positions) <= _MOST_NODES_RELAXED:
            positions = _relaxed(positions, _finite(dijkstra(roads, directed=False)))
    positions = positions - positions.min(axis=0)
    return positions / (positions.max() or 1.0)


def _roads(network: Network) -> sparse.csr_array:
    """Lengths are evened out, so that the shortest links can still be seen."""
    graph, count = network.graph, len(network.nodes)
    lengths = network.length if np.median(network.length) > 0 else graph.free_time
    is_usable = np.isfinite(lengths) & (lengths > 0)
    typical = np.median(lengths[is_usable]) if is_usable.any() else 1.0
    evened = np.sqrt(np.clip(np.where(is_usable, lengths / typical, 1.0), 0.25, 9))
    _, first = np.unique(graph.tail.astype(np.int64) * count + graph.head, return_index=True)
    return sparse.csr_array((evened[first], (graph.tail[first], graph.head[first])), shape=(count, count))


def _completed(coordinates: Floats, roads: sparse.csr_array) -> Floats:
    """A node without coordinates goes among its neighbours."""
    positions, neighbours = coordinates.astype(float), roads + roads.T
    is_known = np.isfinite(positions).all(axis=1)
    positions[~is_known] = 0
    while (is_next := ~is_known & ((weight := neighbours @ is_known) > 0)).any():
        positions[is_next] = (neighbours @ positions)[is_next] / weight[is_next, None]
        is_known |= is_next
    positions[~is_known] = positions[is_known].mean(axis=0)
    return positions


def _flattened(positions: Floats) -> Floats:
    """A small patch, far from the origin but within the globe's range, is taken to be in degrees."""
    (longitude, latitude), span = np.abs(positions.mean(axis=0)), np.ptp(positions, axis=0).max()
    is_degrees = longitude <= 180 and 10 * span < latitude < 85
    return positions * [np.cos(np.radians(latitude)), 1] if is_degrees else positions


def _scaled_from_pivots(roads: sparse.csr_array) -> Floats:
    """Classical scaling on the distances from a few far-flung nodes (pivot MDS)."""
    rows = [_finite(dijkstra(roads, directed=False, indices=0))]
    while len(rows) < min(_PIVOTS, roads.shape[0]):
        rows.append(_finite(dijkstra(roads, directed=False, indices=np.min(rows, axis=0).argmax())))
    squares = np.square(rows).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    directions, weights, _ = np.linalg.svd(centred, full_matrices=False)
    positions = directions[:, :2] * np.sqrt(weights[:2])
    # The signs of singular vectors are arbitrary. The first node goes to the top left.
    return positions * np.where(positions[0] * [-1, 1] < 0, -1, 1)


def _relaxed(positions: Floats, distances: Floats) -> Floats:
    """Stress majorisation, which mends the neighbourhoods that classical scaling crumples."""
    inverse = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    weights = inverse**2
    spread = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(weights))
    # Nodes with the same distances to all others would otherwise never part.
    positions = positions + np.random.default_rng(0).normal(0, 1e-3 * np.ptp(positions), positions.shape)
    for _ in range(_RELAXATIONS):
        pull = inverse / np.maximum(cdist(positions, positions), 1e-12)
        positions = spread @ (pull.sum(axis=1, keepdims=True) * positions - pull @ positions)
    return positions


def _finite(distances: Floats) -> Floats:
    """Parts that no road joins lie a little further apart than anything else."""
    is_joined = np.isfinite(distances)
    return np.where(is_joined, distances, distances[is_joined].max() + 1)
