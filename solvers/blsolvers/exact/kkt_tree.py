"""Bounds on the leader's objective, part by part: from the relaxation, and from SCIP's branch-and-bound."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from blsolvers.backends.polynomial import Polynomial, Terms
from blsolvers.backends.scip import Settings
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.exact.qp_relaxation import relaxed_bound
from blsolvers.exact.tree import BranchAndBound, Grow, Grown
from blsolvers.problem import Budget, Floats, LowerLevel, Problem, Steps, Termination
from blsolvers.problem.arrays import power_of_two
from blsolvers.problem.bounds import NO_BOUND, DualBound, prunable_gap
from blsolvers.problem.quadratic import ONE, Quadratics
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.qpcc.core import Core
from blsolvers.reformulations.qpcc.duality import with_values_alone
from blsolvers.reformulations.qpcc.form import Qpcc
from blsolvers.reformulations.qpcc.linearisation import MixedProgram, linearise, plain
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.reformulations.qpcc.ranges import ranges_of
from blsolvers.reformulations.qpcc.sampling import sampled
from blsolvers.runtime.state import SolveState

# Sizes and work are in entries of the matrix.
_LARGEST_LINEARISED, _LARGEST_RELAXED = 100_000, 200_000  # beyond which a relaxation is not cheap
_TIGHTENING_WORK, _BRANCHING_WORK, _LEAST_NODES, _MOST_NODES = 3_000_000, 1_000_000, 20, 1000
_FEASIBILITY = 1e-8
_SIZE_IN_SCIP = 16.0  # of the objective: the gap is then well above its tolerances, and cuts can meet them
_FLOOR = 1e6  # sizes below the best point
_CUTOFF = 10  # tolerances above the best point, so that a bound which wrongly passes it comes to light


@dataclass(eq=False)
class _Part:
    form: Qpcc
    program: MixedProgram
    bound: float
    relaxed: Floats | None
    core: Core | None = None  # if the leader has more than the form; this is then the only part

    def objective(self, point: Floats) -> float:
        value = float(self.form.objective.at(point)[0])
        count = self.core.problem.lower.size if self.core else 0
        return value + self.core.at((point * self.form.columns.unit)[:count]) if self.core else value


def _prepared(form: Qpcc, work: float, budget: Budget) -> _Part:
    simpler, needed = with_values_alone(form)
    program = linearise(simpler, ranges_of(simpler, needed, budget, work), needed)
    tamed = with_small_big_ms(program.relaxation)
    program = replace(program, matrix=tamed.matrix, bounds=tamed.bounds)
    is_cheap = program.matrix.nnz <= _LARGEST_LINEARISED
    relaxed = form if form.matrix.nnz <= _LARGEST_RELAXED else sampled(form, np.random.default_rng(0))
    if relaxed.matrix.nnz > _LARGEST_RELAXED:
        return _Part(form, program, -math.inf, None)
    bound, point = relaxed_bound(program if is_cheap else plain(relaxed), budget)
    if point is not None:
        point, found = np.zeros(form.size), point[: relaxed.size]
        point[np.searchsorted(form.columns.place, relaxed.columns.place)] = found
    return _Part(form, program, bound if relaxed is form else -math.inf, point)


class KktBranchAndBound(BranchAndBound):
    """Branches on complementarity in SCIP, in each independent part of the KKT conditions."""

    name, reformulation = "kkt_branch_and_bound", QuadraticKKT

    def steps(self, state: SolveState) -> Steps[None]:
        """SCIP's tolerances are relative to the incumbent, so a last tree is repeated from a better one."""
        before = None
        while before != state.start.cutoff and not state.is_closed and self.name not in state.retired:
            before = state.start.cutoff
            yield from super().steps(state)
            if math.isfinite(self.efforts[-1]):
                break

    def grow(self, lower: LowerLevel, task: Grow, budget: Budget, effort: float) -> Grown:
        kkt, best = QuadraticKKT.apply(lower.problem), task.incumbent
        bounding = bounding_of(lower.problem, budget)
        if not (nodes := int(effort * bounding.cheap_nodes) if math.isfinite(effort) else -1):
            return Grown(Termination.NODE_LIMIT)
        near = bounding.relaxed()[1] if best is None else kkt.point(best.x, best.responses)
        point = np.zeros(kkt.form.size) if near is None else near
        size = bounding.size(point, objective := bounding.objective(point))
        allowed = prunable_gap(0.0 if best is None else objective, GAP * size, task.gap)
        sweep = _Sweep(bounding.parts, point, best is not None, size, allowed, nodes, task.seed, budget)
        status, has_point = sweep.run()
        return Grown(status, sweep.total(), [kkt.postsolve(point)] * has_point, nodes=sweep.visited)


