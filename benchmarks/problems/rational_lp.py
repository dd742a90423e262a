"""Small linear programmes in exact arithmetic, by the criss-cross method. No tolerance decides anything."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

Number = Fraction | int


class Row(NamedTuple):
    """`factors @ v <= limit`, or an equation."""

    factors: dict[int, Number]
    limit: Number
    is_equation: bool = False

    def slack(self, point: Sequence[Number]) -> Number:
        return self.limit - sum(factor * point[j] for j, factor in self.factors.items())


class _Dictionary:
    """Each basic variable is (row[0] + row[1:] @ nonbasic) / denominator. The last row is the objective.

    Variables below `size` are free. The others are the rows' slacks.
    """

    def __init__(self, costs: dict[int, Number], rows: Sequence[Row], size: int) -> None:
        table = [[row.limit, *(-row.factors.get(j, 0) for j in range(size))] for row in rows]
        table.append([0, *(costs.get(j, 0) for j in range(size))])
        multiples = (math.lcm(*(one.denominator for one in row)) for row in table)
        self.table = [[int(one * times) for one in row] for row, times in zip(table, multiples, strict=True)]
        self.denominator = 1
        self.basic, self.nonbasic = list(range(size, size + len(rows))), [-1, *range(size)]

    def pivot(self, r: int, c: int) -> None:
        """Bareiss's division is exact, so all entries stay whole."""
        leaving, before = self.table[r], self.denominator
        sign = 1 if leaving[c] > 0 else -1
        self.denominator = pivot = abs(leaving[c])
        for i, row in enumerate(self.table):
            weight = sign * row[c]
            if i == r:
                self.table[i], weight = [-sign * one for one in row], sign * before
            else:
                self.table[i] = [
                    (a * pivot - weight * b) // before for a, b in zip(row, leaving, strict=True)
                ]
            self.table[i][c] = weight
        self.basic[r], self.nonbasic[c] = self.nonbasic[c], self.basic[r]


def minimum(costs: dict[int, Number], rows: Sequence[Row], size: int) -> tuple[Number | float, list[Number]]:
    """Over `size` free variables, with its point. It is inf if there is none, and -inf if unbounded."""
    now = _Dictionary(costs, rows, size)
    table, basic, nonbasic = now.table, now.basic, now.nonbasic
    for r in sorted(range(len(rows)), key=lambda r: not rows[r].is_equation):
        if c := next((c for c, j in enumerate(nonbasic) if 0 <= j < size and table[r][c]), 0):
            now.pivot(r, c)
        elif rows[r].is_equation and table[r][0]:
            return math.inf, []
    limited = [r for r, j in enumerate(basic) if j >= size and not rows[j - size].is_equation]
    movable = [c for c, j in enumerate(nonbasic) if j >= size and not rows[j - size].is_equation]
    has_ray = any(table[-1][c] for c, j in enumerate(nonbasic) if 0 <= j < size)
    while True:
        faults = [(basic[r], r, 0) for r in limited if table[r][0] < 0]
        faults += [(nonbasic[c], -1, c) for c in movable if table[-1][c] < 0 and not has_ray]
        if not faults:
            break
        _, r, c = min(faults)
        if c:
            pivots = [(basic[i], i, c) for i in limited if table[i][c] < 0]
        else:
            pivots = [(nonbasic[k], r, k) for k in movable if table[r][k] > 0]
        if pivots:
            now.pivot(*min(pivots)[1:])
        elif c:
            has_ray = True  # what is left to tell is whether any point is feasible
        else:
            return math.inf, []
    values = {j: Fraction(row[0], now.denominator) for j, row in zip(basic, table, strict=False)}
    point = [values.get(j, 0) for j in range(size)]
    return -math.inf if has_ray else sum(cost * point[j] for j, cost in costs.items()), point
