"""A bi-level model turned into an ordinary Pyomo model with the same optimum."""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base import VarData

from blmodels.model.expressions import Expression
from blmodels.model.follower import Follower
from blmodels.translate.kkt_pyomo import Pair, new_block, require, write_kkt
from blmodels.translate.translation import Translation
from blsolvers.problem import Budget
from blsolvers.problem.quadratic import Quadratics
from blsolvers.problem.structure import Applicable, Property
from blsolvers.reformulations.qpcc.linearisation import MixedProgram, linearise, plain
from blsolvers.reformulations.qpcc.quadratic_kkt import QuadraticKKT
from blsolvers.reformulations.qpcc.ranges import pair_bounds, ranges_of

_TIGHTENING_WORK = 100_000_000


class SingleLevel(Applicable):
    """The KKT conditions, added to the translated model. Its `pairs` are left for `complementarity`."""

    needs = (Property.EXACT_KKT,)

    def __init__(
        self, translation: Translation, budget: Budget, derive_bounds: bool, linearised: bool
    ) -> None:
        """`linearised` adds strong duality, and closes the pairs that its exact products make needless."""
        self.translation, self._budget = translation, budget
        levels, problem = self.translation.levels, self.translation.problem
        model, ys, pairs = levels.leader.block, list[VarData](), list[Pair]()
        for level, program in zip(levels.followers, problem.programs, strict=True):
            own_ys, own_pairs = write_kkt(levels, level, program)
            ys += own_ys
            pairs += own_pairs
        for component in ComponentSet(level.block.parent_component() for level in levels.followers):
            component.parent_block().reclassify_component_type(component, pyo.Block)
        for unused in list(model.component_objects(Follower)):
            unused.parent_block().reclassify_component_type(unused, pyo.Block)
        if isinstance(model.component("dual"), pyo.Suffix):  # it is the followers', and a MIP solver has none
            model.del_component("dual")
        # As in the lifted problem's KKTLayout. A coupling variable is its own copy here.
        self.variables = [*levels.leader.variables, *levels.coupling, *ys, *(pair.dual for pair in pairs)]
        self.pairs = [pair for pair in pairs if pair.slack is not None]
        if not QuadraticKKT.rejects(translation.structure) and QuadraticKKT.apply(problem).core is None:
            with np.errstate(all="ignore"):
                self._use_coefficients(pairs, derive_bounds, linearised)

    def _use_coefficients(self, pairs: list[Pair], derive_bounds: bool, linearised: bool) -> None:
        form, variables = QuadraticKKT.apply(self.translation.problem).form, self.variables
        program, unit = plain(form), form.columns.unit
        if derive_bounds:
            needed = np.ones(form.block_count, dtype=bool)
            ranges = ranges_of(form, needed, self._budget, _TIGHTENING_WORK)
            program = linearise(form, ranges, needed) if linearised else program
            for j in np.flatnonzero(
                (ranges.lower != form.columns.lower) | (ranges.upper != form.columns.upper)
            ):
                variables[j].bounds = [_or_none(end[j] * unit[j]) for end in ranges[:2]]
            duals, slacks = pair_bounds(form, ranges, program.open_pairs, self._budget)
            dual_unit = unit[form.pairs.dual[program.open_pairs]]
            most = duals * dual_unit, slacks * form.pairs.worth[program.open_pairs] / dual_unit
            self.pairs = [
                pairs[k]._replace(most_dual=float(dual), most_slack=float(slack))
                for k, dual, slack in zip(program.open_pairs, *most, strict=True)
            ]
        self._write_additions(
            program, [one / size for one, size in zip(variables, unit.tolist(), strict=True)]
        )

    def _write_additions(self, program: MixedProgram, columns: list[Expression]) -> None:
        """The leader's functions with their products cancelled, and the programme's own columns and rows."""
        leader, problem = self.translation.levels.leader, self.translation.problem.lifted
        assert problem.coefficients is not None and problem.coefficients.leader is not None
        block, was_linear = new_block(leader.block, "kkt"), problem.coefficients.leader.is_linear
        block.extra = pyo.Var(range(len(columns), program.integer.size))
        for j, variable in block.extra.items():
            variable.domain = pyo.Binary if program.integer[j] else pyo.Reals
        columns = [*columns, *block.extra.values()]
        objective, *curved = _expressions(program.leader, columns)
        if not was_linear[0]:
            leader.objective.expr = leader.sign * objective
        replaced = ComponentSet(
            row.owner for row, is_kept in zip(leader.rows, was_linear[1:], strict=False) if not is_kept
        )
        rows = [
            (row.lower, row.body, row.upper)
            for row, is_kept in zip(leader.rows, was_linear[1:], strict=False)
            if is_kept and row.owner in replaced
        ]
        rows += zip(program.leader_limits[0], curved, program.leader_limits[1], strict=True)
        written = sum(one.lower.size + one.row_lower.size for one in problem.programs) + int(
            was_linear[1:].sum()
        )
        bodies = _expressions(Quadratics.linear_in(program.matrix[written:]), columns)
        rows += zip(
            program.bounds.row_lower[written:], bodies, program.bounds.row_upper[written:], strict=True
        )
        block.rows = pyo.Constraint(range(len(rows)))
        for i, row in enumerate(rows):
            require(block.rows, i, *row)
        for constraint in replaced:
            constraint.deactivate()


def _or_none(end: float) -> float | None:
    return float(end) if np.isfinite(end) else None


def _expressions(functions: Quadratics, columns: Sequence[Expression]) -> list[Expression]:
    factors, terms = [*columns, 1.0], [list[Expression]() for _ in range(functions.shape[0])]
    for row, first, second, factor in zip(*(field.tolist() for field in functions.monomials), strict=True):
        terms[row].append(factor * factors[first] * factors[second])
    return [pyo.quicksum(own) for own in terms]
