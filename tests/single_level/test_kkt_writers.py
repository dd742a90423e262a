"""The writers for Ipopt, HiGHS and SCIP, each on one follower whose duals are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from blmodels.translate.levels import split
from blmodels.translate.translation import translate
from blsolvers.backends.milp import solve_milp
from blsolvers.backends.polynomial import constant
from blsolvers.backends.scip import Settings, branch_and_bound
from blsolvers.backends.scip_algebra import Algebra
from blsolvers.lower_level.optimal_sets.faces import optimal_duals, solved_follower
from blsolvers.problem import Budget, Response, Termination
from blsolvers.problem.kinks import Kinks
from blsolvers.reformulations.kkt_scip import KKTUnits, write_kkt
from blsolvers.reformulations.penalty_nlp import PenaltyNlp
from blsolvers.reformulations.reformulation import Proposal
from models import bilevel

X = np.array([3.0])
# Three targets of 5: one under a row at x, one tied to 1 by an equation, and one kept up at its bound of 6.
Y, DUALS = [3, 1, 6], [-4, -8, 0, 0, 2]


@pytest.fixture
def problem():
    model = bilevel(
        lambda x, y: x,
        lambda x, y: sum((one - 5) ** 2 for one in y.values()),
        y=[(0, 9), (None, None), (6, None)],
        rows=[lambda x, y: y[0] <= x, lambda x, y: y[1] == 1],
    )
    return translate(split(model), "ipopt", (X, X)).problem


def test_ipopt(problem):
    nlp, start = (
        PenaltyNlp(problem),
        Proposal(X, (Response(Termination.FAILED, problem.programs[0].initial),)),
    )
    converged, found = nlp.solve(start, replace(nlp.setting(start, X, X), penalty=1.0), Budget())
    assert converged
    assert found.responses[0].y == approx(Y)
    assert problem.programs[0].all_duals(found.responses[0]) == approx(DUALS, abs=1e-6)


def test_highs(problem):
    response = Response(Termination.SOLVED, np.array(Y, float), 0.0, *np.split(np.array(DUALS, float), [2]))
    region = optimal_duals(solved_follower(problem.programs[0], X, response), 1e-10).region
    for sign in (1, -1):  # they are unique
        found = solve_milp(region._replace(costs=np.full(2, float(sign))), Budget())
        assert found.point == approx(DUALS[:2])


def test_scip(problem):
    algebra = Algebra(Budget())
    y, scales = [algebra.variable() for _ in Y], KKTUnits(*map(np.ones, (3, 5, 3, 5)))
    duals = write_kkt(Kinks.of(problem.programs[0]), algebra, [constant(X[0])], y, scales, 1.0, None)
    point, *_ = branch_and_bound(algebra.formulation, Settings(1e-9, 0.0), math.inf).points
    assert [one.at(point) for one in (*y, *duals)] == approx(Y + DUALS, abs=1e-7)
