"""A bi-level problem whose followers use each other's variables, and so play a Nash game."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from blsolvers.problem.arrays import Floats, Ints
from blsolvers.problem.bilevel import Problem
from blsolvers.problem.domain import Domain
from blsolvers.problem.joint_program import JointProgram
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.quadratic import ONE, Coefficients, Monomials, Quadratics
from blsolvers.problem.response import Response


@dataclass(frozen=True, eq=False, kw_only=True)
class Game(Problem):
    """Each follower is continuous, and its Program takes x and then the coupling variables as given.

    Its own coupling variables are idle there. The coefficients have an objective for each follower.
    """

    coupling: Ints  # the variables that another follower uses, by their places in all the followers' y

    @cached_property
    def joint(self) -> JointProgram:
        centre = np.clip(0.5, self.lower, self.upper)
        return JointProgram.of(self.programs, self.coupling, self.lift(centre, ()))

    @cached_property
    def lifted(self) -> Problem:
        """The leader also chooses a copy of each coupling variable, and must keep it equal to the original.

        Each follower responds to the copies, so the feasible points are exactly the equilibria.
        """
        count, leader = self.lower.size, self.smooth_leader
        x, z, objective, rows = leader.symbols
        copies, zeros = ca.SX.sym("copies", self.coupling.size), np.zeros(self.coupling.size)
        rows = ca.vertcat(rows, copies - z[self._in_z.tolist(), 0])
        seen = leader.domain
        each = (seen.lower, seen.upper, seen.integer)
        lower, upper, integer = (np.insert(one, count, one[count + self._in_z]) for one in each)
        domain = Domain(lower.astype(float), upper.astype(float), integer.astype(bool))
        function = ca.Function("leader", [ca.vertcat(x, copies), z], [objective, rows])
        own = slice(count, count + zeros.size)
        return Problem(
            np.r_[self.lower, domain.lower[own]],
            np.r_[self.upper, domain.upper[own]],
            np.r_[self.integer, domain.integer[own]],
            SmoothLeader(function, np.r_[leader.row_lower, zeros], np.r_[leader.row_upper, zeros], domain),
            self.followers,
            coefficients=self.coefficients and self._lifted_coefficients(self.coefficients),
        )

    def lift(self, x: Floats, responses: Sequence[Response]) -> Floats:
        ys = [response.y for response in responses] or [program.initial for program in self.programs]
        return np.r_[x[: self.lower.size], np.concatenate(ys)[self.coupling]]

    @cached_property
    def leaderless(self) -> Problem:
        """`lifted`, with a leader who asks for nothing but an equilibrium."""
        leader, count = self.lifted.smooth_leader, self.leader.row_lower.size
        x, z, _, rows = leader.symbols
        function = ca.Function("copies", [x, z], [ca.SX(0), rows[count:, 0]])
        zeros = np.zeros(self.coupling.size)
        indifferent = SmoothLeader(function, zeros, zeros, leader.domain)
        return replace(self.lifted, leader=indifferent, coefficients=None)

    @cached_property
    def _in_z(self) -> Ints:
        return np.concatenate([np.r_[y] for y, _ in self.places()])[self.coupling]

    def _lifted_coefficients(self, known: Coefficients) -> Coefficients:
        count, copies, players = self.lower.size, self.coupling.size, np.arange(len(self.followers))
        width = known.rows.shape[1]
        # Each has a last entry for ONE.
        original = np.r_[np.arange(count), np.arange(count, width) + copies, ONE]
        copy = original.copy()
        copy[count + self._in_z] = count + np.arange(copies)
        seen = [one.size + one.shown_duals for one in self.followers]
        owner = np.r_[np.full(count, -1), np.repeat(players, seen), -1]

        def as_seen_by(terms: Monomials, player: Ints) -> Monomials:
            first, second = (np.where(owner[j] == player, original[j], copy[j]) for j in terms[1:3])
            return terms._replace(first=first, second=second)

        def functions(count: int, *parts: Monomials) -> Quadratics:
            return Quadratics.of(parts, (count, width + copies))

        costs, rows = known.objectives.monomials, known.rows.monomials
        row_owner = np.repeat(players, [one.row_lower.size for one in self.programs])
        leader = None
        if known.leader is not None:
            terms, before = known.leader.monomials, known.leader.shape[0]
            links, ones = before + np.arange(copies), np.ones(copies)
            leader = functions(
                before + copies,
                terms._replace(first=original[terms.first], second=original[terms.second]),
                Monomials(links, copy[count + self._in_z], 0 * links + ONE, ones),
                Monomials(links, original[count + self._in_z], 0 * links + ONE, -ones),
            )
        return Coefficients(
            functions(1, as_seen_by(costs, costs.row)._replace(row=0 * costs.row)),
            functions(row_owner.size, as_seen_by(rows, row_owner[rows.row])),
            leader,
        )
