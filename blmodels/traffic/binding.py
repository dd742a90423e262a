"""Ties a UserEquilibrium block to the engine that solves it."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from blmodels.errors import ModelError
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.changes import Programme, read_programme
from blmodels.traffic.controls import require_leader_controls, require_valid_ranges
from blmodels.traffic.equilibrium import Routing, UserEquilibriumData
from blmodels.traffic.powers import expand_programme
from blsolvers.arrays import Floats
from blsolvers.engines.protocol import Answer
from blsolvers.engines.traffic import Controls, TrafficEngine, paths_of
from blsolvers.engines.traffic_limited import LimitedTrafficEngine

_SECONDS_WORTH_SAVING = 10.0  # about what the paths engine takes to compile, once


@dataclass(frozen=True, eq=False)
class EquilibriumBinding:
    block: UserEquilibriumData
    programme: Programme
    engine: TrafficEngine | LimitedTrafficEngine
    variables: list[Any]  # in the order of Answer.y

    def load(self, answer: Answer) -> None:
        """Write the flows, paths and shadow prices into the block."""
        self._set_flows(answer.y.tolist())
        sign, pairs = self.programme.sign, len(self.block.network.graph.demand)
        link_cost: Floats = answer.state["link_cost"]
        self.block._load_routing(Routing(paths_of(answer), sign * answer.duals[:pairs], sign * link_cost))
        duals = self.block._duals
        for limit, price in zip(self.programme.limits, answer.duals[pairs:].tolist(), strict=True):
            duals[limit.owner] = duals.get(limit.owner, 0.0) + sign * price

    def clear(self) -> None:
        self._set_flows([None] * len(self.variables))
        self.block._load_routing(None)

    def notes(self, solves: int, seconds: float) -> list[str]:
        if floor := next((limit for limit in self.programme.limits if limit.sense != "<="), None):
            return [
                f"{floor.name} may hold flow up. Where its price makes a loop of links cost less than "
                "nothing, no answer can be proved, and the follower counts as failed."
            ]
        if self.engine.name == "paths" or self.programme.changes or seconds < _SECONDS_WORTH_SAVING:
            return []
        return [
            f"Each equilibrium took about {1000 * seconds / max(solves, 1):.0f} ms with {self.engine.name}. "
            "The compiled engine finds the same ones many times faster: use engine='paths' (--engine paths)."
        ]

    def _set_flows(self, values: list[Any]) -> None:
        for variable, value in zip(self.variables, values, strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)


def bind_equilibrium(block: UserEquilibriumData, translator: Any, engine: str) -> EquilibriumBinding:
    programme = read_programme(block)
    require_leader_controls(block)
    require_valid_ranges(block)
    variables = list(block.flow.values())
    if programme.changes:
        limited = _limited_engine(block, programme, translator, engine)
        return EquilibriumBinding(block, programme, limited, variables)
    position = {link: i for i, link in enumerate(block.network.links)}
    toll, added = (
        {
            position[link]: translator.translate(control.expr, control)
            for link, control in sorted(controls.items(), key=lambda item: position[item[0]])
        }
        for controls in (block.toll, block.added)
    )
    name, assigner = choose_assigner(engine, block.network.graph)
    controls = Controls(translator.x, len(position), toll, added)
    plain = TrafficEngine(name, block.network.graph, controls, assigner)
    return EquilibriumBinding(block, programme, plain, variables)


def _limited_engine(
    block: UserEquilibriumData, programme: Programme, translator: Any, engine: str
) -> LimitedTrafficEngine:
    if engine not in ("auto", "ipopt"):
        changes = ", ".join(programme.changes[:3]) + (", ..." if len(programme.changes) > 3 else "")
        raise ModelError(
            f"Engine {engine!r} does not solve {block.name}, which is no longer a plain user equilibrium "
            f"because of {changes}. Use engine 'ipopt'. A limit that the leader must meet belongs outside "
            "the block."
        )
    expand_programme(block, programme, _typical_value)
    flow = translator.declare(list(block.flow.values()))
    symbol = {id(variable): flow[i] for i, variable in enumerate(block.flow.values())}
    objective = programme.sign * translator.translate(programme.objective.expr, programme.objective)
    # Translating a fixed flow would give its value, and so lose the limit.
    bodies = [
        symbol[id(limit.body)] if id(limit.body) in symbol else translator.translate(limit.body, limit.owner)
        for limit in programme.limits
    ]
    excess = ca.vertcat(ca.SX(0, 1), *bodies) - np.array([limit.bound for limit in programme.limits])
    senses = [limit.sense for limit in programme.limits]
    return LimitedTrafficEngine(block.network.graph, translator.x, flow, objective, excess, senses)


def _typical_value(variable: Any) -> float:
    """A leader variable's value for a first look at convexity; the final check looks again."""
    bounds = [bound for bound in variable.bounds if bound is not None]
    return sum(bounds) / 2 if len(bounds) == 2 else variable.value or sum(bounds) + 1.0
