"""Pyomo expressions as a `Graph`, in one walk and with no call to CasADi."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
from pyomo.core import value
from pyomo.core.base import VarData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.numeric_expr import MonomialTermExpression
from scipy import sparse

from blmodels.model.expressions import Expression, is_variable, operation
from blmodels.translate.expansion import NODES_BETWEEN_LOOKS, total
from blsolvers.problem import Budget, Ints
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_operations import KINKS, OPERATIONS

Form = dict[int, float]  # factors by column: 0 is the number 1, and nodes count down from -1
_NUMBERS = (float, int, np.float64)
_NAMES = list(OPERATIONS)
_CODES = {name: code for code, name in enumerate(_NAMES)}
_TESTS = ("if", "inequality", "range", "equal", "unequal")
_DEEPEST = 30  # each depth costs some calls in every evaluation


class NoGraph(Exception):
    """Its argument is a sentence that says why."""


class _Unsuitable(Exception):
    pass


class GraphBuilder:
    """Parameters and fixed variables become their current values."""

    def __init__(self, budget: Budget) -> None:
        self.size, self.kinks, self._budget = 0, 0, budget
        self._columns: dict[int, int] = {}
        self._defined: dict[int, Form] = {}
        self._known: dict[int, Form] = {}
        self._alive: list[Expression] = []  # or their ids could be reused
        self._codes: list[int] = []
        self._lefts: list[Form] = []
        self._rights: list[Form] = []

    def declare(self, variables: Sequence[VarData], unnamed: int = 0) -> None:
        """Gives them the next columns, and leaves some more free."""
        self._columns.update(
            zip(map(id, variables), range(self.size + 1, self.size + 1 + len(variables)), strict=True)
        )
        self.size += len(variables) + unnamed

    def define(self, variable: VarData, meaning: Form) -> None:
        self._columns.pop(id(variable), None)
        self._defined[id(variable)] = meaning

    def forget(self) -> None:
        """The expressions so far, which are then no longer shared."""
        self._known.clear()
        self._alive.clear()

    def form(self, expression: Expression, owner: ComponentData) -> Form:
        """It must not be changed."""
        self._alive.append(expression)
        try:
            return self._form(expression)
        except _Unsuitable as error:
            raise NoGraph(f"{owner.name} uses {error}, which only CasADi evaluates.") from None
        except RecursionError:
            raise NoGraph(f"{owner.name} is nested too deeply.") from None
        except (ArithmeticError, TypeError, ValueError):
            raise NoGraph(f"{owner.name} has a part that is no number.") from None

    def _form(self, node: Expression) -> Form:
        if (column := self._columns.get(key := id(node))) is not None:
            return {column: 1.0}
        if type(node) in _NUMBERS:
            return _constant(node)
        if (form := self._known.get(key)) is None:
            form = self._known[key] = self._new_form(node)
        return form

    def _new_form(self, node: Expression) -> Form:
        kind = operation(node)
        if kind == "sum":
            return self._sum(node.args)
        if kind == "leaf":
            if id(node) in self._defined:
                return self._defined[id(node)]
            if is_variable(node):
                raise _Unsuitable(node.name)
            return _constant(value(node, exception=False))
        if kind == "if" and not (test := self._form(node.args[0])).keys() - {0}:
            return self._form(node.args[1 if test else 2])
        parts = [self._form(part) for part in node.args]
        if kind == "product":
            return self._product(*parts)
        if kind in ("named", "negation"):
            return parts[0] if kind == "named" else _times(parts[0], -1.0)
        numbers = list(map(_number, parts))
        if None not in numbers and kind != "other":
            return _constant(node._apply_operation(numbers))
        if kind == "division":
            if numbers[1] is None:
                return self._product(parts[0], self._node("power", parts[1], {0: -1.0}))
            return {j: factor / numbers[1] for j, factor in parts[0].items()}
        self.kinks += kind in (*KINKS, "sqrt") or (kind == "power" and numbers[1] == 0.5)  # a root, of a norm
        if kind == "power":
            return self._power(parts[0], parts[1], node)
        if kind not in _CODES:
            raise _Unsuitable("Expr_if" if kind in _TESTS else node.getname())
        if kind not in ("max", "min"):
            return self._node(kind, parts[0], {})
        while len(parts) > 1:  # in pairs, which keeps it shallow
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [self._node(kind, *pair) for pair in pairs] + parts[len(parts) // 2 * 2 :]
        return parts[0]

    def _sum(self, arguments: Sequence[Expression]) -> Form:
        entries, columns = list[tuple[int, float]](), self._columns
        for part in arguments:
            if (column := columns.get(id(part))) is not None:
                entries.append((column, 1.0))
            elif type(part) in _NUMBERS:
                entries.append((0, part))
            elif (
                type(part) is MonomialTermExpression
                and type((pair := part.args)[0]) in _NUMBERS
                and (column := columns.get(id(pair[1]))) is not None
            ):
                entries.append((column, pair[0]))
            else:
                entries += self._form(part).items()
        if len(form := dict(entries)) < len(entries):
            factors: dict[int, list[float]] = {}
            for j, factor in entries:
                factors.setdefault(j, []).append(factor)
            form = {j: total(each) for j, each in factors.items()}
        return form if all(form.values()) else {j: factor for j, factor in form.items() if factor}

    def _product(self, left: Form, right: Form) -> Form:
        if (number := _number(left)) is not None:
            return _times(right, number)
        if (number := _number(right)) is not None:
            return _times(left, number)
        if len(left) == len(right) == 1 and left.keys() == right.keys():
            ((j, one),), (other,) = left.items(), right.values()
            return _times(self._node("square", {j: 1.0}, {}), one * other)
        return self._node("square", left, {}) if left == right else self._node("product", left, right)

    def _power(self, base: Form, exponent: Form, node: Expression) -> Form:
        if (power := _number(exponent)) is None:
            if (number := _number(base)) is None or number <= 0:
                raise _Unsuitable(f"the power {node}")
            return self._node("exp", _times(exponent, math.log(number)), {})
        if power in (0, 1):
            return base if power else {0: 1.0}
        return self._node("square", base, {}) if power == 2 else self._node("power", base, exponent)

    def _node(self, name: str, left: Form, right: Form) -> Form:
        self._codes.append(_CODES[name])
        self._lefts.append(left)
        self._rights.append(right)
        if (count := len(self._codes)) % NODES_BETWEEN_LOOKS == 0:
            self._budget.seconds_left()
        return {-count: 1.0}

    def graph(self, outputs: Sequence[Form], whose: str) -> Graph:
        """Its nodes come in one order in every process, whatever the order of a sum's terms."""
        first, codes = 1 + self.size, np.array(self._codes, dtype=int)
        left, right, functions = (self._matrix(forms) for forms in (self._lefts, self._rights, outputs))
        if not all(np.isfinite(one.data).all() for one in (left, right, functions)):
            raise NoGraph(f"{whose} has a number that is not finite.")
        depths, digests = np.zeros(first + codes.size, dtype=int), _mixed(np.arange(first + codes.size))
        while not (is_placed := (depths > 0) | (np.arange(depths.size) < first)).all():
            if depths.max() >= _DEEPEST:
                raise NoGraph(f"{whose} has functions nested more than {_DEEPEST} deep.")
            waits = sum(
                np.bincount(entry_rows(one), ~is_placed[one.indices], codes.size) for one in (left, right)
            )
            ready = np.flatnonzero(~is_placed[first:] & (waits == 0))
            of_left, of_right = (_digests(one[ready], digests) for one in (left, right))
            digests[first + ready], depths[first + ready] = (
                _mixed(_mixed(of_left) + of_right + _mixed(codes[ready])),
                depths.max() + 1,
            )
            self._budget.seconds_left()
        stages, stage = np.unique(depths[first:] * len(_NAMES) + codes, return_inverse=True)
        order = np.lexsort((digests[first:], stage))
        place = np.r_[:first, first + np.argsort(order)].astype(np.int32)
        matrices = [left[order], right[order], functions]
        for i, one in enumerate(matrices):
            matrices[i] = sparse.csr_array(
                (one.data, place[one.indices], one.indptr), one.shape
            ).sorted_indices()
        names = tuple(_NAMES[code] for code in stages % len(_NAMES))
        return Graph(self.size, names, stage[order], int(depths.max()), *matrices)

    def _matrix(self, forms: Sequence[Form]) -> sparse.csr_array:
        self._budget.seconds_left()
        columns = np.fromiter(chain.from_iterable(forms), np.int32)
        factors = np.fromiter(chain.from_iterable(map(dict.values, forms)), float)
        starts = np.r_[0, np.cumsum(np.fromiter(map(len, forms), int))].astype(np.int32)
        columns = np.where(columns < 0, self.size - columns, columns)
        return sparse.csr_array((factors, columns, starts), (len(forms), 1 + self.size + len(self._codes)))


def _constant(number: float) -> Form:
    if not math.isfinite(number := float(number)):
        raise ValueError
    return {0: number} if number else {}


def _number(form: Form) -> float | None:
    return (form.get(0) if len(form) == 1 else None) if form else 0.0


def _times(form: Form, number: float) -> Form:
    return {j: number * factor for j, factor in form.items()} if number else {}


def _mixed(numbers: Ints) -> Ints:
    """A hash of each."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return mixed ^ (mixed >> np.uint64(29))


def _digests(matrix: sparse.csr_array, of_columns: Ints) -> Ints:
    """Per row. Whole numbers add up alike in any order."""
    running = np.cumsum(_mixed(of_columns[matrix.indices] ^ matrix.data.view(np.uint64)))
    return np.diff(np.concatenate((np.zeros(1, np.uint64), running))[matrix.indptr])
