"""Gauss-Newton steps for a leader whose objective is a sum of squares, with Marquardt's damping."""

from dataclasses import replace

import numpy as np
import scipy  # it loads `optimize` on first use
from scipy import sparse

from blsolvers.lower_level.independent import Followers
from blsolvers.problem import (
    Budget,
    Evaluate,
    Floats,
    LowerLevel,
    Outcome,
    Property,
    Steps,
    Task,
    Termination,
)
from blsolvers.problem.graph_point import GraphPoint, scaled_rows
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

_MOST_MODEL_STEPS = 300


class GaussNewton(Algorithm):
    """Takes Gauss-Newton steps on the leader's sum of squares, with the followers' responses linearised."""

    name, needs, most_calls = "gauss_newton", (Property.CONTINUOUS_LEADER, Property.SUM_OF_SQUARES), 1
    most_steps: int = 20
    least_gain: float = 1e-3  # of the objective; after a step that gains less, a descent does better
    first_damping: float = 1e-3  # of each variable's own curvature
    shares: tuple[float, ...] = (1.0, 0.4, 0.16, 0.06)  # of a step, tried in turn

    def steps(self, state: SolveState) -> Steps[None]:
        here, damping, region = state.start, self.first_damping, state.region.widened(0.0, state.start.x)
        for _ in range(self.most_steps if here.feasible else 0):
            x = region.rounded(here.x)
            lower, upper = np.where(region.continuous, [region.lower, region.upper], x)
            (model,) = yield [
                _Linearise(here.x, (here.responses,), room=(lower - x, upper - x), damping=damping)
            ]
            before = here
            for share in self.shares if (model.x != here.x).any() else ():
                (tried,) = yield [
                    Evaluate(region.rounded(x + share * (model.x - before.x)), (here.responses,))
                ]
                if tried.rank < here.rank:
                    here, damping = tried, damping / 10 if share == 1 else damping / share**2
                    break
            if before.objective - here.objective <= self.least_gain * abs(here.objective):
                return


class _Linearise(Task, kw_only=True):
    """Its outcome's x is the best point of the linearised problem. The responses are those at x."""

    room: tuple[Floats, Floats]  # how far each variable may move
    damping: float

    def run(self, lower: LowerLevel, budget: Budget) -> Outcome:
        problem, x, stay = lower.problem, self.x, Outcome(self.x, Termination.UNASKED)
        if not self.warm_start:
            return stay
        assert problem.squares is not None and isinstance(lower, Followers)
        graph, weights = problem.squares.graph, np.sqrt(problem.squares.weights)
        at = GraphPoint(graph, np.r_[x, problem.shown(self.warm_start)])
        whole, residuals = at.jacobian(), weights * at.values[1:]
        rows = scaled_rows(weights, whole[1:])
        is_followed = np.diff(rows[:, x.size :].indptr) > 0
        dense = lower.chained(replace(stay, responses=self.warm_start), rows[is_followed])
        if dense is None or not np.isfinite(np.r_[dense.sum(), whole.data, residuals]).all():
            return stay
        own = rows[~is_followed][:, : x.size]
        gradient = (
            whole[:1, : x.size].toarray()[0] / 2
            + residuals[is_followed] @ dense
            + residuals[~is_followed] @ own
        )
        return replace(stay, x=x + self._step(gradient, dense, own, budget))

    def _step(self, gradient: Floats, dense: Floats, own: sparse.csr_array, budget: Budget) -> Floats:
        """It minimises `2 gradient @ step + |J step|^2`, where J is `dense` above `own`, plus the damping."""
        width = self.room[1] - self.room[0]
        curvature = np.einsum("ij,ij->j", dense, dense) + own.power(2).sum(axis=0)
        # A variable that moves nothing here may still do so further away, so it is held as firmly as others.
        typical = np.mean((curvature * width**2)[width > 0]) / np.where(width > 0, width, 1.0) ** 2
        damping, transposed = self.damping * (curvature + typical), own.T.tocsr()
        unit = np.where((total := curvature + damping) > 0, total, 1.0) ** -0.5
        size = float(np.abs(gradient * unit).max()) or 1.0

        def model(scaled: Floats) -> tuple[float, Floats]:
            budget.seconds_left()
            step = size * unit * scaled
            bent = (dense @ step) @ dense + transposed @ (own @ step) + damping * step
            return step @ (gradient + bent / 2) / size**2, (gradient + bent) * unit / size

        bounds = scipy.optimize.Bounds(*(end / (size * unit) for end in self.room))
        options = {"maxfun": _MOST_MODEL_STEPS, "ftol": 1e-7, "gtol": 1e-7}
        found = scipy.optimize.minimize(
            model, 0 * gradient, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return size * unit * found.x
