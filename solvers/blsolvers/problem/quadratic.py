"""Linear and quadratic functions as sparse matrices, for methods that work on the coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Flags, Floats, Ints, selected, totals
from blsolvers.problem.compiled import entry_rows
from blsolvers.problem.sharing import Shared, read_only
from blsolvers.problem.tolerances import EPSILON

ONE = -1  # the place of the number 1, after the variables


class Monomials(NamedTuple):
    """Each adds `factor * v[first] * v[second]` to the function `row`."""

    row: Ints
    first: Ints
    second: Ints
    factor: Floats

    def where(self, chosen: Flags | Ints) -> "Monomials":
        return selected(self, chosen)


def row_products(left: sparse.csr_array, right: sparse.csr_array) -> Monomials:
    """Each row of `left` times the same row of `right`. Their last column is the constant."""
    row = entry_rows(left)
    counts = np.diff(right.indptr)[row]
    of_left = np.repeat(np.arange(row.size), counts)
    of_right = np.arange(of_left.size) + np.repeat(right.indptr[row] - (np.cumsum(counts) - counts), counts)
    place = np.r_[np.arange(left.shape[1] - 1), ONE]
    first, second = place[left.indices[of_left]], place[right.indices[of_right]]
    return Monomials(row[of_left], first, second, left.data[of_left] * right.data[of_right])


@dataclass(frozen=True, eq=False)
class Quadratics(Shared):
    """Some functions of one vector. The monomials are distinct and in order, with `first >= second`."""

    monomials: Monomials
    shape: tuple[int, int]  # functions, variables

    @classmethod
    def of(cls, parts: Iterable[Monomials], shape: tuple[int, int], cancelled: float = EPSILON) -> Self:
        """Like terms are added up, and are 0 if less than this share of them is left."""
        row, first, second, factor = map(np.concatenate, zip(*parts, strict=True))
        terms = Monomials(row, np.maximum(first, second), np.minimum(first, second), factor)
        terms = terms.where(np.lexsort(terms[::-1]))
        is_new = np.ones(row.size, dtype=bool)
        is_new[1:] = np.diff(terms[:3], axis=1).any(axis=0)
        group = np.cumsum(is_new) - 1
        total, size = np.bincount(group, terms.factor), np.bincount(group, np.abs(terms.factor))
        merged = terms.where(is_new)._replace(factor=total.astype(float))
        return cls(merged.where(np.abs(total) > cancelled * size), shape)

    @classmethod
    def linear_in(cls, matrix: sparse.csr_array) -> Self:
        terms = Monomials(entry_rows(matrix), matrix.indices, np.full(matrix.nnz, ONE), matrix.data)
        return cls.of([terms], matrix.shape)

    @cached_property
    def affine(self) -> sparse.csr_array:
        """All but the products, with the constant in a last column."""
        row, first, _, factor = self.monomials.where(self.monomials.second == ONE)
        width = self.shape[1] + 1
        return read_only(sparse.csr_array((factor, (row, first % width)), (self.shape[0], width)))

    @cached_property
    def linear(self) -> sparse.csr_array:
        return read_only(self.affine[:, :-1])

    @cached_property
    def constant(self) -> Floats:
        return read_only(self.affine[:, -1:].toarray().ravel())

    @cached_property
    def products(self) -> Monomials:
        return self.monomials.where(self.monomials.second != ONE)

    @cached_property
    def is_linear(self) -> Flags:
        return np.bincount(self.products.row, minlength=self.shape[0]) == 0

    def at(self, point: Floats) -> Floats:
        (row, first, second, factor), values = self.monomials, np.r_[point, 1.0]
        return totals(row, factor * values[first] * values[second], self.shape[0])

    def sizes(self, point: Floats) -> Floats:
        """The sizes of each function's terms, added up."""
        (row, first, second, factor), values = self.monomials, np.r_[point, 1.0]
        return totals(row, np.abs(factor * values[first] * values[second]), self.shape[0])

    def gradient_at(self, point: Floats) -> Floats:
        """The gradient of their sum."""
        return self.gradient @ np.r_[point, 1.0]

    def jacobian(self, point: Floats) -> sparse.csr_array:
        row, first, second, factor = self.products
        jacobian = np.r_[factor * point[second], factor * point[first]]
        return self.linear + sparse.csr_array((jacobian, (np.r_[row, row], np.r_[first, second])), self.shape)

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """The gradient of their sum: for each variable a row, with the constant in a last column."""
        (_, first, second, factor), size = self.monomials, self.shape[1] + 1
        half = sparse.csr_array((factor, (first % size, second % size)), (size, size))
        return read_only((half + half.T).tocsr()[:-1])

    def rows(self, chosen: Ints) -> "Quadratics":
        """`chosen` is in ascending order."""
        kept = self.monomials.where(np.isin(self.monomials.row, chosen))
        return Quadratics(kept._replace(row=np.searchsorted(chosen, kept.row)), (chosen.size, self.shape[1]))

    def substituted(self, meanings: sparse.csr_array) -> "Quadratics":
        """As functions of u, where the variables are `meanings @ u`."""
        both = sparse.block_diag([meanings, [[1.0]]], format="csr")
        row, first, second, factor = self.monomials
        terms = row_products(both[first], both[second])
        terms = terms._replace(row=row[terms.row], factor=terms.factor * factor[terms.row])
        return Quadratics.of([terms], (self.shape[0], meanings.shape[1]))


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The coefficients, where followers have linear rows and convex quadratic objectives.

    Those degrees count the leader's variables too. All are functions of x and then z.
    """

    objectives: Quadratics  # the followers', added up
    rows: Quadratics  # the followers', one after another
    leader: Quadratics | None  # its objective and then its rows, unless one is of a higher degree
