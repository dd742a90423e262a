"""Road networks and their user equilibrium."""

from typing import TYPE_CHECKING

from blmodels.lazy import on_first_use

if TYPE_CHECKING:
    from blmodels.traffic.assignment import assign
    from blmodels.traffic.design import design_model
    from blmodels.traffic.equilibrium import UserEquilibrium
    from blmodels.traffic.network import Network
    from blmodels.traffic.reading import read_network

__all__ = ["Network", "UserEquilibrium", "assign", "design_model", "read_network"]

_MODULES = {
    "Network": "network",
    "UserEquilibrium": "equilibrium",
    "assign": "assignment",
    "design_model": "design",
    "read_network": "reading",
}

__getattr__ = on_first_use(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__
