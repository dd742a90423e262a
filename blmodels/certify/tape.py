"""The user's expressions as a list of steps. No two expressions share one."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base import VarData

from blmodels.model.expressions import Expression, Term, operation
from blsolvers.problem import Budget


class Step(NamedTuple):
    place: int
    kind: str
    node: Expression
    arguments: list[int]
    weights: list[float]  # of a sum's arguments
    first_edge: int


class Tape:
    """Each output is a weighted sum. An edge leads from an argument to the step that takes it."""

    def __init__(
        self, outputs: Sequence[Sequence[Term]], variables: Sequence[VarData], budget: Budget
    ) -> None:
        self.constants: list[float] = []  # per place
        self.steps: list[Step] = []
        self._column = {id(variable): j for j, variable in enumerate(variables)}
        self._inputs: list[tuple[int, int]] = []
        self._edges: list[tuple[int, int, float]] = []
        self._depth: list[int] = []
        self._is_whole: list[bool] = []
        self.first_column: list[float] = []  # per place, the first that it depends on
        self.shape = (len(outputs), len(variables))
        self.roots = np.array([self._record(parts, budget) for parts in outputs], dtype=int)
        self.output = np.searchsorted(self.roots, np.arange(len(self.constants)))  # per place
        self.inputs, self.columns = np.array(self._inputs, dtype=int).reshape(-1, 2).T
        edges = np.array(self._edges, dtype=float).reshape(-1, 3).T
        self.sources, self.targets, self.weights = edges[0].astype(int), edges[1].astype(int), edges[2]
        self.is_whole = np.array(self._is_whole, dtype=bool)  # whatever the point, and so exact
        self.depth = max(self._depth, default=0)
        self.nonlinear = [step for step in self.steps if step.kind != "sum"]

    def _record(self, parts: Sequence[Term], budget: Budget) -> int:
        budget.seconds_left()
        place: dict[int, int] = {}
        stack: list[tuple[Expression, list[Term], Iterator[Term]]] = [(None, list(parts), iter(parts))]
        while True:
            for _, node in stack[-1][2]:
                if id(node) not in place:
                    if (kind := operation(node)) != "leaf":
                        arguments = summands(node) if kind == "sum" else [Term(1.0, one) for one in node.args]
                        stack.append((node, arguments, iter(arguments)))
                        break
                    place[id(node)] = self._leaf(node)
            else:
                node, arguments, _ = stack.pop()
                if not stack:
                    return self._step("sum", None, arguments, place)
                place[id(node)] = self._step(operation(node), node, arguments, place)

    def _leaf(self, node: Expression) -> int:
        if (column := self._column.get(id(node))) is not None:
            self._inputs.append((len(self.constants), column))
            return self._place(0.0, 0, node.is_integer(), column)
        number = node if type(node) in (int, float) else value(node, exception=False)
        is_whole = isinstance(number, int | float) and number % 1 == 0
        return self._place(math.nan if number is None else number, 0, is_whole, math.inf)

    def _step(self, kind: str, node: Expression, parts: Sequence[Term], place: dict[int, int]) -> int:
        here, arguments = len(self.constants), [place[id(part.node)] for part in parts]
        weights = [float(part.factor) for part in parts]
        self.steps.append(Step(here, kind, node, arguments, weights, len(self._edges)))
        self._edges += [(i, here, weight) for i, weight in zip(arguments, weights, strict=True)]
        is_whole = kind in ("sum", "product", "negation", "named") and all(
            self._is_whole[i] and weight % 1 == 0 for i, weight in zip(arguments, weights, strict=True)
        )
        depth = 1 + max(map(self._depth.__getitem__, arguments), default=0)
        return self._place(
            0.0, depth, is_whole, min(map(self.first_column.__getitem__, arguments), default=math.inf)
        )

    def _place(self, constant: float, depth: int, is_whole: bool, first_column: float) -> int:
        self.constants.append(constant)
        self._depth.append(depth)
        self._is_whole.append(is_whole)
        self.first_column.append(first_column)
        return len(self.constants) - 1


def summands(expression: Expression) -> list[Term]:
    """A sum's own terms, with their plain factors taken out. Brackets stay, so that it rounds as written."""
    is_sum = operation(expression) == "sum"
    parts = []
    for node in expression.args if is_sum else [expression]:
        has_factor = operation(node) == "product" and type(node.args[0]) in (int, float)
        parts.append(Term(*node.args) if has_factor else Term(1.0, node))
    return parts
