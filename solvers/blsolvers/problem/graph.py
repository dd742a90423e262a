"""Many functions of one vector, as a few sparse matrices and operations on whole arrays.

Each nonlinear operation is a node, whose arguments are affine in the variables and in earlier nodes. Nodes of
one depth and operation form a stage, so a thousand followers of one shape cost no more calls than one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints, maxima
from blsolvers.problem.compiled import CachesStayBehind, as_casadi, entry_rows
from blsolvers.problem.graph_operations import KINKS, OPERATIONS
from blsolvers.problem.quadratic import ONE, Monomials, Quadratics, row_products

_MOST_PRODUCTS = 5_000_000


class Stage(NamedTuple):
    operation: str
    nodes: slice
    columns: slice
    left: sparse.csr_array
    right: sparse.csr_array


class Lifting(NamedTuple):
    """The arguments' linear forms `s = forms @ v`. Derivatives are taken in s, where they are very sparse."""

    forms: sparse.csr_array
    picks: tuple[sparse.csr_array, sparse.csr_array]  # each left and each right argument's form
    inner: tuple[sparse.csr_array, sparse.csr_array]  # and the nodes in it


@dataclass(frozen=True, eq=False)
class Graph(CachesStayBehind):
    """The matrices' columns are the number 1, the variables and the nodes."""

    size: int  # of the vector
    operations: tuple[str, ...]  # by stage
    stage: Ints  # by node, ascending
    depth: int
    left: sparse.csr_array  # a row for each node
    right: sparse.csr_array
    outputs: sparse.csr_array  # a row for each function

    @property
    def variables(self) -> slice:
        return slice(1, 1 + self.size)

    @property
    def nodes(self) -> slice:
        return slice(1 + self.size, None)

    @property
    def entries(self) -> int:
        return self.left.nnz + self.right.nnz + self.outputs.nnz

    @cached_property
    def stages(self) -> list[Stage]:
        starts, first = (
            np.searchsorted(self.stage, np.arange(len(self.operations) + 1)).tolist(),
            1 + self.size,
        )
        return [
            Stage(name, slice(a, b), slice(first + a, first + b), self.left[a:b], self.right[a:b])
            for name, a, b in zip(self.operations, starts, starts[1:], strict=False)
            if a < b
        ]

    @cached_property
    def magnitudes(self) -> "Graph":
        return replace(self, left=abs(self.left), right=abs(self.right), outputs=abs(self.outputs))

    @cached_property
    def transposes(self) -> tuple[sparse.csc_array, list[tuple[sparse.csc_array, sparse.csc_array]]]:
        """Of the outputs, and of each stage's arguments. Making one takes longer than a small product."""
        return self.outputs.T, [(stage.left.T, stage.right.T) for stage in self.stages]

    @cached_property
    def lifting(self) -> Lifting:
        count, direct = (
            self.stage.size,
            sparse.vstack([self.left, self.right], format="csr")[:, self.variables],
        )
        used = np.flatnonzero(np.diff(direct.indptr))
        picks = sparse.csr_array((np.ones(used.size), (used, np.arange(used.size))), (2 * count, used.size))
        inner = (self.left[:, self.nodes], self.right[:, self.nodes])
        return Lifting(direct[used], (picks[:count], picks[count:]), inner)

    @cached_property
    def output_parts(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The functions' factors of the variables, and of the nodes."""
        return self.outputs[:, self.variables], self.outputs[:, self.nodes]

    def has(self, *operations: str) -> Flags:
        """Per node: whether it is one of these."""
        return np.isin(np.array(self.operations, dtype=str), operations)[self.stage]

    @property
    def has_kinks(self) -> bool:
        return bool(self.has(*KINKS).any())

    def column_degrees(self, chosen: Flags | bool = True) -> Floats:
        """As polynomials in the chosen variables; infinite for what is none, and for any power but 2."""
        degrees = np.zeros(self.outputs.shape[1])
        degrees[self.variables] = chosen
        for operation, _, columns, left, right in self.stages:
            one, other = _highest(left, degrees), _highest(right, degrees)
            is_polynomial = operation in ("product", "square")
            total = one + (one if operation == "square" else other)
            degrees[columns] = total if is_polynomial else np.where(total > 0, np.inf, 0.0)
        return degrees

    def degrees(self, chosen: Flags | bool = True) -> Floats:
        """Per function."""
        return _highest(self.outputs, self.column_degrees(chosen))

    def reached(self, outputs: sparse.csr_array) -> Flags:
        """The columns that such functions depend on."""
        is_used = np.zeros(outputs.shape[1], dtype=bool)
        is_used[outputs.indices] = True
        for stage in reversed(self.stages):
            for matrix in (stage.left, stage.right):
                is_used[matrix.indices[np.repeat(is_used[stage.columns], np.diff(matrix.indptr))]] = True
        return is_used

    def patterns(self, count: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Positive where a function has one of the first so many variables: directly, and within a node."""
        arguments, outputs = abs(self.left).sign() + abs(self.right).sign(), abs(self.outputs).sign()
        within = direct = arguments[:, 1 : 1 + count]
        for _ in range(self.depth - 1):
            within = (direct + arguments[:, self.nodes] @ within).sign()
        return outputs[:, 1 : 1 + count], outputs[:, self.nodes] @ within

    def part(self, outputs: sparse.csr_array, variables: Ints | None = None) -> "Graph":
        """Other functions of the same columns, with only the nodes that they need.

        `variables`, in ascending order, are those that stay. They must hold all that are used.
        """
        variables = np.arange(self.size) if variables is None else variables
        nodes = np.flatnonzero(self.reached(outputs)[self.nodes])
        kept, place = np.r_[0, 1 + variables, 1 + self.size + nodes], np.zeros(outputs.shape[1], np.int32)
        place[kept] = np.arange(kept.size)
        left, right, outputs = (
            sparse.csr_array((one.data, place[one.indices], one.indptr), (one.shape[0], kept.size))
            for one in (self.left[nodes], self.right[nodes], outputs)
        )
        return Graph(variables.size, self.operations, self.stage[nodes], self.depth, left, right, outputs)

    def symbolic(self, variables: ca.SX) -> ca.SX:
        values = ca.vertcat(ca.SX(1), variables)

        def applied(matrix: sparse.csr_array) -> ca.SX:
            return ca.densify(ca.mtimes(as_casadi(matrix[:, : values.numel()]), values))

        for stage in self.stages:
            values = ca.vertcat(values, OPERATIONS[stage.operation].symbolic(*map(applied, stage[3:])))
        return applied(self.outputs)

    def quadratics(self) -> Quadratics | None:
        """The functions multiplied out, if they are of degree 2 at most and that leaves them short enough."""
        if (self.degrees() > 2).any():
            return None
        direct, terms = self.outputs[:, : 1 + self.size].tocoo(), self.output_parts[1].tocoo()
        affine = np.r_[1 : 1 + self.size, 0]  # with the constant last
        left, right = self.left[:, affine], self.right[:, affine]
        right = right + left * self.has("square")[:, None]
        left, right = sparse.csr_array(left[terms.col]), sparse.csr_array(right)[terms.col]
        if np.diff(left.indptr).astype(float) @ np.diff(right.indptr) > _MOST_PRODUCTS + 4 * self.entries:
            return None
        products = row_products(left, right)
        parts = [
            Monomials(direct.row, direct.col - 1, np.full(direct.nnz, ONE), direct.data),
            products._replace(row=terms.row[products.row], factor=products.factor * terms.data[products.row]),
        ]
        return Quadratics.of(parts, (self.outputs.shape[0], self.size))


def _highest(matrix: sparse.csr_array, degrees: Floats) -> Floats:
    return maxima(entry_rows(matrix), degrees[matrix.indices], matrix.shape[0])
