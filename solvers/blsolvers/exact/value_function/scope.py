"""The box of the leader's variables in which a policy is shown to be defined.

SCIP takes a point at which any expression is undefined for infeasible, and so would a cut's equation without
a solution make it. So a cut applies only in such a box.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from blsolvers.exact.value_function.policy import Policy
from blsolvers.problem import Budget, Flags, Floats
from blsolvers.problem.domain import sizes
from blsolvers.problem.intervals import enclose
from blsolvers.problem.tolerances import FEASIBILITY, VAST

_RADII = (np.inf, *2.0 ** np.arange(6, -18, -1))  # in the variables' sizes
_INFLATIONS = 5


class Scope(NamedTuple):
    lower: Floats
    upper: Floats
    radius: Floats  # around the unknowns' values, within which the equations have a solution
    most_excess: Floats


def scope_of(policy: Policy, lower: Floats, upper: Floats, integer: Flags, budget: Budget) -> Scope | None:
    """The widest of some boxes around the policy's point, within these bounds."""
    x, unknowns = policy.function.sx_in()
    outputs = policy.function(x, unknowns)
    is_used = np.array(ca.which_depends(ca.vertcat(*outputs), x, 1, False) if x.numel() else [], dtype=bool)
    slopes = [ca.densify(ca.vec(ca.jacobian(outputs[2], one).T)) for one in (x, unknowns)]
    jacobians = ca.Function("jacobians", [x, unknowns], slopes)
    for share in budget.timed(_RADII):
        reach = np.where(is_used, share * sizes(policy.x, lower, upper), np.inf)
        reach = np.where(integer, np.floor(reach), reach)
        box = np.maximum(policy.x - reach, lower), np.minimum(policy.x + reach, upper)
        if (radius := _solution_radius(policy, jacobians, box)) is not None:
            ranges = enclose(policy.function, box, (policy.unknowns - radius, policy.unknowns + radius))
            if not any(np.isnan(ends).any() for ends in ranges):
                return Scope(*box, radius, ranges[1][1])
    return None


def _solution_radius(policy: Policy, jacobians: ca.Function, box: tuple[Floats, Floats]) -> Floats | None:
    """Krawczyk's test: for each x in the box, a Newton step maps this neighbourhood into itself."""
    centre, count = policy.unknowns, policy.unknowns.size
    if not count:
        return centre
    inverse = np.linalg.pinv(jacobians(policy.x, centre)[1].full().reshape(count, count))
    by_x = np.abs(enclose(jacobians, box, (centre, centre))[0]).max(axis=0).reshape(count, -1)
    reach = np.minimum(np.maximum(policy.x - box[0], box[1] - policy.x), VAST)
    natural = np.abs(enclose(policy.function, box, (centre, centre))[2]).max(axis=0)
    radius = step = np.abs(inverse) @ (np.minimum(by_x @ reach, natural) + 10 * FEASIBILITY)
    for _ in range(_INFLATIONS):
        radius = 1.3 * radius
        if not (radius < 1 / FEASIBILITY).all():
            break
        low, high = (
            end.reshape(count, count)
            for end in enclose(jacobians, box, (centre - radius, centre + radius))[1]
        )
        spread = np.abs(np.eye(count) - inverse @ (low + high) / 2) + np.abs(inverse) @ (high - low) / 2
        if ((image := step + spread @ radius) < radius).all():
            return radius
        radius = image
    return None
