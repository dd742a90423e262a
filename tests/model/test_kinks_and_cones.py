"""Followers with norms, cones and convex kinks are solved, and their answers proved."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pytest import approx

import blmodels as bl
from models import alone, at, bilevel

FREE, POSITIVE = (None, None), (0, None)


def norm(*entries):
    return pyo.sqrt(sum(entry**2 for entry in entries))


def miss(y, *targets):
    return sum((y[j] - target) ** 2 for j, target in enumerate(targets)) / 2


# The objective, the bounds, the rows and the answer, at x = 1.
CASES = {
    "lasso": (lambda x, y: miss(y, 3, 0.2) + x * (abs(y[0]) + abs(y[1])), [FREE] * 2, [], [2, 0]),
    "a divided weight": (lambda x, y: miss(y, 3, 0.2) + (abs(y[0]) + abs(y[1])) / x, [FREE] * 2, [], [2, 0]),
    "a hinge": (lambda x, y: miss(y, 0.5) + x * MaxExpression((0, y[0])), [FREE], [], [0]),
    "a squared hinge": (lambda x, y: miss(y, 3) + x * MaxExpression((0, y[0])) ** 2, [FREE], [], [1]),
    "a minimum": (
        lambda x, y: miss(y, 1, 0.5) - x * MinExpression((y[0], y[1])),
        [FREE] * 2,
        [],
        [1.25, 1.25],
    ),
    "nested kinks": (
        lambda x, y: miss(y, 2, -2.5) + x * MaxExpression((abs(y[0]), abs(y[1]))),
        [FREE] * 2,
        [],
        [1.75, -1.75],
    ),
    "a kink in a function": (lambda x, y: pyo.exp(abs(y[0] - x)) + y[0] / 2, [FREE], [], [1]),
    "kinks in a row": (
        lambda x, y: miss(y, 3, 0.2),
        [FREE] * 2,
        [lambda x, y: abs(y[0]) + abs(y[1]) <= x],
        [1, 0],
    ),
    "a norm off its apex": (lambda x, y: miss(y, 3, 4) + x * norm(y[0], y[1]), [FREE] * 2, [], [2.4, 3.2]),
    "a norm at its apex": (lambda x, y: miss(y, 0.6, 0.7) + x * norm(y[0], y[1]), [FREE] * 2, [], [0, 0]),
    "groups at and off it": (
        lambda x, y: miss(y, 0.6, 0.7, 3, 4) + x * (norm(y[0], y[1]) + (y[2] ** 2 + y[3] ** 2) ** 0.5),
        [FREE] * 4,
        [],
        [0, 0, 2.4, 3.2],
    ),
    "a Weber point on a customer": (
        lambda x, y: 1.5 * norm(y[0] - x, y[1] - 2) + norm(y[0] - 5, y[1] - 2) + norm(y[0] - 1, y[1] - 7),
        [FREE] * 2,
        [],
        [1, 2],
    ),
    "a distant apex in a row": (
        lambda x, y: 1.05 * x * y[2] + norm(y[0] - 600, y[1] - 400),
        [FREE] * 3,
        [lambda x, y: norm(y[0], y[1] + 400) <= y[2]],
        [0, -400, 0],
    ),
    "just off an apex": (
        lambda x, y: miss(y, 0.600006, 0.800008) + x * norm(y[0], y[1]),
        [FREE] * 2,
        [],
        [6e-6, 8e-6],
    ),
    "a smooth norm": (lambda x, y: pyo.sqrt(16 + y[0] ** 2) - 0.6 * x * y[0], [FREE], [], [3]),
    "a variance": (
        lambda x, y: x * pyo.sqrt(2 * y[0] * y[0] + 2 * y[0] * y[1] + 4 * y[1] * y[1]),
        [POSITIVE] * 2,
        [lambda x, y: y[0] + y[1] == 1],
        [0.75, 0.25],
    ),
    "a 4-norm": (
        lambda x, y: -y[0] - y[1],
        [POSITIVE] * 2,
        [lambda x, y: (y[0] ** 4 + y[1] ** 4) ** 0.25 <= x],
        [2**-0.25] * 2,
    ),
    "a cone's apex": (lambda x, y: x * y[0], [FREE] * 3, [lambda x, y: norm(y[1], y[2]) <= y[0]], [0, 0, 0]),
    "a ball": (
        lambda x, y: -3 * y[0] - 4 * y[1],
        [FREE] * 2,
        [lambda x, y: norm(y[0], y[1]) <= x],
        [0.6, 0.8],
    ),
    "a slack ball": (
        lambda x, y: miss(y, 0.1, 0),
        [FREE] * 2,
        [lambda x, y: norm(y[0], y[1]) <= x],
        [0.1, 0],
    ),
    "a cone in squares": (
        lambda x, y: x * y[2] + miss(y, 3, 4),
        [FREE, FREE, POSITIVE],
        [lambda x, y: y[0] ** 2 + y[1] ** 2 <= y[2] ** 2],
        [2.4, 3.2, 4],
    ),
    "its apex": (
        lambda x, y: 2 * x * y[2] + y[0] + y[1],
        [FREE, FREE, POSITIVE],
        [lambda x, y: y[0] ** 2 + y[1] ** 2 <= y[2] ** 2],
        [0, 0, 0],
    ),
    "a rotated cone": (
        lambda x, y: y[0] + 4 * y[1],
        [POSITIVE, POSITIVE, FREE],
        [lambda x, y: y[0] * y[1] >= y[2] ** 2, lambda x, y: y[2] == 2 * x],
        [4, 1, 2],
    ),
    "a hyperbola": (
        lambda x, y: y[0] + 4 * x * y[1],
        [POSITIVE] * 2,
        [lambda x, y: y[0] * y[1] >= 4],
        [4, 1],
    ),
}


def case(name):
    objective, bounds, rows, answer = CASES[name]
    return bilevel(lambda x, y: x, objective, x=(0.5, 2), y=bounds, rows=rows), answer


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_found_and_proved_by_convexity(name):
    model, answer = case(name)
    for is_solved in (False, True):
        at(model, 1, answer)
        if is_solved:
            assert bl.respond(model) == "solved"
            assert list(model.follower.y.extract_values().values()) == approx(answer, abs=1e-7)
        certificate = bl.check(model)
        assert (certificate.verdict, "convex" in certificate.reasons[0]) == ("global", True), certificate
    assert not bl.check(at(model, 1, [one + 0.01 for one in answer])).ok


@pytest.mark.filterwarnings("ignore:The dual of")
def test_a_cone_in_squares_has_the_dual_of_the_row_as_written():
    model, _ = case("a cone in squares")
    model.x.value = 1
    model.price = bl.DualOf(model.follower.rows[1])
    bl.respond(model)
    # With r on the right, t = sqrt(16 - r), and t costs 1.
    duals = (bl.dual(model.follower.rows[1]), model.price.value, bl.check(model).duals["follower.rows[1]"])
    assert duals == approx([-1 / 8] * 3)


def test_a_weight_of_the_wrong_sign_is_not_convex():
    model = bilevel(lambda x, y: x, lambda x, y: y**2 + x * abs(y), x=(-2, 2), y=(-3, 3))
    assert bl.check(at(model, 2, 0)).verdict == "global"
    assert bl.check(at(model, -2, 0)).gap == approx(1)


def test_both_halves_of_a_cone_are_not_convex():
    model = alone(lambda y: miss(y, 3, -1), [FREE] * 2, [lambda y: y[0] ** 2 <= y[1] ** 2])
    assert bl.check(at(model, 0, [1, 1])).gap == approx(3)


@pytest.mark.parametrize(
    ("name", "target", "best"), [("lasso", 1.5, 1.5), ("groups at and off it", 0, math.hypot(0.6, 0.7))]
)
def test_the_leader_finds_the_weight(name, target, best):
    model, _ = case(name)
    model.cost.expr = (
        (model.follower.y[0] - target) ** 2 + 1e-9 * model.x if target else model.x + 9 * model.follower.y[0]
    )
    result = bl.solve(model, seed=1, max_solves=130)
    assert (model.x.value, result.certificate.verdict) == (approx(best, rel=1e-3), "global")
