"""The user's expressions as a list of steps. No two expressions share one."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base import VarData

from blmodels.model.expressions import Expression, bottom_up, operation
from blsolvers.problem import Budget, Flags, Ints

Summand = tuple[float, Expression]  # a factor, and what it multiplies
_PLACES_BETWEEN_LOOKS = 1024  # at the clock
_SIGNS = {"named": [1.0], "negation": [-1.0]}  # they are recorded as sums


class Step(NamedTuple):
    place: int
    kind: str
    node: Expression
    arguments: list[int]
    weights: list[float]  # of a sum's arguments
    first_edge: int


class Binary(NamedTuple):
    """Steps with two arguments."""

    places: Ints
    left: Ints
    right: Ints
    edges: Ints  # from the left one; the right one's is the next


class Layer(NamedTuple):
    """The steps of one depth. The commonest kinds are worked out on whole arrays."""

    sums: Ints  # their places
    edges: Ints  # into those, in order
    starts: Ints  # of each sum's edges among them
    products: Binary
    squares: Binary
    others: list[Step]


class Tape:
    """Each output is a weighted sum. An edge leads from an argument to the step that takes it."""

    def __init__(
        self, outputs: Sequence[Sequence[Summand]], variables: Sequence[VarData], budget: Budget
    ) -> None:
        self.shape, recorder = (len(outputs), len(variables)), _Recorder(variables, budget)
        self.roots = np.array([recorder.output(parts) for parts in outputs], dtype=int)
        self.constants, self._nodes, count = recorder.constants, recorder.nodes, len(recorder.constants)
        self.output = np.searchsorted(self.roots, np.arange(count))  # per place
        self.inputs, self.columns = (np.array(one, dtype=int) for one in (recorder.inputs, recorder.columns))
        self._kinds, self._counts = (
            np.array(recorder.kinds, dtype=object),
            np.array(recorder.counts, dtype=int),
        )
        self.sources, self.weights = (
            np.array(recorder.sources, dtype=int),
            np.array(recorder.weights, dtype=float),
        )
        self.targets, self._first_edge = (
            np.repeat(np.arange(count), self._counts),
            np.cumsum(self._counts) - self._counts,
        )
        # An external function may take a string.
        self.texts = {i: one for i, one in enumerate(self.constants) if type(one) is not float}
        self.numbers = np.array(
            [math.nan if i in self.texts else one for i, one in enumerate(self.constants)]
            if self.texts
            else self.constants,
            dtype=float,
        )
        self.first_column = np.full(count, math.inf)  # per place, the first that it depends on
        self.first_column[self.inputs] = self.columns
        self.is_whole = self.numbers % 1 == 0  # whatever the point, and so exact
        self.is_whole[self.inputs] = np.array([one.is_integer() for one in variables], dtype=bool)[
            self.columns
        ]
        depths = np.array(recorder.depths, dtype=int)
        self.depth, order = int(depths.max(initial=0)), np.argsort(depths, kind="stable")
        ends = np.searchsorted(depths[order], np.arange(1, self.depth + 1))
        self.layers = [self._layer(places) for places in np.split(order, ends)[1:]]
        self.others = [step for layer in self.layers for step in layer.others]

    @cached_property
    def steps(self) -> list[Step]:
        return self._steps(np.flatnonzero(self._kinds != "leaf"))

    def _steps(self, places: Ints) -> list[Step]:
        each = zip(
            places.tolist(), self._first_edge[places].tolist(), self._counts[places].tolist(), strict=True
        )
        return [
            Step(
                i,
                self._kinds[i],
                self._nodes[i],
                self.sources[k : k + n].tolist(),
                self.weights[k : k + n].tolist(),
                k,
            )
            for i, k, n in each
        ]

    def _edges_into(self, places: Ints) -> tuple[Ints, Ints]:
        counts = self._counts[places]
        starts = np.cumsum(counts) - counts
        return np.arange(counts.sum()) + np.repeat(self._first_edge[places] - starts, counts), starts

    def _layer(self, places: Ints) -> Layer:
        """It also passes `first_column` and `is_whole` up to these places."""
        kinds, edges = self._kinds[places], self._edges_into(places)[0]
        sources, targets, is_sum, is_product = (
            self.sources[edges],
            self.targets[edges],
            kinds == "sum",
            kinds == "product",
        )
        np.minimum.at(self.first_column, targets, self.first_column[sources])
        self.is_whole[places] = is_sum | is_product
        self.is_whole[targets[~self.is_whole[sources] | (self.weights[edges] % 1 != 0)]] = False
        is_square = kinds == "power"
        is_square[is_square] = self.numbers[self.sources[self._first_edge[places[is_square]] + 1]] == 2

        def binary(chosen: Flags) -> Binary:
            first = self._first_edge[places[chosen]]
            return Binary(places[chosen], self.sources[first], self.sources[first + 1], first)

        others = self._steps(places[~(is_sum | is_product | is_square)])
        return Layer(
            places[is_sum], *self._edges_into(places[is_sum]), binary(is_product), binary(is_square), others
        )


class _Recorder:
    """Its lists are per place, per input or per edge."""

    def __init__(self, variables: Sequence[VarData], budget: Budget) -> None:
        self._budget = budget
        self._column = {id(variable): j for j, variable in enumerate(variables)}
        self._places: dict[int, int] = {}  # within the output at hand
        self.constants, self.nodes, self.kinds = list[Any](), list[Expression](), list[str]()
        self.counts, self.depths, self.inputs, self.columns = (
            list[int](),
            list[int](),
            list[int](),
            list[int](),
        )
        self.sources, self.weights = list[int](), list[float]()

    def output(self, parts: Sequence[Summand]) -> int:
        self._places = {}
        try:
            arguments = [self._place(node) for _, node in parts]
        except RecursionError:  # from the leaves up, no call goes deep
            for _, node in parts:
                for inner in bottom_up(node, self._places, _arguments):
                    self._place(inner)
            arguments = [self._place(node) for _, node in parts]
        return self._step("sum", None, arguments, [factor for factor, _ in parts])

    def _place(self, node: Expression) -> int:
        if (place := self._places.get(key := id(node))) is not None:
            return place
        if (column := self._column.get(key)) is not None:
            place = self._step("leaf", None, (), ())
            self.inputs.append(place)
            self.columns.append(column)
        elif (kind := operation(node)) == "leaf":
            number = node if type(node) in (int, float) else value(node, exception=False)
            number = math.nan if number is None else number
            place = self._step(
                kind,
                None,
                (),
                (),
                float(number) if type(number) is float or isinstance(number, Real) else number,
            )
        elif kind == "sum":
            parts = summands(node)
            place = self._step(
                kind, None, [self._place(one) for _, one in parts], [factor for factor, _ in parts]
            )
        else:
            arguments = [self._place(one) for one in node.args]
            place = self._step(
                "sum" if kind in _SIGNS else kind, node, arguments, _SIGNS.get(kind) or [1.0] * len(arguments)
            )
        self._places[key] = place
        return place

    def _step(
        self,
        kind: str,
        node: Expression,
        arguments: Sequence[int],
        weights: Sequence[float],
        constant: Any = 0.0,
    ) -> int:
        if not len(self.depths) % _PLACES_BETWEEN_LOOKS:
            self._budget.seconds_left()
        depth = 0
        if kind != "leaf":
            depth = 1 + max(map(self.depths.__getitem__, arguments), default=0)
            self.sources += arguments
            self.weights += weights
        self.constants.append(constant)
        self.nodes.append(node)
        self.kinds.append(kind)
        self.counts.append(len(arguments))
        self.depths.append(depth)
        return len(self.depths) - 1


def _arguments(node: Expression) -> Sequence[Expression]:
    return [one for _, one in summands(node)] if operation(node) == "sum" else node.args


def summands(expression: Expression) -> list[Summand]:
    """A sum's own terms, with their plain factors taken out. Brackets stay, so that it rounds as written."""
    return [
        node.args if operation(node) == "product" and type(node.args[0]) in (int, float) else (1.0, node)
        for node in (expression.args if operation(expression) == "sum" else [expression])
    ]
