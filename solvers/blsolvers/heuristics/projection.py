"""The nearest point that keeps the leader's own rows, with its integer variables whole."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.backends.milp import solve_milp
from blsolvers.problem import Bounds, Budget, Floats
from blsolvers.problem.domain import SymbolicRows
from blsolvers.problem.tasks import Project

MOST_PROJECTIONS = 8  # one is enough for linear rows
_MOST_NODES = 200


def projected(rows: SymbolicRows, task: Project, budget: Budget) -> Floats:
    """Onto the rows' tangents, again and again while that helps."""
    (lower, upper), x, size = task.window, task.x, task.x.size
    costs, zeros = 1 / np.where(lower < upper, upper - lower, 1.0), np.zeros(size)
    identity = sparse.eye_array(size, format="csr")
    for _ in range(int(min(MOST_PROJECTIONS, budget.runs_left))):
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
