"""A follower's shadow price as a variable of the leader's model."""

from typing import Any

from pyomo.core.base import Constraint, ConstraintData, VarData
from pyomo.core.base.var import IndexedVar, ScalarVar, Var

from blmodels.errors import ModelError


class DualOf(Var):
    """A variable that holds the shadow price of a follower's constraint: `DualOf(constraint, **options)`.

    It is indexed as the constraint is, has the sign of `dual`, and takes the options of a Pyomo `Var`. The
    follower must be continuous, and not a traffic equilibrium. A solve warns if Pyomo has not kept which side
    of the constraint is the right-hand one. Writing `left - right == 0` settles that.

    Where a follower's duals are not unique, the leader gets those it prefers. Bounds given here limit the
    leader, like any constraint of its own. Give some if a price could be unlimited, as when supply just
    meets demand, or the problem is `unbounded`.
    """

    def __new__(cls, constraint: Constraint = None, **options: Any) -> Var:
        if cls is DualOf:
            if getattr(constraint, "ctype", None) is not Constraint:
                raise ModelError(
                    f"DualOf takes a follower's constraint, not {getattr(constraint, 'name', constraint)!r}. "
                    "To price a variable's bound, write the bound as a Constraint."
                )
            cls = _IndexedDualOf if constraint.is_indexed() else _ScalarDualOf
        return object.__new__(cls)

    def constraint_of(self, variable: VarData) -> ConstraintData | None:
        """The constraint that one of this component's variables prices; None if that index was skipped."""
        (constraint,) = self._priced
        if not constraint.is_indexed():
            return constraint
        return constraint[variable.index()] if variable.index() in constraint else None  # noqa: SIM401


class _ScalarDualOf(ScalarVar, DualOf):
    def __init__(self, constraint: Constraint, **options: Any) -> None:
        super().__init__(**options)
        self._priced = [constraint]


class _IndexedDualOf(IndexedVar, DualOf):
    def __init__(self, constraint: Constraint, **options: Any) -> None:
        super().__init__(constraint.index_set(), dense=False, **options)
        self._priced = [constraint]

    def construct(self, data: object = None) -> None:
        if not self._constructed:
            super().construct(data)
            for index in self._priced[0]:
                self.add(index)
