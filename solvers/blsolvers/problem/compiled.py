"""CasADi functions called with NumPy arrays, at a fraction of the usual cost per call."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.sharing import read_only

Matrix = Any  # a NumPy array, or a SciPy sparse array in a large problem
T = TypeVar("T")
_LONG_ROW, _FEW_ROWS = 50, 10


def jacobian(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """Long rows are differentiated apart: beside a long column, they cost CasADi a sweep per variable."""
    pattern = ca.jacobian_sparsity(rows, variables).T
    is_long = np.diff(pattern.colind()) > _LONG_ROW
    if not is_long.any():
        return ca.jacobian(rows, variables)
    long, short = (np.flatnonzero(flags).tolist() for flags in (is_long, ~is_long))
    if len(long) > _FEW_ROWS:  # each sweep would cross them all
        starts, columns = pattern.colind(), pattern.row()
        each = (ca.densify(ca.gradient(rows[i], variables[columns[starts[i] : starts[i + 1]]])) for i in long)
        of_long = ca.SX(ca.jacobian_sparsity(rows[long], variables).T, ca.vertcat(*each)).T
    else:
        of_long = ca.jacobian(rows[long], variables)
    if not short:
        return of_long
    return ca.vertcat(of_long, ca.jacobian(rows[short], variables))[np.argsort(long + short).tolist(), :]


def as_casadi(matrix: sparse.sparray) -> ca.DM:
    by_column = matrix.tocsc()
    by_column.sort_indices()
    pattern = ca.Sparsity(*matrix.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return ca.DM(pattern, by_column.data.tolist())


def replay(
    function: ca.Function,
    arguments: Sequence[Sequence[T]],
    constant: Callable[[float], T],
    operate: Callable[[int, list[T]], T],
) -> list[list[T]]:
    """The outputs of `function` in another algebra. Its inputs and outputs are dense vectors."""
    outputs = [[constant(0)] * function.nnz_out(i) for i in range(function.n_out())]
    work: dict[int, T] = {}
    for k, operation in enumerate(operations(function)):
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = arguments[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            work[targets[0]] = constant(function.instruction_constant(k))
        else:
            work[targets[0]] = operate(operation, [work[source] for source in sources])
    return outputs


def operations(function: ca.Function) -> list[int]:
    return list(map(function.instruction_id, range(function.n_instructions())))


def entry_rows(matrix: sparse.csr_array) -> Ints:
    """The row of each stored entry, as `indices` has its column."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def with_entries(matrix: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    """The same pattern, as a copy: SciPy sorts indices in place, which would scramble the other."""
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def only_entries(matrix: sparse.csr_array, kept: Flags) -> sparse.csr_array:
    """A copy with these of the stored entries, and no zero."""
    matrix = with_entries(matrix, np.where(kept, matrix.data, 0.0))
    matrix.eliminate_zeros()
    return matrix


class CachesStayBehind:
    """Pickles without its cached properties, which hold solvers and buffers."""

    def __getstate__(self) -> dict[str, Any]:
        is_cache = lambda name: isinstance(getattr(type(self), name, None), cached_property)  # noqa: E731
        return {name: value for name, value in vars(self).items() if not is_cache(name)}


class Buffered:
    """Calls a function through fixed buffers. Results are fresh vectors of the outputs' nonzeros."""

    def __init__(self, function: ca.Function) -> None:
        self._function = function  # kept alive for as long as its buffer
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Floats | float) -> list[Floats]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return [array.copy() for array in self._outputs]

    def stats(self) -> dict[str, Any]:
        return self._buffer.stats()


class Compiled:
    """Evaluates some vectors, then some matrices, which are dense unless `keep_sparse`."""

    def __init__(
        self, inputs: list[ca.SX], vectors: list[ca.SX], matrices: list[ca.SX], keep_sparse: bool = False
    ) -> None:
        by_rows = [matrix.T if keep_sparse else ca.densify(matrix.T) for matrix in matrices]
        self._call = Buffered(ca.Function("compiled", inputs, [*map(ca.densify, vectors), *by_rows]))
        self._vectors = len(vectors)
        self._shapes = [matrix.shape for matrix in matrices]
        self._patterns = [
            read_only((np.array(rows.row(), dtype=np.int32), np.array(rows.colind(), dtype=np.int32)))
            for rows in (by_rows if keep_sparse else [])
        ]

    def __call__(self, *arguments: Floats | float) -> list[Matrix]:
        results = self._call(*arguments)
        for i, shape in enumerate(self._shapes):
            values = results[self._vectors + i]
            if self._patterns:
                results[self._vectors + i] = sparse.csr_array((values, *self._patterns[i]), shape=shape)
            else:
                results[self._vectors + i] = values.reshape(shape)
        return results
