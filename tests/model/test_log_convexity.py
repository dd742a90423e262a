"""Logarithms of sums of exponentials and their kin, and that no curvature is claimed wrongly."""

import random

import pytest
from pyomo.environ import cosh, exp, log, log10, sqrt
from pytest import approx

import blmodels as bl
from blmodels.model.convexity import nonconvex_part
from blmodels.translate.levels import split
from models import at, bilevel

X, Y = (0.5, 2), [(-2, 2), (-2, 2), (0.1, 3)]


def is_proved(objective, sense="min"):
    model = bilevel(lambda x, y: x, objective, x=X, y=Y, senses=("min", sense))
    return nonconvex_part(split(model).followers[0]) is None


CONVEX = {
    "softplus": lambda x, y: log(1 + exp(x - 2 * y[0])),
    "weighted": lambda x, y: x * log10(x + 3 * exp(y[0]) / x + x * exp(y[1] ** 2)),
    "smoothed maximum": lambda x, y: log(exp(x * y[0]) + exp(x * y[1])) / x,
    "multinomial loss": lambda x, y: log(sum(exp(one) for one in y.values())) - y[0],
    "minus a log share": lambda x, y: -log(exp(y[0]) / sum(exp(one) for one in y.values())),
    "minus a log sigmoid": lambda x, y: -log(1 / (1 + exp(-y[0]))),
    "its complement": lambda x, y: -log(1 - 1 / (1 + exp(-y[0]))) - log(1 - exp(y[1]) / (1 + exp(y[1]))),
    "log cosh": lambda x, y: log(cosh(y[0] - x)),
    "other bases": lambda x, y: log(2 ** y[0] + 0.5 ** y[1] + 1 / y[2]),
    "a nested logit": lambda x, y: log((exp(y[0]) + exp(y[1])) ** 0.6 + exp(y[2]) * exp(y[0])),
    "nested": lambda x, y: log(1 + exp(log(1 + exp(y[0])) - y[1])) ** 2,
    "a product of goods": lambda x, y: -log(sqrt(y[2]) * (3 - y[0])),
}
NOT_CONVEX = {
    "a negative weight": lambda x, y: log(9 - exp(y[0])),
    "a negative constant": lambda x, y: log(exp(y[2]) - 1),
    "a constant of either sign": lambda x, y: log(exp(y[2]) + x - 1),
    "a weight of either sign": lambda x, y: log(9 + (x - 1) * exp(y[0])),
    "a concave exponent": lambda x, y: log(1 + exp(-(y[0] ** 2))),
    "a linear term": lambda x, y: log(y[2] + exp(y[0])),
    "minus a softplus": lambda x, y: -log(1 + exp(y[0])),
    "a mixture of shares": lambda x, y: -log(1 / (1 + exp(y[0])) + 1 / (1 + exp(y[1]))),
    "a complement among three": lambda x, y: -log(1 - 1 / (1 + exp(y[0]) + exp(y[1]))),
    "no complement": lambda x, y: -log(2 - 1 / (1 + exp(y[0]))),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_when_minimised_and_concave_when_negated(name):
    assert is_proved(CONVEX[name])
    assert is_proved(lambda x, y: -CONVEX[name](x, y), "max")
    assert not is_proved(CONVEX[name], "max")


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_near_misses_are_not_proved(name):
    assert not is_proved(NOT_CONVEX[name])


def drawn(rng, x, y, depth):
    """Mostly what the rules take, with every way of spoiling it mixed in."""

    def part():
        return drawn(rng, x, y, depth - 1)

    def linear():
        return rng.choice([1, -1, 0.5, x, x - 1]) * y[rng.randrange(3)] + rng.choice([0, 1, x])

    def complement():
        top = part()
        return rng.choice([1, 1, 2]) - top / (top + part())

    leaves = [lambda: exp(linear())] * 4 + [
        lambda: rng.choice([1, 2, -0.5, x, x - 1, y[2], y[0], 3 - y[1]]),
        lambda: rng.choice([2, 0.5, x]) ** linear(),
        lambda: cosh(linear()),
        lambda: exp(rng.choice([1, -1]) * linear() ** 2),
    ]
    branches = [lambda: part() + part()] * 3 + [
        lambda: part() - part(),
        lambda: part() * part(),
        lambda: part() / part(),
        lambda: part() ** rng.choice([2, 0.5, -1, -1.5, x, x - 1]),
        lambda: sqrt(part()),
        lambda: exp(rng.choice([1, -1]) * log(part())),
        complement,
    ]
    return rng.choice(branches if depth and rng.random() < 0.8 else leaves)()


def heights(model, x, points):
    try:
        found = [at(model, x, point).follower.cost.expr() for point in points]
    except (ArithmeticError, TypeError, ValueError):
        return None
    return None if any(isinstance(one, complex) for one in found) else found


def test_claimed_curvature_passes_midpoint_tests(draws=600):
    rng, tested = random.Random(0), {"min": 0, "max": 0}
    for _ in range(draws):
        try:
            model = bilevel(lambda x, y: x, lambda x, y: log(drawn(rng, x, y, 3)) + y[0], x=X, y=Y)
        except (ArithmeticError, TypeError, ValueError):  # a constant that is undefined
            continue
        for sense, sign in (("min", 1), ("max", -1)):
            model.follower.cost.sense = sign
            for _ in range(12 if nonconvex_part(split(model).followers[0]) is None else 0):
                x, ends = rng.uniform(*X), [[rng.uniform(*bounds) for bounds in Y] for _ in range(2)]
                middle = [(a + b) / 2 for a, b in zip(*ends, strict=True)]
                if found := heights(model, x, [*ends, middle]):
                    tested[sense] += 1
                    excess = sign * (found[2] - (found[0] + found[1]) / 2)
                    assert excess <= 1e-7 * (1 + max(map(abs, found))), str(model.follower.cost.expr)
    assert min(tested.values()) > draws


def test_a_logistic_fit_is_proved():
    # Three cases of four are positive, so the best odds are 3 to 1.
    model = bilevel(lambda x, y: x, lambda x, y: 3 * log(1 + exp(-x * y)) + log(1 + exp(x * y)), x=X)
    model.x.value = 2
    bl.respond(model)
    assert (model.follower.y.value, bl.check(model).verdict) == (approx(log(3) / 2), "global")


def test_a_kink_inside_a_softplus_is_smoothed():
    # Its slope jumps from -1/2 to 1/2 at y = x, which holds the follower there.
    model = bilevel(lambda x, y: x, lambda x, y: log(1 + exp(abs(y - x))) + y / 4, x=X)
    model.x.value = 2
    bl.respond(model)
    assert (model.follower.y.value, bl.check(model).verdict) == (approx(2), "global")
