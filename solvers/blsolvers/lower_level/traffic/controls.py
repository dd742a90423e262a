"""How the leader's vector sets a scheme for the roads."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse import csr_array

from blsolvers.assignment.graph import Scheme
from blsolvers.problem import Flags, Floats
from blsolvers.problem.compiled import CachesStayBehind, Compiled, jacobian
from blsolvers.problem.tolerances import INTEGRALITY


class Controls(CachesStayBehind):
    """Tolls are keyed by their place in a table of classes and links; the others by link or pair."""

    def __init__(self, x: ca.SX, nothing: Scheme, *parts: dict[int, ca.SX]) -> None:
        """The parts are the tolls, the added capacities, the roads that are built, and the trips."""
        self.nothing = nothing
        self.tolled, self.widened, self.buildable, self.pairs = (np.array(list(part), int) for part in parts)
        amounts = [ca.vertcat(ca.SX(0, 1), *part.values()) for part in parts]
        self.function = ca.Function("controls", [x], amounts)

    @cached_property
    def _amounts(self) -> Compiled:
        x = self.function.sx_in(0)
        return Compiled([x], self.function.call([x]), [])

    @cached_property
    def _jacobians(self) -> Compiled:
        x = self.function.sx_in(0)
        return Compiled([x], [], [jacobian(part, x) for part in self.function.call([x])], keep_sparse=True)

    def at(self, x: Floats) -> Scheme:
        """A road that is neither built nor absent has no valid toll."""
        toll, added, built, demand = self._amounts(x)
        scheme = self.nothing._replace(toll=self.nothing.toll.copy(), added=self.nothing.added.copy())
        scheme.toll.flat[self.tolled] = np.where(toll < np.inf, toll, np.nan)
        scheme.added[self.widened] = added
        if len(built):
            scheme = scheme._replace(is_open=scheme.is_open.copy())
            scheme.is_open[self.buildable] = built > 0.5
            scheme.toll[:, self.buildable[~(abs(built - (built > 0.5)) <= INTEGRALITY)]] = np.nan
        if len(demand):
            scheme = scheme._replace(demand=scheme.demand.copy())
            scheme.demand[self.pairs] = np.where(demand < np.inf, demand, np.nan)
        return scheme

    def jacobians(self, x: Floats) -> list[csr_array]:
        """The Jacobians of the tolls, the added capacities, the roads and the trips that are set."""
        return self._jacobians(x)

    def tolls(self, x: Floats) -> Floats:
        return self._amounts(x)[0]

    @cached_property
    def sets_roads(self) -> Flags:
        """Per variable."""
        return self._reaches(2)

    @cached_property
    def sets_more_than_tolls(self) -> Flags:
        return self._reaches(1) | self._reaches(2) | self._reaches(3)

    def _reaches(self, part: int, order: int = 1) -> Flags:
        x = self.function.sx_in(0)
        amounts = self.function.call([x])[part]
        return np.array(ca.which_depends(amounts, x, order) if amounts.numel() else [False] * x.numel(), bool)

    @cached_property
    def bends_tolls(self) -> Flags:
        return self._reaches(0, order=2)

    @cached_property
    def linear_parts(self) -> list[tuple[Floats, Floats]]:
        """The values at 0 and the Jacobians of the added capacities and of the roads, if they are linear."""
        origin = np.zeros(self.function.numel_in(0))
        return [(self._amounts(origin)[part], self.jacobians(origin)[part].toarray()) for part in (1, 2)]
