"""A model's levels as the numeric problem, and answers back into the model's values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.component import ComponentData

from blmodels.errors import ModelError
from blmodels.model.expressions import Expression
from blmodels.model.levels import Level, load_values
from blmodels.model.rows import integrality, limits
from blmodels.model.splitting import private_copy
from blmodels.translate.batching import seen_domain, wide_translation
from blmodels.translate.bounded import bounded_objective
from blmodels.translate.coefficients import coefficients_of
from blmodels.translate.engines import OWN_ENGINES, require_engine
from blmodels.translate.games import as_game, require_players
from blmodels.translate.graph_builder import NoGraph
from blmodels.translate.kind import Bilevel, TranslatedFollower
from blmodels.translate.presolve import presolved
from blmodels.translate.programs import smooth_leader
from blmodels.translate.pyomo_engine import PyomoRows
from blmodels.translate.pyomo_solver import is_external
from blmodels.translate.structure import structure_of, why_no_presolve
from blmodels.translate.translator import Translator, Untranslatable, column
from blsolvers import plan
from blsolvers.lower_level.engines.highs import HighsEngine
from blsolvers.lower_level.engines.ipopt import IpoptEngine
from blsolvers.lower_level.independent import TieRule
from blsolvers.problem import (
    Budget,
    Engine,
    Floats,
    Follower,
    LowerLevel,
    Outcome,
    Problem,
    Program,
    Property,
    Response,
)
from blsolvers.problem.domain import Domain
from blsolvers.problem.leader import Leader, SmoothLeader
from blsolvers.problem.structure import Structure


@dataclass(frozen=True, eq=False)
class Translation:
    levels: Bilevel
    problem: Problem
    loaders: list[Callable[[Response], None]]
    structure: Structure

    @property
    def engine_name(self) -> str:
        return "+".join(dict.fromkeys(follower.engine.name for follower in self.problem.followers))

    def on_ipopt(self) -> "Translation":
        """The translation with Ipopt in place of HiGHS, and of any other engine that "auto" chose over it."""
        followers = tuple(replace(one, engine=_on_ipopt(one)) for one in self.problem.followers)
        return replace(self, problem=replace(self.problem, followers=followers))

    def lower_level(self, ties: str = "optimistic") -> LowerLevel:
        """Refuses followers whose ties cannot be broken so."""
        if reason := tie_rule(ties).rejects(self.structure):
            raise ModelError(f"ties={ties!r} needs all of the followers' best answers, but {reason}")
        return plan.lower_level(self.structure, tie_rule(ties))(self.problem)

    def load(self, outcome: Outcome) -> None:
        load_values(self.levels.leader.variables, outcome.x)
        for load_response, response in zip(self.loaders, outcome.responses, strict=True):
            load_response(response)
        self.levels.publish_duals()


def _on_ipopt(follower: Follower) -> Engine:
    engine, program = follower.engine, follower.program
    is_lp = isinstance(engine, HighsEngine) and program and not program.integer.any()
    return IpoptEngine(program) if program and is_lp else engine.on_ipopt()


def translate(
    levels: Bilevel,
    engine: str,
    box: tuple[Floats, Floats],
    budget: Budget | None = None,
    *,
    as_published: bool = False,
    presolves: bool = False,
) -> Translation:
    """With `presolves`, an evaluation also sets the leader's variables that no follower sees.

    `as_published` prepares for `on_ipopt`: it makes no batches, and compiles no solver that would not stay.
    """
    require_engine(engine)
    if engine in OWN_ENGINES and not any(engine in level.own_engines for level in levels.followers):
        raise ModelError(
            f"Engine {engine!r} solves only a {OWN_ENGINES[engine]}, and this model has none. "
            "Use engine 'auto'."
        )
    budget, obstacles, name = budget or Budget(), dict[Property, str](), levels.followers[0].name
    try:
        if engine != "auto" or as_published:
            raise NoGraph(f"With this method or engine, {name} and any others are solved one by one.")
        problem, followers, too_high = wide_translation(levels, box, budget)
    except NoGraph as obstacle:
        obstacles[Property.BATCHES] = str(obstacle)
    if obstacles:
        problem, followers, too_high = _symbolic(levels, engine, box, budget, as_published)
    expanded = [too_high, *(one.expanded for one in followers)]
    try:
        if not presolves:
            raise NoGraph(f"With this method or rule for ties, all is chosen before {name} responds.")
        if reason := why_no_presolve(levels, problem, expanded):
            raise NoGraph(reason)
        problem = presolved(levels, problem, followers, budget)
    except NoGraph as obstacle:
        obstacles[Property.UNSEEN_VARIABLES] = obstacles[Property.SUM_OF_SQUARES] = str(obstacle)
    structure = structure_of(levels, problem, expanded, obstacles)
    return Translation(levels, problem, [one.load for one in followers], structure)


def _symbolic(
    levels: Bilevel, engine: str, box: tuple[Floats, Floats], budget: Budget, as_published: bool
) -> tuple[Problem, list[TranslatedFollower], ComponentData | None]:
    """As `wide_translation`, but by CasADi, and for any model."""
    if levels.coupling:
        require_players(levels, engine)
    translator, integer = Translator(levels.leader.variables, budget), integrality(levels.leader.variables)
    translator.as_published = as_published
    translator.expand.binaries.update(np.flatnonzero(integer & (box[0] >= 0) & (box[1] <= 1)).tolist())
    followers, shown = list[TranslatedFollower](), []
    for level in budget.timed(levels.followers):
        follower = (one := level.translate(levels, translator, engine)).numeric
        shown += [translator.declare(level.decided), ca.SX.sym("kink", follower.size - len(level.decided))]
        if level.prices:
            shown.append(_define_prices(level, follower.program, one.dual_divisors, translator))
            one = one._replace(numeric=replace(follower, shown_duals=shown[-1].numel()))
        followers.append(one)
    domain = seen_domain(box, integer, numeric := tuple(one.numeric for one in followers))
    try:
        leader: Leader = smooth_leader(levels.leader, translator, column(shown), domain)
    except Untranslatable:
        if not is_external(engine) or levels.prices:
            raise
        leader = _pyomo_leader(levels, domain)
    problem = Problem(*box, integer, leader, numeric)
    switched = coefficients_of(levels, problem, [one.expanded for one in followers], translator.expand)
    coefficients = switched if switched and switched.rows.is_linear.all() else None
    if levels.coupling:
        problem = as_game(levels, replace(problem, coefficients=coefficients))
    else:
        bounded = bounded_objective(levels, problem, translator) if isinstance(leader, SmoothLeader) else None
        problem = replace(problem, coefficients=coefficients, bounded=bounded, switched=switched)
    of_leader = (owner for owner, body in levels.leader.bodies if switched and not translator.expand(body))
    return problem, followers, next(of_leader, None)


def tie_rule(ties: object) -> TieRule:
    for rule in plan.TIE_RULES:
        if isinstance(ties, str) and rule.name == ties:
            return rule
    raise ModelError(f"ties must be {' or '.join(repr(rule.name) for rule in plan.TIE_RULES)}, not {ties!r}.")


def _define_prices(
    level: Level, program: Program | None, divisors: Mapping[int, Expression], translator: Translator
) -> ca.SX:
    if program is None or program.integer.any():
        hidden = "is not solved in a form that offers its duals"
        fault = "has integer variables, and so no duals" if program else hidden
        raise ModelError(
            f"{next(iter(level.prices)).name} is a dual of follower {level.name}, which {fault} "
            "to the leader. Remove the DualOf, or write that follower as a smooth, continuous programme."
        )
    duals, total = ca.SX.sym("dual", program.row_lower.size), pyo.ComponentMap()
    for i, (row, dual) in enumerate(zip(level.rows, ca.vertsplit(level.sign * duals), strict=False)):
        share = dual / translator.translate(divisors[i], row.owner) if i in divisors else dual
        total[row.owner] = total[row.owner] + share if row.owner in total else share
    for price, constraint in level.prices.items():
        translator.define(price, total[constraint])
    return duals


def _pyomo_leader(levels: Bilevel, domain: Domain) -> PyomoRows:
    model, copy = levels.leader.block, private_copy(levels).leader
    originals = [*levels.leader.variables, *(one for level in levels.followers for one in level.decided)]
    variables = [pyo.ComponentUID(one, context=model).find_component_on(copy.block) for one in originals]
    return PyomoRows(copy, variables, *limits(copy.rows), domain)
