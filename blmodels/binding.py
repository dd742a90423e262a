"""Turns a model's levels into the numeric problem, and answers back into the model's values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from blmodels.errors import ModelError
from blmodels.model.external import PyomoEngine, PyomoRows, find_solver
from blmodels.model.follower import follower_around
from blmodels.model.levels import ANY_NUMBER, Level, Levels, split
from blmodels.model.programs import follower_program, limits, smooth_leader
from blmodels.model.rows import bounds_of
from blmodels.model.smooth_form import SmoothForm, smooth_form
from blmodels.model.translate import Translator, Untranslatable, column
from blmodels.traffic.binding import bind_equilibrium
from blsolvers.arrays import Flags, Floats
from blsolvers.engines.highs import HighsEngine
from blsolvers.engines.ipopt import IpoptEngine
from blsolvers.engines.protocol import Answer, Engine
from blsolvers.meter import Meter
from blsolvers.problem import Follower, Leader, Problem
from blsolvers.program import Program
from blsolvers.tasks import Outcome
from blsolvers.tolerance import Domain

_ENGINES = ("auto", "ipopt", "highs", "paths")


class FollowerBinding(Protocol):
    @property
    def engine(self) -> Engine: ...

    @property
    def variables(self) -> list[Any]: ...

    def load(self, answer: Answer) -> None: ...

    def clear(self) -> None: ...

    def notes(self, solves: int, seconds: float) -> list[str]: ...


@dataclass(frozen=True, eq=False)
class ProgramBinding:
    level: Level
    engine: Engine
    form: SmoothForm
    program: Program | None

    @property
    def variables(self) -> list[Any]:
        return self.level.variables

    def numeric(self) -> Follower:
        return Follower(
            self.engine,
            len(self.variables) if self.program is None else self.program.lower.size,
            self.program,
            gives_hints=not isinstance(self.engine, HighsEngine),
        )

    def load(self, answer: Answer) -> None:
        level = self.level
        self.clear()
        set_values(level.variables, answer.y[: len(level.variables)])
        if answer.bound_duals.size:
            duals = level.block._duals
            duals.update(zip(level.variables, (level.sign * answer.bound_duals + 0.0).tolist(), strict=False))
            for i, row in enumerate(level.rows):
                if divisor := pyo.value(self.form.dual_divisors.get(i, 1.0)):
                    duals[row.owner] = (
                        duals.get(row.owner, 0.0) + level.sign * float(answer.duals[i]) / divisor
                    )

    def clear(self) -> None:
        self.level.block._duals.clear()
        for variable in self.level.variables:
            variable.set_value(None)

    def notes(self, solves: int, seconds: float) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Binding:
    levels: Levels
    problem: Problem
    followers: list[FollowerBinding]

    @property
    def engine_name(self) -> str:
        return "+".join(dict.fromkeys(follower.engine.name for follower in self.followers))

    def load(self, outcome: Outcome) -> None:
        set_values(self.levels.leader.variables, outcome.x)
        for follower, answer in zip(self.followers, outcome.answers, strict=True):
            follower.load(answer)
        self.publish_duals()

    def clear(self) -> None:
        for variable in self.levels.leader.variables:
            variable.set_value(None)
        self.clear_followers()

    def clear_followers(self) -> None:
        for follower in self.followers:
            follower.clear()
        self.publish_duals()

    def publish_duals(self) -> None:
        """Copy the duals to the DualOf variables, and to the model's `dual` Suffix if it has one."""
        duals = pyo.ComponentMap(
            pair for level in self.levels.followers for pair in level.block._duals.items()
        )
        for price, constraint in self.levels.prices.items():
            price.set_value(duals.get(constraint), skip_validation=True)
        suffix = self.levels.leader.block.component("dual")
        if isinstance(suffix, pyo.Suffix):
            suffix.clear()
            suffix.update((owner, dual) for owner, dual in duals.items() if owner.ctype is pyo.Constraint)


def set_values(variables: Sequence[Any], values: Floats) -> None:
    for variable, number in zip(variables, values.tolist(), strict=True):
        variable.set_value(round(number) if variable.is_integer() else number + 0.0, skip_validation=True)


