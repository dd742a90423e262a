"""Value-function cuts: a follower does as well as by a response that was met, or may not use that one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blsolvers.backends.polynomial import Polynomial, total
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.exact.value_function.policy import Policy, policy_through
from blsolvers.exact.value_function.scope import Scope, scope_of
from blsolvers.lower_level.feasibility import row_violations
from blsolvers.problem import Budget, Flags, Floats, Ints, Problem, Program, Response, Termination
from blsolvers.problem.intervals import enclose
from blsolvers.problem.kinks import Kinks
from blsolvers.problem.tolerances import EPSILON, FEASIBILITY, NOISE, SOLVER_TOLERANCE

Vector = list[Polynomial]
_LARGEST_FACTOR = 100.0


@dataclass(frozen=True, eq=False)
class ValueCut:
    follower: int
    objective: ca.Function  # (x, y) -> the follower's, with the variables of its other parts held
    policy: Policy
    scope: Scope
    margins: Floats  # by which each excess must be positive: only one in integers can afford any

    @cached_property
    def _excuses(self) -> list[int]:
        """The rows that the policy may break."""
        return np.flatnonzero(self.scope.most_excess > FEASIBILITY).tolist()

    def write(
        self, algebra: Algebra, problem: Problem, x: Vector, y: Vector, unit: float, margin: float
    ) -> None:
        """`unit` is the follower's objective's. A row excuses the follower if it is broken by `margin`."""
        inner, outside = self._within_scope(algebra, problem, x)
        each = zip(self.policy.unknowns, self.scope.radius, strict=True)
        unknowns = [algebra.variable(centre - radius, centre + radius) for centre, radius in each]
        (rival,), excesses, equations = algebra.apply(self.policy.function, inner, unknowns)
        for equation in equations:
            algebra.require(0.0, equation, 0.0)
        ((own,),) = algebra.apply(self.objective, x, y)
        if all(len(term) < 2 for term in rival.terms):  # as with prices: these cuts share one nonlinear row
            own = algebra.named((own - own.constant) / unit) * unit + own.constant
        advantage = (rival - own) / unit
        broken = (excesses[k] - max(margin, self.margins[k]) for k in self._excuses)
        algebra.require_any([advantage, *map(_tamed, broken)], outside)

    def _within_scope(self, algebra: Algebra, problem: Problem, x: Vector) -> tuple[Vector, Vector]:
        """A copy of x that equals it unless one of the binaries says that x is outside the scope."""
        inner, sides, shifts = list(x), list[Polynomial](), list[Polynomial]()
        lower, upper = self.scope.lower, self.scope.upper
        for j in np.flatnonzero((lower > problem.lower) | (upper < problem.upper)).tolist():
            (unit,), step = x[j].terms.values(), float(problem.integer[j])
            inner[j] = algebra.variable(lower[j] / unit, upper[j] / unit) * unit
            shifts.append(algebra.variable())
            algebra.require(0.0, (x[j] - inner[j]) / unit - shifts[-1], 0.0)
            for sign, end, outer in ((-1, lower[j], problem.lower[j]), (1, upper[j], problem.upper[j])):
                sides += [algebra.chosen(((x[j] - end) * sign - step) / unit)] if end != outer else []
        if sides:
            algebra.require(1.0, total([inside := algebra.variable(0.0, 1.0), *sides]), 1.0)
            for shift in shifts:
                algebra.exclude(inside, shift)
        return inner, sides

    def at(self, x: Floats, y: Floats) -> tuple[float, float]:
        """What the follower would gain by the policy, and the largest excess that might keep it from that."""
        if not ((self.scope.lower <= x) & (x <= self.scope.upper)).all():
            return 0.0, math.inf
        rival, excesses, _ = (one.full().ravel() for one in self.policy.function(x, self.policy.unknowns))
        excess = (excesses - self.margins)[self._excuses].max(initial=-math.inf)
        return float(self.objective(x, y)) - float(rival[0]), float(excess)

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """The same for cuts that are the same: their values at a point that has nothing special about it."""
        lower, upper, shares = *self.scope[:2], (1 + np.cos(np.arange(1, self.policy.x.size + 1) ** 2)) / 2
        start = np.clip(0.0, lower, upper)
        probe = (1 - shares) * np.maximum(lower, start - 1) + shares * np.minimum(upper, start + 1)
        values = np.concatenate(
            [one.full().ravel() for one in self.policy.function(probe, self.policy.unknowns)]
        )
        return self.follower, self.objective.name(), *(f"{one:.12g}" for one in np.r_[values, lower, upper])


def _tamed(body: Polynomial) -> Polynomial:
    """Beside vast coefficients SCIP loses points. Scaled down, a row only admits more."""
    return body / max(max(map(abs, body.terms.values()), default=0.0) / _LARGEST_FACTOR, 1.0)


class Separator:
    """Makes one follower's cuts. A cut is kept as a record of numbers, from which any process rebuilds it."""

    def __init__(self, problem: Problem, follower: int, kinks: Kinks) -> None:
        self._problem, self._follower, self._kinks, self._program = problem, follower, kinks, kinks.program
        self._cuts: dict[bytes, ValueCut | None] = {}

    @cached_property
    def _parts(self) -> Ints:
        """By variable. Each part is decided alone, and a cut for each is stronger than their sum."""
        program, problem = self._program, self._problem
        ranges = enclose(program.function, (problem.lower, problem.upper), (program.lower, program.upper))
        if len(self._kinks) or any(np.isnan(ends).any() for ends in ranges):
            return np.zeros(program.lower.size, dtype=int)
        _, y, f, g = program.symbols
        pattern = ca.jacobian_sparsity(ca.vertcat(ca.densify(ca.gradient(f, y)), g), y)
        links = sparse.csr_array((np.ones(pattern.nnz()), pattern.get_triplet()), pattern.shape)
        links += sparse.eye_array(*links.shape)
        return connected_components(links.T @ links, directed=False)[1]

    def records(self, x: Floats, proposed: Floats, response: Response) -> Iterator[Floats]:
        """One for each part in which the response is better than what was proposed."""
        program, better = self._program, response.y
        if response.status is Termination.UNBOUNDED:
            better = _short_of(program, x, proposed, better)
        better = np.where(
            np.abs(better) < EPSILON * program.sizes(better),
            np.clip(0.0, program.lower, program.upper),
            better,
        )
        if not np.isfinite(better).all() or row_violations(program, x, better).any():
            return
        least = program.objective(x, better)
        for part in np.unique(self._parts[proposed != better]):
            gain = program.objective(x, np.where(self._parts == part, proposed, better)) - least
            if gain > NOISE * abs(least):
                yield np.r_[self._follower, part, gain, x, better]

    def cut(self, record: Floats, budget: Budget) -> ValueCut | None:
        if (key := record.tobytes()) not in self._cuts:
            self._cuts[key] = self._built(record, budget)
        return self._cuts[key]

    def _built(self, record: Floats, budget: Budget) -> ValueCut | None:
        problem, (_, part, gain) = self._problem, record[:3]
        (x, y), members = np.split(record[3:], [problem.lower.size]), self._parts == part
        on_kinks = self._kinks.near(x, y, SOLVER_TOLERANCE) if len(self._kinks) else np.zeros(0, dtype=bool)
        for program in dict.fromkeys([self._kinks.face(on_kinks), self._program]):
            policy = policy_through(program, x, y, members, gain, budget)
            if policy and (scope := scope_of(policy, problem.lower, problem.upper, problem.integer, budget)):
                margins = np.where(_are_discrete(policy, problem.integer), SOLVER_TOLERANCE, 0.0)
                return ValueCut(self._follower, self._objective(int(part), y), policy, scope, margins)
        return None

    def _objective(self, part: int, held: Floats) -> ca.Function:
        x, y, f, _ = self._program.symbols
        others = np.flatnonzero(self._parts != part).tolist()
        own = ca.substitute(f, y[others, 0], ca.SX(ca.DM(held)[others, 0]))
        return ca.Function(f"part_{part}", [x, y], [ca.densify(own)])


def _are_discrete(policy: Policy, integer: Flags) -> Flags:
    x, unknowns = policy.function.sx_in()
    excesses, continuous = (
        policy.function(x, unknowns)[1],
        ca.vertcat(x[np.flatnonzero(~integer).tolist(), 0], unknowns),
    )
    if not (excesses.numel() and continuous.numel()):
        return np.ones(excesses.numel(), dtype=bool)
    return ~np.array(ca.which_depends(excesses, continuous, 1, True), dtype=bool)


def _short_of(program: Program, x: Floats, start: Floats, far: Floats) -> Floats:
    """A point on the way to an unbounded response whose numbers SCIP can take, if one is better too."""
    step, value = (far - start) / max(program.distance(start, far), 1.0), program.objective(x, start)
    for length in 4.0 ** np.arange(1, 8):
        point = np.clip(start + length * step, program.lower, program.upper)
        point = np.where(program.integer, point.round(), point)
        if program.objective(x, point) < value and not row_violations(program, x, point).any():
            return point
    return far
