"""Local search on the switches: add a flip, drop one, or swap two, with a kick after each descent."""

import itertools
import math
from contextlib import suppress
from typing import Any

import numpy as np

from blsolvers.backends.warm_lp import Value
from blsolvers.lower_level.switched import Found, OutOfSolves, Trials, TryChoices, solves_in
from blsolvers.problem import Flags, Floats, Ints, Steps
from blsolvers.reformulations.switches.form import Switched
from blsolvers.reformulations.switches.switched_lp import Mode
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState


class Swaps(Algorithm):
    """Adds, drops and swaps switches in the order of the duals, by changing bounds in a warm LP."""

    name, reformulation = "swaps", Switched
    lanes: int = 1  # searches side by side
    patience: int = 0  # rounds without a gain that it bears
    work: float = 0.5  # of each lane in a round
    share: float = 0.01  # of all the choices, beyond which a lane would do the enumeration's job
    sweeps: int = 3  # over the switches, which a descent needs, unless that is over a tenth of the choices
    breadth: int = 30  # flips that are tried in place of one; at the best choice, all are

    def steps(self, state: SolveState) -> Steps[None]:
        form, idle = Switched.apply(state.problem), 0
        wanted = max(
            self.share * form.choices.count, min(self.sweeps * form.places.size, form.choices.count / 10)
        )
        solves = max(min(solves_in(self.work, form), wanted), self.breadth)
        while idle <= self.patience and not state.is_closed:
            x, before = state.start.x, state.start.cutoff
            seeds = (state.new_seed() for _ in range(self.lanes))
            yield [
                _Descents(x, seed=seed, value=before, solves=solves, breadth=self.breadth) for seed in seeds
            ]
            idle = 0 if state.start.cutoff < before - form.tolerance(before) else idle + 1


class _Descents(TryChoices, kw_only=True):
    breadth: int

    def search(self, trials: Trials) -> Found:
        with suppress(OutOfSolves):
            _Search(trials, self.breadth, np.random.default_rng(self.seed)).run(trials.form.flips(self.x))
        return Found()


class _Search:
    def __init__(self, trials: Trials, breadth: int, rng: np.random.Generator) -> None:
        self._trials, self._form, self._breadth, self._rng = trials, trials.form, breadth, rng
        self._choices, self._values = trials.form.choices, dict[bytes, float]()
        self._basis: Any = None

    def run(self, flips: Flags) -> None:
        best = self._descended(flips)
        while True:
            dropped = best & (self._rng.random(best.size) < 0.5)
            kicked = self._choices.completed(best & ~dropped, self._choices.is_free & ~dropped, self._rng)
            kicked = best & ~dropped if kicked is None else kicked
            for _ in range(1 + int(self._rng.integers(max(dropped.sum(), 1)))):
                kicked = next(iter(self._additions(kicked, dropped, 1, is_random=True)), kicked)
            best = min(self._descended(kicked), best, key=self._value)

    def _descended(self, flips: Flags) -> Flags:
        while True:
            outs: list[list[int]] = [[], *self._rng.permutation(np.flatnonzero(flips))[:, None].tolist()]
            is_best = self._value(flips) <= self._trials.value + self._form.tolerance(self._trials.value)
            for breadth, out in itertools.product([self._breadth, flips.size][: 1 + is_best], outs):
                fewer = flips.copy()
                fewer[out] = False
                best = min([fewer, *self._additions(fewer, flips, breadth)], key=self._value)
                if self._value(best) < self._value(flips) - self._form.tolerance(self._value(best)):
                    flips = best
                    break
            else:
                return flips

    def _additions(self, flips: Flags, barred: Flags, most: int, is_random: bool = False) -> list[Flags]:
        """The most promising choices with one more flip, and with any that the leader's rows then ask for."""
        choices, found = self._choices, list[Flags]()
        among = choices.is_free & ~flips & ~barred
        if choices.refunds is None:
            among &= (choices.uses <= choices.slack(flips)).all(axis=1)
        ranked = self._ranked(flips, among) if among.any() or is_random else np.zeros(0, int)
        for j in (self._rng.permutation(ranked) if is_random else ranked).tolist():
            more = flips.copy()
            more[j] = True
            if (completed := choices.completed(more, among, self._rng)) is not None:
                found.append(completed)
            if len(found) >= most:
                break
        return found

    def _ranked(self, flips: Flags, among: Flags) -> Ints:
        """By what each flip would cost the response at its duals, then by how much of it is in the way.

        Every other one is drawn by lot, since a flip may harm what has no price yet.
        """
        lp, response = self._form.followers, self._response(flips)
        if response.levels is None:
            return self._rng.permutation(np.flatnonzero(among))
        self._basis = self._trials.basis
        use, worth = lp.violations(response.levels), lp.violations(response.levels, self._trials.duals)
        may_relax = (self._form.leader or lp).may_relax
        places = np.flatnonzero(among & ((use > 0) | may_relax | (self._form.prices < 0)))
        ranked = places[np.lexsort((-use[places], -worth[places]))]
        turns: Floats = np.minimum(np.arange(ranked.size), self._rng.permutation(ranked.size) + 0.5)
        return ranked[np.argsort(turns, kind="stable")]

    def _response(self, flips: Flags) -> Value:
        if self._trials.is_spent:
            raise OutOfSolves
        return self._trials.respond(flips * Mode.FLIPPED, basis=self._basis)

    def _value(self, flips: Flags) -> float:
        if (key := flips.tobytes()) not in self._values:
            response = self._response(flips) if self._choices.allows(flips) else None
            self._values[key] = math.inf if response is None else self._trials.evaluate(flips, response)
        return self._values[key]
