"""What is known of the followers' better responses, and the cuts that follow from it."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from blsolvers.backends.scip_node import Cone, Node, Row
from blsolvers.backends.tightening import with_small_big_ms
from blsolvers.exact.branch_and_cut.dominance import dominance_rows
from blsolvers.exact.branch_and_cut.free_sets import FreeSet, Functions, Pool, Surrounding
from blsolvers.exact.branch_and_cut.improvements import Improvements
from blsolvers.exact.branch_and_cut.interdiction import interdiction_of, with_values_alone
from blsolvers.exact.branch_and_cut.wide_rows import WideRows, as_cut
from blsolvers.problem import Floats, finite
from blsolvers.problem.tolerances import FEASIBILITY
from blsolvers.reformulations.high_point import Form


class Separator:
    def __init__(self, form: Form) -> None:
        self.form, self.functions = form, Functions(form.relaxation.integer)
        self._pool, self._lessons, self._seen = Pool(self.functions), list[Floats](), set[tuple[int, bytes]]()
        self._recalled: list[tuple[Row, Floats]] = []  # cuts, each with the point that it was made for
        # To the others, every feasible response is a best one.
        choosy = {k: follower for k, follower in enumerate(form.followers) if follower.costs.any()}
        self._improvements = {k: Improvements(form, one, self.functions) for k, one in choosy.items()}
        self.games = {k: game for k, one in choosy.items() if (game := interdiction_of(form, one))}
        nothing = np.nan_to_num(form.relaxation.bounds.lower, neginf=0.0)
        self._latest = {k: nothing for k, game in self.games.items() if game.may_take_nothing}  # responses
        # Interdiction cuts say all that the leader needs to know of these.
        opposed = [k for k in self._latest if form.is_opposed_to(choosy[k])]
        self._pooled = [k for k in choosy if k not in opposed]
        for k in self._pooled:
            for free in self._improvements[k].of_unit_moves():
                self._pool.add(free)
        self._loss = self._opposed_loss()
        self.wide_rows = WideRows(with_small_big_ms(with_values_alone(form, (choosy[k] for k in opposed))))
        self.master = self.wide_rows.narrowed
        self._box = np.array(self.master.bounds[:2])
        each = (dominance_rows(form, game) for game in self.games.values())
        self.dominance = sparse.vstack([sparse.csr_array((0, form.units.size)), *each], format="csr")

    def _opposed_loss(self) -> tuple[int, float, Floats] | None:
        """A sole follower's gain as a function, its weight in the leader's objective, and the rest."""
        form, costs = self.form, self.form.relaxation.costs
        if (
            self._pooled != [0]
            or len(form.followers) > 1
            or not form.is_opposed_to(follower := form.followers[0])
        ):
            return None
        function = int(self.functions.register(sparse.csr_array(-follower.costs[None, :])).function[0])
        gain = self.functions.row(function)
        weight = float(costs @ gain / (gain @ gain))
        return (function, weight, np.where(gain == 0, costs, 0.0)) if weight > 0 else None

    def learn(self, k: int, point: Floats, responded: Floats) -> FreeSet | None:
        """The bilevel-free set of follower k's best response, which `responded` has and `point` lacks."""
        if k not in self._improvements:
            return None
        self._latest[k] = responded
        free = self._improvements[k].of_response(responded)
        is_new = (key := (k, responded[self.form.followers[k].columns].tobytes())) not in self._seen
        self._seen.add(key)
        if k in self._pooled:
            is_new = self._pool.add(free)
            is_integer = not (point[self.form.relaxation.integer] % 1).any()
            if is_integer and (of_move := self._improvements[k].of_move(point, responded)):
                is_new |= self._pool.add(of_move)
        if is_new:
            self._lessons.append(np.r_[k, point, responded])
        return free

    def new_lessons(self) -> list[Floats]:
        """The arguments of `learn`, in one row, for each call that has given something new since the last."""
        lessons, self._lessons = self._lessons, []
        return lessons

    def recall(self, lessons: Iterable[Floats]) -> None:
        """Makes an earlier tree's sets again. Its interdiction cuts go in at the first node."""
        for lesson in lessons:
            k, (point, responded) = int(lesson[0]), np.split(lesson[1:], 2)
            self.learn(k, point, responded)
            if k in self.games:
                self._recalled.append((self.games[k].cut(point, responded, is_kept=True), point))
        self._lessons.clear()

    def tops(self, node: Node) -> Floats:
        """The most that each function can be there. A decision's note is a function and its new top."""
        tops = self.functions.tops(node.box)
        if self._loss is not None and node.cutoff < np.inf:
            # The cut-off limits an opposed follower's gain, so a good response refutes by its rows alone.
            function, weight, prices = self._loss
            least = prices @ np.where(prices > 0, node.box[0], np.where(prices < 0, node.box[1], 0.0))
            tops[function] = min(tops[function], (node.cutoff - least) / weight)
        for function, most in filter(None, (decision.note for decision in node.decisions)):
            tops[function] = min(tops[function], most)
        return tops

    def cut(self, node: Node, *, is_fresh: bool = False, may_intersect: bool = True) -> bool:
        """Tells whether it did. If the latest responses are `fresh`, they are for this point."""
        point = node.point
        while self._recalled:
            row, origin = self._recalled.pop()
            if cut := as_cut(row, origin, self._box):
                node.keep_cut(cut)
        for k in self.games.keys() & self._latest.keys():
            row = self.games[k].cut(point, self._latest[k], is_fresh)
            if cut := as_cut(row, point, self._box):
                node.cut(cut, is_global=True)
        from_pool = self._from_pool(node, may_intersect) if self._pooled else []
        for row in (*from_pool, *self.wide_rows.broken(point)):
            if cut := as_cut(row, point, node.box):
                node.cut(cut)
        return node.result is not None

    def _from_pool(self, node: Node, may_intersect: bool) -> list[Row]:
        functions, values = self.functions, self.functions.matrix @ node.point
        if (around := self._pool.around(values, self.tops(node))) is None:
            return []
        if np.isinf(around.edges).all(axis=1).any():
            node.prune()
            return []
        rows = last_conditions(functions, around)
        if not rows and may_intersect and functions.dense is not None and (cone := node.cone()) is not None:
            rows = intersection_cuts(functions.dense, around, values, cone, node.point)
        return rows or big_m_cuts(functions, around, values, node.box)


