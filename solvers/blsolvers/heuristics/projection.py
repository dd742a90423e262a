"""The nearest point that keeps the leader's own rows, with its integer variables whole."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Floats, LowerLevel, Outcome, Steps, Task, Termination
from blsolvers.problem.domain import SymbolicRows
from blsolvers.problem.region import Region

_MOST_PROJECTIONS = 8  # one is enough for linear rows
_MOST_NODES = 200


def within_rows(region: Region, points: list[Floats]) -> Steps[list[Floats]]:
    """The points, with any that breaks the leader's own rows projected onto them."""
    if broken := [i for i, x in enumerate(points) if region.violation(x) > 0]:
        projected = yield [_Project(points[i], box=(region.lower, region.upper)) for i in broken]
        for i, outcome in zip(broken, projected, strict=True):
            points[i] = outcome.x
    return points


class _Project(Task, kw_only=True):
    box: tuple[Floats, Floats]

    def most_runs(self, lower: LowerLevel) -> int:
        return _MOST_PROJECTIONS

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        assert lower.problem.own_rows is not None
        return Outcome(_projected(lower.problem.own_rows, self.x, *self.box, budget), Termination.UNASKED)


def _projected(rows: SymbolicRows, x: Floats, lower: Floats, upper: Floats, budget: Budget) -> Floats:
    """Onto the rows' tangents, again and again while that helps."""
    size = x.size
    costs, zeros = 1 / np.where(lower < upper, upper - lower, 1.0), np.zeros(size)
    identity = sparse.eye_array(size, format="csr")
    for _ in range(int(min(_MOST_PROJECTIONS, budget.runs_left))):
        misses, jacobian = rows.misses(x), rows.jacobian(x)
        if not np.isfinite(np.r_[misses.excess, jacobian.data]).all():
            break
        # The variables are the point, and its distances above and below x.
        matrix = sparse.block_array([[jacobian, None, None], [identity, -identity, identity]], format="csr")
        limits = (np.r_[jacobian @ x + end, x] for end in (misses.least, misses.most))
        bounds = Bounds(np.r_[lower, zeros, zeros], np.r_[upper, upper - x, x - lower], *limits)
        integer = np.r_[rows.domain.integer, zeros > 0, zeros > 0]
        budget.count_run()
        milp = Milp(np.r_[zeros, costs, costs], matrix, bounds, integer, most_nodes=_MOST_NODES)
        if not (found := solve_milp(milp, budget)).solved:
            break
        x = np.clip(found.point[:size], lower, upper)
        if not (now := rows.misses(x)).broken.any() or not now.excess.sum() < misses.excess.sum() / 2:
            break
    return x
