"""The restricted Beckmann programme, solved by Ipopt in process.

Each choice's busiest option takes whatever the others leave, so the variables are the other options'
shares, and a choice between two options needs no constraint. That halves Ipopt's time.
"""

import math
from functools import lru_cache

import casadi as ca
import numpy as np

from blsolvers.assignment.curves import Curves, Profile, Shape, profile
from blsolvers.assignment.restricted import TOTAL_COST, Choices, LinkCosts
from blsolvers.backends.ipopt import build_ipopt, termination_of
from blsolvers.backends.ipopt_options import BECKMANN, BECKMANN_QUICK
from blsolvers.problem import Budget, Floats, Termination

# Path flows are not unique, so the Hessian is singular. Ipopt's own remedy is far larger and slows it.
_RIDGE = 1e-11
_INSIDE = 0.05  # how far the start moves towards an even split
_LEAST_FLOW = 1e-30  # fractional powers have no value below zero flow, and no slope at it


def solve_with_ipopt(choices: Choices, costs: LinkCosts, paid: float, budget: Budget) -> Floats:
    """A Master."""
    busiest = np.lexsort((-choices.shares, choices.choice))[choices.start[:-1]]
    shares = np.zeros(len(choices.choice))
    shares[busiest] = 1.0
    others = np.flatnonzero(shares == 0)
    choice = choices.choice[others]
    trips, size, scale = choices.demand[choice], np.diff(choices.start)[choice], TOTAL_COST / paid
    option_cost = costs.at(choices.link_flow(choices.shares)) @ choices.incidence
    curves = costs.curves._replace(delay=scale * costs.curves.delay)
    arguments = {
        "x0": (1 - _INSIDE) * choices.shares[others] + _INSIDE / size,
        "lam_x0": scale * trips * np.minimum(option_cost[busiest[choice]] - option_cost[others], 0),
        "p": np.concatenate([trips, choices.link_flow(shares), scale * costs.constant, *curves[1:]]),
        "lbx": 0,
        "ubx": np.where(size == 2, 1.0, np.inf),
        "ubg": 1,
    }
    pattern = (choices.incidence.indptr, choices.incidence.indices, choices.start, busiest, curves.shape)
    for quick in (True, False):
        seconds = math.ceil(min(budget.seconds_left(), 3600))  # rounded so that the solver can be reused
        solver = _solver(*(tuple(part.tolist()) for part in pattern), quick, seconds)
        found = solver(**arguments)
        budget.seconds_left()
        if termination_of(solver) is Termination.SOLVED:
            break
    shares[others] = np.maximum(found["x"].nonzeros(), 0.0)
    shares[busiest] = np.maximum(1 - np.bincount(choice, shares[others]), 0.0)
    return shares


@lru_cache(maxsize=32)
def _solver(
    columns: tuple[int, ...],
    rows: tuple[int, ...],
    choice_start: tuple[int, ...],
    busiest: tuple[int, ...],
    shapes: tuple[float, ...],
    quick: bool,
    seconds: int,
) -> ca.Function:
    """Ipopt for one pattern of choices. Derivatives are written out: finding them costs more than a solve."""
    links, options, size = max(rows) + 1, len(columns) - 1, np.diff(choice_start)
    incidence = ca.DM(ca.Sparsity(links, options, columns, rows), 1.0)
    others, replaced = np.delete(np.arange(options), busiest), np.repeat(busiest, size - 1)
    switch = ca.MX(ca.sparsify(incidence[:, others.tolist()] - incidence[:, replaced.tolist()]))
    count, wide = len(others), size[size > 2] - 1
    row, column = np.repeat(np.arange(len(wide)), wide), np.flatnonzero(np.repeat(size > 2, size - 1))
    membership = ca.MX(ca.DM(ca.Sparsity.triplet(len(wide), count, row.tolist(), column.tolist()), 1.0))

    length = count + (1 + len(Curves._fields)) * links
    shares, numbers = ca.MX.sym("shares", count), ca.MX.sym("numbers", length)
    trips, unswitched, constant, *curve = ca.vertsplit(numbers, [0, *range(count, length + 1, links)])
    loading = switch @ ca.diag(trips)
    flow = unswitched + loading @ shares
    integral, congestion, slope = _profiles(Curves(np.array(shapes), *curve), ca.fmax(flow, _LEAST_FLOW))
    beckmann = ca.dot(flow, constant) + ca.sum1(integral)
    totals = ca.densify(membership @ shares)
    weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", len(wide))
    hessian = ca.triu(loading.T @ (ca.diag(weight * slope) @ loading))
    hessian += ca.diag(_RIDGE * ca.diag(hessian))
    point = [shares, numbers]
    derivatives = {
        "grad_f": ca.Function("gradient", point, [beckmann, loading.T @ (constant + congestion)]),
        "jac_g": ca.Function("jacobian", point, [totals, membership]),
        "hess_lag": ca.Function("hessian", [*point, weight, multipliers], [hessian]),
    }
    nlp = {"x": shares, "p": numbers, "f": beckmann, "g": totals}
    return build_ipopt(nlp, derivatives, BECKMANN_QUICK if quick else BECKMANN, seconds)


def _profiles(curves: Curves, flow: ca.MX) -> Profile:
    """Only the shapes are numbers."""
    if not curves.shape.any():
        return profile(Shape.POWER, curves, flow, ca)
    groups = [(shape, links.tolist()) for shape, links in curves.by_shape()]
    parts = [profile(shape, curves.on(links), flow[links], ca) for shape, links in groups]
    order = np.argsort([link for _, links in groups for link in links]).tolist()
    return Profile(*(ca.vertcat(*column)[order] for column in zip(*parts, strict=True)))
