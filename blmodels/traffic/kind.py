"""The kind of follower that a UserEquilibrium is."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.certify.certificate import Certificate, FollowerCheck
from blmodels.display.tables import Section
from blmodels.model.expressions import variables_in
from blmodels.model.levels import clear_values
from blmodels.result import Result
from blmodels.traffic.baselines import total_times
from blmodels.traffic.block import PATH_PARTS, Routing, UserEquilibriumData, networks_in
from blmodels.traffic.changes import DriversProblem, drivers_problem
from blmodels.traffic.check.wardrop import check_equilibrium
from blmodels.traffic.translation import equilibrium_engine
from blmodels.translate.kind import Bilevel, FollowerKind, TranslatedFollower
from blmodels.translate.translator import Translator
from blsolvers.followers.engines.traffic import paths_of
from blsolvers.problem import Answer, Budget, Follower, OutOfTime

_SECONDS_WORTH_SAVING = 10.0  # about what the paths engine takes to compile, once


class EquilibriumKind(FollowerKind):
    block: UserEquilibriumData
    own_engines = ("paths",)

    def write_rows(self) -> None:
        """Its constraints cover only the paths in use, and so hold for no other answer."""

    @cached_property
    def _problem(self) -> DriversProblem:
        return drivers_problem(self.block)

    @property
    def decided(self) -> list[VarData]:
        """Path flows come and go with the routing."""
        return list(self.block.flow.values())

    @property
    def zero_if_unset(self) -> list[VarData]:
        return variables_in(*self.block.toll.values(), *self.block.added.values())

    def statement(self) -> tuple[bytes, list[ComponentData]]:
        arrays = (np.asarray(one, dtype="<f8").tobytes() for one in vars(self.block.network.graph).values())
        parts = super().statement()[1]
        return b"".join(arrays), [one for one in parts if one.parent_component().local_name not in PATH_PARTS]

    def translate(self, levels: Bilevel, translator: Translator, engine: str) -> TranslatedFollower:
        solver = equilibrium_engine(self.block, self._problem, translator, engine)
        return TranslatedFollower(Follower(solver, len(self.block.flow)), self._load, {})

    def why_no_kkt_conditions(self) -> str:
        return f"follower {self.name} is a traffic equilibrium, whose paths are not all written down"

    def _load(self, answer: Answer) -> None:
        for flow, number in zip(self.decided, answer.y.tolist(), strict=True):
            if not flow.fixed:
                flow.set_value(number, skip_validation=True)
        sign, pairs, duals = self._problem.sign, len(self.block.network.graph.demand), self.block._duals
        self.restore(Routing(paths_of(answer), sign * answer.duals[:pairs], sign * answer.state["link_cost"]))
        for limit, price in zip(self._problem.limits, answer.duals[pairs:].tolist(), strict=True):
            duals[limit.owner] = duals.get(limit.owner, 0.0) + sign * price

    def clear(self) -> None:
        clear_values(flow for flow in self.decided if not flow.fixed)
        self.restore(None)

    def snapshot(self) -> Routing | None:
        return self.block._routing

    def restore(self, snapshot: Routing | None) -> None:
        self.block._load_routing(snapshot)

    def check(self, tolerance: float, joint: Certificate) -> FollowerCheck:
        return check_equilibrium(self.block, tolerance)

    def notes(self, engine: str, solves: int, seconds: float) -> list[str]:
        if floor := next((limit for limit in self._problem.limits if limit.sense != "<="), None):
            return [
                f"{floor.name} may hold flow up. Where its price makes a loop of links cost less than "
                "nothing, no answer can be proved, and the follower counts as failed."
            ]
        if engine == "paths" or self._problem.changes or seconds < _SECONDS_WORTH_SAVING:
            return []
        return [
            f"Each equilibrium took about {1000 * seconds / max(solves, 1):.0f} ms with {engine}. "
            "The compiled engine finds the same ones many times faster: use engine='paths' (--engine paths)."
        ]

    def baselines(self, levels: Bilevel, engine: str, budget: Budget) -> dict[str, float]:
        # With changes, they would describe another follower.
        if len(networks_in(levels)) > 1 or not levels.leader.variables or self._problem.changes:
            return {}
        with suppress(OutOfTime):
            return total_times(self.block, engine, budget)
        return {}

    def section(self, levels: Bilevel, result: Result, engine: str, seconds: float) -> Section | None:
        from blmodels.traffic.maps.section import network_section  # Matplotlib is slow to import

        return network_section(self.block, networks_in(levels), result.baselines, engine, seconds)
