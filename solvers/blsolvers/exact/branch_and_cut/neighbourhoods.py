"""Parts of the leader's choices around a point, each small enough for a quick tree."""

import numpy as np

from blsolvers.backends.highs import Milp
from blsolvers.problem import Floats, Ints
from blsolvers.reformulations.high_point import Form


class Neighbourhoods:
    """Most linking variables are held. Their size follows how well the trees in them do."""

    def __init__(self, form: Form, master: Milp, rng: np.random.Generator) -> None:
        self._box, self._linking = master.bounds[:2], np.flatnonzero(form.is_linking)
        self.size = min(rng.uniform(8, 24), self._linking.size / 2)

    @property
    def are_everything(self) -> bool:
        return self.size >= self._linking.size

    def adapt(self, was_exhausted: bool) -> None:
        self.size = max(self.size * (1.5 if was_exhausted else 0.7), 1.0)

    def around(self, x: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        lower, upper = (end.copy() for end in self._box)
        held = self._linking[self._alternating(x, rng)[max(round(self.size), 2) :]]
        lower[held] = upper[held] = np.clip(x[held], lower[held], upper[held])
        return lower, upper

    def _alternating(self, x: Floats, rng: np.random.Generator) -> Ints:
        """In turn one that is in use and one that is not, since a budget allows only exchanges."""
        is_used = x[self._linking] != self._box[0][self._linking]
        keys, turn = rng.random(is_used.size), np.zeros(is_used.size)
        for group in (is_used, ~is_used):
            turn[group] = np.argsort(np.argsort(keys[group]))
        return np.lexsort((keys, turn))
