"""Formulations on which SCIP 10 alone gives a false bound, or none."""

import math

import numpy as np
import pytest
from pytest import approx

import blmodels as bl
from benchmarks.problems.planted import trials
from benchmarks.problems.polynomials import drawn, fault
from blsolvers.backends.polynomial import Polynomial, constant
from blsolvers.backends.scip import Settings
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.backends.scip_powers import with_safe_powers
from blsolvers.backends.second_opinion import cross_checked_tree
from blsolvers.problem import Budget

pytestmark = pytest.mark.usefixtures("shared_scip_process")


@pytest.mark.parametrize("seed", [1022, 1232, 1523], ids=["tangent to a cube", "bound at 0", "bound near 0"])
def test_masters(seed):
    result = bl.solve(model := (case := drawn(seed)).model(), method="exact", seed=seed)
    assert (result.status, fault(case, model, result)) == ("optimal", None)


@pytest.mark.parametrize("exponent", [3, 5, -1, -2, -3])
def test_safe_powers_have_the_same_values(exponent):
    algebra = Algebra(Budget())
    x, cube = algebra.variable(-2, 1), Polynomial({(0, 0, 0): 1.0})
    algebra.require(0.0, algebra.power(x + 0.5, constant(exponent)) + cube, 0.0)
    safe = with_safe_powers(algebra.formulation)
    values = np.full(len(safe.variables), -1.3)
    for kind, argument, result in safe.definitions:
        base = Polynomial(argument).at(values)
        assert kind == 1 or base > 0 or (kind > 0 and not kind % 2)
        values[result] = base**kind
    ((_, row, _),) = safe.rows
    assert all(len(term) < 3 for term in row)
    assert Polynomial(row).at(values) == approx((-0.8) ** exponent - 1.3**3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_fixes_a_denominators_sign_keeps_the_bound_tight(sign):
    algebra = Algebra(Budget())
    capacity, flow = algebra.variable(0, 2), algebra.variable(0, 1)
    algebra.require(0.0, capacity - flow, math.inf)
    algebra.require(-math.inf, algebra.power((capacity - flow) * sign, constant(-1)) * sign, 4.0)
    algebra.minimise(capacity - flow * 2)
    found = cross_checked_tree(algebra.formulation, Settings(1e-8, 1e-7, nodes=50), 1e-6, math.inf)
    assert found.bound == approx(-0.75, abs=1e-6)


def test_a_point_overrules_presolving_that_finds_none():
    algebra = Algebra(Budget())
    a, b, _ = (algebra.variable(*bounds, integer=True) for bounds in ((0, 1), (0, 1), (-2, 2)))
    named = algebra.named(Polynomial({(0, 2): -0.5, (1, 2): 1.75, (1,): 7 / 3, (0, 1, 2): -2 / 3}))
    algebra.require_any([named * -1 - 0.5, Polynomial({(0, 0, 0): 0.75, (2, 2, 2): 2.0})])
    algebra.require(-math.inf, named + b * (7 / 3) - a * 2, 0.0)
    algebra.minimise(Polynomial({(0,): 0.75, (1, 2, 2): -2 / 3, (1, 2): -1.0, (0, 0, 0): -1 / 3}))
    assert cross_checked_tree(algebra.formulation, Settings(1e-8, 1e-6), 1e-6, math.inf).bound == approx(0)


@pytest.mark.slow
def test_a_node_that_circles_on_a_steep_cut_is_branched():
    verdicts = [found.verdict for label, found in trials("nonconvex", 222, 12) if label == "worse"]
    assert verdicts == ["failed", "failed"]
