"""A graph at one point: its values, its derivatives, and the sizes that their rounding errors go by."""

from functools import cached_property

import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, finite
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_operations import OPERATIONS
from blsolvers.problem.tolerances import EQUALITY


def scaled_rows(factors: Floats, matrix: sparse.csr_array) -> sparse.csr_array:
    """A factor of 0 passes nothing on, not even a NaN. The pattern is shared."""
    each = np.repeat(factors, np.diff(matrix.indptr))
    entries = np.where(each == 0, 0.0, each * matrix.data)
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


class GraphPoint:
    def __init__(self, graph: Graph, point: Floats, least: Floats | float = 0.0) -> None:
        """`least` is what each variable counts for in the sizes of terms."""
        self._least = least
        self._graph, self.columns = graph, np.concatenate(([1.0], point, np.zeros(graph.stage.size)))
        self._left, self._right, self._curvature = np.empty((3, graph.stage.size))  # the nodes' derivatives
        for operation, nodes, columns, left, right in graph.stages:
            self.columns[columns], self._left[nodes], self._right[nodes], self._curvature[nodes] = OPERATIONS[
                operation
            ].numeric(left @ self.columns, right @ self.columns)
        self.values = graph.outputs @ self.columns

    def _adjoints(self, graph: Graph, weights: Floats, left: Floats, right: Floats) -> Floats:
        outputs, arguments = graph.transposes
        adjoints = outputs @ weights
        for stage, matrices in zip(reversed(graph.stages), reversed(arguments), strict=True):
            own = adjoints[stage.columns]
            for matrix, slopes in zip(matrices, (left, right), strict=True):
                if matrix.nnz:
                    adjoints += matrix @ np.where(own == 0, 0.0, own * slopes[stage.nodes])
        return adjoints

    def gradient(self, weights: Floats) -> Floats:
        """Of the weighted sum of the functions."""
        return self._adjoints(self._graph, weights, self._left, self._right)[self._graph.variables]

    @cached_property
    def _sizes(self) -> tuple[Floats, Floats, Floats]:
        """The columns and the nodes' two slopes, as they would be if no terms cancelled."""
        sizes, left, right = np.abs(self.columns), np.abs(self._left), np.abs(self._right)
        sizes[self._graph.variables] = np.maximum(sizes[self._graph.variables], self._least)
        for operation, nodes, columns, *matrices in self._graph.magnitudes.stages:
            one, other = (matrix @ sizes for matrix in matrices)
            sizes[columns] += finite(left[nodes] * one + right[nodes] * other)
            if operation == "product":
                left[nodes], right[nodes] = other, one
            else:
                left[nodes] += finite(np.abs(self._curvature[nodes]) * one)
        return sizes, left, right

    @property
    def terms(self) -> Floats:
        """Per function, the sizes of its terms, added up."""
        return self._graph.magnitudes.outputs @ self._sizes[0]

    def gradient_terms(self, weights: Floats) -> Floats:
        graph = self._graph.magnitudes
        return self._adjoints(graph, np.abs(weights), *self._sizes[1:])[graph.variables]

    @cached_property
    def _by_form(self) -> tuple[sparse.csr_array, ...]:
        """The Jacobians of the left arguments, the right ones and the nodes, in the lifted forms."""
        _, picks, inner = self._graph.lifting
        left, right = picks
        nodes = scaled_rows(self._left, left) + scaled_rows(self._right, right)
        for _ in range(self._graph.depth - 1):
            left, right = (
                own + more @ nodes if more.nnz else own for own, more in zip(picks, inner, strict=True)
            )
            nodes = scaled_rows(self._left, left) + scaled_rows(self._right, right)
        return left, right, nodes

    def jacobian(self, functions: slice = slice(None)) -> sparse.csr_array:
        direct, of_nodes = (part[functions] for part in self._graph.output_parts)
        return direct + of_nodes @ self._by_form[2] @ self._graph.lifting.forms if of_nodes.nnz else direct

    def curvature(self, weights: Floats) -> sparse.csr_array:
        """D, for which the Hessian of the weighted sum is `forms.T @ D @ forms`."""
        graph, (left, right, _) = self._graph, self._by_form
        own = self._adjoints(graph, weights, self._left, self._right)[graph.nodes]
        bent = scaled_rows(np.where(own == 0, 0.0, own * self._curvature / 2), left)
        half = left.T.tocsr() @ (bent + scaled_rows(own * graph.has("product"), right))
        return half + half.T

    def is_changed_by(self, move: Floats) -> Flags:
        """Per function. Only a polynomial's changes can cancel; of any other node, the argument must stay."""
        graph = self._graph
        change = np.concatenate(([0.0], move, np.zeros(graph.stage.size)))
        terms = np.abs(change)

        def felt(matrix: sparse.csr_array, magnitudes: sparse.csr_array) -> tuple[Floats, Floats]:
            own, size = matrix @ change, magnitudes @ terms
            is_cancelled = np.abs(own) <= EQUALITY * size
            return np.where(is_cancelled, 0.0, own), np.where(is_cancelled, 0.0, size)

        for stage, sizes in zip(graph.stages, graph.magnitudes.stages, strict=True):
            (one, one_size), (other, other_size) = (
                felt(stage.left, sizes.left),
                felt(stage.right, sizes.right),
            )
            if stage.operation == "product":
                a, b = self._right[stage.nodes], self._left[stage.nodes]
                change[stage.columns] = a * other + one * (b + other)
                terms[stage.columns] = np.abs(a) * other_size + one_size * (np.abs(b) + other_size)
            else:
                blind = 2 + np.cos(np.arange(stage.nodes.start, stage.nodes.stop) ** 2.0)
                change[stage.columns] = terms[stage.columns] = blind * (one_size + other_size)
        return felt(graph.outputs, graph.magnitudes.outputs)[0] != 0
