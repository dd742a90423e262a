"""The follower whose answer is a traffic equilibrium, as users declare it."""

from typing import Any

from pyomo.common.collections import ComponentMap

from blmodels.errors import ModelError
from blmodels.model import follower
from blmodels.traffic.block import Controls, UserEquilibriumData
from blmodels.traffic.kind import EquilibriumKind
from blmodels.traffic.network import Network


class UserEquilibrium(UserEquilibriumData, follower.ScalarFollower):
    """Drivers who each take a cheapest route through `network`, as a follower.

    `toll` and `added` map links to numbers or expressions of the leader's variables; either may also be a
    function from the parent block to such a mapping. The leader may use `flow[link]`, `time[link]` and
    `total_time`. The paths in use are in `path_flow[origin, destination, number]`, tied to the link flows by
    `definition[link]` and to the trips by `demand[origin, destination]`, whose dual is that trip's cost.
    """

    _kind = EquilibriumKind

    def __init__(self, network: Network, *, toll: Controls = None, added: Controls = None, **options: Any):
        if not isinstance(network, Network):
            raise ModelError(
                f"UserEquilibrium needs a Network, not a {type(network).__name__}. "
                "Read one with bl.traffic.read_network(files)."
            )
        super().__init__(**options)
        self._declared = ComponentMap()
        self.network = network
        self._controls: tuple[Controls, Controls] = (toll, added)

    def construct(self, data: object = None) -> None:
        if not self._constructed:
            super().construct(data)
            controls, self._controls = self._controls, (None, None)  # a lambda would not pickle
            self._build_links(*controls)
