"""The translation and the certificate's own derivatives, against Pyomo's values and finite differences."""

import math
import operator

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings, strategies as st
from pyomo.core.expr import MaxExpression, MinExpression
from pytest import approx

from blmodels.certify.evaluation import Evaluation
from blmodels.model.convexity import nonconvex_part
from blmodels.model.expressions import terms
from blmodels.translate.levels import split
from blmodels.translate.translator import Translator
from models import at, bilevel

INTRINSICS = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh ceil floor"
UNARY = [
    *(getattr(pyo, name) for name in INTRINSICS.split()),
    abs,
    operator.neg,
    lambda a: a**2,
    lambda a: a**1.5,
]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.truediv),
    lambda a, b: (1 + a**2) ** b,
    lambda a, b: MaxExpression((a, b)),
    lambda a, b: MinExpression((a, b)),
    lambda a, b: pyo.Expr_if(a <= b + 0.123, a, 2 * b),
]
UNDEFINED = (ArithmeticError, TypeError, ValueError)


def recipes(unary, binary, leaves):
    return st.recursive(
        st.sampled_from(leaves),
        lambda part: st.tuples(st.sampled_from(unary), part) | st.tuples(st.sampled_from(binary), part, part),
        max_leaves=6,
    )


def cook(recipe, leaves):
    if isinstance(recipe, tuple):
        return recipe[0](*(cook(part, leaves) for part in recipe[1:]))
    return leaves.get(recipe, recipe)


def ingredients():
    model = pyo.ConcreteModel()
    model.a, model.b, model.fixed = pyo.Var(), pyo.Var(), pyo.Var()
    model.fixed.fix(0.7)
    model.p = pyo.Param(initialize=-0.4, mutable=True)
    model.named = pyo.Expression(expr=model.a * model.p + 1)
    return model, {name: model.component(name) for name in ("a", "b", "fixed", "p", "named")}


def compare(expression, model, point):
    variables = [model.a, model.b]

    def exact(values):
        model.a.value, model.b.value = map(float, values)
        return float(pyo.value(expression))

    value = exact(point)
    ahead, behind = (
        np.array([exact(point + step) - value for step in 1e-6 * s * np.eye(2)]) * s * 1e6 for s in (1, -1)
    )
    assume(abs(value) < 1e4 and np.allclose(ahead, behind, rtol=1e-3, atol=1e-4))
    translator = Translator(variables)
    symbolic = translator.translate(expression, model)
    function = ca.Function("f", [translator.x], [symbolic, ca.gradient(symbolic, translator.x)])
    evaluation = Evaluation([expression], variables)
    assert float(function(point)[0]) == approx(value, rel=1e-9, abs=1e-12)
    assert evaluation.at(point).values[0] == approx(value, rel=1e-9, abs=1e-12)
    for gradient in (function(point)[1].full().ravel(), evaluation.at(point).jacobian.toarray()[0]):
        assume(np.isfinite(gradient).all())
        assert gradient == approx((ahead + behind) / 2, rel=1e-3, abs=1e-4)
    exact(point)
    assert sum(factor * pyo.value(node) for factor, node in terms(expression)) == approx(value, abs=1e-9)


@pytest.mark.parametrize("name", INTRINSICS.split())
def test_each_intrinsic_function(name):
    model, _ = ingredients()
    inside = model.a * model.b + (1 if name == "acosh" else 0)
    given(st.none())(lambda _: compare(getattr(pyo, name)(inside), model, np.array([0.6, 0.9])))()


@settings(max_examples=300)
@given(recipes(UNARY, BINARY, ["a", "b", "a", "b", "fixed", "p", "named", 2, 0.3]), st.integers(0, 1000))
def test_random_expressions(recipe, seed):
    model, leaves = ingredients()
    point = np.random.default_rng(seed).uniform(-1, 2, 2)
    try:
        expression = cook(recipe, leaves)
        model.a.value, model.b.value = point.tolist()
        for shift in (-2e-6, 4e-6, -2e-6):
            model.a.value += shift
            assume(math.isfinite(Evaluation([expression], []).at(np.empty(0)).values[0]))
        float(pyo.value(expression))
    except UNDEFINED:
        assume(False)
    compare(expression, model, point)


def test_a_deep_expression_needs_no_recursion():
    model, _ = ingredients()
    expression = model.a
    for _ in range(5000):
        expression = pyo.cos(expression)
    translator = Translator([model.a])
    function = ca.Function("f", [translator.x], [translator.translate(expression, model)])
    assert float(function(1.0)) == approx(0.7390851332)  # the fixed point of the cosine


def is_proved_convex(objective, x=(0.5, 2), y=(0, 3)):
    return nonconvex_part(split(bilevel(lambda x, y: x, objective, x=x, y=[y, y])).followers[0]) is None


@pytest.mark.parametrize(
    "objective",
    [
        lambda x, y: x * y[0] + pyo.sin(x) * y[1],
        lambda x, y: y[0] ** 2 - 4 * y[0] * y[1] + 5 * y[1] ** 2,
        lambda x, y: (x + y[0] - y[1]) ** 4 + pyo.exp(y[0] - x),
        lambda x, y: x * y[0] ** 3 - pyo.log(1 + y[1]) - pyo.sqrt(y[0]),
        lambda x, y: y[0] * pyo.log(y[0]) + y[1] * (1 + 0.15 * (y[1] / x) ** 4),
        lambda x, y: -(10 - x - y[0]) * y[0] + x / (1 + y[1]),
    ],
)
def test_convex_objectives_are_proved_so(objective):
    assert is_proved_convex(objective)


@settings(max_examples=400)
@given(
    recipes(
        [
            pyo.exp,
            pyo.log,
            pyo.sqrt,
            pyo.cosh,
            abs,
            operator.neg,
            *(lambda a, p=p: a**p for p in (2, 3, 1.5, 0.5, -1, -2)),
        ],
        [operator.add, operator.sub, operator.mul, operator.truediv, lambda a, b: MaxExpression((a, b))],
        ["u", "v", "u", "x", 2, -0.5],
    ),
    st.sampled_from([(0.1, 3), (-2, 2), (-3, -0.1)]),
    st.sampled_from([(0.5, 2), (-1, 1)]),
)
def test_nothing_is_proved_convex_that_is_not(recipe, y_range, x_range):
    def objective(x, y):
        return cook(recipe, {"u": y[0], "v": y[1], "x": x}) + y[0] + y[1] + x

    try:
        model = bilevel(lambda x, y: x, objective, x=x_range, y=[y_range, y_range])
    except UNDEFINED:
        assume(False)
    if is_proved_convex(objective, x_range, y_range):
        rng = np.random.default_rng(0)
        for _ in range(30):
            x, ends = rng.uniform(*x_range), rng.uniform(*y_range, (2, 2))
            one, other, middle = (
                Evaluation([at(model, x, y.tolist()).follower.cost.expr], []).at(np.empty(0)).values[0]
                for y in (*ends, ends.mean(axis=0))
            )
            assert not middle > (one + other) / 2 + 1e-9 * (1 + abs(one) + abs(other))
