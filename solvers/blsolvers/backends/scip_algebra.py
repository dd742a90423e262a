"""Expressions as polynomials in SCIP's variables, with a new variable for any other function."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce

import casadi as ca

from blsolvers.backends.polynomial import Formulation, Polynomial, Terms, constant, total
from blsolvers.backends.scip_ranges import SCIP_ZERO, Range, range_of, stays_in_range
from blsolvers.problem import Budget
from blsolvers.problem.compiled import operations, replay
from blsolvers.problem.tolerances import FEASIBILITY, VAST

_OFF_ZERO = 1e-8  # of the size of an entropy's argument


class Algebra:
    """Writes one Formulation."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.formulation = Formulation()
        self._fits = True  # False once a coefficient or limit that matters is outside SCIP's range
        self._named: dict[object, Polynomial] = {}
        self._ranges: list[Range] = []  # of the variables; a defined one's is its function's
        self._logarithms: dict[int, int] = {}  # their variables, and the places of their definitions

    @cached_property
    def is_faithful(self) -> bool:
        """Whether SCIP sees every point of the formulation, which must be complete by now."""
        return self._fits and (not self.formulation.definitions or stays_in_range(self.formulation))

    def variable(
        self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> Polynomial:
        self._fits &= lower < VAST and upper > -VAST
        self.formulation.variables.append((float(lower), float(upper), bool(integer)))
        self._ranges.append((float(lower), float(upper)))
        return Polynomial({(len(self.formulation.variables) - 1,): 1.0})

    def require(self, lower: float, body: Polynomial, upper: float) -> None:
        if math.isfinite(lower) or math.isfinite(upper):
            self._fits &= lower < VAST and upper > -VAST
            self.formulation.rows.append((float(lower), self._inspected(body), float(upper)))

    def exclude(self, *variables: Polynomial) -> None:
        self.formulation.exclusive.append([_number(variable) for variable in variables])

    def chosen(self, body: Polynomial) -> Polynomial:
        """A binary that can be 1 only where `body` is not negative."""
        binary, shortfall = self.variable(0.0, 1.0, integer=True), self.variable(0.0)
        self.require(0.0, body + shortfall, math.inf)
        self.exclude(binary, shortfall)
        return binary

    def require_any(self, bodies: Sequence[Polynomial], excuses: Sequence[Polynomial] = ()) -> None:
        """That some body is not negative, unless one of the binaries in `excuses` is 1."""
        if len(bodies) == 1 and not excuses:
            self.require(0.0, bodies[0], math.inf)
        else:
            self.require(1.0, total([*map(self.chosen, bodies), *excuses]), 1.0)

    def minimise(self, objective: Polynomial, floor: float = -math.inf) -> None:
        ceiling = self.variable(floor)
        self.require(-math.inf, objective - ceiling, 0.0)
        self.formulation.objective = ceiling.terms

    def operate(self, name: str, *arguments: Polynomial) -> Polynomial:
        return OPERATIONS[name](self, *arguments)

    def apply(self, function: ca.Function, *arguments: Sequence[Polynomial]) -> list[list[Polynomial]]:
        return replay(function, arguments, constant, lambda kind, parts: _OF_CASADI[kind](self, *parts))

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if left.is_constant or right.is_constant:
            return right * left.constant if left.is_constant else left * right.constant
        ((one, first),), ((other, second),) = (self._monomial(side).terms.items() for side in (left, right))
        self._shift_entropies(one, right)
        self._shift_entropies(other, left)
        return Polynomial({tuple(sorted(one + other)): first * second})

    def quotient(self, top: Polynomial, bottom: Polynomial) -> Polynomial:
        """Common factors cancel, as in the slope of an entropy."""
        if not (top.is_constant or bottom.is_constant):
            ((one, first),), ((other, second),) = (
                self._monomial(side).terms.items() for side in (top, bottom)
            )
            if common := Counter(one) & Counter(other):
                top = Polynomial({tuple((Counter(one) - common).elements()): first})
                bottom = Polynomial({tuple((Counter(other) - common).elements()): second})
        return self.product(top, self.power(bottom, constant(-1)))

    def _shift_entropies(self, factor: tuple[int, ...], beside: Polynomial) -> None:
        """y log(y) is 0 at 0, but SCIP drops every point at which a logarithm has no value."""
        for j in self._logarithms.keys() & {j for term in beside.terms for j in term}:
            kind, argument, _ = self.formulation.definitions[place := self._logarithms[j]]
            (term,) = self._monomial(Polynomial(argument)).terms
            if set(term) & set(factor) and range_of(1.0, argument, self._ranges)[0] <= 0:
                self.formulation.definitions[place] = kind, (Polynomial(argument) + _OFF_ZERO).terms, j
                del self._logarithms[j]

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if not exponent.is_constant:
            return self.call("exp", self.product(exponent, self.logarithm(base)))
        if base.is_constant:
            return constant(math.pow(base.constant, exponent.constant))
        if exponent.constant in (0, 1, 2):
            return reduce(self.product, [base] * int(exponent.constant), constant(1))
        size = _size(base)  # taken out, so that the new variable is near 1 in size
        return self._defined(exponent.constant, base / size) * size**exponent.constant

    def logarithm(self, argument: Polynomial) -> Polynomial:
        size = 1.0 if argument.is_constant else _size(argument)
        return self.call("log", argument / size) + math.log(size)

    def absolute(self, argument: Polynomial) -> Polynomial:
        size = 1.0 if argument.is_constant else _largest_factor(argument)
        return self.call("fabs", argument / size) * size

    def call(self, function: str, argument: Polynomial) -> Polynomial:
        """`function` has the same name in `math`."""
        if argument.is_constant:
            return constant(getattr(math, function)(argument.constant))
        return self._defined(function, argument)

    def named(self, polynomial: Polynomial) -> Polynomial:
        """A variable that equals it, unless it is linear."""
        return (
            self._defined(1.0, polynomial) if any(len(term) > 1 for term in polynomial.terms) else polynomial
        )

    def _monomial(self, polynomial: Polynomial) -> Polynomial:
        """Sums are named, not multiplied out: that would lose their convexity and their precision."""
        if len(polynomial.terms) == 1:
            return polynomial
        lead = math.copysign(_largest_factor(polynomial), max(polynomial.terms.items())[1])
        return self._defined(1.0, polynomial / lead) * lead

    def _defined(self, kind: str | float, argument: Polynomial) -> Polynomial:
        key = (kind, tuple(sorted(argument.terms.items())))
        if key not in self._named:
            self._named[key] = self.variable()
            self.formulation.definitions.append((kind, self._inspected(argument), _number(self._named[key])))
            self._ranges[-1] = range_of(kind, argument.terms, self._ranges)
            if kind == "log":
                self._logarithms[_number(self._named[key])] = len(self.formulation.definitions) - 1
        return self._named[key]

    def _inspected(self, polynomial: Polynomial) -> Terms:
        self._budget.seconds_left()
        for term, factor in polynomial.terms.items():
            if abs(factor) <= SCIP_ZERO:
                ends = (max(map(abs, self._ranges[j])) for j in term)
                self._fits &= abs(factor) * math.prod(ends) <= FEASIBILITY
            self._fits &= abs(factor) < VAST
        return polynomial.terms


def _number(variable: Polynomial) -> int:
    ((number,),) = variable.terms
    return number


def _largest_factor(polynomial: Polynomial) -> float:
    return max(abs(factor) for term, factor in polynomial.terms.items() if term)


def _size(polynomial: Polynomial) -> float:
    """In 1 + 1e8 u**2 it is the 1, or all that happens near u = 0 would be lost in SCIP's tolerance."""
    largest = _largest_factor(polynomial)
    return min(largest, max(abs(polynomial.constant) or largest, 1e-12 * largest))


def _extreme(sign: float, algebra: Algebra, *parts: Polynomial) -> Polynomial:
    return reduce(lambda u, v: (u + v + algebra.absolute(u - v) * sign) / 2, parts)


OPERATIONS: dict[str, Callable[..., Polynomial]] = {
    "sum": lambda _, *parts: total(parts),
    "product": Algebra.product,
    "division": Algebra.quotient,
    "power": Algebra.power,
    "sqrt": lambda a, u: a.power(u, constant(0.5)),
    "log": Algebra.logarithm,
    "log10": lambda a, u: a.logarithm(u) / math.log(10),
    "exp": lambda a, u: a.call("exp", u),
    "sin": lambda a, u: a.call("sin", u),
    "cos": lambda a, u: a.call("cos", u),
    "tan": lambda a, u: a.quotient(a.call("sin", u), a.call("cos", u)),
    "sinh": lambda a, u: (a.call("exp", u) - a.call("exp", u * -1)) / 2,
    "cosh": lambda a, u: (a.call("exp", u) + a.call("exp", u * -1)) / 2,
    "tanh": lambda a, u: a.quotient(constant(-2), a.call("exp", u * 2) + 1) + 1,
    "abs": Algebra.absolute,
    "max": partial(_extreme, 1.0),
    "min": partial(_extreme, -1.0),
}
_SAME_NAME = ("sqrt", "log", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_OF_CASADI: dict[int, Callable[..., Polynomial]] = {
    **{getattr(ca, f"OP_{name.upper()}"): OPERATIONS[name] for name in _SAME_NAME},
    ca.OP_ASSIGN: lambda _, u: u,
    ca.OP_ADD: OPERATIONS["sum"],
    ca.OP_SUB: lambda _, u, v: u - v,
    ca.OP_NEG: lambda _, u: u * -1,
    ca.OP_TWICE: lambda _, u: u * 2,
    ca.OP_MUL: Algebra.product,
    ca.OP_SQ: lambda a, u: a.product(u, u),
    ca.OP_DIV: Algebra.quotient,
    ca.OP_INV: lambda a, u: a.power(u, constant(-1)),
    ca.OP_POW: Algebra.power,
    ca.OP_CONSTPOW: Algebra.power,
    ca.OP_FABS: Algebra.absolute,
    ca.OP_FMAX: OPERATIONS["max"],
    ca.OP_FMIN: OPERATIONS["min"],
}


def is_expressible(inputs: list[ca.SX], expression: ca.SX) -> bool:
    """False for steps, and so for the derivative of anything with a kink."""
    known = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, *_OF_CASADI}
    return known.issuperset(operations(ca.Function("probe", inputs, [expression])))