def bounding_of(problem: Problem, budget: Budget) -> "Bounding":
    if Bounding not in problem.derived:
        problem.derived[Bounding] = Bounding(QuadraticKKT.apply(problem), budget)
    return problem.derived[Bounding]


class Bounding:
    def __init__(self, kkt: QuadraticKKT, budget: Budget) -> None:
        self._form, forms = kkt.form, [kkt.form] if kkt.core else kkt.form.parts
        self.parts = [_prepared(part, _TIGHTENING_WORK / len(forms), budget) for part in forms]
        if kkt.core:
            self.parts = [replace(one, bound=one.bound + kkt.core.least, core=kkt.core) for one in self.parts]

    def objective(self, point: Floats) -> float:
        return sum(part.objective(point[part.form.columns.place]) for part in self.parts)

    @property
    def cheap_nodes(self) -> int:
        """As many as take a second or two, or 0 where even a few would take longer."""
        nodes = _BRANCHING_WORK // (1 + sum(part.program.matrix.nnz for part in self.parts))
        return min(nodes, _MOST_NODES) if nodes >= _LEAST_NODES else 0

    def relaxed(self) -> tuple[DualBound, Floats | None]:
        point = np.zeros(self._form.size)
        for part in self.parts:
            if part.relaxed is None:
                return NO_BOUND, None
            point[part.form.columns.place] = part.relaxed
        value = sum(part.bound for part in self.parts)
        return DualBound(value, GAP * self.size(point, value)) if math.isfinite(value) else NO_BOUND, point

    def size(self, point: Floats, objective: float) -> float:
        """What a gap is measured against: the objective, but no more than it varies by."""
        sizes = np.maximum(np.abs(point), 1.0)
        changes = np.abs(self._form.objective.gradient_at(sizes)) * sizes
        changes = changes[changes > 0]
        variation = float(np.median(changes)) * changes.size if changes.size else 1.0
        return max(min(max(abs(objective), 1.0), variation), 1e-6 * abs(objective))


