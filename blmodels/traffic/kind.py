"""The kind of follower that a UserEquilibrium is."""

from functools import cached_property, partial

from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.certify.certificate import Certificate, FollowerCheck
from blmodels.display.tables import Section
from blmodels.model.analysis import Degrees
from blmodels.model.expressions import variables_in
from blmodels.model.levels import clear_values
from blmodels.result import Result
from blmodels.traffic.baselines import baselines
from blmodels.traffic.block import Routing, UserEquilibriumData, controls, flow_variables, networks_in
from blmodels.traffic.changes import DriversProblem, drivers_problem
from blmodels.traffic.check.wardrop import check_equilibrium
from blmodels.traffic.fingerprint import fingerprinted
from blmodels.traffic.notes import notes_on
from blmodels.traffic.path_parts import PATH_CONSTRAINTS, load_routing
from blmodels.traffic.ties import open_between_classes, open_between_routes
from blmodels.traffic.translation import equilibrium_engine
from blmodels.translate.kind import Bilevel, FollowerKind, Measured, TranslatedFollower
from blmodels.translate.translator import Translator
from blsolvers.assignment.measures import Measure, system_optimum
from blsolvers.lower_level.traffic.engine import TrafficEngine, paths_of
from blsolvers.lower_level.traffic.relaxation import RoadRelaxation
from blsolvers.problem import Budget, Engine, Floats, Follower, Response


class EquilibriumKind(FollowerKind):
    block: UserEquilibriumData
    own_engines = ("paths",)
    _left_open: str | None = None  # by ties between classes; known once it is translated

    def write_rows(self) -> None:
        """Its constraints cover only the paths in use, and so hold for no other answer."""

    @cached_property
    def _problem(self) -> DriversProblem:
        return drivers_problem(self.block)

    @cached_property
    def _seen(self) -> dict[int, VarData]:
        """The costs that the leader uses, by the number of their pair."""
        costs = self.block._own_by_class("cost")
        used = set(map(id, self.variables)) if costs else set()
        return {pair: cost for pair, cost in enumerate(costs.values()) if id(cost) in used}

    @property
    def parts(self) -> list[ComponentData]:
        """Without those that come and go with the routing. The objective has the tolls and capacities."""
        stated = (one for one in super().parts if not self._is_path_part(one))
        return [*stated, *self.block._own("built").values(), *self.block._own("given_trips").values()]

    def _is_path_part(self, part: ComponentData) -> bool:
        return part.parent_component().local_name in PATH_CONSTRAINTS and part in self.block._declared

    @property
    def decided(self) -> list[VarData]:
        return [*flow_variables(self.block), *self._seen.values()]

    @property
    def zero_if_unset(self) -> list[VarData]:
        return variables_in(*controls(self.block))

    def statement(self) -> tuple[bytes, list[ComponentData]]:
        return fingerprinted(self.block), self.parts

    def translate(self, levels: Bilevel, translator: Translator, engine: str) -> TranslatedFollower:
        self._left_open = open_between_classes(self.block, levels.leader, is_for_proof=False)
        # A search among whole numbers makes thousands of trials, so it waits for the compiler if it must.
        is_discrete = any(one.is_integer() for one in levels.leader.variables)
        if engine == "auto" and is_discrete and not self._problem.changes:
            engine = "paths"
        solver = equilibrium_engine(self.block, self._problem, list(self._seen), translator, engine)
        return TranslatedFollower(Follower(solver, len(self.decided)), self._load, {})

    def why_no_kkt_conditions(self) -> str:
        return f"follower {self.name} is a traffic equilibrium, whose paths are not all written down"

    def work(self, engine: Engine) -> float:
        return engine.work if isinstance(engine, TrafficEngine) else 0.0

    def measures(self) -> list[Measured]:
        graph = self.block.network.graph
        possible = [Measure.WELFARE] if graph.slope is not None else list(Measure)
        return [
            Measured(self.block.component(one), one.sign, partial(_relaxation, one))
            for one in possible
            if one in self.block._made and self.block._is_as_declared(self.block.component(one))
        ]

    def why_no_bounds(self, levels: Bilevel) -> str | None:
        block, degree = self.block, Degrees(levels.leader.variables)
        for change in self._problem.changes:
            return f"{change} changes the drivers' problem"
        for part in (*block.added.values(), *block._own("built").values()):
            if degree(part.expr) > 1:
                return f"{part.name} is not linear"
        for part in block._own("given_trips").values():
            if degree(part.expr):
                return f"{part.name} depends on the leader"
        return self.why_ties_are_open(levels)

    def why_ties_are_open(self, levels: Bilevel) -> str | None:
        block = self.block
        for change in self._problem.changes:
            return f"{change} changes the drivers' problem"
        if name := open_between_classes(block, levels.leader, is_for_proof=True):
            return f"{name} may depend on which class takes which of some tied routes"
        if name := open_between_routes(block, levels.leader):
            return f"{name} may depend on which of some tied routes of constant time are taken"
        return None

    def _load(self, response: Response) -> None:
        for flow, number in zip(self.decided, response.y.tolist(), strict=True):
            if not flow.fixed:
                flow.set_value(number, skip_validation=True)
        sign, pairs, duals = self._problem.sign, len(self.block.network.graph.demand), self.block._duals
        self.restore(
            Routing(paths_of(response), sign * response.duals[:pairs], sign * response.state["link_cost"])
        )
        for limit, price in zip(self._problem.limits, response.duals[pairs:].tolist(), strict=True):
            duals[limit.owner] = duals.get(limit.owner, 0.0) + sign * price

    def clear(self) -> None:
        clear_values(flow for flow in self.decided if not flow.fixed)
        self.restore(None)

    def snapshot(self) -> Routing | None:
        return self.block._routing

    def restore(self, snapshot: Routing | None) -> None:
        load_routing(self.block, snapshot)

    def check(self, tolerance: float, joint: Certificate) -> FollowerCheck:
        return check_equilibrium(self.block, tolerance, self._seen)

    def notes(self, engine: str, solves: int, seconds: float) -> list[str]:
        return notes_on(self.block, self._problem, self._left_open, engine, solves, seconds)

    def baselines(
        self, levels: Bilevel, engine: Engine, budget: Budget, first: tuple[Floats, Response] | None
    ) -> dict[str, float]:
        # With changes, they would describe another follower.
        if len(networks_in(levels)) > 1 or not levels.leader.variables or self._problem.changes:
            return {}
        assert isinstance(engine, TrafficEngine)
        return baselines(self.block, engine, budget, first)

    def section(self, levels: Bilevel, result: Result, engine: str, seconds: float) -> Section | None:
        from blmodels.traffic.maps.section import network_section  # Matplotlib is slow to import

        return network_section(self.block, networks_in(levels), result.baselines, engine, seconds)


def _relaxation(measure: Measure, engine: Engine) -> RoadRelaxation:
    assert isinstance(engine, TrafficEngine)
    return RoadRelaxation(system_optimum(engine.graph, measure), engine.controls, engine.assigner)
