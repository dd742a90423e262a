"""Road networks and their user equilibrium."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from blmodels.traffic.assignment import assign
    from blmodels.traffic.design import design_model
    from blmodels.traffic.equilibrium import UserEquilibrium
    from blmodels.traffic.network import Network
    from blmodels.traffic.reading import read_network

__all__ = ["Network", "UserEquilibrium", "assign", "design_model", "read_network"]

# Imported on first use, so that reading and assigning a network do not wait for Pyomo.
_MODULES = {
    "Network": "network",
    "UserEquilibrium": "equilibrium",
    "assign": "assignment",
    "design_model": "design",
    "read_network": "reading",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
