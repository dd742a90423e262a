"""The Hessian of a batch's Lagrangian, as `forms.T @ curvature @ forms`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.problem import Flags, Floats, finite
from blsolvers.problem.batch import Batch
from blsolvers.problem.compiled import Matrix, entry_rows

LARGEST_DENSE = 1500  # variables
_DENSE_SPEED = 30  # operations on dense matrices that take as long as one on sparse ones


class _Forms(NamedTuple):
    by_x: sparse.csr_array
    by_y: sparse.csr_array
    transposed: sparse.csr_array
    dense: Floats | None  # `by_y`, if that is quicker

    @classmethod
    def of(cls, batch: Batch) -> "_Forms":
        if cls not in batch.derived:
            by_x, by_y = batch.program.forms
            lengths, size = np.diff(by_y.indptr).astype(float), by_y.shape[1]
            is_dense = size <= LARGEST_DENSE and lengths.size * size**2 < _DENSE_SPEED * lengths @ lengths
            batch.derived[cls] = cls(by_x, by_y, by_y.T.tocsr(), by_y.toarray() if is_dense else None)
        return batch.derived[cls]


class Hessian:
    """In y. It is multiplied out only on demand, since a fit to many features would fill it."""

    def __init__(self, batch: Batch, curvature: sparse.csr_array) -> None:
        curvature.data = finite(curvature.data)  # as that of y**1.5 at 0
        self._forms, self._curvature = _Forms.of(batch), curvature
        self._widest = np.diff(batch.blocks.columns).max()

    @property
    def is_vast(self) -> bool:
        """Whether it is better applied than factored."""
        lengths = np.diff(self._forms.by_y.indptr).astype(float)
        return self._widest > LARGEST_DENSE and lengths @ lengths > 5 * lengths.sum()

    @cached_property
    def _half(self) -> sparse.csr_array:
        return self._curvature @ self._forms.by_y

    def __matmul__(self, step: Floats) -> Floats:
        return self._forms.transposed @ (self._half @ step)

    @cached_property
    def diagonal(self) -> Floats:
        return np.maximum(self._forms.by_y.multiply(self._half).sum(axis=0), 0.0)

    @cached_property
    def matrix(self) -> Matrix:
        if (dense := self._forms.dense) is not None:
            return dense.T @ (self._curvature @ dense)
        matrix = self._forms.transposed @ self._half
        return matrix.toarray() if matrix.nnz > 0.2 * matrix.shape[0] ** 2 else matrix

    @cached_property
    def is_separable(self) -> Flags:
        """Per variable: whether it has only its diagonal entry, if that."""
        if not sparse.issparse(matrix := self.matrix):
            return np.zeros(len(matrix), dtype=bool)
        rows = entry_rows(matrix)
        return np.bincount(rows[rows != matrix.indices], minlength=matrix.shape[0]) == 0

    @cached_property
    def mixed(self) -> sparse.csr_array:
        """The derivatives in x of the gradient in y."""
        return self._forms.transposed @ (self._curvature @ self._forms.by_x)
