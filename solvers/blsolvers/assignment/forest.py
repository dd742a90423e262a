"""The paths of one sector during a solve, and the work on them that needs no other sector."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from blsolvers.assignment import pricing
from blsolvers.assignment.costs import Costs, Keys
from blsolvers.assignment.layout import Layout, Sector, Trees
from blsolvers.assignment.path_flows import PathFlows
from blsolvers.assignment.swaps import Swaps, collect_swaps, share_out
from blsolvers.problem import Budget, Floats
from blsolvers.problem.arrays import in_sequence

_MOST_GROWTH = 1.5  # of the steps, before those on no path are dropped


class Forest:
    def __init__(self, layout: Layout, sector: Sector, costs: Costs, start: PathFlows | None) -> None:
        self._layout, self._sector, self._costs = layout, sector, costs
        paths = PathFlows.none(len(sector.destination)) if start is None else _part(start, sector.pairs)
        tree_start = np.zeros(len(sector.tree_pairs), np.uint32)
        self._arrays: pricing.Arrays = (tree_start, *paths)
        if start is not None and not pricing.find_trees(sector.tree_pairs, self._arrays, len(layout.tail)):
            raise ValueError("The starting paths belong to another graph.")
        self._tidy_steps = len(paths.link)
        self._used: list[tuple[pricing.Arrays, Keys]] = []

    def load(self, wanted: Floats, trips: Floats) -> Floats:
        """Its flow by class and link. It fills its own part of `trips`."""
        sector, class_flow = self._sector, np.zeros(self._costs.constant.shape)
        wanted, trips = wanted[sector.pairs], trips[sector.pairs]
        pricing.load_paths(sector.tree_pairs, sector.tree_class, wanted, self._arrays, trips, class_flow)
        return class_flow

    def price(self, cost: Floats, trees: Trees, pair_cost: Floats, budget: Budget) -> tuple[float, float]:
        """As `pricing.add_cheapest_routes`, in car equivalents. It fills its own part of `pair_cost`."""
        layout, sector, costs, old = self._layout, self._sector, self._costs, self._arrays
        self._arrays, self._path_key = new, _ = self._room_to_price()
        own_cost = pair_cost[sector.pairs]
        paid = excess = 0.0
        for batch in sector.batches:
            budget.seconds_left()
            link_cost, pce = cost[batch.kind], costs.graph.classes.pce.item(batch.kind)
            layout.grow_trees(batch, link_cost, trees)
            more_paid, more_excess = pricing.add_cheapest_routes(
                batch.first_tree, batch.origins, sector.tree_pairs, sector.destination, layout.tail,
                layout.head, link_cost, costs.keys[batch.kind], *trees, old, new, self._path_key, own_cost,
            )  # fmt: skip
            paid, excess = paid + pce * more_paid, excess + pce * more_excess
        self._tidy_steps = self._tidy_steps or new[0].item(-1)
        if new[0].item(-1) > _MOST_GROWTH * self._tidy_steps:
            self._tidy()
        return paid, excess

    def _room_to_price(self) -> tuple[pricing.Arrays, Keys]:
        """New memory is slow at its first use, so a lone sector takes turns between two sets of arrays."""
        sector, old = self._sector, self._arrays
        paths = old[1].item(-1) + len(sector.destination)
        steps = old[0].item(-1) + len(sector.tree_class) * self._layout.nodes
        if len(self._used) == 2:
            arrays, keys = room = self._used.pop(0)
            if len(keys) >= paths and len(arrays[4]) >= steps:
                self._used.append(room)
                return room
        is_alone = len(self._layout.sectors) == 1
        if is_alone:  # room that is never written to takes up no memory
            paths, steps = 4 * paths, 4 * steps
        room = (
            np.zeros(len(old[0]), np.uint32), np.zeros(len(old[1]), np.uint32), np.empty(paths, np.uint32),
            np.empty(paths), np.empty(steps, np.uint32), np.empty(steps, np.uint32),
        ), np.empty(paths, np.uint64)  # fmt: skip
        if is_alone:
            self._used.append(room)
        return room

    def _tidy(self) -> None:
        pricing.drop_unused_steps(self._sector.tree_pairs, self._arrays)
        self._tidy_steps = self._arrays[0].item(-1)

    def swaps(self, due: Floats) -> Swaps:
        sector, costs, graph = self._sector, self._costs, self._costs.graph
        fields, self._members, self._room = collect_swaps(
            sector.tree_pairs, sector.tree_class, self._arrays, self._path_key, costs.constant,
            graph.classes.pce, graph.is_elastic[sector.pairs], costs.scheme.demand[sector.pairs],
            due[sector.pairs], len(graph.tail) + sector.pairs.start,
        )  # fmt: skip
        return Swaps(*fields)

    def shift(self, shift: Floats, least: Floats, greatest: Floats) -> None:
        """Move the trips of its latest swaps."""
        share_out(shift, least, greatest, self._members, self._room, self._arrays[3])
        del self._members, self._room, self._path_key

    def harvest(self) -> PathFlows:
        """Its paths, once they are priced. It is then spent."""
        self._tidy()
        tree_start, pair_start, last_step, flow, link, back = self._arrays
        del self._arrays, self._path_key
        paths, steps = pair_start.item(-1), tree_start.item(-1)
        return PathFlows(pair_start, last_step[:paths], flow[:paths], link[:steps], back[:steps])


def _part(paths: PathFlows, pairs: slice) -> PathFlows:
    """These pairs' paths. The kernels change only a start's flows, so the steps need no copy."""
    if pairs.stop - pairs.start + 1 == len(paths.pair_start):
        return paths._replace(flow=paths.flow.copy())
    pair_start = paths.pair_start[pairs.start : pairs.stop + 1]
    first, end = pair_start.item(0), pair_start.item(-1)
    first_step = int(paths.last_step[:first].max()) + 1 if first else 0
    return PathFlows(
        pair_start - pair_start[0],
        paths.last_step[first:end] - np.uint32(first_step),
        paths.flow[first:end].copy(),
        paths.link[first_step:],
        paths.back[first_step:],
    )


def joined(parts: Sequence[PathFlows]) -> PathFlows:
    """The sectors' paths, which it renumbers in place, without their spare room."""
    if not parts:
        return PathFlows.none(0)
    steps = 0
    for before, part in pairwise(parts):
        steps += len(before.link)
        part.pair_start[:] += before.pair_start[-1]
        part.last_step[:] += np.uint32(steps)
    return in_sequence([parts[0], *(part._replace(pair_start=part.pair_start[1:]) for part in parts[1:])])
