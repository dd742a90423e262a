"""Koh's DEBLP (2007) as published: DE/best/1/bin, with one follower solve per vector."""

from dataclasses import dataclass

import numpy as np

from blsolvers.problem import Effort, Evaluate, Floats, Outcome, Property, Steps, Task
from blsolvers.problem.region import Region
from blsolvers.runtime.algorithm import Algorithm
from blsolvers.runtime.state import SolveState

_PENALTY = (5_000, 10_000)


@dataclass(frozen=True)
class Settings:
    population: int = 20
    mutation: float = 0.8
    crossover: float = 0.8
    generations: int = 40


class Deblp(Algorithm):
    """Differential Evolution as Koh (2007) published it, with one follower solve for each vector."""

    name, needs = "deblp", (Property.BOXED_LEADER,)
    settings: Settings

    def steps(self, state: SolveState) -> Steps[None]:
        return deblp(state.region, self.settings, state.rng, state.best.x if state.best else None)


def deblp(
    region: Region, settings: Settings, rng: np.random.Generator, start: Floats | None = None
) -> Steps[None]:
    members = region.spread(rng.random((settings.population, region.lower.size)))
    members[0] = members[0] if start is None else start
    if region.lower.size == 0:
        yield [Evaluate(members[0], effort=Effort.ONE_SOLVE)]
        return
    outcomes = list((yield [Evaluate(x.copy(), effort=Effort.ONE_SOLVE) for x in members]))
    fitness = [_fitness(outcome, rng) for outcome in outcomes]
    for _ in range(settings.generations - 1):
        best = min(range(len(members)), key=fitness.__getitem__)
        trials: list[Task] = []
        for i, parent in enumerate(members):
            mutant = mutate(members[best], members, i, settings.mutation, rng)
            child = cross(parent, mutant, settings.crossover, rng)
            child = region.rounded(halfway_back(child, parent, region.lower, region.upper))
            trials.append(Evaluate(child, (outcomes[best].responses,), Effort.ONE_SOLVE))
        for i, outcome in enumerate((yield trials)):
            if (score := _fitness(outcome, rng)) < fitness[i]:
                members[i], outcomes[i], fitness[i] = outcome.x, outcome, score


def _fitness(outcome: Outcome, rng: np.random.Generator) -> tuple[int, float]:
    if not outcome.responded:
        return outcome.rank
    return (0, outcome.objective + (rng.uniform(*_PENALTY) if outcome.violation else 0.0))


def mutate(base: Floats, members: Floats, parent: int, weight: float, rng: np.random.Generator) -> Floats:
    """`base` plus a weighted difference of two members, neither of them the parent."""
    others = rng.choice(len(members) - 1, size=2, replace=False)
    first, second = others + (others >= parent)
    return base + weight * (members[first] - members[second])


def cross(parent: Floats, mutant: Floats, probability: float, rng: np.random.Generator) -> Floats:
    """Binomial crossover. One random coordinate always comes from the mutant."""
    from_mutant = rng.random(parent.size) < probability
    from_mutant[rng.integers(parent.size)] = True
    return np.where(from_mutant, mutant, parent)


def halfway_back(child: Floats, parent: Floats, lower: Floats, upper: Floats) -> Floats:
    """A coordinate outside its bounds goes halfway between the parent's value and the bound it broke."""
    return np.where(child < lower, (parent + lower) / 2, np.where(child > upper, (parent + upper) / 2, child))