_MOST_CUTS = 2
_LEAST_DEPTH = 0.02  # the distance by which a cut must pass the point


def last_conditions(functions: Functions, around: Surrounding) -> list[Row]:
    """Where a set has one condition left, that fails. For a set of a response, it is a value-function cut."""
    is_open = np.isfinite(around.edges)
    if not (is_last := is_open.sum(axis=1) == 1).any():
        return []
    least = np.where(is_open[is_last], around.edges[is_last], -np.inf).max(axis=0)
    return [Row(functions.row(around.function[k]), least[k]) for k in np.flatnonzero(least > -np.inf)]


def big_m_cuts(functions: Functions, around: Surrounding, values: Floats, box: Floats) -> list[Row]:
    """Some condition of a set fails, and so has risen all the way from its least value to its edge.

    For a set of a response, that is its value-function cut with the node's own big-Ms.
    """
    (function, edges), bottoms = around, functions.tops(box[::-1])
    is_bounded = ~(np.isfinite(edges) & np.isinf(bottoms[function])).any(axis=1)
    bottom = finite(bottoms[function])
    weights = 1 / (edges[is_bounded] - bottom)
    risen = weights @ (values[function] - bottom)
    weights = weights[np.argsort(risen)[: min(_MOST_CUTS, (risen < 1 - _LEAST_DEPTH).sum())]]
    spread = np.zeros((values.size, len(weights)))
    spread[function] = weights.T
    return list(map(Row, spread.T @ functions.matrix, (1 + weights @ bottom).tolist()))


def intersection_cuts(
    functions: Floats, around: Surrounding, values: Floats, cone: Cone, point: Floats
) -> list[Row]:
    """Each passes through the points at which the cone's rays leave a set (Balas)."""
    conditions, square = functions[around.function], cone.rows[:, cone.basic]
    try:
        by_rows = np.linalg.solve(square.T, conditions[:, cone.basic].T).T
    except np.linalg.LinAlgError:
        return []
    by_columns = conditions - by_rows @ cone.rows
    error, size = np.abs(by_columns[:, cone.basic]).max(initial=0.0), np.abs(by_rows).max(initial=0.0)
    if error > FEASIBILITY or size > 1e7:
        return []
    nonbasic = np.flatnonzero(cone.signs)
    rates = np.hstack([-by_rows * ~cone.is_equation, (by_columns * cone.signs)[:, nonbasic]])
    weights = (rates / (around.edges - values[around.function])[:, :, None]).max(axis=1, initial=0.0)
    factors = -weights[:, : cone.basic.size] @ cone.rows
    factors[:, nonbasic] += weights[:, cone.basic.size :] * cone.signs[nonbasic]
    lengths = np.linalg.norm(factors, axis=1)
    deepest = [k for k in np.argsort(lengths)[:_MOST_CUTS] if lengths[k] * _LEAST_DEPTH < 1]
    return [Row(factors[k], float(factors[k] @ point) + 1) for k in deepest]
