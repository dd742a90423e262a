"""The structure of Pyomo expressions. No arithmetic on variables happens here."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

_OPERATIONS = (
    (numeric.SumExpression, "sum"),
    (numeric.ProductExpression, "product"),
    (numeric.NegationExpression, "negation"),
    (numeric.DivisionExpression, "division"),
    (numeric.PowExpression, "power"),
    (numeric.MaxExpression, "max"),
    (numeric.MinExpression, "min"),
    (numeric.Expr_ifExpression, "if"),
    (relational.InequalityExpression, "inequality"),
    (relational.RangedExpression, "range"),
    (relational.EqualityExpression, "equal"),
    (relational.NotEqualExpression, "unequal"),
)
_operation_by_type: dict[type, str] = {}


def is_leaf(node: Any) -> bool:
    return (
        type(node) in native_types or not hasattr(node, "is_expression_type") or not node.is_expression_type()
    )


def is_variable(node: Any) -> bool:
    """A variable that is not fixed."""
    return type(node) not in native_types and hasattr(node, "fixed") and not node.fixed


def operation(node: Any) -> str:
    """The name of what a node that is no leaf does: a name above, "named", a function's name, or "other"."""
    if isinstance(node, numeric.UnaryFunctionExpression):
        return node.getname()
    if type(node) not in _operation_by_type:
        names = (name for kind, name in _OPERATIONS if isinstance(node, kind))
        _operation_by_type[type(node)] = "named" if node.is_named_expression_type() else next(names, "other")
    return _operation_by_type[type(node)]


def bottom_up(expression: Any, is_known: Callable[[Any], bool]) -> Iterator[Any]:
    """Each node that is not yet known, after its arguments. The caller must make it known."""
    stack = [(expression, False)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif not is_known(node):
            if is_leaf(node):
                yield node
            else:
                stack.append((node, True))
                stack.extend((argument, False) for argument in reversed(node.args))


def variables_in(*expressions: Any) -> list[Any]:
    """The variables that are not fixed, in order of appearance."""
    seen: dict[int, Any] = {}
    for expression in expressions:
        for node in bottom_up(expression, lambda node: id(node) in seen):
            seen[id(node)] = node
    return [node for node in seen.values() if is_variable(node)]


class Term(NamedTuple):
    factor: float
    node: Any


def terms(expression: Any, factor: float = 1.0) -> Iterator[Term]:
    """The expression as a sum, opened through negations, names and constant factors."""
    stack = [Term(factor, expression)]
    while stack:
        factor, node = stack.pop()
        kind = "leaf" if is_leaf(node) else operation(node)
        if kind in ("sum", "named"):
            stack.extend(Term(factor, argument) for argument in reversed(node.args))
        elif kind == "negation":
            stack.append(Term(-factor, node.args[0]))
        elif kind in ("product", "division") and (number := _plain_number(node.args[1])):
            stack.append(Term(factor * number if kind == "product" else factor / number, node.args[0]))
        elif kind == "product" and (number := _plain_number(node.args[0])):
            stack.append(Term(factor * number, node.args[1]))
        else:
            yield Term(factor, node)


def _plain_number(node: Any) -> float | None:
    if isinstance(node, int | float):
        return node
    is_parameter = is_leaf(node) and hasattr(node, "is_parameter_type") and node.is_parameter_type()
    number = node(exception=False) if is_parameter else None
    return number if isinstance(number, int | float) else None
