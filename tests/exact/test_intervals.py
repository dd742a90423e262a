"""Interval arithmetic encloses what a function takes, or says that it may be undefined."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from blsolvers.problem.intervals import enclose

U = ca.SX.sym("u", 2)
UNARY = (ca.exp, ca.log, ca.sqrt, ca.sin, ca.cos, ca.tan, ca.tanh, ca.cosh, ca.fabs, ca.acos, ca.atan)
EXPRESSIONS = [
    *(function(U[0]) for function in UNARY),
    *(U[0] ** power for power in (2, 3, -1, -2, 0.4, 1.5, U[1])),
    *(U[0] * U[1], U[0] / U[1], U[0] - 2 * U[1], ca.fmax(U[0], U[1]), ca.fmin(U[0], -U[1])),
]
FUNCTION = ca.Function("all", [U], [ca.vertcat(*EXPRESSIONS)])
ENDS = st.lists(st.integers(-40, 40).map(lambda eighths: eighths / 8), min_size=2, max_size=2).map(sorted)


@settings(max_examples=60)
@given(ENDS, ENDS)
def test_every_value_is_enclosed(first, second):
    ((least, most),) = enclose(FUNCTION, tuple(np.array([first, second]).T))
    points = np.reshape(np.meshgrid(np.linspace(*first, 15), np.linspace(*second, 5)), (2, -1))
    values, slack = FUNCTION(points).full().T, 1e-12 * (1 + np.abs(least) + np.abs(most))
    assert (np.isnan(least) | ((least - slack <= values) & (values <= most + slack))).all()


@pytest.mark.parametrize(("box", "expected"), [((1, 2), (0.5, 1)), ((0, 2), (np.nan, np.nan))])
def test_only_a_pole_in_the_box_makes_it_undefined(box, expected):
    (ends,) = enclose(ca.Function("inverse", [U], [1 / U[0]]), tuple(np.array([box, box], dtype=float).T))
    np.testing.assert_array_equal(np.ravel(ends), expected)
