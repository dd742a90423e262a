"""What can be told of an expression without solving: its degree, its range and its quadratic form."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyomo.common.collections import ComponentSet
from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import value
from pyomo.core.base import VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from blmodels.model.expressions import (
    Expression,
    Term,
    bottom_up,
    is_constant,
    is_variable,
    operation,
    variables_in,
)


@contextmanager
def held(variables: Sequence[VarData]) -> Iterator[None]:
    """Fix the variables for a while. Those without a value get a stand-in."""
    loose = [(variable, variable.value) for variable in variables if not variable.fixed]
    try:
        for variable, number in loose:
            variable.fixed = True
            if number is None:
                variable.set_value(1.0, skip_validation=True)
        yield
    finally:
        for variable, number in loose:
            variable.fixed = False
            if number is None:
                variable.set_value(None)


class Degrees:
    """The degrees of expressions as polynomials in some variables; infinite for what is none."""

    def __init__(self, variables: Sequence[VarData]) -> None:
        self.variables = ComponentSet(variables)
        self._known: dict[int, float] = dict.fromkeys(map(id, variables), 1)
        self._alive: list[Expression] = []  # or their ids could be reused

    def __call__(self, expression: Expression) -> float:
        if (degree := self._known.get(id(expression))) is not None:
            return degree
        try:
            return self._of(expression)
        except RecursionError:  # from the leaves up, no call goes deep
            for node in bottom_up(expression, self._known):
                self._of(node)
            return self._of(expression)

    def _of(self, node: Expression) -> float:
        if (degree := self._known.get(id(node))) is None:
            if (kind := operation(node)) == "leaf":
                return 0
            self._alive.append(node)
            degree = self._known[id(node)] = _degree_of(node, kind, [self._of(part) for part in node.args])
        return degree


def _degree_of(node: Expression, kind: str, parts: list[float]) -> float:
    highest = max(parts, default=0)
    if highest == 0 or kind in ("sum", "negation", "named"):
        return highest
    if kind == "product":
        return sum(parts)
    if (kind == "division" and parts[1] == 0) or (kind == "if" and parts[0] == 0 and highest == 1):
        return highest
    if kind == "power" and is_constant(node.args[1]):
        power = value_range(node.args[1])[0]
        if power >= 0 and power % 1 == 0:
            return parts[0] * power if power else 0
    return math.inf


def value_range(expression: Expression) -> tuple[float, float]:
    """Within the bounds of the variables that are not fixed."""
    if isinstance(expression, int | float):
        return expression, expression
    try:
        if is_variable(expression):
            least, most = expression.bounds
        elif is_constant(expression):
            number = value(expression, exception=False)
            least = most = math.nan if number is None else float(number)
        elif (kind := operation(expression)) in ("max", "min"):
            ends = zip(*map(value_range, expression.args), strict=True)
            least, most = map(max if kind == "max" else min, ends)
        else:
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                least, most = compute_bounds_on_expr(expression)
    except (PyomoException, ArithmeticError, KeyError, TypeError, ValueError):  # it lacks some functions
        least = most = None
    return -math.inf if least is None else least, math.inf if most is None else most


def known_sign(expression: Expression) -> int:
    """1 if it is never negative, -1 if it is never positive, and otherwise 0."""
    least, most = value_range(expression)
    return 1 if least >= 0 else -1 if most <= 0 else 0


def quadratic_form(
    parts: Sequence[Term], own: ComponentSet, *, whole: bool
) -> tuple[list[Expression], sparse.csr_array] | None:
    """Factors u and a symmetric sparse matrix Q of numbers for which the terms add up to u Q u / 2.

    With `whole`, u has the number 1 in it. Otherwise linear and constant terms are left out.
    """
    expression = sum(factor * node for factor, node in parts)
    others = [] if whole else [variable for variable in variables_in(expression) if variable not in own]
    with held(others):
        try:
            form = generate_standard_repn(expression, compute_values=not others, quadratic=True)
        except ValueError:  # it lacks some functions
            return None
    if form.nonlinear_expr is not None or variables_in(*form.quadratic_coefs):
        return None
    pairs, factors, one = list(form.quadratic_vars), list(form.quadratic_coefs), 1.0
    if whole:
        pairs += [(variable, one) for variable in (*form.linear_vars, one)]
        factors += [*form.linear_coefs, form.constant]
    entries = [
        (pair, number) for pair, factor in zip(pairs, factors, strict=True) if (number := value(factor))
    ]
    members = {id(member): member for pair, _ in entries for member in pair}
    place = {key: i for i, key in enumerate(members)}
    places = tuple([place[id(pair[side])] for pair, _ in entries] for side in (0, 1))
    half = sparse.csr_array(([float(number) for _, number in entries], places), (len(place),) * 2)
    return list(members.values()), half + half.T
