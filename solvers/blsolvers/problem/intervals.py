"""Interval arithmetic on CasADi functions. A range is NaN where the function may be undefined in the box."""

import math
from collections.abc import Callable, Iterable

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Floats
from blsolvers.problem.compiled import replay

Range = tuple[float, float]
_UNDEFINED = (math.nan, math.nan)


def enclose(function: ca.Function, *boxes: tuple[Floats, Floats]) -> list[tuple[Floats, Floats]]:
    """The least and the most that each output can be, without outward rounding. All are dense vectors."""
    inputs = [list(zip(lower.tolist(), upper.tolist(), strict=True)) for lower, upper in boxes]
    with np.errstate(all="ignore"):
        outputs = replay(function, inputs, lambda number: (float(number),) * 2, _operate)
    return [(ends[:, 0], ends[:, 1]) for ends in (np.reshape(one, (-1, 2)) for one in outputs)]


def _operate(operation: int, parts: list[Range]) -> Range:
    if operation not in _OPERATIONS or any(math.isnan(low) or math.isnan(high) for low, high in parts):
        return _UNDEFINED
    return _OPERATIONS[operation](*parts)


def _hull(numbers: Iterable[float]) -> Range:
    every = [float(number) for number in numbers]
    return _UNDEFINED if any(map(math.isnan, every)) else (min(every), max(every))


def _product(one: Range, other: Range) -> Range:
    if math.isnan(other[0]):
        return _UNDEFINED
    return _hull(left * right if left and right else 0.0 for left in one for right in other)


def _absolute(base: Range) -> Range:
    return max(base[0], -base[1], 0.0), max(-base[0], base[1])


def _power(base: Range, exponent: Range) -> Range:
    (low, high), power = base, exponent[0]
    if exponent[1] != power:
        return _hull(np.exp(_product(exponent, _logarithm(base))))
    if (power < 0 and low <= 0 <= high) or (power % 1 and low < 0):
        return _UNDEFINED
    return _hull(np.power([low, high, *[0.0] * (low < 0 < high)], power))


def _logarithm(argument: Range) -> Range:
    return _hull(np.log(argument)) if argument[0] > 0 else _UNDEFINED


def _sine(angle: Range) -> Range:
    low, high = angle
    if not high - low < 2 * math.pi:
        return -1.0, 1.0
    turns = range(math.ceil(low / math.pi - 0.5), math.floor(high / math.pi - 0.5) + 1)
    return _hull([math.sin(low), math.sin(high), *(-1.0 if turn % 2 else 1.0 for turn in turns)])


def _cosine(angle: Range) -> Range:
    return _sine((angle[0] + math.pi / 2, angle[1] + math.pi / 2))


def _inverse(base: Range) -> Range:
    return _power(base, (-1.0, -1.0))


def _monotone(function: Callable[[Range], Floats]) -> Callable[[Range], Range]:
    return lambda argument: _hull(function(argument))


_MONOTONE = ("sqrt", "exp", "sinh", "tanh", "sign", "asin", "acos", "atan", "asinh", "acosh", "atanh")
_OPERATIONS: dict[int, Callable[..., Range]] = {
    **{
        getattr(ca, f"OP_{name.upper()}"): _monotone(getattr(np, name.replace("a", "arc", name[0] == "a")))
        for name in _MONOTONE
    },
    ca.OP_ASSIGN: lambda u: u,
    ca.OP_ADD: lambda u, v: (u[0] + v[0], u[1] + v[1]),
    ca.OP_SUB: lambda u, v: (u[0] - v[1], u[1] - v[0]),
    ca.OP_NEG: lambda u: (-u[1], -u[0]),
    ca.OP_TWICE: lambda u: (2 * u[0], 2 * u[1]),
    ca.OP_MUL: _product,
    ca.OP_SQ: lambda u: _power(u, (2.0, 2.0)),
    ca.OP_DIV: lambda u, v: _product(u, _inverse(v)),
    ca.OP_INV: _inverse,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_FABS: _absolute,
    ca.OP_FMAX: lambda u, v: (max(u[0], v[0]), max(u[1], v[1])),
    ca.OP_FMIN: lambda u, v: (min(u[0], v[0]), min(u[1], v[1])),
    ca.OP_LOG: _logarithm,
    ca.OP_SIN: _sine,
    ca.OP_COS: _cosine,
    ca.OP_TAN: lambda u: _product(_sine(u), _inverse(_cosine(u))),
    ca.OP_COSH: lambda u: _hull(np.cosh(_absolute(u))),
}
