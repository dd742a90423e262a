"""Derivatives of an equilibrium with respect to tolls, added capacity and trips. Nothing here needs Numba.

Let the columns of D span the ways of moving trips between used paths, and in and out of travelling, and let
S hold the curves' derivatives. Used paths stay equally dear, so a small rise c in costs moves the flows by
-D (D'SD)^-1 D'c. That map is symmetric, so one solve gives a weighted sum's derivative with respect to all.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.sparse.linalg import LinearOperator, minres

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.curves import relief
from blsolvers.assignment.incidence import Incidence
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.problem import Floats, Ints

# The dense factor's cost grows with the cube of the swaps, and that of iterating with the number of sums.
_MOST_SWAPS_TO_FACTOR, _MOST_SWAPS_FOR_MANY_SUMS = 800, 5000
# Below this, setting up sparse matrices takes longer than the arithmetic they save.
_MOST_DENSE_ENTRIES = 100_000

Matrix: TypeAlias = Floats | sparse.csr_array


class Weights(NamedTuple):
    """A row for each weighted sum."""

    class_flow: Floats  # by class and then link, per car equivalent
    trips: Floats  # of the elastic pairs, likewise
    pair_cost: Floats  # of the pairs that are `priced`


class Gradients(NamedTuple):
    toll: Floats  # by class and then link
    added: Floats
    demand: Floats  # of the pairs that are `moved`


def vjp(
    costs: Costs, paths: PathFlows, flow: Floats, weights: Weights, priced: Ints, moved: Ints
) -> Gradients:
    """At the equilibrium that has these paths and link flows.

    The set of used paths is held fixed, so at a kink this is the derivative on one side.
    """
    graph, demand, classes = costs.graph, costs.scheme.demand, costs.graph.class_count
    links, sums, routes = len(flow), len(weights.class_flow), Incidence(costs, paths)
    pce, elastic = graph.classes.pce[graph.pair_class], np.flatnonzero(graph.is_elastic)
    slope = costs.curves.at(np.append(flow, pce * routes.trips)[: len(costs.table)]).slope
    road_slope = np.where(flow > 0, slope[:links], 0.0)
    used = routes.pair[routes.is_used] if len(elastic) else elastic
    is_travelled = np.isin(elastic, used, kind="table")
    responding = elastic[is_travelled]

    def over_classes(rows: Floats) -> Floats:
        return rows.reshape(sums, classes, links).sum(axis=1)

    # A pair's cost is that of its busiest route, so it follows the tolls and waits along that.
    along = weights.pair_cost @ routes.of_busiest(priced) if len(priced) else 0 * weights.class_flow
    gains = weights.class_flow + np.tile(road_slope * over_classes(along), classes)
    by_class = _swaps(routes, responding)
    each = (by_class[:, k * links : (k + 1) * links] for k in range(classes))
    on_roads = sum(each) if classes > 1 else by_class
    swap_gains, own_slope = by_class @ gains.T, np.zeros(by_class.shape[0])
    of_demand = slice(len(own_slope) - len(responding), None)
    swap_gains[of_demand] += weights.trips[:, is_travelled].T
    own_slope[of_demand] = slope[links + responding]
    shifts = _shifts(on_roads, road_slope, own_slope, swap_gains)
    flow_change = (by_class.T @ shifts).T

    by_cost, by_demand = along - flow_change, np.zeros((sums, len(moved)))
    if len(moved):
        # A fixed trip more takes the busiest route, and makes others wait. An elastic one is worth more.
        net = gains - np.tile(road_slope * over_classes(flow_change), classes)
        by_demand = (routes.of_busiest(moved) @ net.T).T * np.where(graph.is_elastic, 0.0, pce)[moved]
        _, places, own = np.intersect1d(moved, responding, return_indices=True)
        worth = costs.curves.delay[links + moved[places]] / demand[moved[places]]
        by_demand[:, places] = shifts[of_demand][own].T * worth
    by_added = -over_classes(by_cost) * relief(graph, costs.scheme.added, flow, road_slope)
    return Gradients(by_cost / np.repeat(graph.classes.value_of_time, links), by_added, by_demand)


def _swaps(routes: Incidence, responding: Ints) -> Matrix:
    """Each different change from moving a trip between two used paths; then a trip more for these pairs."""
    both = routes.of_paths(routes.swapped().ravel())
    count = both.shape[0] // 2
    if both.shape[0] * both.shape[1] <= _MOST_DENSE_ENTRIES and not len(responding):
        return np.subtract(*np.split(both.toarray(), 2))
    swaps = both[:count] - both[count:]
    return sparse.vstack([swaps, routes.of_busiest(responding)], format="csr") if len(responding) else swaps


def _shifts(swaps: Matrix, slope: Floats, own_slope: Floats, gains: Floats) -> Floats:
    """Solve (swaps * slope @ swaps' + diag(own_slope)) @ shifts = gains."""
    curvature, shifts = abs(swaps) @ slope + own_slope, np.zeros(gains.shape)
    # Between routes of constant time the flows are not determined, and are taken to stay as they are.
    if len(curved := np.flatnonzero((curvature > 0) & (curvature < np.inf))):
        scale = curvature[curved, None] ** -0.5
        most = min(_MOST_SWAPS_TO_FACTOR * gains.shape[1] ** (1 / 2), _MOST_SWAPS_FOR_MANY_SUMS)
        solve = _by_factoring if len(curved) <= most else _by_iterating
        diagonal = own_slope[curved] / curvature[curved]
        shifts[curved] = scale * solve(swaps[curved] * scale, slope, diagonal, scale * gains[curved])
    return shifts


def _by_factoring(swaps: Matrix, slope: Floats, diagonal: Floats, gains: Floats) -> Floats:
    product = (swaps * slope) @ swaps.T
    hessian = product if isinstance(product, np.ndarray) else product.toarray()
    hessian[np.diag_indices_from(hessian)] += diagonal
    # Pivoting picks independent swaps, which settles non-unique path flows.
    factor, pivots, rank, _ = lapack.dpstrf(hessian, tol=1e-12)
    independent = pivots[:rank] - 1
    shifts = np.zeros(gains.shape)
    shifts[independent] = cho_solve((factor[:rank, :rank], False), gains[independent], check_finite=False)
    return shifts


def _by_iterating(swaps: Matrix, slope: Floats, diagonal: Floats, gains: Floats) -> Floats:
    swaps, by_link = sparse.csr_array(swaps), sparse.csr_array(swaps.T)
    product = lambda shift: swaps @ (slope * (by_link @ shift)) + diagonal * shift  # noqa: E731
    hessian = LinearOperator((len(gains), len(gains)), product, dtype=float)
    shifts = np.zeros(gains.shape)
    for column, gain in enumerate(gains.T):
        shifts[:, column], _ = minres(hessian, gain, rtol=1e-7, maxiter=5000)
    return shifts
