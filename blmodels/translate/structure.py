"""A model's `Structure`: for each property that it lacks, the Pyomo component that rules it out."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

import casadi as ca
import numpy as np

from blmodels.model.analysis import Degrees
from blmodels.model.expressions import Expression, bottom_up, is_leaf, operation
from blmodels.model.smooth_form import smooth_form
from blmodels.translate.bounded import why_not_bounded
from blmodels.translate.box import missing_box
from blmodels.translate.coefficients import ExpandedFollower
from blmodels.translate.kind import Bilevel
from blmodels.translate.provable import inexact_conditions, is_plain, unknown_functions
from blmodels.translate.switches import (
    NOT_SWITCHED,
    Expanded,
    other_linking,
    unbounded_factors,
    unswitched_parts,
)
from blsolvers.problem import Problem, Property
from blsolvers.problem.graph_levels import GraphLeader
from blsolvers.problem.leader import SmoothLeader
from blsolvers.problem.opposition import opposition
from blsolvers.problem.program import is_linear
from blsolvers.problem.region import MOST_COUNTED, MOST_ENUMERATED, Region
from blsolvers.problem.structure import Structure
from blsolvers.reformulations.qpcc.core import core_of

_Obstacles = Iterator[str]  # each is one or two sentences; only the first is ever worked out
_MOST_OPERATIONS = 2000
_MOST_DERIVATIVES = 30_000_000  # that a Gauss-Newton step may hold, or pass through the followers


def structure_of(
    levels: Bilevel, problem: Problem, expanded: Sequence[Expanded], known: Mapping[Property, str]
) -> Structure:
    """Each property is examined once, and only when it is asked for.

    `expanded` has for each level a part whose degree keeps it from having coefficients, if it has one.
    `known` has the obstacles that the translation met.
    """
    finder = _Finder(levels, problem, expanded, known)
    each = [
        level.work(follower.engine)
        for level, follower in zip(levels.followers, problem.followers, strict=True)
    ]
    size = sum(follower.size for follower in problem.followers)
    searched = int((problem.searched.lower < problem.searched.upper).sum())
    work = sum(each) if all(each) else 0.0
    return Structure(finder.obstacle, levels.followers[0].name, size, searched, problem.entries, work)


def why_no_presolve(levels: Bilevel, problem: Problem, expanded: Sequence[Expanded]) -> str | None:
    """What keeps the leader's variables from being given roles, or makes that needless."""
    if levels.coupling:
        return f"{levels.coupling[0].name} is used by another follower."
    if not isinstance(problem.leader, SmoothLeader):
        return _opaque(levels.leader.objective.name)
    obstacle = _Finder(levels, problem, expanded, {}).obstacle
    if obstacle(Property.MIXED_INTEGER_LINEAR) and obstacle(Property.SWITCHES):
        return None
    return f"The methods for {levels.followers[0].name} solve for all of the leader's variables themselves."


