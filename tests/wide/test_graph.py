"""The graph's values and derivatives, against CasADi's."""

import operator

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from hypothesis import assume, given, settings, strategies as st
from pyomo.core.expr import MaxExpression
from pytest import approx

from blmodels.translate.graph_builder import GraphBuilder
from blmodels.translate.translator import Translator
from blsolvers.problem import Budget
from blsolvers.problem.graph_point import GraphPoint

UNARY = [
    *(pyo.sin, pyo.cos, pyo.tanh, pyo.atan, abs, operator.neg),
    lambda a: a**2,
    lambda a: a**3,
    lambda a: pyo.exp(a / 4),
    lambda a: pyo.log(1 + pyo.exp(-a)),
    lambda a: pyo.sqrt(2 + a * a),
]
BINARY = [
    *(operator.add, operator.sub, operator.mul),
    lambda a, b: a / (1 + b**2),
    lambda a, b: a * 1.5**b,
    lambda a, b: MaxExpression((a, b + 0.123)),
]
RECIPES = st.recursive(
    st.sampled_from(["a", "b", "c", "fixed", "named"]),
    lambda part: st.tuples(st.sampled_from(UNARY), part) | st.tuples(st.sampled_from(BINARY), part, part),
    max_leaves=6,
)


def cook(recipe, model):
    if isinstance(recipe, tuple):
        return recipe[0](*(cook(part, model) for part in recipe[1:]))
    return model.component(recipe)


@settings(max_examples=100)
@given(st.lists(RECIPES, min_size=2, max_size=2), st.integers(0, 1000))
def test_random_functions(recipes, seed):
    model, rng = pyo.ConcreteModel(), np.random.default_rng(seed)
    model.a, model.b, model.c, model.fixed = (pyo.Var() for _ in range(4))
    model.fixed.fix(0.7)
    model.named = pyo.Expression(expr=model.a * model.b - 2 * model.c + 1)
    variables, point, weights = [model.a, model.b, model.c], rng.uniform(-1, 2, 3), rng.normal(size=2)
    expressions, translator = [cook(recipe, model) for recipe in recipes], Translator(variables)
    functions, x = ca.vertcat(*(translator.translate(one, model) for one in expressions)), translator.x
    parts = [functions, ca.jacobian(functions, x), ca.hessian(ca.dot(weights, functions), x)[0]]
    values, jacobian, hessian = (part.full() for part in ca.Function("f", [x], parts)(point))
    assume(np.abs(np.r_[values.ravel(), hessian.ravel()]).max() < 1e6)

    builder = GraphBuilder(Budget())
    builder.declare(variables)
    graph = builder.graph([builder.form(one, model) for one in expressions], "model")
    at, forms = GraphPoint(graph, point), graph.lifting.forms
    assert at.values == approx(values.ravel(), abs=1e-9)
    assert at.jacobian().toarray() == approx(jacobian, abs=1e-8)
    assert at.gradient(weights) == approx(weights @ jacobian, abs=1e-8)
    assert (forms.T @ at.curvature(weights) @ forms).toarray() == approx(hessian, abs=1e-7)
