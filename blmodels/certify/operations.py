"""The value, derivatives and curvature of one operation. The value is Pyomo's own, where it has one."""

import math
from collections.abc import Callable

import numpy as np

from blmodels.model.expressions import Expression, operation

_UNDEFINED = (ArithmeticError, TypeError, ValueError)
_SLOPES: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": lambda a: 1 / a,
    "log10": lambda a: 1 / (a * math.log(10)),
    "sqrt": lambda a: 0.5 / math.sqrt(a),
    "sin": math.cos,
    "cos": lambda a: -math.sin(a),
    "tan": lambda a: 1 / math.cos(a) ** 2,
    "sinh": math.cosh,
    "cosh": math.sinh,
    "tanh": lambda a: 1 - math.tanh(a) ** 2,
    "asin": lambda a: 1 / math.sqrt(1 - a * a),
    "acos": lambda a: -1 / math.sqrt(1 - a * a),
    "atan": lambda a: 1 / (1 + a * a),
    "asinh": lambda a: 1 / math.sqrt(a * a + 1),
    "acosh": lambda a: 1 / math.sqrt(a * a - 1),
    "atanh": lambda a: 1 / (1 - a * a),
    "abs": lambda a: float(np.sign(a)),
}
_FLAT = {"ceil", "floor", "inequality", "range", "equal", "unequal"}
KINKED = {"abs", "max", "min", "if", *_FLAT}


def value_of(node: Expression, parts: list[float]) -> float:
    """The logarithm of 0 is -inf, and 0 times that is 0, as in an entropy."""
    try:
        number = float(node._apply_operation(parts))
    except _UNDEFINED:
        return -math.inf if operation(node) in ("log", "log10") and parts[0] == 0 else math.nan
    is_limit = math.isnan(number) and operation(node) == "product" and 0 in parts and math.isinf(sum(parts))
    return 0.0 if is_limit else number


def slope_of(kind: str, node: Expression, parts: list[float], k: int) -> float:
    """The derivative with respect to argument k."""
    try:
        match kind:
            case "division":
                return 1 / parts[1] if k == 0 else -parts[0] / parts[1] ** 2
            case "power" if k == 0:
                return parts[1] * math.pow(parts[0], parts[1] - 1) if parts[1] else 0.0
            case "power":
                return math.pow(*parts) * math.log(parts[0]) if parts[0] else 0.0
            case "max" | "min":
                return float(k == parts.index(max(parts) if kind == "max" else min(parts)))
            case "if":
                return float(k == (1 if parts[0] else 2))
            case "other":
                step = 1e-6 * max(1.0, abs(parts[k]))
                up, down = (value_of(node, _moved(parts, k, s)) for s in (step, -step))
                return (up - down) / (2 * step)
        return 0.0 if kind in _FLAT else _SLOPES[kind](parts[0])
    except _UNDEFINED:
        return math.nan


def curvature_of(kind: str, node: Expression, parts: list[float], k: int, other: int) -> float:
    """The derivative of that slope with respect to another argument. It only steers, so differences do."""
    has_own_scale = kind in ("power", "division", "log", "log10", "sqrt") and parts[other] != 0
    step = 1e-5 * (abs(parts[other]) if has_own_scale else 1.0)
    if kind == "power" and k == other == 0 and parts[0] == 0:
        return 2.0 if parts[1] == 2 else 0.0
    up, down = (slope_of(kind, node, _moved(parts, other, s), k) for s in (step, -step))
    return (up - down) / (2 * step) if step else math.nan


def pole_of(kind: str, parts: list[float]) -> int | None:
    """The argument at whose 0 the operation has a pole."""
    if kind == "division":
        return 1
    return 0 if kind in ("log", "log10") or (kind == "power" and parts[1] < 0) else None


def _moved(parts: list[float], k: int, step: float) -> list[float]:
    return [*parts[:k], parts[k] + step, *parts[k + 1 :]]
