"""A set of equally good responses, and how far it reaches in a direction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import descent_ray, solve_milp
from blsolvers.problem import Budget, Flags, Floats, Termination
from blsolvers.problem.tolerances import FEASIBILITY

_MOST_CUTS = 30
_MOST_PROBES = 8
_RAY_LENGTH = 1e6  # sizes, along a ray
_MOVED = 1e-8  # of a variable's size


class Edge(NamedTuple):
    """The last tie on the way to a point that is none, and rows `normals @ y <= limits` that cut that off."""

    point: Floats
    normals: sparse.csr_array
    limits: Floats


class Reach(NamedTuple):
    point: Floats  # a tie
    is_proved: bool  # that none lies further
    is_unbounded: bool = False


@dataclass(eq=False)
class OptimalSet:
    region: Milp  # it holds every tie, and nothing else unless the set is curved
    point: Floats  # one of them
    edge_towards: Callable[[Floats], Edge | None] | None = None  # only if it is

    @cached_property
    def sizes(self) -> Floats:
        return np.maximum(np.abs(self.point), self.region.units[0])

    @property
    def is_open(self) -> Flags:
        return self.region.bounds.lower < self.region.bounds.upper

    def nearest_tie(self, point: Floats) -> Floats:
        """On the way to this point of the region. If that is not the point itself, the region shrinks."""
        if self.edge_towards is None or (edge := self.edge_towards(point)) is None:
            return point
        self.region = self.region.with_rows(edge.normals, -np.inf, edge.limits)
        return edge.point

    def furthest(self, direction: Floats, budget: Budget) -> Reach:
        direction, best = np.where(self.is_open, direction, 0.0), self.point
        if not direction.any():
            return Reach(best, True)
        tolerance = _MOVED * np.abs(direction) @ self.sizes
        for _ in range(_MOST_CUTS):
            outer = self._furthest_in_region(direction, budget)
            tie = self.nearest_tie(outer.point)
            if tie is outer.point and outer.is_unbounded:
                return outer
            best = tie if direction @ (tie - best) > 0 else best
            if tie is outer.point or direction @ (outer.point - best) <= tolerance:
                return Reach(best, outer.is_proved)
        return Reach(best, False)

    def _furthest_in_region(self, direction: Floats, budget: Budget) -> Reach:
        milp = self.region._replace(costs=-direction)
        if milp.integer.any():  # the leader may care only for the follower's own cost, as in interdiction
            relaxed = OptimalSet(milp._replace(integer=np.zeros_like(milp.integer)), self.point)
            outer = relaxed._furthest_in_region(direction, budget)
            if outer.is_proved and not outer.is_unbounded and self._is_level(direction, outer.point):
                return Reach(self.point, True)
        found = solve_milp(milp, budget, for_proof=True)
        if found.status is Termination.UNBOUNDED and (ray := descent_ray(milp, budget)) is not None:
            far = self.point + ray * _RAY_LENGTH / (np.abs(ray) / self.sizes).max()
            return Reach(np.where(milp.integer, np.round(far), far), True, True)
        if not found.solved:
            return Reach(self.point, False)
        tolerance = FEASIBILITY * np.abs(direction) @ np.maximum(np.abs(found.point), np.abs(self.point))
        return Reach(found.point, bool(found.objective - found.bound <= tolerance))

    def _is_level(self, direction: Floats, point: Floats) -> bool:
        return bool(direction @ (point - self.point) <= FEASIBILITY * np.abs(direction) @ np.abs(self.point))

    def narrowed(self, watched: Flags, budget: Budget) -> tuple["OptimalSet", list[Floats]]:
        """The set with the watched variables held that are the same in every tie, and the ties met.

        If the set has no width in a direction that is chosen blindly, none of its variables can move.
        """
        still, met = watched & self.is_open, []
        blind = np.cos(1.0 + np.arange(still.size) ** 2) / self.sizes
        for _ in range(_MOST_PROBES):
            ends = [self.furthest(sign * blind * still, budget) for sign in (1, -1)]
            moved = [still & (np.abs(end.point - self.point) > _MOVED * self.sizes) for end in ends]
            met += [end.point for end, flags in zip(ends, moved, strict=True) if flags.any()]
            if not np.any(moved):
                has_no_width = all(end.is_proved and not end.is_unbounded for end in ends)
                return (self._holding(still) if has_no_width else self), met
            still &= ~np.any(moved, axis=0)
        return self, met

    def _holding(self, held: Flags) -> "OptimalSet":
        return replace(self, region=self.region.within(*np.where(held, self.point, self.region.bounds[:2])))


@dataclass(eq=False, kw_only=True)
class MixedOptimalSet(OptimalSet):
    """The region's last row limits the cost, with some slack for the integer variables' ties.

    The continuous variables would spend that slack on responses that are no ties, so they are solved again.
    If that leaves the programme's bound unmet, the proof is tried without the slack.
    """

    with_integers_of: Callable[[Floats, Budget], OptimalSet]

    def furthest(self, direction: Floats, budget: Budget) -> Reach:
        direction, best, bounds = np.where(self.is_open, direction, 0.0), self.point, self.region.bounds
        for cost in (bounds.row_upper[-1], (self.region.matrix @ self.point)[-1]):
            limited = bounds._replace(row_upper=np.r_[bounds.row_upper[:-1], cost])
            outer = OptimalSet(self.region._replace(bounds=limited), self.point).furthest(direction, budget)
            if outer.is_unbounded:
                return outer
            if self._is_level(direction, outer.point):
                return Reach(best, outer.is_proved)
            tie = self.with_integers_of(outer.point, budget).furthest(direction, budget).point
            best = tie if direction @ (tie - best) > 0 else best
            if direction @ (outer.point - best) <= _MOVED * np.abs(direction) @ self.sizes:
                return Reach(best, outer.is_proved)
        return Reach(best, False)
