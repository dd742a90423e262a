"""A formulation without odd or negative powers of what can change its sign.

Such a power is convex on only part of its range. SCIP 10 takes a tangent that holds in one node for valid in
all, and so loses optima. A product with an even power is safe.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property

from blsolvers.backends.polynomial import Formulation, Polynomial, Terms
from blsolvers.backends.scip_ranges import Range, implied_ranges, range_by_rows, range_of
from blsolvers.problem.tolerances import NOISE


def with_safe_powers(formulation: Formulation) -> Formulation:
    """New variables come last."""
    return _Rewriting(formulation).result()


class _Rewriting:
    def __init__(self, given: Formulation) -> None:
        self._given, self._named = given, dict[tuple[float, int], int]()
        self._new = replace(given, variables=list(given.variables), definitions=[])

    def result(self) -> Formulation:
        for kind, argument, result in self._given.definitions:
            is_risky = not isinstance(kind, str) and not kind % 1 and (kind < 0 or (kind > 1 and kind % 2))
            if is_risky and self._changes_sign(argument):
                self._new.definitions.append((1.0, self._rewritten(argument, int(kind)), result))
            else:
                self._new.definitions.append((kind, self._safe(argument), result))
        rows = [(lower, self._safe(terms), upper) for lower, terms, upper in self._given.rows]
        return replace(self._new, rows=rows)

    def _rewritten(self, argument: Terms, exponent: int) -> Terms:
        """Where a row fixes the sign, a bound on the base is enough, and it keeps the power convex."""
        low, high = range_by_rows(argument, self._given, self._ranges)
        noise = NOISE * max(map(abs, argument.values()))
        if low < -noise and high > noise:
            return {self._power(self._defined(1.0, self._safe(argument)), exponent): 1.0}
        sign = 1.0 if low >= -noise else -1.0
        base = self._defined(1.0, (Polynomial(self._safe(argument)) * sign).terms, least=0.0)
        return {(self._raised(base, exponent),): sign**exponent}

    @cached_property
    def _ranges(self) -> list[Range]:
        return implied_ranges(self._given)

    def _changes_sign(self, argument: Terms) -> bool:
        low, high = range_of(1.0, argument, self._ranges)
        return low < 0 < high

    def _safe(self, terms: Terms) -> Terms:
        return {term if len(term) < 3 else self._safe_term(term): factor for term, factor in terms.items()}

    def _safe_term(self, term: tuple[int, ...]) -> tuple[int, ...]:
        factors = list[int]()
        for j, count in Counter(term).items():
            is_risky = count > 1 and count % 2 and self._changes_sign({(j,): 1.0})
            factors += self._power(j, count) if is_risky else [j] * count
        return tuple(sorted(factors))

    def _power(self, base: int, exponent: int) -> tuple[int, ...]:
        """The variables whose product it is."""
        even = exponent - exponent % 2
        rest = self._raised(base, even) if even > 0 else self._raised(self._raised(base, -even), -1)
        return (base, rest) if exponent % 2 else (rest,)

    def _raised(self, base: int, exponent: float) -> int:
        if (exponent, base) not in self._named:
            self._named[exponent, base] = self._defined(float(exponent), {(base,): 1.0}, least=0.0)
        return self._named[exponent, base]

    def _defined(self, kind: float, argument: Terms, least: float = -math.inf) -> int:
        self._new.variables.append((least, math.inf, False))
        self._new.definitions.append((kind, argument, result := len(self._new.variables) - 1))
        return result
