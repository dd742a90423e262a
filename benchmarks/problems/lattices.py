"""Small random mixed-integer linear models, and their answers by trying every point.

A continuous variable has only the factors 0, 1 and 2, so with one of them all that matters happens at halves.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import blmodels as bl

KINDS = ("whole", "whole", "interdiction", "continuous follower", "continuous leader", "both continuous")


class Lattice(NamedTuple):
    """Level 0 is the leader. Every level minimises."""

    kind: str
    level: np.ndarray  # of each variable
    lower: np.ndarray
    upper: np.ndarray
    step: np.ndarray  # of the enumeration; 1 for an integer variable
    costs: np.ndarray  # a row for each level
    rows: np.ndarray
    limits: np.ndarray  # from above
    is_equation: np.ndarray
    row_level: np.ndarray


class Enumerated(NamedTuple):
    best: float  # of the points that were tried; infinite if none is feasible
    infimum: float | None  # None if it is not known
    has_ties: bool  # at the best point's x, among answers that the leader values differently


def drawn(seed: int) -> Lattice:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind == "interdiction":
        return _interdiction(rng)
    counts = [rng.integers(1, 4), *([rng.integers(2, 5)] if rng.random() < 0.7 else rng.integers(1, 3, 2))]
    level = np.repeat(range(len(counts)), counts)
    size, widest = level.size, 6 if kind == "whole" and level.size < 7 else 4
    lower = np.where(rng.random(size) < 0.2, -1, 0)
    upper, step = lower + rng.integers(1, widest, size), np.ones(size)
    if kind in ("continuous leader", "both continuous"):
        step[0] = 1 / 4
    if kind in ("continuous follower", "both continuous"):
        step[-1] = 1 / 2 if kind == "continuous follower" else 1 / 8
    row_level = np.repeat(range(len(counts)), [rng.integers(3), *rng.integers(1, 5, len(counts) - 1)])
    is_seen = (row_level[:, None] == 0) | (level == 0) | (level == row_level[:, None])
    rows = rng.integers(-5, 8, is_seen.shape) * (rng.random(is_seen.shape) < 0.8) * is_seen
    rows = np.where(step < 1, rows.clip(-2, 2), rows)
    is_equation = rng.random(row_level.size) < 0.06
    limits = rows @ rng.integers(lower, upper + 1) + rng.integers(-1, 7, row_level.size) * ~is_equation
    spread = rng.choice([2, 9])  # small costs make ties
    costs = [rng.integers(-9, 10, size)]
    costs += [rng.integers(-spread, spread + 1, size) * (level == k) for k in range(1, len(counts))]
    return Lattice(kind, level, lower, upper, step, np.array(costs), rows, limits, is_equation, row_level)


def _interdiction(rng: np.random.Generator) -> Lattice:
    """Bans of either sense, some partial or shared, and not always with opposite objectives."""
    bans, items, rooms = rng.integers(3, 7), 6, rng.integers(1, 3)
    level, upper = np.repeat([0, 1], [bans, items]), np.r_[[1] * bans, rng.choice([1, 1, 1, 2], items)]
    owner = np.arange(items) if rng.random() < 0.7 else rng.integers(bans, size=items)
    taken = upper[bans:] - (rng.random(items) < 0.1) * (upper[bans:] > 1)
    banning = np.c_[(owner[:, None] == np.arange(bans)) * taken[:, None], np.eye(items, dtype=int)]
    weights, prices, profits = (
        rng.integers(1, 6, (rooms, items)),
        rng.integers(1, 4, bans),
        rng.integers(1, 7, items),
    )
    rows = np.r_[[np.r_[prices, [0] * items]], np.c_[np.zeros((rooms, bans), int), weights], banning]
    limits = np.r_[rng.integers(1, prices.sum()), weights.sum(axis=1) // 2, upper[bans:]]
    own = profits if rng.random() < 0.7 else rng.integers(-5, 6, items)
    costs = np.array([np.r_[rng.integers(2, size=bans), own], np.r_[[0] * bans, -profits]])
    is_flipped = (level == 0) & (rng.random(level.size) < rng.choice([0, 0.5, 1]))
    limits, sign = limits - rows @ is_flipped, np.where(is_flipped, -1, 1)
    row_level = np.r_[0, [1] * (rooms + items)]
    return Lattice(
        "interdiction",
        level,
        0 * upper,
        upper,
        np.ones(level.size),
        costs * sign,
        rows * sign,
        limits,
        row_level < 0,
        row_level,
    )


def enumerated(lattice: Lattice) -> Enumerated:
    kind, level, lower, upper, step, costs, rows, limits, is_equation, row_level = lattice
    axes = [
        np.arange(least, most + each / 2, each) for least, most, each in zip(lower, upper, step, strict=True)
    ]
    grids = []
    for k in range(len(costs)):
        own = np.array(list(itertools.product(*(axes[j] for j in np.flatnonzero(level == k)))))
        grids.append(own @ np.eye(level.size)[level == k])

    def allowed(points: np.ndarray, k: int) -> np.ndarray:
        excess = (points @ rows.T - limits)[:, row_level == k]
        return points[np.where(is_equation[row_level == k], excess == 0, excess <= 0).all(axis=1)]

    best, infimum, has_ties = math.inf, math.inf, False
    for x in grids[0]:
        points = x[None, :]
        for k in range(1, len(costs)):
            answers = allowed(x + grids[k], k) - x
            answers = answers[answers @ costs[k] == (answers @ costs[k]).min(initial=math.inf)]
            points = (points[:, None] + answers).reshape(-1, level.size)
        if not (values := allowed(points, 0) @ costs[0]).size:
            continue
        if values.min() < best:
            best, has_ties = float(values.min()), bool(np.ptp(points @ costs[0]))
        infimum = min(infimum, values.min() - abs(costs[0, 0]) * (x[0] % 0.5))  # at an open stretch's end
    return Enumerated(best, None if kind == "both continuous" else float(infimum), has_ties)


def as_model(lattice: Lattice, seed: int, decades: float = 0):
    """In random units and senses, and with some bounds as rows. The model, and its objective's factor."""
    rng, model = np.random.default_rng([seed, 1]), pyo.ConcreteModel()
    model.follower = bl.Follower(range(1, len(lattice.costs)))
    blocks = [model, *model.follower.values()]

    def unit() -> float:
        return float(10.0 ** rng.integers(-decades, decades + 1) * rng.choice([1, 1, 0.3]))

    for k, block in enumerate(blocks):
        block.v, block.rows = pyo.Var(np.flatnonzero(lattice.level == k).tolist()), pyo.ConstraintList()
    values = []
    for j, (k, least, most, step) in enumerate(zip(*(one.tolist() for one in lattice[1:5]), strict=True)):
        variable, size = blocks[k].v[j], 1 if step == 1 else unit()
        variable.domain = pyo.Integers if step == 1 else pyo.Reals
        variable.bounds = (least * size, most * size)
        if rng.random() < 0.1 and lattice.kind != "interdiction":
            variable.setub(None)
            blocks[k].rows.add(variable <= most * size)
        values.append(variable / size)

    def total(factors: np.ndarray, k: int):
        first = values[int((lattice.level == k).argmax())]
        return sum(
            (float(factor) * one for factor, one in zip(factors, values, strict=True) if factor), 0 * first
        )

    for row, limit, is_equation, k in zip(*lattice[6:], strict=True):
        size = unit()
        body, side = size * total(row, k), size * float(limit)
        blocks[k].rows.add(body == side if is_equation else body <= side)
    factors = [unit() * rng.choice([1, -1]) for _ in blocks]
    for k, (block, factor) in enumerate(zip(blocks, factors, strict=True)):
        sense = pyo.minimize if factor > 0 else pyo.maximize
        block.cost = pyo.Objective(expr=float(factor) * total(lattice.costs[k], k), sense=sense)
    return model, float(factors[0])


def disagreement(result: bl.Result, factor: float, known: Enumerated) -> str | None:
    """What is wrong with the result of a proof, if anything."""
    if not result.ok:
        is_right = result.status == "infeasible" and known.best == math.inf
        return None if is_right else f"{result.status}, but the best is {known.best}"
    if result.bound is None:
        return "no bound"
    objective, bound = result.objective / factor, result.bound / factor
    least = known.best if known.infimum is None else known.infimum
    if bound > least + 1e-5:
        return f"the bound {bound} passes {least}"
    if objective > least + 2e-3 or (known.infimum is not None and objective < least - 1e-5):
        return f"the objective is {objective}, not {least}"
    is_approached = any("only approached" in note for note in result.notes)
    if known.infimum is not None and is_approached != (known.infimum < known.best):
        return f"it says {'' if is_approached else 'not '}that the value is only approached"
    return None if result.status == "optimal" or is_approached else "no proof"
