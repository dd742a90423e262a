"""Derivatives of equilibrium link flows with respect to tolls and added capacity. Nothing here needs Numba.

Let the columns of D span the ways of moving trips between used paths, and S hold the links' slopes. Used
paths stay equally dear, so a small rise c in link costs moves the flows by -D (D'SD)^-1 D'c. That map is
symmetric, so one solve gives a weighted sum's derivative with respect to every link's cost.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.sparse.linalg import LinearOperator, minres

from blsolvers.assignment.graph import PathFlows, RoadGraph, link_keys
from blsolvers.problem import Floats

# An interior-point solver leaves a trace of flow on paths that nobody uses.
_USED_SHARE = 1e-8
# The dense factor's cost grows with the cube of this.
_MOST_SWAPS_TO_FACTOR = 800
# Below this, setting up sparse matrices takes longer than the arithmetic they save.
_MOST_DENSE_ENTRIES = 100_000

Matrix: TypeAlias = Floats | sparse.csr_array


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
    if len(paths.flow) * links <= _MOST_DENSE_ENTRIES:
        incidence = incidence.toarray()
    flow = paths.flow @ incidence
    capacity = graph.capacity + added
    varies = (graph.delay > 0) & (flow > 0)
    slope, relief = np.zeros(links), np.zeros(links)
    growth = (graph.power * graph.delay)[varies] * (flow[varies] / capacity[varies]) ** graph.power[varies]
    slope[varies] = growth / flow[varies]
    relief[varies] = growth / capacity[varies]
    d_toll = -_flow_response(_distinct_swaps(graph, paths, incidence), slope, np.asarray(weights, float))
    return d_toll, -d_toll * relief


def _distinct_swaps(graph: RoadGraph, paths: PathFlows, incidence: Matrix) -> Matrix:
    """A row for each different change in link flows from moving a trip between two used paths of a pair."""
    pair = np.repeat(np.arange(len(graph.demand)), np.diff(paths.pair_start))
    used = np.flatnonzero(paths.flow > _USED_SHARE * graph.demand[pair])
    same_pair = pair[used[1:]] == pair[used[:-1]]
    givers, takers = used[:-1][same_pair], used[1:][same_pair]
    # Keys of 44 bits add up exactly as floats, so equal differences get equal keys.
    path_key = incidence @ (link_keys(len(graph.tail)) >> 20).astype(float)
    _, distinct = np.unique(abs(path_key[takers] - path_key[givers]), return_index=True)
    return incidence[takers[distinct]] - incidence[givers[distinct]]


def _flow_response(swaps: Matrix, slope: Floats, weights: Floats) -> Floats:
    curvature = abs(swaps) @ slope
    # Between routes of constant time the flows are not determined, and are taken to stay as they are.
    curved = np.flatnonzero(curvature > 0)
    if not len(curved):
        return np.zeros(weights.shape)
    swaps = swaps[curved] * curvature[curved, None] ** -0.5
    solve = _shifts_by_factoring if len(curved) <= _MOST_SWAPS_TO_FACTOR else _shifts_by_iterating
    return (swaps.T @ solve(swaps, slope, swaps @ weights.T)).T


def _shifts_by_factoring(swaps: Matrix, slope: Floats, gains: Floats) -> Floats:
    hessian = (swaps * slope) @ swaps.T
    # Pivoting picks independent swaps, which settles non-unique path flows.
    factor, pivots, rank, _ = lapack.dpstrf(
        hessian if isinstance(hessian, np.ndarray) else hessian.toarray(), tol=1e-12
    )
    independent = pivots[:rank] - 1
    shifts = np.zeros(gains.shape)
    shifts[independent] = cho_solve((factor[:rank, :rank], False), gains[independent], check_finite=False)
    return shifts


def _shifts_by_iterating(swaps: Matrix, slope: Floats, gains: Floats) -> Floats:
    swaps, by_link = sparse.csr_array(swaps), sparse.csr_array(swaps.T)
    hessian = LinearOperator(
        (len(gains), len(gains)), lambda shift: swaps @ (slope * (by_link @ shift)), dtype=float
    )
    shifts = np.zeros(gains.shape)
    for column, gain in enumerate(gains.T):
        shifts[:, column], _ = minres(hessian, gain, rtol=1e-11, maxiter=5000)
    return shifts
