"""The engine that solves a UserEquilibrium block."""

import casadi as ca
import numpy as np
from pyomo.core.base import VarData

from blmodels.errors import ModelError
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.block import UserEquilibriumData
from blmodels.traffic.changes import DriversProblem
from blmodels.traffic.controls import require_leader_controls, require_valid_ranges
from blmodels.traffic.powers import expand_in_powers
from blmodels.translate.translator import Translator
from blsolvers.followers.engines.traffic import Controls, TrafficEngine
from blsolvers.followers.engines.traffic_limited import LimitedTrafficEngine
from blsolvers.problem import Engine


def equilibrium_engine(
    block: UserEquilibriumData, problem: DriversProblem, translator: Translator, engine: str
) -> Engine:
    require_leader_controls(block)
    require_valid_ranges(block)
    if problem.changes:
        return _limited_engine(block, problem, translator, engine)
    links = block.network.links
    toll, added = (
        {i: translator.translate(part[link].expr, part[link]) for i, link in enumerate(links) if link in part}
        for part in (block.toll, block.added)
    )
    name, assigner = choose_assigner(engine, block.network.graph)
    return TrafficEngine(name, block.network.graph, Controls(translator.x, len(links), toll, added), assigner)


def _limited_engine(
    block: UserEquilibriumData, problem: DriversProblem, translator: Translator, engine: str
) -> LimitedTrafficEngine:
    if engine not in ("auto", "ipopt"):
        changes = ", ".join(problem.changes[:3]) + (", ..." if len(problem.changes) > 3 else "")
        raise ModelError(
            f"Engine {engine!r} does not solve {block.name}, which is no longer a plain user equilibrium "
            f"because of {changes}. Use engine 'ipopt'. A limit that the leader must meet belongs outside "
            "the block."
        )
    expand_in_powers(block, problem, _typical_value)
    flow = translator.declare(list(block.flow.values()))
    symbol = {id(variable): flow[i] for i, variable in enumerate(block.flow.values())}
    objective = problem.sign * translator.translate(problem.objective.expr, problem.objective)
    # Translating a fixed flow would give its value, and so lose the limit.
    bodies = [
        symbol[id(limit.body)] if id(limit.body) in symbol else translator.translate(limit.body, limit.owner)
        for limit in problem.limits
    ]
    excess = ca.vertcat(ca.SX(0, 1), *bodies) - np.array([limit.bound for limit in problem.limits])
    senses = [limit.sense for limit in problem.limits]
    return LimitedTrafficEngine(block.network.graph, translator.x, flow, objective, excess, senses)


def _typical_value(variable: VarData) -> float:
    """A leader variable's value for a first look at convexity; the final check looks again."""
    bounds = [bound for bound in variable.bounds if bound is not None]
    return sum(bounds) / 2 if len(bounds) == 2 else variable.value or sum(bounds) + 1.0
