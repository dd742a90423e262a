"""`respond`, `check` and `dual`: what can be asked of a model's current values."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import BlockData, ConstraintData, ObjectiveData, VarData

from blmodels.certify.certificate import Certificate, FollowerCheck, Verdict
from blmodels.certify.joint import TOLERANCE, check_jointly, require_values
from blmodels.certify.ties import unknown_ties
from blmodels.errors import ModelError, require_between
from blmodels.methods.schedule import Schedule
from blmodels.model.analysis import held
from blmodels.model.follower import Follower, follower_around
from blmodels.model.rows import box_of
from blmodels.model.signs import has_unclear_sign, warn_of_unclear_signs
from blmodels.translate.batching import wide_translation
from blmodels.translate.engines import require_engine
from blmodels.translate.graph_builder import NoGraph
from blmodels.translate.kind import Bilevel, FollowerKind
from blmodels.translate.levels import clear, split
from blmodels.translate.translation import tie_rule, translate
from blmodels.translate.translator import Translator
from blsolvers.backends.scip import failure_to_start, one_scip_process
from blsolvers.backends.threads import one_thread
from blsolvers.problem import Budget, Effort, Follower as NumericFollower, Outcome, OutOfTime, Termination
from blsolvers.problem.interrupts import remembering_interrupts
from blsolvers.problem.tasks import Evaluate

_NO_TIME = "The time limit left no room for the check. The point is loaded: call bl.check(model) without one."


def respond(
    model: BlockData, *, engine: str = "auto", ties: str = "optimistic", time_limit: float | None = None
) -> Termination:
    """Solve the followers for the leader's current values, and load their answers and duals.

    Args:
        model: A model with at least one `Follower`, and a value for each of the leader's variables.
        engine: What solves the followers, as in `solve`.
        ties: Among its best answers, a follower takes the leader's best if "optimistic", and the
            leader's worst if "pessimistic". An answer that breaks a leader's constraint is the worst.
        time_limit: Seconds for all of it.

    Returns:
        "solved", or else "infeasible", "unbounded", "failed" or "time_limit", with the followers' values
            cleared. It says infeasible or unbounded only on evidence.
    """
    tie_rule(ties)
    budget = Budget(deadline=Schedule(time_limit).deadline)
    variables = split(model).leader.variables
    require_values(variables, "Give each of the leader's variables a value first.")
    with one_thread(), one_scip_process(), remembering_interrupts(), held(variables):
        levels, nothing = split(model), np.empty(0)
        try:
            translation = translate(levels, engine, (nothing, nothing), budget)
            outcome = Evaluate(nothing, effort=Effort.FINAL).carry_out(translation.lower_level(ties), budget)
        except OutOfTime:
            outcome = Outcome(nothing, Termination.TIME_LIMIT)
        if outcome.status is Termination.SOLVED:
            translation.load(outcome)
        else:
            clear(levels)
    return outcome.status


def check(
    model: BlockData,
    *,
    tolerance: float = TOLERANCE,
    engine: str = "auto",
    ties: str = "optimistic",
    time_limit: float | None = None,
) -> Certificate:
    """Test whether the current values are feasible for the leader and optimal for every follower.

    Args:
        model: A model with a value for every variable. It is left unchanged.
        tolerance: The values' relative precision, by default 1e-6. Raise it for a point with few digits.
        engine: What solves the followers afresh, in search of a better answer.
        ties: If "pessimistic", the point also fails where another best answer of a follower is worse
            for the leader, or breaks one of its constraints.
        time_limit: Seconds for all of it. The search for a better answer ends there, so the verdict may
            be `local` where it could be `global`. If even the conditions take longer, it is `failed`.
            The check of a road network always runs to its end.
    """
    tie_rule(ties)
    schedule = Schedule(time_limit)
    budget = schedule.for_checking(is_interrupted=False)
    require_between("tolerance", tolerance, 1e-12, 0.1)
    require_engine(engine)
    with one_thread(), one_scip_process(), remembering_interrupts(), PauseGC():
        levels = split(model)

        @cache
        def in_batches() -> dict[FollowerKind, NumericFollower]:
            with suppress(NoGraph):
                wide = wide_translation(levels, box_of(levels.leader.variables), budget)
                return dict(zip(levels.followers, wide.problem.followers, strict=True))
            return {}

        @cache
        def numeric(level: FollowerKind) -> NumericFollower:
            if engine == "auto" and level in in_batches():
                return in_batches()[level]
            return level.translate(levels, Translator(levels.leader.variables, budget), engine).numeric

        certificate = certify(levels, numeric, tolerance, budget, schedule.end, ties == "pessimistic")
        if failure := failure_to_start():
            warnings.warn(failure, stacklevel=2)
        return certificate


def certify(
    levels: Bilevel,
    numeric: Callable[[FollowerKind], NumericFollower],
    tolerance: float,
    budget: Budget,
    end: float,
    is_pessimistic: bool,
) -> Certificate:
    together = [level for level in levels.followers if level.joins_witness]
    try:
        joint = check_jointly(
            replace(levels, followers=together), numeric, tolerance, budget, end, is_pessimistic
        )
        checks = {level.name: level.check(tolerance, joint) for level in levels.followers}
    except OutOfTime:
        objective = next(map(_plain_value, levels.leader.objectives), math.nan)
        unchecked = {level.name: FollowerCheck(Verdict.FAILED, ()) for level in levels.followers}
        return Certificate(objective, (), (_NO_TIME,), unchecked)
    whole = replace(joint, followers=checks)
    apart = (level for level in levels.followers if not level.joins_witness and joint.ties)
    if cause := next(filter(None, (level.why_ties_are_open(levels) for level in apart)), None):
        return replace(whole, ties=unknown_ties(is_pessimistic, cause), worst_case=None)
    return replace(whole, ties=None, worst_case=None) if joint.ok and not whole.ok else whole


def _plain_value(objective: ObjectiveData) -> float:
    """Quickly, and so without regard to rounding."""
    try:
        return float(pyo.value(objective, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def dual(constraint: pyo.Constraint | pyo.Var) -> Any:
    """The shadow price of a follower's constraint: d(its optimal objective) / d(right-hand side).

    For a follower's variable, it is the price of the bound that the variable is on, or 0.
    An indexed constraint or variable gives a dict by index.

    It warns if Pyomo has not kept which side is the right-hand one. Writing `left - right == 0` settles that.
    """
    if getattr(constraint, "ctype", None) not in (pyo.Constraint, pyo.Var):
        raise ModelError(
            "dual takes a follower's constraint or variable, "
            f"not {getattr(constraint, 'name', constraint)!r}."
        )
    unclear: list[ConstraintData] = []
    if constraint.is_indexed():
        members = ((index, one) for index, one in constraint.items() if one.ctype is pyo.Var or one.active)
        found: Any = {index: _dual(one, unclear) for index, one in members}
    else:
        found = _dual(constraint, unclear)
    warn_of_unclear_signs(unclear)
    return found


def _dual(constraint: ConstraintData | VarData, unclear: list[ConstraintData]) -> float | None:
    home = follower_around(constraint)
    # A SubModel's variables may be declared outside it.
    for block in [home] if home is not None else constraint.model().component_data_objects(Follower):
        if constraint in block._duals:
            price = block._duals[constraint]
            if price and constraint.ctype is pyo.Constraint and has_unclear_sign(constraint, block._decides):
                unclear.append(constraint)
            return price
    if home is None:
        raise ModelError(f"{constraint.name} is the leader's, and only a follower's constraints have duals.")
    raise ModelError(
        f"{constraint.name} has no dual. Call bl.solve or bl.respond first. Even then there is none if it is "
        "inactive, if its follower has integer variables, or if no multipliers exist at the answer."
    )
