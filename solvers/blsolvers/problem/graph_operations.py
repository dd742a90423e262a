"""The operations of a graph's nodes: their values and derivatives on arrays, and their CasADi forms."""

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Flags, Floats

# The value, the slopes in the left and the right argument, and the curvature in the left.
_Taylor = tuple[Floats, Floats | float, Floats | float, Floats | float]


class Operation(NamedTuple):
    numeric: Callable[[Floats, Floats], _Taylor]
    symbolic: Callable[[ca.SX, ca.SX], ca.SX]


def _function(name: str, derivatives: Callable[[Floats, Floats], tuple[Floats, Floats | float]]) -> Operation:
    """`derivatives` gives the first and the second, from the argument and the value."""
    value_of, symbolic = getattr(np, name), getattr(ca, name)

    def numeric(a: Floats, _: Floats) -> _Taylor:
        slope, curvature = derivatives(a, value := value_of(a))
        return value, slope, 0.0, curvature

    return Operation(numeric, lambda a, _: symbolic(a))


def _taken(is_left: Flags) -> tuple[Floats, Floats]:
    return is_left.astype(float), (~is_left).astype(float)


# A power's exponent is constant. Only a product has a mixed second derivative, which is 1.
OPERATIONS = {
    "product": Operation(lambda a, b: (a * b, b, a, 0.0), lambda a, b: a * b),
    "square": Operation(lambda a, _: (a * a, 2 * a, 0.0, 2.0), lambda a, _: a * a),
    "power": Operation(lambda a, b: (a**b, b * a ** (b - 1), 0.0, b * (b - 1) * a ** (b - 2)), ca.power),
    "max": Operation(lambda a, b: (np.maximum(a, b), *_taken(a >= b), 0.0), ca.fmax),
    "min": Operation(lambda a, b: (np.minimum(a, b), *_taken(a <= b), 0.0), ca.fmin),
    "abs": _function("fabs", lambda a, _: (np.sign(a), 0.0)),
    "exp": _function("exp", lambda _, f: (f, f)),
    "log": _function("log", lambda a, _: (1 / a, -(a**-2))),
    "log10": _function("log10", lambda a, _: (1 / (a * math.log(10)), -(a**-2) / math.log(10))),
    "sqrt": _function("sqrt", lambda a, f: (0.5 / f, -0.25 / (a * f))),
    "sin": _function("sin", lambda a, f: (np.cos(a), -f)),
    "cos": _function("cos", lambda a, f: (-np.sin(a), -f)),
    "sinh": _function("sinh", lambda a, f: (np.cosh(a), f)),
    "cosh": _function("cosh", lambda a, f: (np.sinh(a), f)),
    "tanh": _function("tanh", lambda _, f: (1 - f * f, -2 * f * (1 - f * f))),
    "atan": _function("atan", lambda a, _: (1 / (1 + a * a), -2 * a / (1 + a * a) ** 2)),
}
KINKS = ("max", "min", "abs")
