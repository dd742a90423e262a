"""The best point of a tree, and the values that are still of interest beside it."""

import math
from dataclasses import dataclass

from blsolvers.problem import Floats
from blsolvers.problem.bounds import prunable_gap
from blsolvers.problem.tolerances import GAP
from blsolvers.reformulations.high_point import Form


@dataclass
class Incumbent:
    form: Form
    value: float  # it may be that of a point which is known elsewhere
    gap: float
    point: Floats | None = None

    def offer(self, point: Floats) -> bool:
        """Its followers' responses are best ones. Tells whether it is taken."""
        value = float(self.form.relaxation.costs @ point)
        if is_taken := value < self.value and not self.form.broken_rows(point).any():
            self.point, self.value = point, value
        return is_taken

    @property
    def cutoff(self) -> float:
        form, value = self.form, self.value
        if math.isinf(value):
            return value
        tolerance = form.tolerance(value)
        wanted = prunable_gap(form.objective(value) / form.objective_unit, tolerance, self.gap)
        return value - max(form.step - max(0.01 * form.step, tolerance), wanted)

    def rounded_up(self, bound: float) -> float:
        """To the next value that a point can have, as far as values can be told apart."""
        if not math.isfinite(self.value + bound):
            return bound
        gap, step = self.value - bound, self.form.step
        noise = 2 * prunable_gap(0.0, self.form.tolerance(self.value), GAP)
        return self.value if gap <= noise else self.value - step * ((gap + noise) // step) if step else bound
