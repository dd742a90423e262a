"""The tolls under which given flows stay an equilibrium, as linear rows that are found a few at a time."""

import numpy as np
from scipy import sparse

from blsolvers.assignment.costs import Costs
from blsolvers.assignment.graph import Equilibrium
from blsolvers.assignment.incidence import Incidence, keys_as_floats
from blsolvers.problem import Floats, Ints, finite
from blsolvers.problem.tolerances import PRECISION


def toll_rows(
    costs: Costs, priced: Equilibrium, settled: Floats, tolled: Ints
) -> tuple[sparse.csr_array, Floats, Floats]:
    """A matrix and its limits, for changes in the tolls at the places `tolled`, by class and link.

    The flows are an equilibrium where the links cost `settled`. `priced` has their paths, and the cheapest
    routes at the tolls of `costs`. Paths in use must stay as dear as each other, no other may get cheaper
    than they are, and an elastic pair's cost must stay what its trips call for.
    """
    graph, paths = costs.graph, priced.paths
    routes, change = Incidence(costs, paths), finite(priced.link_cost) - finite(settled)
    keys = np.zeros(change.shape)
    keys.flat[tolled] = keys_as_floats(np.random.PCG64(0).random_raw(len(tolled)))
    own = np.flatnonzero(((np.diff(paths.pair_start) > 1) | graph.is_elastic)[routes.pair])
    pair, tables = routes.pair[own], (keys, change, finite(settled))
    key, moved, cost = (paths.totals(own, table, graph.pair_class[pair]) for table in tables)

    # Each path is compared with its pair's busiest; or, for an elastic pair, with not travelling.
    busiest, is_elastic = np.searchsorted(own, routes.busiest(pair)), graph.is_elastic[pair]
    is_used = routes.is_used[own]
    worth = -costs.curves.at(costs.flow_of(priced.class_flow, priced.trips)).cost
    usual = np.where(is_elastic, worth[(len(graph.tail) + pair) * is_elastic], cost[busiest])
    key, moved = (amount - np.where(is_elastic, 0.0, amount[busiest]) for amount in (key, moved))
    least = -moved - np.where(is_used, 0.0, np.maximum(cost - usual, 0))
    most = np.where(is_used, -moved, np.inf)

    _, first, alike = np.unique(key, return_index=True, return_inverse=True)
    lower, upper = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.maximum.at(lower, alike, least)
    np.minimum.at(upper, alike, most)
    relative = sparse.diags_array((~is_elastic[first]).astype(float)) @ routes.of_paths(own[busiest[first]])
    per_money = sparse.diags_array(1 / graph.classes.value_of_time[tolled // len(graph.tail)])
    rounding = PRECISION * abs(finite(settled)).max()
    return (routes.of_paths(own[first]) - relative)[:, tolled] @ per_money, lower - rounding, upper + rounding
