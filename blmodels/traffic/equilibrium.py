"""The follower whose answer is a traffic equilibrium, as users declare it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from blmodels.errors import ModelError
from blmodels.model import follower
from blmodels.traffic import offers
from blmodels.traffic.arguments import Controls
from blmodels.traffic.baselines import present_scheme
from blmodels.traffic.block import UserEquilibriumData, flow_variables
from blmodels.traffic.kind import EquilibriumKind
from blmodels.traffic.network import Network
from blmodels.traffic.parts import Label
from blmodels.traffic.path_parts import PATH_PARTS, write_paths
from blmodels.traffic.programme import make_controls, make_programme
from blmodels.traffic.results.handover import Handover
from blmodels.traffic.results.traffic import Traffic
from blsolvers.problem import Floats


class UserEquilibrium(UserEquilibriumData, follower.ScalarFollower, Handover):
    """Drivers who each take a cheapest route through a network, as a follower.

    Each of `toll`, `added`, `built` and `demand` maps to numbers or expressions of the leader's variables.
    An indexed `Var` is such a mapping. In an abstract model, pass the `Var`, or a function from the parent
    block to the mapping.

    Args:
        network: It is kept as `network`, with any pairs that `demand` adds.
        toll: By link, or by (class, link), which replaces the link's toll for that class.
        added: Capacity, by link.
        built: By link: 1 if it exists, and 0 if not. The network's other candidates are not built.
        demand: Trips by (origin, destination), or by (class, origin, destination), in place of the data's.
        **options: Those of a Pyomo `Block`.

    For the leader's objective and constraints, the block offers:

    - `flow[link]`, in car equivalents, and `class_flow[class, link]`, in vehicles.
    - `time[link]`, `total_time` and `weighted_time`. Times leave out tolls.
    - `trips[origin, destination]` and `cost[origin, destination]`, over the set `pairs`. With classes it
      also has `class_trips` and `class_cost`.
    - `revenue`, `surplus` and `welfare`.
    - `toll[link]` and `added[link]`, the expressions that it was given. So are `class_toll[class, link]`,
      `built[link]` and `given_trips[origin, destination]`, which exist only if there are any.

    The drivers' own problem is Beckmann's, in link-path form:

    - `beckmann` is their objective.
    - `path_flow[origin, destination, number]` holds the flows on the paths in use, numbered from 1. The
      paths are replaced at every solve, so the leader cannot use it. These flows are not unique, even where
      the links' flows are: they are one of the ways in which the trips can make up those flows.
    - `demand[origin, destination]` makes a pair's paths carry its trips. Its dual is the cost of the trip.
    - `definition[link]` makes a link's flow the sum of its paths' flows. Its dual is the cost of the link.

    With classes, `path_flow` and `demand` take the class first. With more than 1,000 pairs, the last three
    are built only when one of them, or `path`, is first used.
    """

    _kind = EquilibriumKind

    def __init__(
        self,
        network: Network,
        *,
        toll: Controls = None,
        added: Controls = None,
        built: Controls = None,
        demand: Controls = None,
        **options: Any,
    ):
        if not isinstance(network, Network):
            raise ModelError(
                f"UserEquilibrium needs a Network, not a {type(network).__name__}. "
                "Read one with bl.traffic.read_network(files)."
            )
        super().__init__(**options)
        self._made, self._declared = set(), ComponentMap()
        self.network = network
        self._controls: tuple[Controls, ...] = (toll, added, built, demand)

    def construct(self, data: object = None) -> None:
        if not self._constructed:
            super().construct(data)
            controls, self._controls = self._controls, ()  # a lambda would not pickle
            make_controls(self, *controls)
            make_programme(self)

    def __getattr__(self, name: str) -> Any:
        # A city has too many pairs and paths to make Pyomo objects of them before anyone asks.
        if "beckmann" in self.__dict__.get("_made", ()) and name not in self._made:
            if name in (*PATH_PARTS, "class_definition") and self._path_links is None:
                write_paths(self)
            elif name in offers.OFFERS:
                offers.make(self, name)
            if name in self._made:
                return self.component(name)
        return super().__getattr__(name)

    def _traffic(self) -> Traffic:
        if any(variable.value is None for variable in flow_variables(self)):
            raise ModelError(f"{self.name} holds no flows. Call bl.solve or bl.respond first.")

        def values(parts: Mapping[Any, Any]) -> Floats:
            return np.array([pyo.value(part) for part in parts.values()], dtype=float)

        graph, scheme = self.network.graph, present_scheme(self)
        time = np.where(scheme.is_open & np.isfinite(graph.free_time), values(self.time), np.inf)
        class_flow = values(self._own_by_class("flow")).reshape(scheme.toll.shape)
        trips = scheme.demand if graph.slope is None else values(self._own_by_class("trips"))
        return Traffic(self.network, scheme, values(self.flow), time, class_flow, trips)

    def path(self, *index: Label, **named: Label) -> tuple[Label, ...]:
        """The links, in travel order, that `path_flow[origin, destination, number]` uses.

        With classes, the class comes first. Other paths, with other flows, may give the same equilibrium.
        """
        if self._path_links is None:
            write_paths(self)
        assert self._path_links is not None
        by_name = (named[part] for part in ("origin", "destination", "number") if part in named)
        return self._path_links[*index, *by_name]
