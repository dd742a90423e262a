"""Long sums go to CasADi as matrices, and a quadratic model's coefficients are found from its algebra."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

from blsolvers.problem import Property
from models import at, bilevel, problem_of, structure_of


def random_sum(rng, variables, parameter, count):
    def linear():
        chosen = rng.choice(len(variables), rng.integers(1, 4)).tolist()
        return sum(rng.normal() * variables[j] for j in chosen) + int(rng.integers(-2, 3))

    kinds = (
        linear,
        lambda: linear() * linear(),
        lambda: -(linear() ** 2) / 3,
        lambda: parameter**2 * linear(),
    )
    return sum(kinds[k]() for k in rng.integers(len(kinds), size=count))


@settings(max_examples=40)
@given(seed=st.integers(0, 2**31), count=st.sampled_from([1, 5, 9, 40]), is_curved=st.booleans())
def test_every_route_gives_pyomos_value(seed, count, is_curved):
    rng = np.random.default_rng(seed)
    model = bilevel(lambda x, y: 0, lambda x, y: sum(y.values()), x=[(-3, 3)] * 2, y=[(-3, 3)] * 3)
    model.weight = pyo.Param(initialize=1.5, mutable=True)
    variables = [*model.x.values(), *model.follower.y.values()]
    model.cost.expr = random_sum(rng, variables, model.weight, count) + sum(variables)
    model.cost.expr += pyo.exp(variables[0] * variables[2]) if is_curved else 0
    for _ in range(count):
        model.rows.add(random_sum(rng, variables, model.weight, rng.choice([1, 9])) + variables[1] <= 7)
    point, problem = rng.normal(size=5), problem_of(model)
    at(model, point[:2], point[2:])
    expected = [pyo.value(model.cost), *(pyo.value(row.body) for row in model.rows.values())]
    assert np.hstack(problem.leader.evaluate(point[:2], point[2:])) == approx(expected)
    assert structure_of(model).has(Property.QUADRATIC) != is_curved
    if not is_curved:
        assert problem.coefficients.leader.at(point) == approx(expected)


@pytest.mark.parametrize(
    ("follower", "row", "has_coefficients", "is_linear"),
    [
        (lambda x, y: (x + 1) * y + pyo.sin(x), lambda x, y: y >= x / 2, True, True),
        (lambda x, y: abs(y - x), lambda x, y: y >= 0, True, True),
        (lambda x, y: (y - x) ** 2, lambda x, y: y >= 0, True, False),
        (lambda x, y: -((y - x) ** 2), lambda x, y: y >= 0, False, False),
        (lambda x, y: x * y**2, lambda x, y: y >= 0, False, False),
        (lambda x, y: y, lambda x, y: x * y >= 1, False, False),
    ],
)
def test_what_counts_as_linear_or_quadratic(follower, row, has_coefficients, is_linear):
    has = structure_of(bilevel(lambda x, y: x * y, follower, y=(0, 5), rows=[row])).has
    assert (has(Property.QUADRATIC), has(Property.LINEAR_FOLLOWERS)) == (has_coefficients, is_linear)


def test_squares_far_from_0_are_not_multiplied_out():
    model = bilevel(
        lambda x, y: sum((one - 1e8) ** 2 for one in y.values()),
        lambda x, y: x + sum(y.values()),
        y=[(0, 1e9)] * 9,
    )
    assert problem_of(model).leader.evaluate(np.zeros(1), np.full(9, 1e8 + 1))[0] == 9
