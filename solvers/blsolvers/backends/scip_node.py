"""A node of SCIP's tree, as arrays. It is valid during one callback, in SCIP's process."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.tolerances import INFINITY

Result = scip.SCIP_RESULT
# A strict row is closed in the relaxation, so that bounds hold. Points keep the widest margin that they can.
MARGINS = (1e-5, 1e-7)
_LARGEST_CONE = 100_000  # entries of the active rows


class Row(NamedTuple):
    """`factors @ point >= least`."""

    factors: Floats
    least: float
    is_strict: bool = False

    def margin(self, point: Floats) -> float:
        return float(self.factors @ point - self.least) / self.size

    @property
    def size(self) -> float:
        return max(1.0, abs(self.least))


class Cone(NamedTuple):
    """The active constraints at a vertex. A move keeps `rows @ move <= 0` and `signs * move >= 0`."""

    rows: Floats  # one for each basic variable
    basic: Ints
    signs: Floats  # 0 for a variable that is basic or fixed
    is_equation: Flags


class Decision(NamedTuple):
    """A branching row on the way to a node, and the caller's note on it."""

    row: Row
    note: Any


@dataclass
class Columns:
    """What the nodes of one run share."""

    model: Any
    variables: list[Any]  # transformed
    margin: Any
    decisions: dict[int, tuple[Decision, ...]] = field(default_factory=dict)  # by the nodes' numbers

    @cached_property
    def in_relaxation(self) -> list[Any]:
        """The relaxation's columns, which are all there from the root on."""
        return list(self.model.getLPColsData())

    @cached_property
    def places(self) -> Ints:
        """Those columns' places among the variables. The margin comes after them, and any other is -1."""
        known = {variable.ptr(): j for j, variable in enumerate([*self.variables, self.margin])}
        return np.array([known.get(column.getVar().ptr(), -1) for column in self.in_relaxation], dtype=int)


class Node:
    def __init__(self, columns: Columns) -> None:
        self._columns, self._model = columns, columns.model
        self.result: int | None = None  # of what has been done to it

    def _values(self, read: Any) -> Floats:
        return np.fromiter(map(read, self._columns.variables), float, len(self._columns.variables))

    @cached_property
    def point(self) -> Floats:
        """The relaxation's."""
        return self._values(scip.Variable.getLPSol)

    @cached_property
    def box(self) -> Floats:
        """The lower bounds, and the upper ones."""
        box = np.array([self._values(scip.Variable.getLbLocal), self._values(scip.Variable.getUbLocal)])
        return np.where(np.abs(box) < 0.1 * INFINITY, box, np.copysign(np.inf, box))

    @property
    def cutoff(self) -> float:
        limit = self._model.getObjlimit()
        return np.inf if self._model.isInfinity(limit) else float(limit)

    @cached_property
    def number(self) -> int:
        return int(self._model.getCurrentNode().getNumber())

    @cached_property
    def decisions(self) -> tuple[Decision, ...]:
        known = self._columns.decisions
        node = self._model.getCurrentNode() if known else None
        while node is not None and node.getNumber() not in known:
            node = node.getParent()
        return known.setdefault(self.number, () if node is None else known[node.getNumber()]) if known else ()

    def prune(self) -> None:
        self.result = Result.CUTOFF

    def cut(self, row: Row, *, is_global: bool = False) -> None:
        if self.result == Result.CUTOFF:
            return
        model, cut = self._model, self._written(row, is_global)
        self.result = Result.CUTOFF if model.addCut(cut, forcecut=True) else Result.SEPARATED
        if is_global:
            model.addPoolCut(cut)
        model.releaseRow(cut)

    def keep_cut(self, row: Row) -> None:
        """A global one, for SCIP to use where it is broken."""
        self._model.addPoolCut(cut := self._written(row, is_global=True))
        self._model.releaseRow(cut)

    def _written(self, row: Row, is_global: bool) -> Any:
        model, variables, used = self._model, self._columns.variables, np.flatnonzero(row.factors)
        cut = model.createEmptyRowUnspec(lhs=row.least, rhs=None, local=not is_global, removable=True)
        model.cacheRowExtensions(cut)
        for j, factor in zip(used.tolist(), row.factors[used].tolist(), strict=True):
            model.addVarToRow(cut, variables[j], factor)
        model.flushRowExtensions(cut)
        return cut

    def branch_on_variable(self, j: int, value: float) -> None:
        """Below `value`, which is not whole, and above it."""
        self._model.branchVarVal(self._columns.variables[j], value)
        self.result = Result.BRANCHED

    def branch_on_rows(self, *decisions: Decision) -> None:
        model, columns, before = self._model, self._columns, self.decisions
        for decision in decisions:
            row, child = decision.row, model.createChild(0.0, model.getLocalEstimate())
            body = scip.quicksum(row.factors[j] * columns.variables[j] for j in np.flatnonzero(row.factors))
            if row.is_strict:
                body -= row.size * columns.margin
            model.addConsNode(child, body >= row.least, check=False, removable=False)
            columns.decisions[child.getNumber()] = (*before, decision)
        self.result = Result.BRANCHED

    def strict_point(self, margins: tuple[float, ...]) -> Floats | None:
        """The relaxation's best point below the cut-off that keeps the strict rows by such a margin."""
        model, margin = self._model, self._columns.margin
        strict = [decision.row for decision in self.decisions if decision.row.is_strict]
        if all(row.margin(self.point) >= margins[0] for row in strict):
            return self.point
        for least in (one for one in margins if one <= margin.getUbLocal()):
            model.startDive()
            model.chgVarLbDive(margin, least)
            has_failed, is_cut_off = model.solveDiveLP()
            is_solved = not (has_failed or is_cut_off) and model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OPTIMAL
            point = self._values(scip.Variable.getLPSol) if is_solved else None
            model.endDive()
            if has_failed:
                raise ArithmeticError("SCIP could not solve a relaxation")
            if point is not None:
                return point
        return None

    def cone(self) -> Cone | None:
        """None if it is too large, or the point is no vertex in the variables alone."""
        model, (lower, upper) = self._model, self.box
        columns, places = self._columns.in_relaxation, self._columns.places
        if model.getNLPCols() != len(columns):
            return None
        states = np.array([column.getBasisStatus() for column in columns])
        is_basic = states == "basic"
        if is_basic.sum() * lower.size > _LARGEST_CONE or (states == "zero").any() or (places < 0).any():
            return None
        if any(decision.row.is_strict for decision in self.decisions):  # so the margin is in no row
            return None
        signs = np.zeros(lower.size + 1)
        signs[places] = np.where(is_basic, 0.0, np.where(states == "lower", 1.0, -1.0))
        signs, basic = signs[:-1], places[is_basic]
        active = [(row, state) for row in model.getLPRowsData() if (state := row.getBasisStatus()) != "basic"]
        is_off_bound = np.where(signs > 0, self.point > lower, self.point < upper) & (signs != 0)
        if len(active) != basic.size or (basic == lower.size).any() or is_off_bound.any():
            return None
        rows = np.zeros((len(active), lower.size))
        for entries, (row, state) in zip(rows, active, strict=True):
            entries[places[[column.getLPPos() for column in row.getCols()]]] = row.getVals()
            entries *= 1.0 if state == "upper" else -1.0
        is_equation = np.array([row.getLhs() == row.getRhs() for row, _ in active], dtype=bool)
        return Cone(rows, basic, signs * (lower < upper), is_equation)