@dataclass
class _Sweep:
    """SCIP on one part after another, which improves `point` in place."""

    parts: list[_Part]
    point: Floats
    is_feasible: bool  # the point, from the start
    size: float
    allowed: float  # the gap of all parts together
    nodes: int  # for each part
    seed: int
    budget: Budget

    def __post_init__(self) -> None:
        self._bounds, self._has_moved = {part: part.bound for part in self.parts}, False
        self.visited = 0  # nodes

    def run(self) -> tuple[Termination, bool]:
        """How the worst part ended, and whether there is a new point."""
        statuses = set(self._statuses().values())
        status = max(statuses, key=list(Termination).index)
        has_point = self._has_moved and (self.is_feasible or Termination.INFEASIBLE not in statuses)
        return status, has_point

    def _statuses(self) -> dict[_Part, Termination]:
        """How each part ends. With no node limit, they share the time by size, and then what is left."""
        statuses = dict.fromkeys(sorted(self.parts, key=lambda part: part.form.size), Termination.TIME_LIMIT)
        while waiting := [part for part, status in statuses.items() if status is Termination.TIME_LIMIT]:
            later = sum(part.form.size for part in waiting)
            for part in waiting:
                if (left := self.budget.deadline - time.monotonic()) <= 0:
                    return statuses
                share = part.form.size / later if self.nodes < 0 else 1.0
                later -= part.form.size
                statuses[part] = self._branch(part, time.monotonic() + share * left)
                is_late = share == 1 and statuses[part] is Termination.TIME_LIMIT
                if is_late or statuses[part] is Termination.INTERRUPT:
                    return statuses
        return statuses

    def total(self) -> DualBound:
        return DualBound(sum(self._bounds.values()), GAP * self.size)

    def _branch(self, part: _Part, deadline: float) -> Termination:
        place, before, count = part.form.columns.place, self._bounds[part], len(self.parts)
        origin, allowed = part.objective(self.point[place]), self.allowed / count
        origin = origin if math.isfinite(origin) else 0.0  # a remainder may be undefined at a relaxed point
        if self.is_feasible and before >= origin - allowed:
            return Termination.SOLVED
        unit = float(power_of_two(np.array(self.size / count / _SIZE_IN_SCIP)))
        algebra = _for_scip(part, origin, unit, self.budget)
        settings = Settings(_FEASIBILITY, allowed / unit, nodes=self.nodes, seed=self.seed)
        if self.is_feasible:
            cutoff = _CUTOFF * GAP * self.size / unit
            is_lean = not part.form.columns.integer.any()  # SCIP's heuristics and cuts serve only those
            settings = replace(settings, enough=-allowed / unit, cutoff=cutoff, only_branching=is_lean)

        def note(bound: float) -> None:
            is_sound = algebra.is_faithful and -0.99 * _FLOOR * _SIZE_IN_SCIP < bound < math.inf
            self._bounds[part] = max(before, origin + unit * bound) if is_sound else before
            self.budget.report(self.budget.used, math.inf, self.total(), self.visited)

        found = cross_checked_tree(algebra.formulation, settings, GAP * self.size / unit, deadline, note)
        self.visited += found.nodes
        note(-math.inf if found.status in (Termination.INFEASIBLE, Termination.UNBOUNDED) else found.bound)
        if found.points and (
            not self.is_feasible or Polynomial(algebra.formulation.objective).at(found.points[0]) < 0
        ):
            self.point[place], self._has_moved = found.points[0][: part.form.size], True
        is_stopped = found.status in (Termination.INTERRUPT, Termination.TIME_LIMIT)
        return found.status if algebra.is_faithful or is_stopped else Termination.FAILED


def _for_scip(part: _Part, origin: float, unit: float, budget: Budget) -> Algebra:
    """It begins with the programme's columns. Its objective is less `origin`, and over `unit`."""
    algebra, program, form = Algebra(budget), part.program, part.form
    lower, upper, row_lower, row_upper = program.bounds
    columns = [algebra.variable(*column) for column in zip(lower, upper, program.integer, strict=True)]
    objective, *rows = _polynomials(program.leader)
    limits = program.leader_limits
    if core := part.core:
        x = [
            column * size
            for column, size in zip(columns[: core.problem.lower.size], form.columns.unit, strict=False)
        ]
        (remainder,), more = algebra.apply(core.remainder, x)
        objective, rows = objective + remainder, rows + more
        limits = np.r_[limits[0], core.row_lower], np.r_[limits[1], core.row_upper]
    algebra.minimise((objective - origin) / unit, -_FLOOR * _SIZE_IN_SCIP)
    bodies = _polynomials(Quadratics.linear_in(program.matrix))
    for least, body, most in zip(row_lower, bodies, row_upper, strict=True):
        algebra.require(least, body, most)
    for least, body, most in zip(limits[0], rows, limits[1], strict=True):
        size = max(map(abs, body.terms.values()), default=1.0)
        algebra.require(least / size, body / size, most / size)
    slacks = _polynomials(form.slacks.rows(program.open_pairs))
    for dual, body in zip(form.pairs.dual[program.open_pairs].tolist(), slacks, strict=True):
        algebra.require(0.0, body - (slack := algebra.variable(0.0)), 0.0)
        algebra.exclude(columns[dual], slack)
    return algebra


def _polynomials(functions: Quadratics) -> list[Polynomial]:
    each: list[Terms] = [{} for _ in range(functions.shape[0])]
    for row, first, second, factor in zip(*(field.tolist() for field in functions.monomials), strict=True):
        each[row][(second, first) if second != ONE else (first,) if first != ONE else ()] = factor
    return [Polynomial(terms) for terms in each]
