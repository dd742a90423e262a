"""Which models have a single-level form that can be proved, and why the others have none."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import casadi as ca
from pyomo.common.collections import ComponentSet
from pyomo.core import value
from pyomo.core.base.component import ComponentData

from blmodels.errors import ModelError
from blmodels.model.analysis import Degrees, value_range
from blmodels.model.expressions import Expression, bottom_up, is_leaf, is_variable, operation, variables_in
from blmodels.model.levels import Level
from blmodels.model.smooth_form import smooth_form
from blmodels.translate.bounded import why_not_bounded
from blmodels.translate.kind import Bilevel
from blmodels.translate.translation import Translation
from blsolvers.backends.scip_algebra import is_expressible
from blsolvers.problem import Program

_FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs", "max", "min")
_ARITHMETIC = ("sum", "product", "negation", "division", "power", "named")
_IF_LINEAR = "A linear one can be converted to .mps, and proved by method 'exact'."


class _Unfit(Exception):
    """Its arguments are the reason and the repair."""


@contextmanager
def refusing(opening: str) -> Iterator[None]:
    try:
        yield
    except _Unfit as unfit:
        reason, repair = unfit.args
        search = "Method 'auto' searches such a model, without a proof."
        raise ModelError(f"{opening}: {reason}. {f'{repair} {search}'.strip()}") from None


def offers_bounds(levels: Bilevel) -> bool:
    return any(follower.measures() for follower in levels.followers)


def require_bounded_objective(levels: Bilevel, solver: str | None) -> None:
    opening = next(level.why_no_kkt_conditions() for level in levels.followers if level.measures())
    if solver is not None:
        _refuse(
            f"{opening} for solver {solver!r}", "Leave the solver out, for the built-in branch-and-bound."
        )
    if reason := why_not_bounded(levels):
        _refuse(f"{opening}, so only whole choices, such as roads to build, can be proved; but {reason}")


def require_box(translation: Translation) -> None:
    problem = translation.problem
    for variable, width in zip(
        translation.levels.leader.variables, problem.upper - problem.lower, strict=True
    ):
        if math.isinf(width):
            _refuse(f"{variable.name} lacks a bound", "Give it both.")
    if problem.lower.size and problem.bounded is None:
        _refuse("its engine hides the leader's objective", "Use engine 'auto'.")


def has_integer_followers(levels: Bilevel) -> bool:
    return any(follower.first_integer is not None for follower in levels.followers)


def require_linear_in_own_variables(levels: Bilevel, solver: str | None) -> None:
    """What can be told of a model with integer followers before it is translated."""
    for follower in levels.followers:
        reason = follower.why_no_kkt_conditions()
        if reason and follower.first_integer is None:
            _refuse(reason)
        if reason and solver is not None:
            _refuse(f"{reason} for solver {solver!r}", "Leave the solver out, for branch-and-cut in SCIP.")
        if any(1 < follower.degree(body) < math.inf for _, body in _parts(follower)):
            _refuse_as_nonlinear(levels)


def require_mixed_integer_linear(translation: Translation) -> None:
    if not translation.problem.is_mixed_integer_linear:
        _refuse_as_nonlinear(translation.levels)


def _parts(level: Level) -> list[tuple[ComponentData, Expression]]:
    return [(level.objective, level.objective.expr), *((row.owner, row.body) for row in level.rows)]


def _refuse_as_nonlinear(levels: Bilevel) -> NoReturn:
    whole = next(one for level in levels.followers if (one := level.first_integer) is not None)
    opening = f"{whole.name} is an integer variable of a follower, so all of the model must be linear, but"
    for price in levels.prices:
        _refuse(f"{opening} {price.name} is a dual")
    degree = Degrees([variable for level in levels.all for variable in level.variables])
    # A follower's kink may have been made linear, so any other fault is named first.
    degrees = [(degree(body), owner) for level in levels.all for owner, body in _parts(level)]
    for _, owner in sorted((one for one in degrees if one[0] > 1), key=lambda one: one[0]):
        _refuse(
            f"{opening} {owner.name} is not linear in both levels' variables together",
            "A product with a binary variable can be written as a new variable and linear rows.",
        )
    _refuse(f"{opening} its engine hides its coefficients", "Use engine 'auto'.")


def require_provable_statement(levels: Bilevel, with_leader: bool) -> None:
    """What can be told before the model is translated."""
    for follower in levels.followers:
        if reason := follower.why_no_kkt_conditions():
            _refuse(reason, "" if follower.first_integer is None else _IF_LINEAR)
    for level in levels.all if with_leader else levels.followers:
        own = ComponentSet([] if level is levels.leader else level.variables)
        _require_known_functions(level.objective, level.objective.expr, own)
        for row in level.rows:
            _require_known_functions(row.owner, row.body, ComponentSet())


def require_provable_followers(translation: Translation) -> None:
    if translation.problem.coefficients is None:
        for level, follower in zip(translation.levels.followers, translation.problem.followers, strict=True):
            _require_provable_follower(level, follower.program)


def _require_provable_follower(level: Level, program: Program | None) -> None:
    """Its optimality conditions must hold at its best answers, and nowhere else."""
    name = level.name
    assert program is not None  # all its functions are known
    x, y, f, g = program.symbols
    jacobian = ca.jacobian(g, y)
    for i in range(g.numel() if ca.depends_on(jacobian, y) else 0):
        if ca.depends_on(jacobian[i, :], y):
            if i < len(level.rows):
                _refuse(f"{level.rows[i].owner.name} is not linear in the variables of follower {name}")
            owner = smooth_form(level).rows[i].owner
            _refuse(f"{owner.name} takes abs, max or min of what is not linear in its variables")
    if not program.convex:  # its rows are linear, so the objective is the reason
        _refuse(
            f"{level.objective.name} is not known to be "
            f"{'convex' if level.sign > 0 else 'concave'} in the variables of follower {name}",
            "If it is, bound the variables so that its signs are plain, or write it as a sum of such terms.",
        )
    if not is_expressible([x, y], ca.gradient(f, y)):
        _refuse(
            f"{level.objective.name} has a kink that was not made smooth",
            "Use engine 'auto', or replace that abs, max or min with a variable and linear constraints.",
        )


def _require_known_functions(owner: ComponentData, expression: Expression, own: ComponentSet) -> None:
    """`own` holds the variables that the expression will be differentiated by."""
    seen: dict[int, tuple[Expression, bool]] = {}  # each node, and whether it varies
    for node in bottom_up(expression, seen):
        varies = is_variable(node) if is_leaf(node) else any(seen[id(part)][1] for part in node.args)
        seen[id(node)] = (node, varies)
        if not varies or is_leaf(node):
            continue
        kind = operation(node)
        if kind in ("sqrt", "power"):
            _require_regular_power(owner, node.args[0], 0.5 if kind == "sqrt" else node.args[1], own)
        elif kind not in _FUNCTIONS + _ARITHMETIC and (kind != "if" or seen[id(node.args[0])][1]):
            is_test = kind in ("if", "inequality", "range", "equal", "unequal")
            _refuse(
                f"{owner.name} uses {'Expr_if' if is_test else node.getname()}, which SCIP cannot express",
                f"Write it with integer leader variables, arithmetic and {', '.join(_FUNCTIONS)}.",
            )


def _require_regular_power(
    owner: ComponentData, base: Expression, exponent: Expression, own: ComponentSet
) -> None:
    if variables_in(exponent):
        if not value_range(base)[0] > 0:
            _refuse(f"{owner.name} raises {base} to a variable power", f"Use bounds to keep {base} above 0.")
        return
    power = value(exponent, exception=False) or 0
    is_own_fraction = power > 0 and power % 1 and any(variable in own for variable in variables_in(base))
    # A best answer on the edge of the power's domain need not meet the optimality conditions.
    if is_own_fraction and not value_range(base)[0] >= (math.ulp(0.0) if power < 1 else 0.0):
        _refuse(
            f"{owner.name} is not smooth where {base} reaches 0",
            f"Use bounds on the variables to keep it {'above 0' if power < 1 else 'at 0 or above'}.",
        )


def _refuse(reason: str, repair: str = "") -> NoReturn:
    raise _Unfit(reason, repair)
