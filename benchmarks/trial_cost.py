"""What one trial vector costs on P4, against a bare CasADi call to Ipopt on the same vectors."""

import argparse
import statistics
import time
from unittest.mock import patch

import casadi as ca
import numpy as np

import blmodels as bl
from blsolvers.problem import Evaluate

ROUNDS = 5


def vectors_tried(seed: int) -> list[float]:
    with patch.object(Evaluate, "run", autospec=True, side_effect=Evaluate.run) as run:
        bl.solve(bl.load("p4"), method="deblp", seed=seed)
    return [float(call.args[0].x[0]) for call in run.call_args_list]


def bare_seconds(vectors: list[float]) -> float:
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    nlp = {"x": y, "p": x, "f": (y - 1) ** 2 - 1.5 * x * y, "g": ca.vertcat(-3 * x + y, x - 0.5 * y, x + y)}
    solver = ca.nlpsol("bare", "ipopt", nlp, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    limits = ca.DM([-3, 4, 7])
    started = time.process_time()
    for vector in vectors:
        solver(x0=0, p=vector, lbx=0, ubg=limits)
    return time.process_time() - started


def whole_solve_seconds(seed: int) -> float:
    """Translation, search and the final check are all charged to the trial vectors."""
    model = bl.load("p4")
    started = time.process_time()
    bl.solve(model, method="deblp", seed=seed)
    return time.process_time() - started


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    pairs = []
    for seed in range(1, ROUNDS + 1):
        vectors = vectors_tried(seed)
        pairs.append(np.array([whole_solve_seconds(seed), bare_seconds(vectors)]) * 1000 / len(vectors))
    ours, bare = np.median(pairs, axis=0)
    ratios = [one / other for one, other in pairs]
    print(f"per trial vector: {ours:.2f} ms; per bare call: {bare:.2f} ms")
    print(f"ratio: median {statistics.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
