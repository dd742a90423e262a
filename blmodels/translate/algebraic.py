"""The kind of follower whose whole problem is written out in Pyomo."""

from functools import partial

import pyomo.core as pyo
from pyomo.core.base import VarData

from blmodels.certify.certificate import Certificate, FollowerCheck
from blmodels.model.levels import clear_values, load_values
from blmodels.model.rows import box_of
from blmodels.model.smooth_form import SmoothForm, smooth_form
from blmodels.translate.coefficients import expanded_follower
from blmodels.translate.engines import engine_for
from blmodels.translate.kind import Bilevel, FollowerKind, TranslatedFollower
from blmodels.translate.programs import follower_program
from blmodels.translate.pyomo_engine import PyomoEngine
from blmodels.translate.pyomo_solver import is_external
from blmodels.translate.translator import Translator, Untranslatable
from blsolvers.problem import Follower, Response


class Algebraic(FollowerKind):
    joins_witness = True

    @property
    def decided(self) -> list[VarData]:
        return self.variables

    @property
    def reported(self) -> list[VarData]:
        return self.declared

    def translate(self, levels: Bilevel, translator: Translator, engine: str) -> TranslatedFollower:
        box_of(self.variables)  # wrong bounds are named before anything trips over them
        form = SmoothForm.unchanged(self) if is_external(engine) else smooth_form(self)
        expanded = None
        try:
            program = follower_program(self, form, translator, levels.coupling)
        except Untranslatable:
            if not is_external(engine):
                raise
            numeric = Follower(PyomoEngine.of(engine, levels, self), len(self.variables))
        else:
            numeric = Follower(engine_for(engine, levels, self, program), program.lower.size, program)
            expanded = expanded_follower(self, form, translator.expand)
        return TranslatedFollower(numeric, partial(self.load, form), form.dual_divisors, expanded)

    def why_no_kkt_conditions(self) -> str | None:
        if (whole := self.first_integer) is None:
            return None
        return f"{whole.name} is an integer variable, so follower {self.name} has no optimality conditions"

    def why_optimal_set_is_unknown(self, levels: Bilevel, numeric: Follower) -> str | None:
        if (program := numeric.program) is None:
            return "it has a function without known derivatives"
        if not program.convex:
            return "it is not known to be convex"
        if program.norms:
            return "it has a Euclidean norm"
        return (
            "it is nonlinear and has integer variables"
            if program.integer.any() and not program.linear
            else None
        )

    def load(self, form: SmoothForm, response: Response) -> None:
        load_values(self.variables, response.y[: len(self.variables)])
        duals = self.block._duals
        duals.clear()
        if response.bound_duals.size:
            duals.update(zip(self.variables, (self.sign * response.bound_duals + 0.0).tolist(), strict=False))
            for i, row in enumerate(self.rows):
                if divisor := pyo.value(form.dual_divisors.get(i, 1.0)):
                    dual = self.sign * float(response.duals[i]) / divisor
                    duals[row.owner] = duals.get(row.owner, 0.0) + dual

    def clear(self) -> None:
        self.block._duals.clear()
        clear_values(self.variables)

    def check(self, tolerance: float, joint: Certificate) -> FollowerCheck:
        return joint.followers[self.name]

    def keep_duals(self, levels: Bilevel, passed: FollowerCheck) -> None:
        """None are kept where the check found that none exist."""
        duals, checked = self.block._duals, passed.duals
        if not checked and (self.constraints or not duals):
            duals.clear()
            return
        duals.update(
            (one, checked[name]) for one in self.constraints if (name := levels.name(one)) in checked
        )
        for variable in self.variables:
            duals[variable] = sum(checked.get(levels.name(variable) + side, 0.0) for side in (".lb", ".ub"))
