"""A follower's KKT conditions linearised at a point, for Newton steps and derivatives."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from blsolvers.problem import Flags, Floats, Program, finite
from blsolvers.problem.compiled import Matrix, with_entries
from blsolvers.problem.program import Derivatives
from blsolvers.problem.tolerances import FEASIBILITY

_DAMPING = 1e-10


class KKTSystem:
    """The linearised conditions, with the magnitudes that their errors are measured by."""

    def __init__(self, program: Program, x: Floats, y: Floats, duals: Floats) -> None:
        self.at: Derivatives = program.derivatives(x, y, duals)
        self.size = size = program.sizes(y)
        self.curvature = abs(self.at.hessian) @ size
        if not np.isfinite(self.curvature).all():  # as that of y**1.5 at 0, which would excuse any residual
            self.at = self.at._replace(hessian=_finite_entries(self.at.hessian))
            self.curvature = abs(self.at.hessian) @ size
        at = self.at
        magnitudes, x_size = abs(at.jacobian), np.abs(x)
        self.row_size = magnitudes @ size
        # A variable on its bound is exact, or a big-M would hide the rest of its row.
        uncertain = np.where(program.is_on_bound(y), np.abs(y) + FEASIBILITY * size, size)
        self.reach = magnitudes @ uncertain + finite(abs(at.jacobian_x) @ x_size)
        self.residual = at.gradient - duals @ at.normals
        terms = np.abs(at.gradient) + np.abs(duals) @ magnitudes
        self.magnitude = terms + self.curvature + finite(abs(at.hessian_x) @ x_size)
        weights = self.magnitude * size
        self.scale = float(weights[~program.idle_penalties(y, weights)].max(initial=0.0)) or 1.0
        self.strength = np.abs(duals) * self.row_size / self.scale

    def has_cancelling_duals(self, factor: float) -> bool:
        """Whether they exceed the gradient by `factor`, as Ipopt's do where there is no strict interior."""
        own = (np.abs(self.at.gradient) * self.size).max(initial=0.0)
        return bool(self.strength.max(initial=0.0) > 0.1 and factor * own < self.scale < np.inf)

    def solve(
        self, active: Flags, top: Floats, bottom: Floats, least: float = 1e-8, give: Floats | float = 1e-13
    ) -> tuple[Floats, Floats]:
        """Solve H dy - N' dd = top and A dy = bottom, on the active rows A, whose normals are N.

        Damping makes the system regular where responses or duals are not unique, and keeps them in place.
        No variable is damped as if its share of the curvature were below `least`. The rows yield by `give`:
        more keeps rounding errors out of redundant rows' duals, and less resolves rows that nearly touch.
        """
        size, row_size = self.size, self.row_size[active]
        # Each variable is weighed by its own curvature, or a flat one would drown beside a steep one.
        own = np.where(self.curvature > 0, np.maximum(self.curvature * size, least * self.scale), self.scale)
        hessian = self.at.hessian * size[:, None] * (size / self.scale)
        rows = self.at.jacobian[active] * size / row_size[:, None]
        own_rows = self.at.own_jacobian
        normals = rows if own_rows is None else own_rows[active] * size / row_size[:, None]
        damping = np.concatenate((_DAMPING * own / self.scale, np.full(row_size.size, -give)))
        right = np.concatenate((top * size / self.scale, bottom / row_size))
        solution = _solve_saddle(hessian, rows, normals, damping, right)
        return solution[: size.size] * size, -solution[size.size :] * self.scale / row_size


def _finite_entries(matrix: Matrix) -> Matrix:
    return with_entries(matrix, finite(matrix.data)) if sparse.issparse(matrix) else finite(matrix)


def _solve_saddle(hessian: Matrix, rows: Matrix, normals: Matrix, diagonal: Floats, right: Floats) -> Floats:
    try:
        if sparse.issparse(hessian):
            system = sparse.block_array([[hessian, normals.T], [rows, None]]) + sparse.diags_array(diagonal)
            return splu(system.tocsc()).solve(right)
        count = len(hessian)
        system = np.diag(diagonal)
        system[:count, :count] += hessian
        system[count:, :count] = rows
        system[:count, count:] = normals.T
        return np.linalg.solve(system, right)
    except (RuntimeError, np.linalg.LinAlgError):
        return np.full(right.size, np.nan)
