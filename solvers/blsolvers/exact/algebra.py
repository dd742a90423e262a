"""CasADi expressions as polynomials in SCIP's variables, with a new variable for any other function."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import casadi as ca
import pyscipopt as scip

Polynomial = Any  # pyscipopt.Expr
_SCIP_ZERO, _SCIP_HUGE = 1e-9, 1e15  # numerics/epsilon and numerics/hugeval
_ROUNDING = 1e-15
_NEGLIGIBLE = 1e-7


def constant(number: float) -> Polynomial:
    return scip.Expr() + float(number)


def constant_part(polynomial: Polynomial) -> float:
    return sum(factor for term, factor in polynomial.terms.items() if not len(term))


def _terms(polynomial: Polynomial) -> list[tuple[tuple[int, ...], float]]:
    return sorted(
        (tuple(variable.getIndex() for variable in term.vartuple), factor)
        for term, factor in polynomial.terms.items()
        if factor
    )


def _is_constant(polynomial: Polynomial) -> bool:
    return not any(factor and len(term) for term, factor in polynomial.terms.items())


class Algebra:
    """Adds variables and rows to one SCIP model."""

    def __init__(self, model: scip.Model) -> None:
        self.model = model
        self.is_faithful = True  # False once a number that matters is outside SCIP's range
        self._named: dict[Any, Polynomial] = {}

    def variable(self, lower: float = -math.inf, upper: float = math.inf, integer: bool = False) -> Any:
        return self.model.addVar(lb=_side(lower), ub=_side(upper), vtype="I" if integer else "C")

    def require(self, lower: float, body: Polynomial, upper: float) -> None:
        if math.isfinite(lower) or math.isfinite(upper):
            self._inspect(body)
            self.model.addCons(scip.ExprCons(body + 0.0, _side(lower), _side(upper)))

    def apply(self, function: ca.Function, *arguments: Sequence[Polynomial]) -> list[list[Polynomial]]:
        """The outputs of `function`, whose inputs and outputs are dense vectors."""
        outputs = [[constant(0)] * function.nnz_out(i) for i in range(function.n_out())]
        work: dict[int, Polynomial] = {}
        for k, operation in enumerate(_operations(function)):
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                outputs[targets[0]][targets[1]] = work[sources[0]]
            elif operation == ca.OP_INPUT:
                work[targets[0]] = arguments[sources[0]][sources[1]]
            elif operation == ca.OP_CONST:
                work[targets[0]] = constant(function.instruction_constant(k))
            else:
                work[targets[0]] = _RULES[operation](self, *(work[source] for source in sources))
        return outputs

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if _is_constant(left):
            return constant_part(left) * right
        if _is_constant(right):
            return constant_part(right) * left
        return self._monomial(left) * self._monomial(right)

    def power(self, base: Polynomial, exponent: Polynomial | float) -> Polynomial:
        if not isinstance(exponent, float):
            if not _is_constant(exponent):
                return self.call(scip.exp, self.product(exponent, self.logarithm(base)))
            exponent = constant_part(exponent)
        if _is_constant(base):
            return constant(constant_part(base) ** exponent)
        size = _largest_factor(base)  # taken out, so that the new variable is near 1 in size
        raised = self._defined(exponent, base / size, lambda inner: self._monomial(inner) ** exponent)
        return size**exponent * raised

    def logarithm(self, argument: Polynomial) -> Polynomial:
        if _is_constant(argument):
            return constant(math.log(constant_part(argument)))
        size = _largest_factor(argument)
        return self.call(scip.log, argument / size) + math.log(size)

    def call(self, function: Callable[[Any], Any], argument: Polynomial) -> Polynomial:
        if function is scip.exp:  # SCIP takes a point where it overflows for infeasible
            self.is_faithful &= not math.log(self.model.infinity()) < self._highest(argument) < math.inf
        return self._defined(function, argument, function)

    def _highest(self, polynomial: Polynomial) -> float:
        """Infinite unless it is linear in bounded variables."""
        total = constant_part(polynomial)
        for term, factor in polynomial.terms.items():
            if factor and len(term):
                end = term[0].getUbOriginal() if factor > 0 else term[0].getLbOriginal()
                total += math.inf if len(term) > 1 or self.model.isInfinity(abs(end)) else factor * end
        return total

    def _monomial(self, polynomial: Polynomial) -> Polynomial:
        """Sums are named, not multiplied out: that would lose their convexity and their precision."""
        terms = _terms(polynomial)
        if len(terms) == 1:
            return scip.Expr({term: factor for term, factor in polynomial.terms.items() if factor})
        lead = math.copysign(_largest_factor(polynomial), terms[-1][1])
        return lead * self._defined("sum", polynomial / lead, lambda inner: inner)

    def _defined(self, kind: Any, argument: Polynomial, meaning: Callable[[Any], Any]) -> Polynomial:
        key = (kind, tuple(_terms(argument)))
        if key not in self._named:
            self._inspect(argument)
            self._named[key] = self.variable()
            self.model.addCons(meaning(argument) - self._named[key] == 0)
        return self._named[key]

    def _inspect(self, polynomial: Polynomial) -> None:
        for term, factor in polynomial.terms.items():
            if _ROUNDING < abs(factor) <= _SCIP_ZERO:
                ends = (max(-v.getLbOriginal(), v.getUbOriginal()) for v in term.vartuple)
                self.is_faithful &= abs(factor) * math.prod(ends) <= _NEGLIGIBLE
            self.is_faithful &= abs(factor) < _SCIP_HUGE


def _side(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


def _largest_factor(polynomial: Polynomial) -> float:
    return max(abs(factor) for term, factor in polynomial.terms.items() if len(term))


def _quotient(algebra: Algebra, top: Polynomial, bottom: Polynomial) -> Polynomial:
    return algebra.product(top, algebra.power(bottom, -1.0))


_RULES: dict[int, Callable[..., Polynomial]] = {
    ca.OP_ASSIGN: lambda _, u: u,
    ca.OP_ADD: lambda _, u, v: u + v,
    ca.OP_SUB: lambda _, u, v: u - v,
    ca.OP_NEG: lambda _, u: -u,
    ca.OP_TWICE: lambda _, u: 2.0 * u,
    ca.OP_MUL: Algebra.product,
    ca.OP_SQ: lambda a, u: a.product(u, u),
    ca.OP_DIV: _quotient,
    ca.OP_INV: lambda a, u: a.power(u, -1.0),
    ca.OP_SQRT: lambda a, u: a.power(u, 0.5),
    ca.OP_POW: Algebra.power,
    ca.OP_CONSTPOW: Algebra.power,
    ca.OP_LOG: Algebra.logarithm,
    ca.OP_EXP: lambda a, u: a.call(scip.exp, u),
    ca.OP_SIN: lambda a, u: a.call(scip.sin, u),
    ca.OP_COS: lambda a, u: a.call(scip.cos, u),
    ca.OP_TAN: lambda a, u: _quotient(a, a.call(scip.sin, u), a.call(scip.cos, u)),
    ca.OP_SINH: lambda a, u: (a.call(scip.exp, u) - a.call(scip.exp, -u)) / 2,
    ca.OP_COSH: lambda a, u: (a.call(scip.exp, u) + a.call(scip.exp, -u)) / 2,
    ca.OP_TANH: lambda a, u: 1 - 2 * a.power(a.call(scip.exp, 2 * u) + 1, -1.0),
    ca.OP_FABS: lambda a, u: a.call(abs, u),
    ca.OP_FMAX: lambda a, u, v: (u + v + a.call(abs, u - v)) / 2,
    ca.OP_FMIN: lambda a, u, v: (u + v - a.call(abs, u - v)) / 2,
}


def _operations(function: ca.Function) -> Iterator[int]:
    return map(function.instruction_id, range(function.n_instructions()))


def is_expressible(inputs: list[ca.SX], expression: ca.SX) -> bool:
    """False for steps, and so for the derivative of anything with a kink."""
    known = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, *_RULES}
    return known.issuperset(_operations(ca.Function("probe", inputs, [expression])))
