"""Values and gradients of the user's expressions, by Pyomo's own operations and reverse differentiation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from scipy import sparse

from blmodels.model.expressions import bottom_up, is_leaf, operation
from blsolvers.arrays import Floats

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
    "named": lambda _: 1.0,
    "negation": lambda _: -1.0,
}
_FLAT = {"ceil", "floor", "inequality", "range", "equal", "unequal"}
_KINKED = {"abs", "max", "min", "if", "other", *_FLAT}


class Evaluation:
    """Some expressions as functions of some variables, whose values in the model are never touched."""

    def __init__(self, expressions: Sequence[Any], variables: Sequence[Any]) -> None:
        column = {id(variable): j for j, variable in enumerate(variables)}
        self._tapes = [_Tape(expression, column) for expression in expressions]
        self._shape = (len(expressions), len(variables))

    def has_kinks(self, count: int) -> bool:
        """Whether a function that is not known to be smooth acts on the first `count` variables."""
        return any(tape.first_kinked < count for tape in self._tapes)

    def values(self, point: Floats) -> Floats:
        """NaN where an expression is undefined."""
        numbers = point.tolist()
        return np.array([tape.forward(numbers)[-1] for tape in self._tapes], dtype=float)

    def rounding(self, point: Floats) -> float:
        """A bound on the values' rounding error: each step's, times its effect on the result."""
        total = 0.0
        for tape in self._tapes:
            values = tape.forward(point.tolist())
            effects = np.abs(np.multiply(tape.backward(values), values))
            total += effects[np.isfinite(effects)].sum()
        return 1e-15 * total

    def jacobian(self, point: Floats) -> sparse.csr_array:
        numbers = point.tolist()
        rows: list[int] = []
        columns: list[int] = []
        slopes: list[float] = []
        for i, tape in enumerate(self._tapes):
            gradient = tape.gradient(numbers)
            rows += [i] * len(gradient)
            columns += gradient.keys()
            slopes += gradient.values()
        return sparse.csr_array((np.array(slopes), (rows, columns)), shape=self._shape)


class _Tape:
    def __init__(self, expression: Any, column: dict[int, int]) -> None:
        self._start: list[Any] = []
        self._inputs: list[tuple[int, int]] = []  # place on the tape, column
        self._steps: list[tuple[int, str, Any, list[int]]] = []
        self._first: list[float] = []  # per place, the first column that it depends on
        self.first_kinked = math.inf
        place: dict[int, int] = {}
        for node in bottom_up(expression, lambda node: id(node) in place):
            here = place[id(node)] = len(self._start)
            self._start.append(None)
            if id(node) in column:
                self._inputs.append((here, column[id(node)]))
                self._first.append(column[id(node)])
            elif is_leaf(node):
                number = value(node, exception=False)
                self._start[here] = math.nan if number is None else number
                self._first.append(math.inf)
            else:
                kind, arguments = operation(node), [place[id(part)] for part in node.args]
                self._steps.append((here, kind, node, arguments))
                self._first.append(min((self._first[i] for i in arguments), default=math.inf))
                if kind in _KINKED:
                    decisive = self._first[arguments[0]] if kind == "if" else self._first[here]
                    self.first_kinked = min(self.first_kinked, decisive)

    def forward(self, point: list[float]) -> list[Any]:
        values = self._start.copy()
        for place, column in self._inputs:
            values[place] = point[column]
        for place, kind, node, arguments in self._steps:
            values[place] = _apply(node, [values[i] for i in arguments], kind)
        return values

    def gradient(self, point: list[float]) -> dict[int, float]:
        weights = self.backward(self.forward(point))
        return {column: weights[place] for place, column in self._inputs}

    def backward(self, values: list[Any]) -> list[float]:
        weights = [0.0] * (len(values) - 1) + [1.0]
        for place, kind, node, arguments in reversed(self._steps):
            if weights[place] == 0 or kind in _FLAT:
                continue
            parts = [values[i] for i in arguments]
            for k, i in enumerate(arguments):
                if self._first[i] < math.inf:
                    weights[i] += weights[place] * _slope(kind, node, parts, k)
        return weights


def _apply(node: Any, parts: list[Any], kind: str = "other") -> float:
    try:
        return math.fsum(parts) if kind == "sum" else float(node._apply_operation(parts))
    except _UNDEFINED:
        return math.nan


def _slope(kind: str, node: Any, parts: list[Any], k: int) -> float:
    """The derivative with respect to argument k."""
    try:
        match kind:
            case "sum":
                return 1.0
            case "product":
                return parts[1 - k]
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
                up, down = (_apply(node, [*parts[:k], parts[k] + s, *parts[k + 1 :]]) for s in (step, -step))
                return (up - down) / (2 * step)
        return _SLOPES[kind](parts[0])
    except _UNDEFINED:
        return math.nan