def bind(levels: Levels, engine: str, box: tuple[Floats, Floats], meter: Meter | None = None) -> Binding:
    require_engine(engine)
    leader = levels.leader
    if engine == "paths" and not any(level.is_equilibrium for level in levels.followers):
        raise ModelError(
            "Engine 'paths' solves only a UserEquilibrium, and this model has none. Use engine 'auto'."
        )
    translator = Translator(leader.variables, meter)
    bindings: list[FollowerBinding] = []
    integer = np.array([variable.is_integer() for variable in leader.variables], dtype=bool)
    followers, shown = [], []
    for i, level in enumerate(levels.followers):
        prices = [
            (price, constraint)
            for price, constraint in levels.prices.items()
            if follower_around(constraint) is level.block
        ]
        if level.is_equilibrium:
            bindings.append(bind_equilibrium(level.block, translator, engine))
            follower = Follower(bindings[-1].engine, len(bindings[-1].variables))
        else:
            bindings.append(own := bind_program(levels, i, translator, engine))
            follower = own.numeric()
        variables = bindings[-1].variables
        shown += [translator.declare(variables), ca.SX.sym("kink", follower.size - len(variables))]
        if prices:
            shown.append(_define_prices(level, bindings[-1], prices, translator))
            follower = replace(follower, shown_duals=shown[-1].numel())
        followers.append(follower)
    domain = _domain(box, integer, followers)
    try:
        numeric: Leader = smooth_leader(leader, translator, column(shown), domain)
    except Untranslatable:
        if not engine.startswith("pyomo:") or levels.prices:
            raise
        numeric = _pyomo_leader(levels, bindings, domain)
    return Binding(levels, Problem(*box, integer, numeric, tuple(followers)), bindings)


def _domain(box: tuple[Floats, Floats], integer: Flags, followers: list[Follower]) -> Domain:
    """Of all that the leader sees: its own variables, then each follower's and its shown duals."""
    parts = [(*box, integer)]
    for follower in followers:
        free = np.full(follower.shown_duals + (follower.size if follower.program is None else 0), np.inf)
        if (program := follower.program) is not None:
            parts.append((program.lower, program.upper, program.integer))
        parts.append((-free, free, free < 0))
    lower, upper, is_whole = map(np.concatenate, zip(*parts, strict=True))
    return Domain(lower, upper, is_whole)


def require_engine(engine: str) -> None:
    if not isinstance(engine, str) or not (engine in _ENGINES or engine.startswith("pyomo:")):
        raise ModelError(f"Unknown engine {engine!r}. Choose {', '.join(_ENGINES)}, or pyomo:NAME.")


def bind_program(levels: Levels, index: int, translator: Translator, engine: str) -> ProgramBinding:
    """The engine for the follower at `index`, which is no equilibrium."""
    level = levels.followers[index]
    for variable in level.variables:
        bounds_of(variable)
    form = SmoothForm.unchanged(level) if engine.startswith("pyomo:") else smooth_form(level)
    try:
        program: Program | None = follower_program(level, form, translator)
    except Untranslatable:
        if not engine.startswith("pyomo:"):
            raise
        program = None
    if engine.startswith("pyomo:"):
        find_solver(engine.removeprefix("pyomo:"))
        copy = _private_copy(levels)
        external = PyomoEngine(engine, copy.leader.block, copy.followers[index], copy.leader.variables)
        return ProgramBinding(level, external, form, program)
    assert program is not None
    name, whole = level.block.name, next((v for v in level.variables if v.is_integer()), None)
    if engine == "ipopt" and whole is not None:
        raise ModelError(
            f"Ipopt cannot keep {whole.name} whole. Use engine 'highs' or 'auto' for follower {name}."
        )
    if engine != "highs" and whole is None:
        return ProgramBinding(level, IpoptEngine(program), form, program)
    if not program.linear:
        repair = (
            "Use engine 'ipopt'." if whole is None else "Linearise it, or name a solver that can: pyomo:NAME."
        )
        raise ModelError(
            f"HiGHS cannot solve follower {name}, which is not linear in its own variables. {repair}"
        )
    return ProgramBinding(level, HighsEngine(program), form, program)


def _define_prices(
    level: Level, binding: Any, prices: list[tuple[Any, Any]], translator: Translator
) -> ca.SX:
    program = binding.program if isinstance(binding, ProgramBinding) else None
    if program is None or program.integer.any():
        kind = (
            "has integer variables, and so no duals"
            if program
            else "is not solved in a form that offers its duals"
        )
        raise ModelError(
            f"{prices[0][0].name} is a dual of follower {level.block.name}, which {kind} to the leader. "
            "Remove the DualOf, or write that follower as a smooth, continuous programme."
        )
    duals, total = ca.SX.sym("dual", program.row_lower.size), pyo.ComponentMap()
    for i, row in enumerate(level.rows):
        divisor = translator.translate(binding.form.dual_divisors.get(i, 1.0), row.owner)
        total[row.owner] = total.get(row.owner, 0) + level.sign * duals[i] / divisor
    for price, constraint in prices:
        translator.define(price, total[constraint])
    return duals


def _private_copy(levels: Levels) -> Levels:
    return split(levels.leader.block.clone(), leader_objectives=ANY_NUMBER)


def _pyomo_leader(levels: Levels, bindings: list[FollowerBinding], domain: Domain) -> PyomoRows:
    copy = _private_copy(levels)
    model = copy.leader.block
    originals = [
        *levels.leader.variables,
        *(variable for binding in bindings for variable in binding.variables),
    ]
    variables = [pyo.ComponentUID(v, context=levels.leader.block).find_component_on(model) for v in originals]
    return PyomoRows(model, copy.leader, variables, *limits(copy.leader.rows), domain)
