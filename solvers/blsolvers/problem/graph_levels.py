"""The two levels of a wide model, evaluated on graphs. CasADi's form is built only on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints, finite
from blsolvers.problem.domain import Domain
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_point import GraphPoint
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.program import Derivatives, Program
from blsolvers.problem.rows import Misses
from blsolvers.problem.tolerances import NOISE

MOST_SYMBOLIC = 2000  # entries of a graph: up to here, CasADi's derivatives are built quickly, and are faster


def _as_function(graph: Graph, given: int, objectives: int) -> ca.Function:
    x, y = ca.SX.sym("x", given), ca.SX.sym("y", graph.size - given)
    values = graph.symbolic(ca.vertcat(x, y))
    return ca.Function("level", [x, y], [ca.sum1(values[:objectives]), values[objectives:, 0]])


@dataclass(frozen=True, eq=False)
class GraphProgram(Program):
    """Its graph has x and then y. The objective is the sum of the functions that come before the rows."""

    source: Graph | Callable[[], Graph]
    degree: float  # in y: of its objective, or infinite unless its rows are linear

    @cached_property
    def graph(self) -> Graph:
        return self.source() if callable(self.source) else self.source

    @property
    def given(self) -> int:
        return self.graph.size - self.lower.size

    @property
    def objectives(self) -> int:
        return self.graph.outputs.shape[0] - self.row_lower.size

    @cached_property
    def function(self) -> ca.Function:
        return _as_function(self.graph, self.given, self.objectives)

    @cached_property
    def linear(self) -> bool:
        return self.degree <= 1

    @cached_property
    def quadratic(self) -> bool:
        return self.degree <= 2

    @cached_property
    def _row_degrees(self) -> Floats:
        return self.graph.degrees(np.arange(self.graph.size) >= self.given)[self.objectives :]

    @cached_property
    def constant_rows(self) -> Flags:
        return self._row_degrees == 0

    @cached_property
    def linear_rows(self) -> Flags:
        return self._row_degrees <= 1

    @cached_property
    def forms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The lifted forms' factors of x, and of y."""
        forms = self.graph.lifting.forms
        return forms[:, : self.given], forms[:, self.given :]

    def at(self, x: Floats, y: Floats) -> GraphPoint:
        return GraphPoint(self.graph, np.concatenate((x, y)))

    def weights(self, duals: Floats) -> Floats:
        """Those of the Lagrangian, given the rows' duals."""
        return np.concatenate((np.ones(self.objectives), -duals))

    @property
    def _is_symbolic(self) -> bool:
        return self.graph.entries <= MOST_SYMBOLIC and self.objectives == 1

    def derivatives(self, x: Floats, y: Floats, duals: Floats | None = None) -> Derivatives:
        if self._is_symbolic:
            return super().derivatives(x, y, duals)
        at, zeros, (by_x, by_y) = self.at(x, y), np.zeros(self.row_lower.size), self.forms
        weights = self.weights(zeros if duals is None else duals[: zeros.size])
        beside = sparse.eye_array(y.size, self.graph.size, k=x.size, format="csr")
        rows = sparse.vstack([at.jacobian(slice(self.objectives, None)), beside], format="csr")
        half = sparse.csr_array(by_y.T @ at.curvature(weights))
        matrices = (rows[:, x.size :], rows[:, : x.size], half @ by_y, half @ by_x)
        return Derivatives(
            at.values[: self.objectives].sum(keepdims=True),
            np.concatenate((at.values[self.objectives :], y)),
            at.gradient(self.weights(zeros))[x.size :],
            at.gradient(weights)[: x.size],
            *(one if self.is_large else one.toarray() for one in matrices),
        )

    def objective(self, x: Floats, y: Floats) -> float:
        if self._is_symbolic:
            return super().objective(x, y)
        return float(self.at(x, y).values[: self.objectives].sum())


@dataclass(frozen=True, eq=False)
class _GraphRows:
    """The functions after the first."""

    graph: Graph
    lower: Floats
    upper: Floats
    domain: Domain

    def misses(self, point: Floats) -> Misses:
        at = GraphPoint(self.graph, point)
        bodies, slopes = at.values[1:], abs(at.jacobian(slice(1, None)))
        bodies = np.where(np.isfinite(bodies), bodies, np.nan)
        reach, terms = slopes @ self.domain.sizes(point), np.abs(bodies) + slopes @ np.abs(point)
        return Misses(
            self.lower - bodies, self.upper - bodies, NOISE * (finite(reach) + 1e-2 * finite(terms))
        )

    def jacobian(self, point: Floats) -> sparse.csr_array:
        return GraphPoint(self.graph, point).jacobian(slice(1, None))


@dataclass(eq=False)
class GraphLeader(SmoothLeader):
    """Its graph has x and then z, and its objective and then its rows."""

    source: Graph
    size: int  # of x

    @cached_property
    def function(self) -> ca.Function:
        return _as_function(self.source, self.size, 1)

    def is_linear_in(self, places: Ints, which: int | None = None) -> bool:
        is_chosen = np.zeros(self.source.size, dtype=bool)
        is_chosen[self.size + places] = True
        return bool((self.source.degrees(is_chosen)[slice(None) if which is None else which] <= 1).all())

    @cached_property
    def has_linear_rows(self) -> bool:
        return bool((self.source.degrees()[1:] <= 1).all())

    @cached_property
    def has_kinks(self) -> bool:
        return self.source.has_kinks

    @cached_property
    def rows(self) -> _GraphRows:
        return _GraphRows(self.source, self.row_lower, self.row_upper, self.domain)

    @cached_property
    def sees_followers(self) -> Flags:
        return self.source.degrees(np.arange(self.source.size) >= self.size)[1:] > 0

    @cached_property
    def uses(self) -> Flags:
        """Per entry of z."""
        return self.source.reached(self.source.outputs)[self.source.variables][self.size :]

    def bodies_in_x(self, numbers: list[int]) -> tuple[ca.SX, ca.SX]:
        x = ca.SX.sym("x", self.size)
        return x, self.source.part(self.source.outputs[1 + np.array(numbers)], np.arange(self.size)).symbolic(
            x
        )

    def evaluate(self, x: Floats, z: Floats) -> tuple[float, Floats]:
        values = GraphPoint(self.source, np.concatenate((x, z))).values
        return float(values[0]), values[1:]

    def jacobian(self, x: Floats, z: Floats) -> sparse.csr_array:
        return GraphPoint(self.source, np.concatenate((x, z))).jacobian()

    def jacobians(self, x: Floats, z: Floats) -> list[Floats]:
        return np.split(self.jacobian(x, z).toarray(), [x.size], axis=1)
