"""The followers' best responses within a tree, each found once for its linking values."""

from collections.abc import Sequence

import numpy as np

from blsolvers.backends.highs import Milp, MilpSolution
from blsolvers.backends.milp import solve_milp
from blsolvers.backends.scip_milp import BareScip
from blsolvers.exact.branch_and_cut.wide_rows import is_narrow
from blsolvers.exact.branch_and_cut.work import Work
from blsolvers.problem import Bounds, Floats, Termination
from blsolvers.problem.tolerances import FEASIBILITY, NOISE
from blsolvers.reformulations.high_point import Form

_FIRST_CREDIT, _PRICE_OF_FAILING = 10, 5  # in successes


class NoBestResponse(Exception):
    """A follower is unbounded. The leader moves only its rows' limits, so it is wherever it is feasible."""


class ResponseTable:
    def __init__(self, form: Form, known: Sequence[Floats], work: Work) -> None:
        """`known` has a table for each follower. A row is the leader's values and then a best response."""
        self._form, self.work = form, work
        self._scips, self._credit = dict[int, BareScip | None](), dict[int, int]()
        self._tied: dict[bytes, tuple[float, Floats | None]] = {}
        self._found: list[dict[bytes, Floats | None]] = [{} for _ in form.followers]
        self._news: list[list[Floats]] = [[] for _ in form.followers]
        for k, table in enumerate(known):
            self._found[k] = {self._key(k, row): row[form.leaders :] for row in table}

    def _key(self, k: int, point: Floats) -> bytes:
        return (point[self._form.followers[k].linking] + 0.0).tobytes()

    def news(self) -> list[list[Floats]]:
        """The rows that the tables have gained since it was last asked."""
        news, self._news = self._news, [[] for _ in self._news]
        return news

    def responded(self, k: int, point: Floats) -> Floats | None:
        """The point with follower k's best response in it. None if it has none, or could not be solved."""
        if (key := self._key(k, point)) not in self._found[k]:
            self._found[k][key] = y = self._solve(k, point)
            self._news[k] += [] if y is None else [np.r_[point[: self._form.leaders], y]]
        if (y := self._found[k][key]) is None:
            return None
        point = point.copy()
        point[self._form.followers[k].columns] = y
        return point

    def is_beaten(self, k: int, point: Floats, responded: Floats) -> bool:
        costs, is_integer = self._form.followers[k].costs, self._form.relaxation.integer
        sizes = np.maximum(np.abs(point), np.abs(responded)) * (point != responded)
        noise = np.where(is_integer, NOISE, 0.1 * FEASIBILITY) * sizes
        return bool(costs @ (point - responded) > np.abs(costs) @ noise)

    def best_tied(self, point: Floats) -> tuple[float, Floats | None]:
        """A bound for the point's linking values, and the leader's best point with them."""
        if (key := point[self._form.is_linking].tobytes()) not in self._tied:
            for k in range(len(self._form.followers)):
                if (responded := self.responded(k, point)) is None:
                    return -np.inf, None
                point = responded
            self._tied[key] = self._best_tied(point)
        return self._tied[key]

    def _best_tied(self, responded: Floats) -> tuple[float, Floats | None]:
        form, milp = self._form, self._form.relaxation
        costs = np.array([follower.costs for follower in form.followers])
        most = costs @ responded + NOISE * np.abs(costs) @ np.abs(responded)
        held = milp.within(*np.where(form.is_linking, responded, milp.bounds[:2]))
        self.work.count_solve()
        found = solve_milp(held.with_rows(costs, -np.inf, most), self.work.budget, for_proof=True)
        bound = np.inf if found.status is Termination.INFEASIBLE else found.bound
        return bound, found.point if found.solved else None

    def _solve(self, k: int, point: Floats) -> Floats | None:
        follower, (_, _, bounds, integer, *_) = self._form.followers[k], self._form.relaxation
        columns, limits = follower.columns, follower.limits - follower.given @ point
        # A vertex on the edge of a response's range has some noise, which must not rule that response out.
        terms = np.abs(follower.limits) + abs(follower.given) @ np.abs(point)
        noise = abs(follower.given) @ (~integer * np.maximum(np.abs(point), 1.0))
        rounding = 0.1 * (NOISE * terms + FEASIBILITY * noise * (abs(follower.own) @ ~integer[columns] == 0))
        own = Bounds(bounds.lower[columns], bounds.upper[columns], limits - np.inf, limits)
        self.work.count_solve()
        milp = Milp(follower.costs[columns], follower.own, own, integer[columns], rounding=rounding)
        found = self._by_scip(k, milp) or solve_milp(milp, self.work.budget)
        if found.status is Termination.UNBOUNDED:
            raise NoBestResponse
        return found.point if found.solved else None

    def _by_scip(self, k: int, milp: Milp) -> MilpSolution | None:
        """It takes a well-scaled follower for as long as it mostly succeeds. Counts choose, not the clock."""
        if k not in self._scips:
            is_suited = milp.integer.any() and is_narrow(milp.costs) and is_narrow(milp.matrix.data)
            self._scips[k], self._credit[k] = (BareScip(milp), _FIRST_CREDIT) if is_suited else (None, 0)
        if (solver := self._scips[k]) is None or self._credit[k] <= 0:
            return None
        found = solver.solve(milp, self.work.budget)
        self._credit[k] += 1 if found else -_PRICE_OF_FAILING
        return found
