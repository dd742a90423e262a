"""Duals whose sign is unclear, because Pyomo has not kept which side of the constraint was on the right."""

import inspect
import warnings
from collections.abc import Callable, Sequence

from pyomo.core.base import ConstraintData, VarData

from blmodels.display.text import listed
from blmodels.model.expressions import each_variable, operation
from blmodels.model.rows import expression_of


def has_unclear_sign(constraint: ConstraintData, is_own: Callable[[VarData], bool]) -> bool:
    """Only with the follower's variables on both sides: a side without them is the right-hand one.

    `a >= b` is stored as `b <= a`. Python hands `a == b` to b if b's class derives from a's, which stores
    `b == a`. So an equation may have been turned round only if its first side has such a class.
    """
    relation = expression_of(constraint)
    first, second = relation.args[:2]
    is_derived = type(first) is not type(second) and isinstance(first, type(second))
    if operation(relation) == "equal" and not is_derived:
        return False
    return all(any(map(is_own, each_variable(side))) for side in (second, first))


def about_unclear_signs(constraints: Sequence[ConstraintData]) -> str:
    names = listed((one.name for one in constraints), 3)
    return (
        f"The dual of {names} may have the opposite sign to the one that you mean. The follower's variables "
        "are on both sides, and Pyomo has not kept which was on the right. "
        "Move them to one side: write `left - right == 0` for `left == right`, and likewise for >= and <=."
    )


def warn_of_unclear_signs(constraints: Sequence[ConstraintData]) -> None:
    if constraints:
        # It points at the user's own line, so that Python shows it once for each call of theirs.
        frame, depth = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__name__", "").startswith("blmodels."):
            frame, depth = frame.f_back, depth + 1
        warnings.warn(about_unclear_signs(constraints), stacklevel=depth)
