"""Takes out the columns that an equation fixes, or ties to one other, whatever the switches do.

HiGHS does not presolve a warm start. Half of a genome's reactions are dead ends, or steps of a pathway.
"""

from collections.abc import Sequence

from blsolvers.problem.quadratic import ONE
from blsolvers.reformulations.switches.conditions import (
    ALWAYS,
    Conditional,
    Direction,
    Linear,
    Requirements,
    added,
)

_LEAST_SHARE = 1e-3  # of factors that nearly cancel: less is too inexact to divide by


def aggregated(requirements: Requirements, objectives: Sequence[Linear], kept: int) -> Conditional:
    """The first `kept` columns stay as they are."""
    meanings = _Meanings(kept)
    waiting = [
        (*row, (ONE, -ends[0])) if ends[0] else row
        for row, when, ends in requirements
        if when == ALWAYS and ends[0] == ends[1]
    ]
    while len(left := [row for row in waiting if not meanings.solve(row)]) < len(waiting):
        waiting = left
    # One column stays in any case, since HiGHS solves no empty programme.
    stay = [j for j in range(requirements.columns) if j not in meanings.known] or [requirements.columns]
    place, smaller = dict(zip([ONE, *stay], [ONE, *range(len(stay))], strict=True)), Requirements(len(stay))

    def rewritten(row: Direction) -> Linear:
        return {place[j]: factor for j, factor in meanings.of(row)[0].items()}

    for row, each in requirements.bounds.items():
        linear = {ONE: each[ALWAYS][0]} if row in meanings.used else rewritten(row)
        for when, ends in each.items():
            smaller.add(linear, *ends, when)
    return smaller.conditional([rewritten(tuple(one.items())) for one in objectives])


class _Meanings:
    def __init__(self, kept: int) -> None:
        self._kept = kept
        self.known: dict[int, Linear] = {}  # in one other column at most, which may be known too
        self.used: set[Direction] = set()

    def of(self, row: Direction) -> tuple[Linear, float]:
        """As `added` gives it."""
        return added((k, factor * own) for j, factor in row for k, own in self._of_column(j).items())

    def _of_column(self, column: int) -> Linear:
        factor, constant = 1.0, 0.0
        while column in self.known:
            meaning = self.known[column]
            constant += factor * meaning.get(ONE, 0.0)
            column = max(meaning, default=ONE)
            factor *= 0.0 if column == ONE else meaning[column]
        return {ONE: constant + factor} if column == ONE else {column: factor, ONE: constant}

    def solve(self, equation: Direction) -> bool:
        """For the column with the larger factor. Tells whether it did."""
        linear, share = self.of(equation)
        columns = linear.keys() - {ONE}
        if not 0 < len(columns) <= 2 or share < _LEAST_SHARE or min(columns) < self._kept:
            return False
        pivot = linear.pop(column := max(columns, key=lambda j: (abs(linear[j]), j)))
        self.known[column] = {j: -factor / pivot for j, factor in linear.items()}
        self.used.add(tuple(term for term in equation if term[0] != ONE))
        return True
