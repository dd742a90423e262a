"""`respond`, `check` and `dual`: what can be asked of a model's current values."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from blmodels.binding import bind, require_engine
from blmodels.certify.certificate import Certificate
from blmodels.certify.model import TOLERANCE, certify, require_values
from blmodels.errors import ModelError
from blmodels.model.algebraic import held
from blmodels.model.follower import Follower, follower_around
from blmodels.model.levels import ANY_NUMBER, split
from blmodels.options import require_between
from blsolvers.backends.scip import one_scip_process
from blsolvers.engines.protocol import Reply
from blsolvers.evaluator import Evaluator
from blsolvers.interrupts import remembering_interrupts
from blsolvers.meter import Meter
from blsolvers.tasks import Effort, Try
from blsolvers.threads import one_thread


def respond(model: Any, *, engine: str = "auto") -> Reply:
    """Solve the followers for the leader's current values, and load their answers and duals.

    Returns "solved", or else "infeasible", "unbounded" or "failed", with the followers' values cleared.
    """
    variables = split(model, leader_objectives=ANY_NUMBER).leader.variables
    require_values(variables, "Give each of the leader's variables a value first.")
    with one_thread(), one_scip_process(), remembering_interrupts(), held(variables):
        nothing = np.empty(0)
        binding = bind(split(model, leader_objectives=ANY_NUMBER), engine, (nothing, nothing))
        outcome = Evaluator(binding.problem).run(Try(nothing, effort=Effort.FINAL), Meter())
        if outcome.reply is Reply.SOLVED:
            binding.load(outcome)
        else:
            binding.clear()
    return outcome.reply


def check(model: Any, *, tolerance: float = TOLERANCE, engine: str = "auto") -> Certificate:
    """Test whether the current values are feasible for the leader and optimal for every follower.

    `tolerance` is the values' relative precision: raise it for a point printed with few digits.
    `engine` solves the followers afresh, in search of a better answer. The model is left unchanged.
    """
    require_between("tolerance", tolerance, 1e-12, 0.1)
    require_engine(engine)
    with one_thread(), one_scip_process(), remembering_interrupts():
        return certify(split(model, leader_objectives=ANY_NUMBER), tolerance, Meter(), engine)


def dual(constraint: Any) -> Any:
    """The shadow price of a follower's constraint: d(its optimal objective) / d(right-hand side).

    For a follower's variable, it is the price of the bound that the variable is on, or 0.
    An indexed constraint or variable gives a dict by index.
    """
    if getattr(constraint, "ctype", None) not in (pyo.Constraint, pyo.Var):
        raise ModelError(
            "dual takes a follower's constraint or variable, "
            f"not {getattr(constraint, 'name', constraint)!r}."
        )
    if constraint.is_indexed():
        return {index: dual(one) for index, one in constraint.items() if one.ctype is pyo.Var or one.active}
    home = follower_around(constraint)
    # A SubModel's variables may be declared outside it.
    for block in [home] if home is not None else constraint.model().component_data_objects(Follower):
        if constraint in block._duals:
            return block._duals[constraint]
    if home is None:
        raise ModelError(f"{constraint.name} is the leader's, and only a follower's constraints have duals.")
    raise ModelError(
        f"{constraint.name} has no dual. Call bl.solve or bl.respond first. Even then there is none if it is "
        "inactive, if its follower has integer variables, or if no multipliers exist at the answer."
    )
