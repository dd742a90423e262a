"""What the leader has to lose, and how it sees the followers' ties."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from scipy import sparse

from blsolvers.backends.polynomial import Polynomial
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.optimal_sets.optimal_set import OptimalSet
from blsolvers.problem import Floats, Ints


class LeaderFunctions(Protocol):
    """The leader's objective, to be minimised, and then its rows, as functions of a vector z."""

    row_lower: Floats
    row_upper: Floats

    @property
    def pattern(self) -> sparse.csr_array:
        """Positive where one of them uses an entry of z."""
        ...

    def value(self, z: Floats, which: int) -> float: ...

    def gradient(self, z: Floats, which: int) -> Floats: ...

    def is_linear_in(self, places: Ints, which: int) -> bool: ...

    def written(self, algebra: Algebra, z: Sequence[Polynomial | float], which: int) -> Polynomial: ...


class Criterion(NamedTuple):
    """The leader fears a large `sign * value(z, which)`."""

    which: int
    sign: float


class Seen(NamedTuple):
    """A move within `ties` moves z by `effect @ move`."""

    ties: OptimalSet
    effect: sparse.csr_array


class Worst(NamedTuple):
    criterion: Criterion
    value: float  # times the criterion's sign; infinite if ties can raise it without limit
    points: Sequence[Floats]  # one in each set of ties
    z: Floats
    is_proved: bool


def z_at(z: Floats, sets: Sequence[Seen], points: Sequence[Floats]) -> Floats:
    """`z` belongs to the sets' own points."""
    each = zip(sets, points, strict=True)
    moves = (effect @ (point - ties.point) for (ties, effect), point in each if point is not ties.point)
    return sum(moves, z)