class _Finder:
    """Finds the obstacles. It has a method for each `Property`, under the same name."""

    def __init__(
        self, levels: Bilevel, problem: Problem, expanded: Sequence[Expanded], known: Mapping[Property, str]
    ) -> None:
        self._known, self._searched = known, problem.searched
        self._levels, self._problem, self._expanded, self._leader = levels, problem, expanded, levels.leader
        self._too_high = [one.product_row if isinstance(one, ExpandedFollower) else one for one in expanded]
        self._followers = list(zip(levels.followers, problem.followers, strict=True))
        self._objective = levels.leader.objective.name if levels.leader.objectives else "The leader"
        self.obstacle = cache(self._first_obstacle)

    def _first_obstacle(self, wanted: Property) -> str | None:
        with np.errstate(all="ignore"):
            return self._known.get(wanted) or next(getattr(self, wanted.name.lower())(), None)

    def _lacking(self, *properties: Property) -> Iterable[str]:
        return filter(None, map(self.obstacle, properties))

    def _no_variable(self, kind: str) -> str:
        presolve, variables = self._problem.presolve, self._leader.variables
        left = np.setdiff1d(np.arange(len(variables)), presolve.variables if presolve else [])
        searched = " that is searched over" * bool(presolve)
        return (
            f"{variables[left[0]].name} is not {kind}, nor is any other variable of the leader's{searched}."
            if left.size
            else f"{self._objective} has no variable of the leader's{searched}."
        )

    def integer_leader(self) -> _Obstacles:
        if not self._searched.integer.any():
            yield self._no_variable("integer")

    def continuous_leader(self) -> _Obstacles:
        if (self._searched.integer | (self._searched.lower == self._searched.upper)).all():
            yield self._no_variable("free to vary continuously")

    def boxed_leader(self) -> _Obstacles:
        box = (self._searched.lower, self._searched.upper)
        yield from filter(None, [missing_box(self._levels, box, "This method")])

    def few_choices(self) -> _Obstacles:
        return self._at_most(MOST_ENUMERATED)

    def countable_choices(self) -> _Obstacles:
        return self._at_most(MOST_COUNTED)

    def _at_most(self, choices: int) -> _Obstacles:
        region, variables = Region(self._problem), self._leader.variables
        for j in np.flatnonzero(region.continuous):
            yield f"{variables[j].name} is continuous."
        if region.is_window or region.every_point(choices) is None:
            yield f"{variables[0].name} and any other variables of the leader's leave too many choices."

    def indicators(self) -> _Obstacles:
        if not (self._problem.integer.any() and (Region(self._problem).switch >= 0).any()):
            yield self._no_variable("a binary that holds a continuous one at 0")

    def smooth_leader(self) -> _Obstacles:
        for owner, body in self._leader.bodies if self._problem.smooth_leader.has_kinks else ():
            seen: dict[int, Expression] = {}
            for node in bottom_up(body, seen):
                seen[id(node)] = node
                if not is_leaf(node) and (kind := operation(node)) in ("abs", "max", "min"):
                    yield f"{owner.name} uses {kind}. Replace that with a variable and linear constraints."

    def algebraic_leader(self) -> _Obstacles:
        leader = self._problem.leader
        if self.obstacle(Property.QUADRATIC) and not (
            isinstance(leader, GraphLeader) and is_plain(leader.source)
        ):
            yield from unknown_functions(self._leader, is_follower=False)

    def algebraic_followers(self) -> _Obstacles:
        if not self.obstacle(Property.EXACT_KKT):
            return
        if any(level.measures() for level in self._levels.followers):
            yield from self._lacking(Property.BOUNDED_DESIGNS)
        yield from self._written_out()
        for level in self._levels.followers:
            yield from unknown_functions(level, is_follower=False)

    def short_expressions(self) -> _Obstacles:
        yield from self._lacking(Property.ALGEBRAIC_FOLLOWERS)
        yield from self._lacking(Property.ALGEBRAIC_LEADER)
        functions = [self._problem.smooth_leader.function, *(one.function for one in self._problem.programs)]
        if sum(one.n_instructions() for one in functions) > _MOST_OPERATIONS:
            yield f"{self._objective} and the rest have over {_MOST_OPERATIONS:,} operations."

    def game(self) -> _Obstacles:
        if not self._levels.coupling:
            yield f"{self._levels.followers[0].name} uses no other follower's variables."

    def equilibria(self) -> _Obstacles:
        for level, follower in self._followers:
            if not level.work(follower.engine):
                yield f"{level.name} is not a plain traffic equilibrium."

    def _written_out(self) -> _Obstacles:
        """That all followers have a Program."""
        for level, follower in self._followers:
            if follower.program is None:
                reason = level.why_no_kkt_conditions()
                yield f"{reason}." if reason else next(unknown_functions(level, True), _opaque(level.name))

    def _continuous_followers(self) -> _Obstacles:
        yield from (f"{reason}." for one in self._levels.followers if (reason := one.why_no_kkt_conditions()))
        yield from self._written_out()

    def _quadratic_followers(self) -> _Obstacles:
        """What keeps the followers from being convex quadratic programmes, with integrality relaxed."""
        if self._problem.coefficients is not None:
            return
        yield from self._written_out()
        for (level, follower), owner in zip(self._followers, self._too_high[1:], strict=True):
            if owner is not None:
                degree = "quadratic" if owner is level.objective else "linear"
                yield f"{owner.name} is not {degree} in both levels' variables together."
            if follower.program and not follower.program.convex:
                shape = "convex" if level.sign > 0 else "concave"
                yield f"{level.objective.name} is not known to be {shape} in the variables of {level.name}."
        yield _opaque(self._levels.followers[0].name)

    def linear_followers(self) -> _Obstacles:
        yield from self._continuous_followers()
        for level, follower in self._followers:
            if follower.program and not follower.program.linear:
                yield f"{level.nonlinear_part.name} is not linear in the variables of {level.name}."
        yield from self._quadratic_followers()

    def integer_followers(self) -> _Obstacles:
        if not any(level.first_integer is not None for level in self._levels.followers):
            yield f"No variable of {self._levels.followers[0].name}, or of another follower, is integer."

    def differentiable(self) -> _Obstacles:
        yield from self._written_out()
        if not isinstance(self._problem.leader, SmoothLeader):
            yield next(unknown_functions(self._leader, False), _opaque(self._objective))
        for level, follower in self._followers:
            if follower.program and follower.program.norms:
                owner = smooth_form(level).rows[follower.program.norms[0].first_row].owner
                yield f"{owner.name} has a Euclidean norm, which has no derivative where it is 0."
        if self._problem.integer.all() and all(program.integer.any() for program in self._problem.programs):
            yield f"{self._levels.followers[0].name} has integer variables, and the leader no continuous one."

    def exact_kkt(self) -> _Obstacles:
        if any(level.measures() for level in self._levels.followers):
            yield from self._lacking(Property.BOUNDED_DESIGNS)
        yield from self._continuous_followers()
        if self._problem.coefficients is None:
            batches = self._problem.batches
            are_plain = batches and all(is_plain(batch.program.graph) for batch in batches)
            if are_plain and all(batch.program.linear_rows.all() for batch in batches):
                return
            for level in () if are_plain else self._levels.followers:
                yield from unknown_functions(level, is_follower=True)
            for level, program in zip(self._levels.followers, self._problem.programs, strict=True):
                yield from inexact_conditions(level, program)

    def known_optimal_sets(self) -> _Obstacles:
        advice = "Use ties='optimistic'"
        for variable in self._levels.coupling:
            yield (
                f"these followers play a game (one uses {variable.name}), whose equilibria cannot all be "
                f"found. {advice}, which gives worst_case too if it proves that there is only one."
            )
        for level, follower in self._followers:
            if cause := level.why_optimal_set_is_unknown(self._levels, follower):
                yield (
                    f"those of {level.name} cannot be told: {cause}. It takes linear, convex and "
                    "mixed-integer linear followers. Rewrite this one as such, or use ties='optimistic'."
                )
        if self._problem.programs and not isinstance(self._problem.leader, SmoothLeader):
            yield (
                "also the derivatives of the leader's objective and constraints, and one of them has an "
                "external function. Write it as an expression, or use ties='optimistic'."
            )

    def _quadratic_leader(self) -> _Obstacles:
        if self._problem.coefficients is None or self._problem.coefficients.leader is None:
            name = self._objective if (owner := self._too_high[0]) is None else owner.name
            yield f"{name} is not linear or quadratic."

    def quadratic(self) -> _Obstacles:
        yield from self._continuous_followers()
        yield from self._quadratic_followers()
        yield from self._quadratic_leader()

    def quadratic_core(self) -> _Obstacles:
        if obstacle := self.obstacle(Property.QUADRATIC):
            problem, levels = self._problem, self._levels
            is_near = problem.coefficients is not None and not (
                levels.coupling or self.obstacle(Property.EXACT_KKT)
            )
            if not is_near or self.obstacle(Property.ALGEBRAIC_LEADER) or core_of(problem) is None:
                yield obstacle

    def bilinear(self) -> _Obstacles:
        """The kinds are the leader's variables, the followers' and their duals.

        A variable that an equation ties to the followers', such as total sales, is of their kind.
        """
        yield from self._lacking(Property.LINEAR_FOLLOWERS, Property.QUADRATIC)
        problem = self._problem.lifted
        leader = problem.coefficients.leader if problem.coefficients else None
        assert leader is not None
        counts = [problem.lower.size, *(n for one in problem.followers for n in (one.size, one.shown_duals))]
        kind = np.repeat([0, *[1, 2] * len(problem.followers)], counts)
        is_equation = np.r_[False, problem.leader.row_lower == problem.leader.row_upper] & leader.is_linear
        equations = abs(leader.linear[np.flatnonzero(is_equation)])
        for own in (1, 2):
            kind[(kind == 0) & (equations @ (kind == own) @ equations > 0)] = own
        row, first, second, _ = leader.products
        for shared in kind[first][(kind[first] == kind[second]) & (row == 0)]:
            whose = ("the leader's variables", "the followers' variables", "the duals")[shared]
            yield f"{self._objective} has a square or a product within {whose}."

    def switches(self) -> _Obstacles:
        levels, problem, variables = self._levels, self._problem, self._leader.variables
        if not problem.binary.any():
            yield self._no_variable("binary")
        for whole in (one.first_integer for one in levels.followers if one.first_integer is not None):
            yield f"{whole.name} is an integer variable of a follower."
        yield from self._written_out()
        yield from (f"{one.name} is used by another follower." for one in levels.coupling)
        yield from (f"{price.name} is a dual." for price in levels.prices)
        for j in np.flatnonzero(problem.integer & ~problem.binary):
            yield f"{variables[j].name} is integer, but not binary."
        yield from (
            f"{owner.name} {NOT_SWITCHED}" for owner in unswitched_parts(levels, problem, self._expanded)
        )
        if problem.switched is None:
            yield _opaque(levels.followers[0].name)
        yield from (
            f"{variables[j].name} is continuous, and a follower sees it." for j in other_linking(problem)
        )

    def opposed(self) -> _Obstacles:
        yield from self._lacking(Property.SWITCHES)
        for j in np.flatnonzero(~self._problem.binary):
            yield f"{self._leader.variables[j].name} is continuous."
        if opposition(self._problem) is None:
            yield f"{self._objective}, or a constraint beside it, sees more of a response than its cost."

    def exact_trials(self) -> _Obstacles:
        yield from self._written_out()
        yield from (f"{one.name} is used by another follower." for one in self._levels.coupling)
        if not self._problem.batches:  # only these settle the ties of responses and duals together
            yield from (f"{price.name} is a dual." for price in self._levels.prices)
        if not isinstance(self._problem.leader, SmoothLeader):
            yield _opaque(self._objective)
        for level, follower in self._followers:
            if cause := level.why_optimal_set_is_unknown(self._levels, follower):
                yield f"The best responses of {level.name} cannot all be told: {cause}."

    def mixed_integer_linear(self) -> _Obstacles:
        yield from self._lacking(Property.INTEGER_FOLLOWERS)
        levels, problem = self._levels, self._problem
        first = next(one for level in levels.followers if (one := level.first_integer) is not None)
        opening = (
            f"{first.name} is an integer variable of a follower, so all of the model must be linear, but"
        )
        for price in levels.prices:
            yield f"{opening} {price.name} is a dual."
        if problem.switched and next(unswitched_parts(levels, problem, self._expanded), None) is None:
            for variable in unbounded_factors(levels, problem):
                yield f"{opening} {variable.name} is multiplied by a binary, and lacks a bound. Give it both."
            return
        yield from (f"{one.why_no_kkt_conditions()}." for one in levels.followers if not one.joins_witness)
        degree = Degrees([variable for level in levels.all for variable in level.variables])
        # A follower's kink may have been made linear, so any other fault is named first.
        degrees = [(degree(body), owner, level) for level in levels.all for owner, body in level.bodies]
        faults = {id(owner) for owner in unswitched_parts(levels, problem, self._expanded)}
        curved = (one for one in degrees if one[0] > 1)
        for _, owner, level in sorted(curved, key=lambda one: (id(one[1]) not in faults, one[0])):
            # A follower would take a variable of the leader's as given, which is another problem.
            where = "" if level is levels.leader else f", declared inside {level.name}"
            yield (
                f"{opening} {owner.name} is not linear in both levels' variables together. "
                f"A leader's binary may multiply a follower's variable. Any other product with a binary "
                f"can be written as a new variable and linear rows{where}."
            )
        yield f"{opening} {_opaque(levels.followers[0].name)}"

    def priced_integer_followers(self) -> _Obstacles:
        yield from self._lacking(Property.INTEGER_FOLLOWERS, Property.DIFFERENTIABLE)
        yield from (f"{one.name} is integer." for one in self._leader.variables if one.is_integer())
        yield from (f"{price.name} is a dual." for price in self._levels.prices)
        x, _, objective, rows = self._problem.smooth_leader.symbols
        if not is_linear(both := ca.vertcat(objective, rows), x):
            curved = (i for i in range(both.numel()) if not is_linear(both[i], x))
            yield f"{self._leader.bodies[next(curved)][0].name} is not linear in the leader's variables."
        for level, program in zip(self._levels.followers, self._problem.programs, strict=True):
            x, _, cost, rows = program.symbols
            if not is_linear(cost, x):
                yield f"{level.objective.name} is not linear in the leader's variables."
            for i in np.flatnonzero(ca.which_depends(rows, x, 1, True) if rows.numel() else []):
                yield f"{smooth_form(level).rows[i].owner.name} has a variable of the leader's."

    def batches(self) -> _Obstacles:
        yield from ()  # the translation knows the obstacle

    def smooth_responses(self) -> _Obstacles:
        if not self.obstacle(Property.EQUILIBRIA):
            return
        yield from self._lacking(Property.BATCHES)
        if all(batch.program.linear for batch in self._problem.batches):
            yield f"{self._levels.followers[0].name} is linear, so its response may jump."

    def unseen_variables(self) -> _Obstacles:
        if self._problem.presolve is None:
            for one in self._leader.variables:
                if id(one) not in self._levels.linking:
                    yield f"The leader is not convex in {one.name}, or uses it only in its own rows."
            yield self._no_variable("hidden from the followers")

    def sum_of_squares(self) -> _Obstacles:
        if self._leader.rows and self._searched.leader.row_lower.size:
            yield f"{self._leader.rows[0].owner.name} or another constraint of the leader's limits the steps."
        if (squares := self._problem.squares) is None:
            yield f"{self._objective} is not a sum of squares of what the followers decide."
            return
        for level, follower in self._followers:
            if follower.program and follower.program.has_local_optima:
                yield f"{level.name} is not known to be convex and continuous."
        size = self._problem.lower.size
        count = (squares.graph.degrees(np.arange(squares.graph.size) >= size) > 0).sum()
        if max(count * size, min(count, size) * self._problem.entries) > _MOST_DERIVATIVES:
            yield f"The squares of {self._objective} have too many derivatives to find them all."

    def bounded_designs(self) -> _Obstacles:
        levels, problem = self._levels, self._problem
        if (name := next((level.name for level in levels.followers if level.measures()), None)) is None:
            yield f"{levels.followers[0].name} offers no bounds over a box of designs."
        if reason := why_not_bounded(levels):
            yield f"{name} is a traffic equilibrium, so only whole choices can be proved, but {reason}."
        for variable, width in zip(self._leader.variables, problem.upper - problem.lower, strict=True):
            if math.isinf(width):
                yield f"{variable.name} lacks a bound. Give it both."
        if problem.lower.size and problem.bounded is None:
            yield _opaque(self._objective)


def _opaque(name: str) -> str:
    return f"{name} is evaluated by an engine that hides its expressions. Use engine 'auto'."
