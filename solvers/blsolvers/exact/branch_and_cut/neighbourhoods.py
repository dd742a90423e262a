"""Parts of the leader's choices around a point, each small enough for a quick tree."""

import numpy as np
from scipy import sparse

from blsolvers.backends.highs import Milp
from blsolvers.problem import Floats, Ints
from blsolvers.reformulations.high_point import Form

_NEAR_SHARE = 0.5  # of the draws that follow the rows


class Neighbourhoods:
    """Most linking variables are held. Their size follows how well the trees in them do."""

    def __init__(self, form: Form, master: Milp, rng: np.random.Generator) -> None:
        self._box, self._rng, self._linking = master.bounds[:2], rng, np.flatnonzero(form.is_linking)
        self._pattern = abs(form.relaxation.matrix).sign()
        self.size = min(rng.uniform(8, 24), self._linking.size / 2)

    @property
    def are_everything(self) -> bool:
        return self.size >= self._linking.size

    def adapt(self, was_exhausted: bool) -> None:
        self.size = max(self.size * (1.5 if was_exhausted else 0.7), 1.0)

    def around(self, x: Floats) -> tuple[Floats, Floats]:
        lower, upper = (end.copy() for end in self._box)
        follows_rows = self._linking.size and self._rng.random() < _NEAR_SHARE
        keys = self._by_rows() if follows_rows else self._rng.random(self._linking.size)
        held = self._linking[self._alternating(keys, x)[max(round(self.size), 2) :]]
        lower[held] = upper[held] = np.clip(x[held], lower[held], upper[held])
        return lower, upper

    def _alternating(self, keys: Floats, x: Floats) -> Ints:
        """In turn one that is in use and one that is not, since a budget allows only exchanges."""
        is_used = x[self._linking] != self._box[0][self._linking]
        turn = np.zeros(keys.size)
        for group in (is_used, ~is_used):
            turn[group] = np.argsort(np.argsort(keys[group]))
        return np.lexsort((keys, turn))

    def _by_rows(self) -> Floats:
        """Low for the variables that a random walk along the rows reaches soonest from one of them."""
        pattern: sparse.csr_array = self._pattern
        lengths, uses = np.maximum(pattern.sum(axis=1), 1), np.maximum(pattern.sum(axis=0), 1)
        chance = np.zeros(pattern.shape[1])
        chance[self._rng.choice(self._linking)] = 1.0
        for _ in range(4):
            chance += (pattern @ (chance / uses) / lengths) @ pattern
        return self._rng.exponential(size=self._linking.size) / (chance[self._linking] + 1e-12)
