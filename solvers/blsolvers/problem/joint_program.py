"""The players' problems side by side, so that their optimality conditions can be solved as one system."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np
from scipy import sparse

from blsolvers.problem.arrays import Bounds, Floats, Ints, in_sequence, power_of_two
from blsolvers.problem.compiled import Compiled, jacobian
from blsolvers.problem.program import Program, is_linear
from blsolvers.problem.response import Response, Termination
from blsolvers.problem.tolerances import FEASIBILITY

_LARGEST_TESTED = 3000  # variables, for the eigenvalues


@dataclass(frozen=True, eq=False)
class JointProgram(Program):
    """Its gradient has each player's in its own variables, and so is in general no function's."""

    own_derivatives: ca.Function  # (x, y) -> (that gradient, `Derivatives.own_jacobian`)
    players: Sequence[Program]
    units_of_cost: Floats  # each player's objective is divided by one, or a large player would drown the rest
    has_shared_rows: bool  # some player's rows have another's variables in them

    @classmethod
    def of(cls, players: Sequence[Program], coupling: Ints, near: Floats) -> Self:
        """`near` has the leader's values and then the coupling variables."""
        x, copies = ca.SX.sym("x", near.size - coupling.size), ca.SX.sym("copies", coupling.size)
        ys, given = [ca.SX.sym("y", one.lower.size) for one in players], ca.vertcat(x, copies)
        units = power_of_two(np.array([one.slope(near, one.initial)[0] for one in players]))
        each = (one.function(given, y) for one, y in zip(players, ys, strict=True))
        objectives, rows = zip(*each, strict=True)
        objectives = tuple(cost / float(unit) for cost, unit in zip(objectives, units, strict=True))
        y, bodies = ca.vertcat(*ys), ca.vertcat(*rows)
        total, gradient = ca.sum1(ca.vertcat(*objectives)), ca.vertcat(*map(ca.gradient, objectives, ys))
        expressions = [total, bodies, gradient, jacobian(ca.vertcat(bodies, y), y)]
        total, rows, *own = ca.substitute(expressions, [copies], [y[coupling.tolist(), 0]])
        bounds = in_sequence(Bounds(p.lower, p.upper, p.row_lower, p.row_upper) for p in players)
        return cls(
            ca.Function("players", [x, y], [total, rows]),
            *bounds,
            integer=np.zeros(y.numel(), dtype=bool),
            initial=np.concatenate([one.initial for one in players]),
            convex=all(one.convex for one in players),
            convex_rows=np.zeros(bodies.numel(), dtype=bool),
            norms=(),
            own_derivatives=ca.Function("own_derivatives", [x, y], own),
            players=players,
            units_of_cost=units,
            has_shared_rows=bool(ca.depends_on(bodies, copies)),
        )

    @cached_property
    def _derivatives(self) -> Compiled:
        x, y, f, g = self.symbols
        rows, (gradient, normals) = ca.vertcat(g, y), self.own_derivatives(x, y)
        duals = ca.SX.sym("duals", rows.numel())
        slope = gradient - ca.mtimes(normals.T, duals)
        matrices = [jacobian(rows, y), jacobian(rows, x), ca.jacobian(slope, y), ca.jacobian(slope, x)]
        vectors = [f, rows, gradient, ca.gradient(f - ca.dot(duals, rows), x)]
        return Compiled([x, y, duals], vectors, [*matrices, *[normals] * self.has_shared_rows], self.is_large)

    @cached_property
    def has_linear_rows(self) -> bool:
        _, y, _, g = self.symbols
        return is_linear(g, y)

    @cached_property
    def has_one_equilibrium(self) -> bool:
        """Proved for every x, by Rosen's diagonal strict convexity. False says only that it is not known."""
        x, y, _, _ = self.symbols
        derivatives = ca.jacobian(self.own_derivatives(x, y)[0], y)
        is_constant = not ca.depends_on(derivatives, ca.vertcat(x, y))
        if not (is_constant and self.convex) or self.has_shared_rows or y.numel() > _LARGEST_TESTED:
            return False
        matrix = sparse.csr_array(ca.evalf(derivatives).sparse()).toarray()
        if not (matrix.diagonal() > 0).all():
            return False
        curvatures = [own.mean() for own in np.split(matrix.diagonal(), self._ends[0])]
        for weights in (self.units_of_cost, 1 / np.array(curvatures)):
            weighted = matrix * np.repeat(weights, [one.lower.size for one in self.players])[:, None]
            size = np.sqrt(weighted.diagonal())
            if np.linalg.eigvalsh((weighted + weighted.T) / size / size[:, None]).min() > FEASIBILITY:
                return True
        return False

    @cached_property
    def row_weights(self) -> Floats:
        """Duals in these proportions are equal in the players' own units."""
        counts = [one.row_lower.size for one in self.players]
        return np.repeat(self.units_of_cost.min() / self.units_of_cost, counts)

    def joined(self, responses: Sequence[Response]) -> Response:
        y = np.concatenate([response.y for response in responses])
        if not all(response.bound_duals.size for response in responses):
            return Response(Termination.SOLVED, y)
        scaled = list(zip(responses, self.units_of_cost, strict=True))
        duals = np.concatenate([response.duals / unit for response, unit in scaled])
        bound_duals = np.concatenate([response.bound_duals / unit for response, unit in scaled])
        return Response(Termination.SOLVED, y, 0.0, duals, bound_duals)

    def parted(self, given: Floats, joint: Response) -> tuple[Response, ...]:
        """`given` has the leader's values and then the coupling variables."""
        ys, of_bounds = (np.split(one, self._ends[0]) for one in (joint.y, joint.bound_duals))
        of_rows = np.split(joint.duals, self._ends[1])
        each = zip(self.players, self.units_of_cost, ys, of_rows, of_bounds, strict=True)
        return tuple(
            Response(Termination.SOLVED, y, player.objective(given, y), unit * duals, unit * bound_duals)
            for player, unit, y, duals, bound_duals in each
        )

    @cached_property
    def _ends(self) -> Ints:
        """Where one player's variables end and the next one's begin, and likewise for the rows."""
        return np.cumsum([(one.lower.size, one.row_lower.size) for one in self.players[:-1]], axis=0).T
