"""Followers that use each other's variables, as a game. What cannot be a player is refused here."""

from typing import NoReturn

import numpy as np
from pyomo.common.collections import ComponentSet
from scipy import sparse

from blmodels.errors import ModelError
from blmodels.model.convexity import convex_rows
from blmodels.model.smooth_form import smooth_form
from blmodels.translate.kind import Bilevel
from blmodels.translate.pyomo_solver import is_external
from blsolvers.lower_level.feasibility import row_violations
from blsolvers.lower_level.multistart import scatter
from blsolvers.problem import Problem, Program
from blsolvers.problem.game import Game

_SAMPLES, _LARGEST_SAMPLED = 20, 500  # points; variables of a player


def require_players(levels: Bilevel, engine: str) -> None:
    """What can be told before the model is translated."""
    if is_external(engine):
        _refuse(levels, f"engine {engine!r} solves one follower at a time", "Use engine 'auto'.")
    for level in levels.followers:
        if reason := level.why_no_kkt_conditions():
            _refuse(levels, reason)
        if (form := smooth_form(level)).has_cones:
            _refuse(levels, f"follower {level.name} has a norm, which is not smooth where it is 0")
        for row, is_convex in zip(form.rows, convex_rows(form.rows, form.degree(level)), strict=True):
            if not is_convex:
                _refuse(
                    levels, f"{row.owner.name} is not known to be convex in the variables of {level.name}"
                )


def as_game(levels: Bilevel, problem: Problem) -> Game:
    coupling, places, first = ComponentSet(levels.coupling), list[int](), 0
    for level, follower in zip(levels.followers, problem.followers, strict=True):
        places += [j for j, variable in enumerate(level.variables, first) if variable in coupling]
        first += follower.size
    game = Game(
        problem.lower,
        problem.upper,
        problem.integer,
        problem.leader,
        problem.followers,
        coefficients=problem.coefficients,
        coupling=np.array(places),
    )
    for level, program in zip(levels.followers, game.programs, strict=True):
        if not program.convex and _curves_downwards(game, program):
            shape = "convex" if level.sign > 0 else "concave"
            _refuse(levels, f"{level.objective.name} is not {shape} in the variables of {level.name}")
    return game


def _curves_downwards(game: Game, program: Program) -> bool:
    """At some point that is tried. No rule proves a contest's share concave, so only evidence refuses."""
    if program.lower.size > _LARGEST_SAMPLED:
        return False
    rng, lifted = np.random.default_rng(0), game.lifted
    givens = scatter(
        lifted.lower, lifted.upper, game.lift(np.clip(0.5, game.lower, game.upper), ()), _SAMPLES, rng
    )
    with np.errstate(all="ignore"):
        for given, y in zip(
            givens, scatter(program.lower, program.upper, program.initial, _SAMPLES, rng), strict=True
        ):
            at, size = program.derivatives(given, y), program.sizes(y)
            hessian = sparse.csr_array(at.hessian).toarray() * size * size[:, None]
            if np.isfinite(hessian).all() and not row_violations(program, given, y).any():
                rounding = 1e-8 * (np.abs(hessian).max() + np.abs(at.gradient * size).max())
                if np.linalg.eigvalsh(hessian).min() < -rounding:
                    return True
    return False


def _refuse(levels: Bilevel, reason: str, repair: str = "") -> NoReturn:
    merge = "If one objective describes their joint answer, merge them into one follower."
    raise ModelError(
        f"The followers play a game, since more than one uses {levels.coupling[0].name}. It is solved by "
        f"their joint optimality conditions, which need convex followers, but {reason}. {repair or merge}"
    )
