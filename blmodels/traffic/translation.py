"""The engine that solves a UserEquilibrium block."""

import time
from collections.abc import Sequence

import casadi as ca
import numpy as np
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData

from blmodels.errors import ModelError
from blmodels.traffic.assigners import choose_assigner
from blmodels.traffic.block import UserEquilibriumData, class_tolls, do_nothing_scheme
from blmodels.traffic.changes import DriversProblem
from blmodels.traffic.controls import require_leader_controls, require_valid_ranges
from blmodels.traffic.powers import expand_in_powers
from blmodels.translate.translator import Translator
from blsolvers.assignment.restricted_limited import LinkProblem
from blsolvers.lower_level.traffic.controls import Controls
from blsolvers.lower_level.traffic.engine import TrafficEngine, suits_ipopt
from blsolvers.lower_level.traffic.limited import LimitedTrafficEngine
from blsolvers.problem import Engine


def equilibrium_engine(
    block: UserEquilibriumData,
    problem: DriversProblem,
    priced: Sequence[int],
    translator: Translator,
    engine: str,
) -> Engine:
    """`priced` are the pairs whose costs the leader uses."""
    require_leader_controls(block)
    require_valid_ranges(block)
    if problem.changes:
        return _limited_engine(block, problem, priced, translator, engine)
    network = block.network
    controls = _controls(block, translator)
    if engine == "auto" and translator.as_published and suits_ipopt(network.graph, controls):
        engine = "ipopt"
    name, assigner = choose_assigner(engine, network.graph, translator.budget.deadline - time.monotonic())
    return TrafficEngine(
        name, network.graph, controls, assigner, bool(network.classes), np.array(priced, int)
    )


def _controls(block: UserEquilibriumData, translator: Translator) -> Controls:
    links = block.network.links

    def translated(part: ComponentData) -> ca.SX:
        return translator.translate(part.expr, part)

    toll = {
        k * len(links) + i: factor * translated(part) for (k, i), (factor, part) in class_tolls(block).items()
    }
    added, built = (
        {i: translated(parts[link]) for i, link in enumerate(links if parts else ()) if link in parts}
        for parts in (block.added, block._own("built"))
    )
    demand = dict(
        zip(block._given_pairs.tolist(), map(translated, block._own("given_trips").values()), strict=True)
    )
    return Controls(translator.x, do_nothing_scheme(block), toll, added, built, demand)


def _limited_engine(
    block: UserEquilibriumData,
    problem: DriversProblem,
    priced: Sequence[int],
    translator: Translator,
    engine: str,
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
    roads = block.network.graph.roads_of(0, do_nothing_scheme(block).is_open)
    on_links = LinkProblem(translator.x, flow, objective, excess, senses)
    return LimitedTrafficEngine(roads, on_links, np.array(priced, int))


def _typical_value(variable: VarData) -> float:
    """A leader variable's value for a first look at convexity; the final check looks again."""
    bounds = [bound for bound in variable.bounds if bound is not None]
    return sum(bounds) / 2 if len(bounds) == 2 else variable.value or sum(bounds) + 1.0
