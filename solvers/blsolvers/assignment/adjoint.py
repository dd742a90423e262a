"""Derivatives of equilibrium link flows with respect to tolls and added capacity. Nothing here needs Numba.

Let the columns of D span the ways of moving trips between used paths, and S hold the links' slopes. Used
paths stay equally dear, so a small rise c in link costs moves the flows by -D (D'SD)^-1 D'c. That map is
symmetric, so one solve gives a weighted sum's derivative with respect to every link's cost.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from blsolvers.arrays import Floats
from blsolvers.assignment.graph import PathFlows, RoadGraph
from blsolvers.assignment.link_keys import link_keys

# An interior-point solver leaves a trace of flow on paths that nobody uses.
_USED_SHARE = 1e-8


def pull_back(
    graph: RoadGraph, toll: Floats, added: Floats, paths: PathFlows, weights: Floats
) -> tuple[Floats, Floats]:
    """`weights @ d(flow)/d(toll)` and `weights @ d(flow)/d(added)`, for `weights` of shape (k, links).

    The set of used paths is held fixed, so at a kink this is the derivative on one side. Tolls enter only
    through `paths`, which must be the equilibrium for them.
    """
    links = len(graph.tail)
    incidence = sparse.csr_array(
        (np.ones(len(paths.links)), paths.links, paths.link_start), shape=(len(paths.flow), links)
    )
    flow = paths.flow @ incidence
    capacity = graph.capacity + added
    varies = (graph.delay > 0) & (flow > 0)
    slope, relief = np.zeros(links), np.zeros(links)
    growth = (graph.power * graph.delay)[varies] * (flow[varies] / capacity[varies]) ** graph.power[varies]
    slope[varies] = growth / flow[varies]
    relief[varies] = growth / capacity[varies]
    d_toll = -_flow_response(_distinct_swaps(graph, paths, incidence), slope, np.asarray(weights, float))
    return d_toll, -d_toll * relief


def _distinct_swaps(graph: RoadGraph, paths: PathFlows, incidence: sparse.csr_array) -> sparse.csr_array:
    """A row for each different change in link flows from moving a trip between two used paths of a pair."""
    pair = np.repeat(np.arange(len(graph.demand)), np.diff(paths.pair_start))
    used = np.flatnonzero(paths.flow > _USED_SHARE * graph.demand[pair])
    same_pair = pair[used[1:]] == pair[used[:-1]]
    givers, takers = used[:-1][same_pair], used[1:][same_pair]
    if len(givers):
        path_key = np.add.reduceat(link_keys(len(graph.tail))[paths.links], paths.link_start[:-1])
        key = path_key[takers] - path_key[givers]
        _, distinct = np.unique(np.minimum(key, -key), return_index=True)
        givers, takers = givers[distinct], takers[distinct]
    return incidence[takers] - incidence[givers]


def _flow_response(swaps: sparse.csr_array, slope: Floats, weights: Floats) -> Floats:
    curvature = abs(swaps) @ slope
    curved = np.flatnonzero(curvature > 0)
    if not len(curved):
        return np.zeros(weights.shape)
    swaps = sparse.diags_array(curvature[curved] ** -0.5) @ swaps[curved]
    hessian = (swaps @ sparse.diags_array(slope) @ swaps.T).toarray()
    # Pivoting picks independent swaps, which settles non-unique path flows.
    factor, pivots, rank, _ = lapack.dpstrf(hessian, tol=1e-12)
    swaps = swaps[pivots[:rank] - 1]
    shifts = cho_solve((factor[:rank, :rank], False), swaps @ weights.T, check_finite=False)
    return (swaps.T @ shifts).T
