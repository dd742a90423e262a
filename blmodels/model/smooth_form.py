"""A follower without its convex kinks: each gets a variable, kept above it by smooth rows.

That changes no best response wherever the objective or a row only gains by the kink's being small.
A Euclidean norm of u becomes t >= 0 with u = t d and |d| <= 1, which is smooth at u = 0 too.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import pyomo.core as pyo
from pyomo.core.base import VarData

from blmodels.model.analysis import Degrees, known_sign, value_range
from blmodels.model.cones import cone_in, norm_in
from blmodels.model.digests import Digests
from blmodels.model.expressions import Expression, operation, variables_in
from blmodels.model.levels import Level
from blmodels.model.rows import Row


class Kink(NamedTuple):
    """`top` stands for the largest of the `pieces`, or for their norm if it has `directions`."""

    top: VarData
    pieces: list[Expression]
    directions: list[VarData]
    first_row: int  # one for each piece follows


@dataclass(eq=False)
class SmoothForm:
    objective: Expression
    rows: list[Row]  # the level's own come first
    kinks: list[Kink] = field(default_factory=list)
    # By place: a row's dual is this form's divided by that. Only a cone written with squares has one.
    dual_divisors: dict[int, Expression] = field(default_factory=dict)

    @classmethod
    def unchanged(cls, level: Level) -> "SmoothForm":
        return cls(level.objective.expr, list(level.rows))

    @property
    def variables(self) -> list[VarData]:
        """The variables that smoothing adds."""
        return [variable for kink in self.kinks for variable in (kink.top, *kink.directions)]

    def degree(self, level: Level) -> Degrees:
        """In the level's variables and its own."""
        return Degrees([*level.variables, *self.variables]) if self.kinks else level.degree

    @property
    def has_cones(self) -> bool:
        return any(kink.directions for kink in self.kinks)


def smooth_form(level: Level) -> SmoothForm:
    with suppress(RecursionError):
        return _Smoothing(level).form
    return SmoothForm.unchanged(level)


class _Smoothing:
    def __init__(self, level: Level) -> None:
        self.form = form = SmoothForm.unchanged(level)
        self._degree, self._digests = level.degree, Digests()
        self._done: dict[tuple[int, float], tuple[Expression, Expression]] = {}  # keeps each node alive
        self._owner = level.objective
        if self._may_have_kinks(form.objective):
            form.objective = self._smoothed(form.objective, level.sign)
        for i, row in enumerate(level.rows):
            self._owner = row.owner
            if (cone := cone_in(row, self._degree)) is not None and cone.norm.has_apex:
                body = cone.side * (self._norm(cone.norm.entries) - cone.radius)
                limits = (-math.inf, 0.0) if cone.side > 0 else (0.0, math.inf)
                form.rows[i], form.dual_divisors[i] = Row(row.owner, body, *limits), 2 * cone.radius
            elif math.isfinite(row.lower) != math.isfinite(row.upper) and self._may_have_kinks(row.body):
                form.rows[i] = row._replace(body=self._smoothed(row.body, 1 if math.isinf(row.lower) else -1))

    def _may_have_kinks(self, expression: Expression) -> bool:
        """A glance, which costs far less than the rewriting. A root may be a norm's."""
        seen, stack = set[int](), [expression]
        while stack:
            if id(node := stack.pop()) not in seen and self._degree(node) == math.inf:
                if (kind := operation(node)) in ("abs", "max", "min", "sqrt") or (
                    kind == "power" and value_range(node.args[1])[0] == 0.5
                ):
                    return True
                seen.add(id(node))
                stack += node.args
        return False

    def _smoothed(self, node: Expression, push: float) -> Expression:
        """`push` is 1 where smaller is better, -1 where larger is, and 0 where that is not known."""
        if push == 0 or self._degree(node) < math.inf:
            return node
        if (id(node), push) not in self._done:
            self._done[id(node), push] = (node, self._rewritten(node, push))
        return self._done[id(node), push][1]

    def _rewritten(self, node: Expression, push: float) -> Expression:
        kind, parts = operation(node), list(node.args)
        if kind == "abs" and push > 0:
            return self._largest([parts[0], -parts[0]])
        if kind == ("max" if push > 0 else "min"):
            return push * self._largest([push * part for part in parts])
        if push > 0 and (norm := norm_in(node, self._degree)) is not None:
            return self._norm(norm.entries) if norm.has_apex else node
        pushes = self._pushes(kind, parts, push)
        # New variables come in one order in every process, whatever the order of a sum's terms.
        nonlinear = [k for k, part in enumerate(parts) if self._degree(part) == math.inf]
        for k in sorted(nonlinear, key=lambda k: self._digests.of(parts[k])):
            parts[k] = self._smoothed(parts[k], pushes[k])
        if all(new is old for new, old in zip(parts, node.args, strict=True)):
            return node
        return parts[0] if kind == "named" else node.create_node_with_local_data(tuple(parts))

    def _pushes(self, kind: str, parts: list[Expression], push: float) -> list[float]:
        if kind in ("sum", "named", "negation"):
            return [-push if kind == "negation" else push] * len(parts)
        if kind in ("product", "division") and self._degree(parts[1]) == 0:
            return [push * known_sign(parts[1]), 0]
        if kind == "product" and self._degree(parts[0]) == 0:
            return [0, push * known_sign(parts[0])]
        if kind in (("exp",) if push > 0 else ("log", "log10", "sqrt")):
            return [push]
        if kind in ("log", "log10") and known_sign(parts[0]) > 0:  # otherwise its domain would grow
            return [push]
        if kind == "power" and push > 0 and not variables_in(parts[1]) and not _is_hinge(parts[0]):
            return [float(value_range(parts[1])[0] >= 1 and known_sign(parts[0]) > 0), 0]
        return [0] * len(parts)

    def _largest(self, pieces: list[Expression]) -> Expression:
        smooth, top = [self._smoothed(piece, 1) for piece in pieces], self._variable("top")
        self.form.kinks.append(Kink(top, pieces, [], len(self.form.rows)))
        self.form.rows += [Row(self._owner, top - piece, 0.0, math.inf) for piece in smooth]
        return top

    def _norm(self, entries: list[Expression]) -> Expression:
        entries = sorted(entries, key=self._digests.of)
        top, directions = self._variable("top", 0.0), [self._variable(k) for k in range(len(entries))]
        self.form.kinks.append(Kink(top, entries, directions, len(self.form.rows)))
        pairs = zip(entries, directions, strict=True)
        self.form.rows += [Row(self._owner, entry - top * direction, 0.0, 0.0) for entry, direction in pairs]
        self.form.rows.append(Row(self._owner, sum(one**2 for one in directions), -math.inf, 1.0))
        return top

    def _variable(self, part: str | int, lower: float | None = None) -> VarData:
        variable = pyo.Var(name=f"kink[{len(self.form.kinks)},{part}]", bounds=(lower, None))
        variable.construct()
        return variable


def _is_hinge(node: Expression) -> bool:
    """Its kink is at 0, so that its powers are smooth already."""
    if operation(node) not in ("abs", "max"):
        return False
    return len([part for part in node.args if value_range(part) != (0, 0)]) == 1
