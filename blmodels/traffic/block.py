"""What a UserEquilibrium holds: Beckmann's programme in link-path form."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base import BlockData, VarData

from blmodels.errors import ModelError
from blmodels.model import follower
from blmodels.model.expressions import Expression
from blmodels.model.levels import Level, Levels
from blmodels.traffic.network import Label, Network
from blsolvers.assignment.graph import PathFlows
from blsolvers.assignment.routes import router_for
from blsolvers.problem import Floats

Controls = Mapping[Label, Expression] | Callable[[BlockData], Mapping[Label, Expression]] | None

PATH_PARTS = ("pairs", "path_flow", "definition", "demand")
_MOST_PAIRS_BUILT_UNASKED = 1000


@dataclass(frozen=True, eq=False)
class Routing:
    """The paths behind the loaded link flows, and the shadow prices that go with them."""

    paths: PathFlows
    pair_cost: Floats
    link_cost: Floats


class UserEquilibriumData(follower.FollowerData):
    network: Network
    _declared: ComponentMap  # component -> the expression it was given here, to notice changes
    _routing: Routing | None = None
    _path_links: dict[tuple[Label, Label, int], tuple[Label, ...]] | None = None  # None until they are built

    def __getattr__(self, name: str) -> Any:
        # A city has too many paths to make Pyomo objects of them before anyone asks.
        if name in PATH_PARTS and "flow" in self.__dict__ and self._path_links is None:
            self._build_paths()
            return getattr(self, name)
        return super().__getattr__(name)

    def path(self, origin: Label, destination: Label, number: int) -> tuple[Label, ...]:
        """The links, in travel order, that `path_flow[origin, destination, number]` uses."""
        if self._path_links is None:
            self._build_paths()
        assert self._path_links is not None
        return self._path_links[origin, destination, number]

    def _build_links(self, toll: Controls, added: Controls) -> None:
        links, graph = self.network.links, self.network.graph
        tolls, additions = self._by_link("toll", toll), self._by_link("added", added)
        self.links = pyo.Set(initialize=links)
        self.flow = pyo.Var(self.links, domain=pyo.NonNegativeReals)
        self.toll = pyo.Expression(list(tolls), initialize=tolls)
        self.added = pyo.Expression(list(additions), initialize=additions)
        times, integrals, open_links = {}, [], []
        columns = (graph.free_time, graph.fixed_cost, graph.delay, graph.capacity, graph.power)
        for link, (free_time, fixed_cost, delay, capacity, power) in zip(
            links, np.column_stack(columns).tolist(), strict=True
        ):
            times[link] = free_time
            if math.isinf(free_time):
                continue
            open_links.append(link)
            flow, mean_cost = self.flow[link], free_time + fixed_cost
            if link in tolls:
                mean_cost = mean_cost + self.toll[link]
            if delay:
                load = (flow / (capacity + self.added[link] if link in additions else capacity)) ** power
                times[link] = free_time + delay * load
                mean_cost = mean_cost + delay / (power + 1) * load
            integrals.append(flow * mean_cost)
        self.time = pyo.Expression(self.links, initialize=times)
        self.total_time = pyo.Expression(expr=sum(self.flow[link] * self.time[link] for link in open_links))
        self.beckmann = pyo.Objective(expr=sum(integrals))
        self._declared.update((part, part.expr) for part in (self.beckmann, *self.time.values()))

    def _by_link(self, option: str, given: Any) -> dict[Label, Expression]:
        if callable(given) and not hasattr(given, "items"):
            given = given(self.parent_block())
        if given is None:
            return {}
        if not hasattr(given, "items") or (hasattr(given, "is_indexed") and not given.is_indexed()):
            raise ModelError(f"{self.name}: {option} must map links to expressions: {option}={{LINK: ...}}.")
        known = set(self.network.links)
        for link, amount in given.items():
            if link not in known:
                examples = ", ".join(map(repr, self.network.links[:3]))
                raise ModelError(
                    f"{self.name}: {option} names link {link!r}, which the network does not have. "
                    f"Use the labels in network.links, such as {examples}."
                )
            if not _is_one_number(amount):
                raise ModelError(
                    f"{self.name}: {option}[{link!r}] is a {type(amount).__name__}. "
                    "Give one number or one expression of the leader's variables."
                )
        return dict(given.items())

    def _load_routing(self, routing: Routing | None) -> None:
        self._routing = routing
        self._duals.clear()
        small = len(self.network.graph.demand) <= _MOST_PAIRS_BUILT_UNASKED
        if self._path_links is not None or (small and routing is not None):
            self._build_paths()

    def _build_paths(self) -> None:
        """Write the paths in use into the block. The constraints stay the same objects across solves."""
        network, graph, routing = self.network, self.network.graph, self._routing
        pairs = [
            (network.nodes[o], network.nodes[d]) for o, d in zip(graph.origin, graph.destination, strict=True)
        ]
        first_time = self._path_links is None
        self._path_links = path_links = {}
        if first_time:
            self.pairs = pyo.Set(initialize=pairs, dimen=2)
            self.path_flow = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
            self.definition = pyo.Constraint(self.links)
            self.demand = pyo.Constraint(self.pairs)
        self.path_flow.clear()
        paths = routing.paths if routing else _free_flow_paths(network)
        crossing: dict[Label, list[VarData]] = {link: [] for link in network.links}
        for k, pair in enumerate(pairs):
            serving = []
            for number, p in enumerate(range(paths.pair_start[k], paths.pair_start[k + 1]), start=1):
                positions = paths.links[paths.link_start[p] : paths.link_start[p + 1]]
                path_links[*pair, number] = tuple(network.links[i] for i in positions)
                variable = self.path_flow[*pair, number]
                variable.set_value(float(paths.flow[p]) if routing else None, skip_validation=True)
                serving.append(variable)
                for link in path_links[*pair, number]:
                    crossing[link].append(variable)
            self._declare(self.demand, pair, sum(serving) == float(graph.demand[k]))
        for link, variables in crossing.items():
            self._declare(self.definition, link, self.flow[link] - sum(variables) == 0)
        if routing:
            self._duals.update(zip(self.demand.values(), routing.pair_cost.tolist(), strict=True))
            self._duals.update(zip(self.definition.values(), routing.link_cost.tolist(), strict=True))

    def _declare(self, constraints: pyo.Constraint, index: object, relation: Expression) -> None:
        constraints[index] = relation
        self._declared[constraints[index]] = constraints[index].expr


def _is_one_number(amount: Expression) -> bool:
    if hasattr(amount, "is_numeric_type"):
        return amount.is_numeric_type() and not amount.is_indexed()
    return isinstance(amount, int | float | np.integer | np.floating)


def _free_flow_paths(network: Network) -> PathFlows:
    graph, router = network.graph, router_for(network.graph)
    trees = router.grow(graph.free_time + graph.fixed_cost)
    return router.trace(trees, np.arange(len(graph.demand)), graph.demand).pack()


def networks_in(levels: Levels[Level]) -> list[UserEquilibriumData]:
    return [level.block for level in levels.followers if isinstance(level.block, UserEquilibriumData)]
