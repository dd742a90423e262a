"""Bilevel-free sets: open polyhedra in which a follower has a better response than the point's.

Each is a few conditions `function < edge`, on linear functions that the sets share.
"""

from collections import OrderedDict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.problem import Flags, Floats, Ints
from blsolvers.problem.arrays import in_sequence
from blsolvers.problem.tolerances import FEASIBILITY
from blsolvers.reformulations.lattice import integer_multiplier

_MOST_CONDITIONS = 30_000  # in the pool, whose sets that were used longest ago make room
_SHARE_KEPT = 0.9
_MOST_SETS_AT_A_POINT = 20
_LARGEST_DENSE = 1_000_000
_DEEP, _DEEP_IN_STEPS = 1e-5, 0.05


class Registered(NamedTuple):
    """Each of some rows, times its factor, is this one of the `Functions`."""

    function: Ints
    factor: Floats


class FreeSet(NamedTuple):
    function: Ints
    edge: Floats
    last: Floats  # a condition holds up to this value


class Functions:
    """Each takes only integer values at integer points, or else has factors of about 1."""

    def __init__(self, integer: Flags) -> None:
        self._integer, self._numbers = integer, dict[bytes, int]()
        self.matrix = sparse.csr_array((0, integer.size))
        self.is_integer = np.zeros(0, dtype=bool)

    def register(self, rows: sparse.csr_array) -> Registered:
        """None of them is empty."""
        numbers, factors, new, are_integer = [], [], [], []
        rows = rows.sorted_indices()
        for start, end in zip(rows.indptr, rows.indptr[1:], strict=False):
            columns, entries = rows.indices[start:end].astype(np.int32), rows.data[start:end]
            multiplier = integer_multiplier(entries) if self._integer[columns].all() else None
            factors.append(multiplier or 1 / np.median(np.abs(entries)))
            entries = np.round(entries * multiplier) if multiplier else entries * factors[-1]
            if (key := columns.tobytes() + entries.tobytes()) not in self._numbers:
                self._numbers[key] = len(self._numbers)
                new.append((entries, columns))
                are_integer.append(bool(multiplier))
            numbers.append(self._numbers[key])
        if new:
            entries, columns = map(np.concatenate, zip(*new, strict=True))
            starts = np.cumsum([0, *(one.size for one, _ in new)])
            added = sparse.csr_array((entries, columns, starts), (len(new), self._integer.size))
            self.matrix = sparse.vstack([self.matrix, added], format="csr")
            self.is_integer = np.r_[self.is_integer, are_integer]
            for name in ("dense", "_by_sign"):
                vars(self).pop(name, None)
        return Registered(np.array(numbers, dtype=int), np.array(factors))

    @cached_property
    def dense(self) -> Floats | None:
        return self.matrix.toarray() if np.prod(self.matrix.shape) <= _LARGEST_DENSE else None

    @cached_property
    def _by_sign(self) -> sparse.csr_array:
        both = sparse.hstack([self.matrix.minimum(0), self.matrix.maximum(0)], format="csr")
        both.eliminate_zeros()
        return both

    def row(self, function: int) -> Floats:
        row, entries = np.zeros(self._integer.size), slice(*self.matrix.indptr[function : function + 2])
        row[self.matrix.indices[entries]] = self.matrix.data[entries]
        return row

    def tops(self, box: Floats) -> Floats:
        """The most that each can be; or the least, if the box has its upper bounds first."""
        return self._by_sign @ box.ravel()

    def at_most(self, rows: Registered, limits: Floats) -> FreeSet:
        """The conditions `rows <= limits`."""
        limits, is_integer = limits * rows.factor, self.is_integer[rows.function]
        last = limits + FEASIBILITY * np.where(is_integer, 1e-3, 1.0) * np.maximum(np.abs(limits), 1.0)
        whole = np.floor(last)
        edge = np.where(is_integer, whole + 1, limits)
        return FreeSet(rows.function, edge, np.where(is_integer, whole + 0.5, last))

    def below(self, rows: Registered, limits: Floats) -> FreeSet:
        """The conditions `rows < limits`, for limits that the rows take at some integer point."""
        limits, is_integer = limits * rows.factor, self.is_integer[rows.function]
        edge = np.where(is_integer, np.round(limits), limits)
        margin = np.where(is_integer, 0.5, FEASIBILITY * np.maximum(np.abs(edge), 1.0))
        return FreeSet(rows.function, edge, edge - margin)


class Surrounding(NamedTuple):
    """The sets that hold a point, as a table by set and function. Other conditions hold all over the node."""

    function: Ints
    edges: Floats  # infinite where a set has no such condition


class _Joined(NamedTuple):
    """Some sets, one after another."""

    function: Ints
    edge: Floats
    last: Floats
    within: Floats  # the value that is well within a condition
    sizes: Ints  # of the sets


class Pool:
    def __init__(self, functions: Functions) -> None:
        self._functions, self._sets = functions, OrderedDict[bytes, _Joined]()
        self._size, self._keys = 0, list[bytes]()
        self._joined: _Joined | None = None  # the sets of the first keys

    def add(self, free: FreeSet) -> bool:
        """Tells whether it is new."""
        key = free.function.tobytes() + free.edge.tobytes()
        if key in self._sets or not free.edge.size:
            return False
        depth = _DEEP * np.maximum(np.abs(free.edge), 1.0)
        depth = np.maximum(depth, _DEEP_IN_STEPS * self._functions.is_integer[free.function])
        self._sets[key] = _Joined(*free, free.edge - depth, np.array([free.edge.size]))
        self._size += free.edge.size
        self._keys.append(key)
        if self._size > _MOST_CONDITIONS:
            while self._size > _SHARE_KEPT * _MOST_CONDITIONS and len(self._sets) > 1:
                self._size -= self._sets.popitem(last=False)[1].edge.size
            self._keys, self._joined = list(self._sets), None
        return True

    def _all(self) -> _Joined:
        known = [] if self._joined is None else [self._joined]
        if new := [self._sets[key] for key in self._keys[sum(one.sizes.size for one in known) :]]:
            self._joined = in_sequence([*known, *new])
        assert self._joined is not None
        return self._joined

    def around(self, values: Floats, tops: Floats) -> Surrounding | None:
        """`values` are the functions' at the point, and `tops` the most that they can be in its node."""
        if not self._sets:
            return None
        keys, sizes = self._keys, (joined := self._all()).sizes
        starts, is_open = sizes.cumsum() - sizes, tops.take(joined.function) > joined.last
        depths = np.minimum.reduceat(
            np.where(is_open, joined.within - values.take(joined.function), np.inf), starts
        )
        if not (inside := np.flatnonzero(depths > 0)).size:
            return None
        if inside.size > _MOST_SETS_AT_A_POINT:
            counts = np.add.reduceat(is_open, starts, dtype=np.int32)
            inside = inside[np.lexsort((-depths[inside], counts[inside]))[:_MOST_SETS_AT_A_POINT]]
        for k in inside.tolist():
            self._sets.move_to_end(keys[k])
        own = np.repeat(np.arange(inside.size), sizes[inside])
        places = np.arange(own.size) + (starts[inside] - np.cumsum(sizes[inside]) + sizes[inside])[own]
        own, places = own[is_open[places]], places[is_open[places]]
        function = np.flatnonzero(np.bincount(each := joined.function[places]))
        edges = np.full((inside.size, function.size), np.inf)
        np.minimum.at(edges.ravel(), own * function.size + function.searchsorted(each), joined.edge[places])
        return Surrounding(function, edges)
