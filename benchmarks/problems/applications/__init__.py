"""Seeded models of the size of published studies, with their best known objectives for seed 1."""

from typing import NamedTuple

import pyomo.environ as pyo

from benchmarks.problems.applications import engineering, interdiction, learning, power, tolls

FAMILIES = {
    name.removeprefix("build_"): build
    for module in (engineering, interdiction, learning, power, tolls)
    for name, build in vars(module).items()
    if name.startswith("build_")
}


class Row(NamedTuple):
    family: str
    size: int | tuple[int, int]
    best: float | None
    seconds: float  # that the default search gets
    is_provable: bool = False

    def __str__(self) -> str:
        return f"{self.family} {'x'.join(map(str, self.size)) if self.family == 'market' else self.size}"

    def build(self, seed: int = 1) -> pyo.ConcreteModel:
        return FAMILIES[self.family](self.size, seed)


ROWS = (
    Row("market", (6, 1), 1988.28, 10, True),
    Row("market", (30, 6), 10587.576, 10, True),
    Row("market", (118, 24), 491323, 60),
    Row("retail_lp", 3, 275.6778, 10, True),
    Row("retail_lp", 30, 2289.26, 10),
    Row("retail_lp", 300, 22163.4, 60),
    Row("retail_qp", 3, 218.2903, 10, True),
    Row("retail_qp", 30, 2193.09, 10),
    Row("toll", 5, 6984, 10, True),
    Row("toll", 20, 27226, 10, True),
    Row("toll", 50, 60677, 60),
    Row("path_interdiction", 30, 19, 10, True),
    Row("path_interdiction", 150, 33, 10, True),
    Row("path_interdiction", 600, 51, 60),
    Row("knapsack_interdiction", 15, 201, 10),
    Row("knapsack_interdiction", 30, 440, 10),
    Row("knapsack_interdiction", 50, 775, 60),
    Row("ridge", 100, 4.537576, 10),
    Row("ridge", 1000, 4.038666, 60),
    Row("lasso", 100, 3.908681, 10),
    Row("lasso", 1000, 3.992314, 60),
    Row("svm", 100, 0.777016, 10),
    Row("svm", 1000, 0.585696, 60),
    Row("gibbs", 50, None, 60),
)
