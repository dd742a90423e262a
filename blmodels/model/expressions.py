"""The structure of Pyomo expressions. No arithmetic on variables happens here."""

from collections.abc import Callable, Container, Iterable, Iterator
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple, TypeAlias

from pyomo.common.numeric_types import native_types
from pyomo.core.base import VarData
from pyomo.core.expr import numeric_expr as numeric, relational_expr as relational
from pyomo.core.expr.numvalue import NumericValue

Expression: TypeAlias = NumericValue  # or a plain number, as everywhere in Pyomo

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
_kinds: dict[type, str] = {}  # every walk asks this of every node


def _kind_of(node: Expression) -> str:
    if type(node) in native_types or not hasattr(node, "is_expression_type") or not node.is_expression_type():
        kind = "leaf"
    elif isinstance(node, numeric.UnaryFunctionExpression):
        kind = "function"
    else:
        names = (name for base, name in _OPERATIONS if isinstance(node, base))
        kind = "named" if node.is_named_expression_type() else next(names, "other")
    return _kinds.setdefault(type(node), kind)


def is_leaf(node: Expression) -> bool:
    return (_kinds.get(type(node)) or _kind_of(node)) == "leaf"


def is_variable(node: Expression) -> bool:
    """A variable that is not fixed."""
    return not getattr(node, "fixed", True)


def operation(node: Expression) -> str:
    """What a node does: a name above, "named", a function's name, "other", or "leaf"."""
    kind = _kinds.get(type(node)) or _kind_of(node)
    return node.getname() if kind == "function" else kind


def bottom_up(
    expression: Expression,
    known: Container[int],
    arguments: Callable[[Expression], Iterable[Expression]] = attrgetter("args"),
) -> Iterator[Expression]:
    """Each node whose id is not yet known, after its arguments. The caller must make it known."""
    stack: list[tuple[Expression, Iterator[Expression]]] = [(None, iter((expression,)))]
    while stack:
        for node in stack[-1][1]:
            if id(node) not in known:
                if (_kinds.get(type(node)) or _kind_of(node)) != "leaf":
                    stack.append((node, iter(arguments(node))))
                    break
                yield node
        else:
            node = stack.pop()[0]
            if stack:
                yield node


def variables_in(*expressions: Expression) -> list[VarData]:
    """The variables that are not fixed, in order of appearance."""
    return list(each_variable(*expressions))


def each_variable(*expressions: Expression) -> Iterator[VarData]:
    """As `variables_in`, for a question that the first few may settle."""
    seen, stack = set[int](), list(reversed(expressions))
    while stack:
        if type(node := stack.pop()) in native_types or id(node) in seen:
            continue
        seen.add(id(node))
        if (_kinds.get(type(node)) or _kind_of(node)) != "leaf":
            stack += reversed(node.args)
        elif not getattr(node, "fixed", True):
            yield node


def is_constant(expression: Expression) -> bool:
    """Whether all its variables, if any, are fixed."""
    return type(expression) in native_types or next(each_variable(expression), None) is None


class Term(NamedTuple):
    factor: float
    node: Expression


def terms(expression: Expression, factor: float = 1.0, whole: Container[int] = ()) -> Iterator[Term]:
    """The expression as a sum, opened through negations, names and constant factors, but no id in `whole`."""
    stack = [(factor, expression)]
    while stack:
        factor, node = stack.pop()
        kind = "" if id(node) in whole else operation(node)
        if kind in ("sum", "named"):
            stack += zip(repeat(factor), reversed(node.args))
        elif kind == "negation":
            stack.append((-factor, node.args[0]))
        elif kind in ("product", "division") and (number := _plain_number(node.args[1])):
            stack.append((factor * number if kind == "product" else factor / number, node.args[0]))
        elif kind == "product" and (number := _plain_number(node.args[0])):
            stack.append((factor * number, node.args[1]))
        else:
            yield Term(factor, node)


def _plain_number(node: Expression) -> float | None:
    if not is_leaf(node):
        return None
    if isinstance(node, float | int):
        return node
    is_parameter = hasattr(node, "is_parameter_type") and node.is_parameter_type()
    number = node(exception=False) if is_parameter else None
    return number if isinstance(number, int | float) else None
