"""Differential Evolution's operators."""

import numpy as np

from blsolvers.problem import Floats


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
