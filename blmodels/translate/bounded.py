"""The leader's objective as bounded measures of the followers' responses and a linear part, if it is that."""

import casadi as ca
import numpy as np

from blmodels.model.analysis import Degrees
from blmodels.model.expressions import Term, terms, variables_in
from blmodels.translate.kind import Bilevel
from blmodels.translate.translator import Translator
from blsolvers.problem import Problem
from blsolvers.problem.bounds import BoundedObjective


def why_not_bounded(levels: Bilevel) -> str | None:
    """What keeps branch-and-bound over the leader's variables from having bounds."""
    leader = levels.leader
    for variable in leader.variables:
        if not variable.is_integer():
            return f"{variable.name} is continuous"
    for follower in levels.followers:
        if not follower.measures():
            return f"follower {follower.name} offers no bounds"
        if reason := follower.why_no_bounds(levels):
            return reason
    offered = [one for follower in levels.followers for one in follower.measures()]
    factors, others = _split(levels)
    own, degree = set(map(id, leader.variables)), Degrees(leader.variables)
    is_linear = all(degree(node) <= 1 and own.issuperset(map(id, variables_in(node))) for _, node in others)
    used = [
        [one for one in level.measures() if factors.get(id(one.expression))] for level in levels.followers
    ]
    if is_linear and all(len(its) == 1 and its[0].sign * factors[id(its[0].expression)] > 0 for its in used):
        return None
    aims = " or ".join(f"{'least' if one.sign > 0 else 'most'} {one.expression.name}" for one in offered[:2])
    return f"{leader.objective.name} does not seek the {aims} plus a linear cost of the leader's variables"


def bounded_objective(levels: Bilevel, problem: Problem, translator: Translator) -> BoundedObjective | None:
    has_box = problem.lower.size and np.isfinite(problem.upper - problem.lower).all()
    if not has_box or len(levels.leader.objectives) != 1 or why_not_bounded(levels):
        return None
    (factors, others), objective = _split(levels), levels.leader.objective
    linear = sum((factor * translator.translate(node, objective) for factor, node in others), ca.SX(0))
    at_zero = ca.Function("linear", [translator.x], [linear, ca.gradient(linear, translator.x)])(0)
    parts = tuple(
        (one.sign * factors[id(one.expression)], one.relaxation(follower.engine))
        for level, follower in zip(levels.followers, problem.followers, strict=True)
        for one in level.measures()
        if factors.get(id(one.expression))
    )
    return BoundedObjective(float(at_zero[0]), at_zero[1].full().ravel(), parts)


def _split(levels: Bilevel) -> tuple[dict[int, float], list[Term]]:
    """The factor of each measure in the minimised objective, by its id, and the other terms."""
    factors = {id(one.expression): 0.0 for follower in levels.followers for one in follower.measures()}
    others = []
    for term in terms(levels.leader.objective.expr, levels.leader.sign, factors):
        if id(term.node) in factors:
            factors[id(term.node)] += term.factor
        else:
            others.append(term)
    return factors, others
