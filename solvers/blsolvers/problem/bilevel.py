"""The numeric bi-level problem. It pickles, and both levels minimise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from blsolvers.problem.arrays import Flags, Floats, Ints
from blsolvers.problem.batch import Batch, Stacked
from blsolvers.problem.bounds import BoundedObjective
from blsolvers.problem.compiled import CachesStayBehind
from blsolvers.problem.domain import Domain, SymbolicRows
from blsolvers.problem.graph import Graph
from blsolvers.problem.graph_levels import GraphLeader
from blsolvers.problem.leader import Leader, SmoothLeader
from blsolvers.problem.program import Program
from blsolvers.problem.quadratic import Coefficients
from blsolvers.problem.response import Engine, Response
from blsolvers.problem.sharing import Shared


@dataclass(frozen=True, eq=False)
class Follower:
    engine: Engine
    size: int  # of its responses
    program: Program | None = None  # None if only its engine can evaluate it
    shown_duals: int = 0  # all its rows if the leader uses any of their duals, else 0

    @property
    def needs_restarts(self) -> bool:
        return self.program is not None and not self.program.convex and not self.engine.is_global


@dataclass(frozen=True, eq=False)
class Completion:
    """The leader's problem in some variables, given x and z. It is linear, or convex and continuous."""

    variables: Ints  # in x; the programme may have more after them, for kinks
    batch: Batch  # with one member
    alone: Follower  # that member, with its engine
    # If it may be infeasible: the least by which its inequalities must all yield, which is the last row of
    # the search. It tells a descent where the edge is.
    margin: "Completion | None" = None


@dataclass(frozen=True, eq=False)
class Presolve:
    """The leader's variables that no follower sees, and that are solved for once the responses are known.

    A total is one that an equation defines. Here its definition stands in its place, and its bounds are rows.
    """

    searched: "Problem"  # these variables are held, and the completion's terms and rows left out
    whole: GraphLeader  # all terms and rows, in their smooth form; the completion's variables follow z
    totals: Ints
    definitions: Graph  # of x and z
    completion: Completion | None

    @property
    def variables(self) -> Ints:
        return np.r_[self.totals, self.completion.variables] if self.completion else self.totals


@dataclass(frozen=True, eq=False)
class Squares:
    """The leader's objective rises with a weighted sum of squares, plus a remainder in x alone."""

    weights: Floats
    graph: Graph  # of x and z: the remainder, and then what is squared


@dataclass(frozen=True, eq=False)
class Problem(Shared, CachesStayBehind):
    lower: Floats
    upper: Floats
    integer: Flags
    leader: Leader
    followers: tuple[Follower, ...]
    coefficients: Coefficients | None = None
    bounded: BoundedObjective | None = None  # only with integer variables, all bounded
    # The coefficients too, but here a follower's row may hold a binary of the leader's times a variable.
    switched: Coefficients | None = None
    batches: tuple[Batch, ...] = ()  # of all the followers, or none
    presolve: Presolve | None = None
    squares: Squares | None = None

    @cached_property
    def derived(self) -> dict[type, Any]:
        """What this process has built from it, such as its reformulations."""
        return {}

    @property
    def entries(self) -> int:
        """Of the batches' graphs, which measures the work of a trial."""
        return sum(batch.program.graph.entries for batch in self.batches)

    @property
    def searched(self) -> "Problem":
        """What is left for a search to choose, and the rows that it must steer by."""
        return self.presolve.searched if self.presolve else self

    @property
    def binary(self) -> Flags:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def lifted(self) -> "Problem":
        """The same problem with followers that respond to x alone, as the single-level forms need it."""
        return self

    def lift(self, x: Floats, responses: Sequence[Response]) -> Floats:
        """The x of `lifted`."""
        return x

    @property
    def smooth_leader(self) -> SmoothLeader:
        """For methods that have made sure of it."""
        assert isinstance(self.leader, SmoothLeader)
        return self.leader

    @property
    def tied_leader(self) -> SmoothLeader:
        """The functions that ties are broken for."""
        return self.presolve.whole if self.presolve else self.smooth_leader

    @property
    def programs(self) -> list[Program]:
        return [follower.program for follower in self.followers if follower.program is not None]

    @cached_property
    def own_row_numbers(self) -> list[int]:
        is_smooth = isinstance(self.leader, SmoothLeader)
        return np.flatnonzero(~self.smooth_leader.sees_followers).tolist() if is_smooth else []

    @cached_property
    def own_rows(self) -> SymbolicRows | None:
        """The leader's rows that involve no follower, as functions of x."""
        if not (own := self.own_row_numbers):
            return None
        leader, domain = self.smooth_leader, Domain(self.lower, self.upper, self.integer)
        return SymbolicRows(*leader.bodies_in_x(own), leader.row_lower[own], leader.row_upper[own], domain)

    def shown(self, responses: Sequence[Response]) -> Floats:
        """The vector z that the leader sees."""
        if isinstance(responses, Stacked):
            z = np.empty(self._batch_places[0] + 1)  # the last entry takes the duals that are not shown
            for part, (of_y, of_duals) in zip(responses.parts, self.batch_places, strict=True):
                z[of_y], z[of_duals] = part.y, part.duals
            return z[:-1]
        pairs = zip(self.followers, responses, strict=True)
        return np.concatenate([part for one, its in pairs for part in (its.y, its.duals[: one.shown_duals])])

    @property
    def batch_places(self) -> list[tuple[Ints, Ints]]:
        """Where each batch's y and duals are in z; -1 for a dual that is not shown."""
        return self._batch_places[1]

    @cached_property
    def _batch_places(self) -> tuple[int, list[tuple[Ints, Ints]]]:
        starts = np.array([(y.start, duals.start, duals.stop) for y, duals in self.places()])
        places = []
        for batch in self.batches:
            (first, middle, end), (columns, rows) = starts[batch.members].T, batch.blocks
            of_y = np.arange(columns[-1]) + (first - columns[:-1])[batch.column_block]
            of_duals = np.arange(rows[-1]) + (middle - rows[:-1])[batch.row_block]
            places.append((of_y, np.where((middle < end)[batch.row_block], of_duals, -1)))
        return int(starts[-1, -1]), places

    def places(self) -> list[tuple[slice, slice]]:
        """Where each follower's y and shown duals are in z."""
        places, start = [], 0
        for follower in self.followers:
            middle = start + follower.size
            places.append((slice(start, middle), slice(middle, middle + follower.shown_duals)))
            start = middle + follower.shown_duals
        return places
